"""Downloads, against a server on loopback that has PhysioNet's layout."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from wfdb.io.download import PN_INDEX_URL

import bayeshrv as bh
from bayeshrv.io.physionet import FILES_URL

FILES = {
    "a.ecg": np.full(300, 1024 + 100, "<u2").tobytes() + b"\0\0",
    "a.hea": b"a 0 128\n",
    "a.dat": b"an ECG signal",
    "../outside.hea": b"x",
}
LISTING = "".join(f"{hashlib.sha256(v).hexdigest()} {name}\n" for name, v in FILES.items()).encode()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name, start = self.path.removeprefix("/nsr2db/1.0.0/"), self.headers["Range"]
        self.server.requests.append((name, start))
        body = (FILES | {"SHA256SUMS.txt": LISTING})[name][int(start[6:-1]) if start else 0 :]
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(self.server.spoil(body) if name == "a.ecg" else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.requests, running.spoil = [], bytes
        monkeypatch.setenv("BAYESHRV_PHYSIONET_URL", f"http://127.0.0.1:{running.server_port}")
        monkeypatch.setenv("BAYESHRV_CACHE", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


def test_the_address_is_the_one_that_wfdb_uses():
    assert FILES_URL == PN_INDEX_URL


def test_a_broken_download_resumes_and_takes_no_signals(server, tmp_path):
    server.spoil = lambda body: body[:100]
    with pytest.raises(bh.BayesHRVError, match="run it again"):
        bh.download("nsr2db", progress=False)
    server.spoil = bytes
    folder = bh.download("nsr2db", progress=False)
    assert ("a.ecg", "bytes=100-") in server.requests
    assert (folder / "a.ecg").read_bytes() == FILES["a.ecg"]
    assert {p.name for p in tmp_path.rglob("*.*")} == {"a.ecg", "a.hea", "SHA256SUMS.txt"}


def test_a_damaged_file_is_not_kept(server, tmp_path):
    server.spoil = lambda body: body[::-1]
    with pytest.raises(bh.BayesHRVError, match="checksum"):
        bh.read("physionet:nsr2db/a")
    assert not list(tmp_path.rglob("*a.ecg*"))


def test_a_record_is_fetched_once_and_then_opens_offline(server):
    assert bh.read("physionet:nsr2db/a").mean_ms == 781.25
    server.shutdown()
    server.server_close()
    assert bh.read("physionet:nsr2db/a").n_intervals == 299
    with pytest.raises(bh.BayesHRVError, match="online"):
        bh.download("nsrdb")
