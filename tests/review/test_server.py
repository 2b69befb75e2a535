"""The server as a process: whom it answers, what it serves, and what a kill leaves."""

import socket
import subprocess
import sys
import threading
from contextlib import suppress
from http.client import HTTPException

import numpy as np
import psutil
import pytest
from click.testing import CliRunner

import bayeshrv as bh
from bayeshrv.cli import main
from bayeshrv.io import content
from bayeshrv.review.workspace import Workspace

from ..beats.synthetic_ecg import sinus_times
from .driving import beat_times, reviewing

pytestmark = pytest.mark.lowest
EXCLUDE = {"action": "exclude", "start_s": 5, "end_s": 9}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    np.savetxt(folder / "patient.txt", np.diff(np.round(1000 * sinus_times(300))), "%.0f")
    (folder / "secret.txt").write_text("not for the page")
    return folder


@pytest.fixture(scope="module")
def server(folder):
    with reviewing("patient.txt", cwd=folder) as running:
        yield running


def test_it_listens_on_loopback_only(server):
    sockets = psutil.Process(server.process.pid).net_connections()
    assert [one.laddr for one in sockets if one.status == "LISTEN"] == [("127.0.0.1", server.port)]


@pytest.mark.parametrize("prefix", ["/", "/wrong/", "/{token}x/", "//"])
def test_nothing_is_answered_without_the_token(server, prefix):
    prefix = prefix.format(token=server.prefix.strip("/"))
    for path in ("", "static/main.js", "recordings", "recordings/0", "recordings/0/beats.csv"):
        assert server.request("GET", path)[0] == 200
        assert server.request("GET", prefix + path)[0] == 403
    assert server.request("POST", f"{prefix}recordings/0/edits", EXCLUDE)[0] == 403


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("Origin", "http://example.test"),
        ("Origin", "null"),
        ("Origin", "http://127.0.0.1:1"),
        ("Host", "example.test:{port}"),
        ("Host", "127.0.0.1.example.test:{port}"),
    ],
)
def test_a_foreign_origin_or_host_is_refused_even_with_the_token(server, name, value):
    foreign = {name: value.format(port=server.port)}
    assert server.request("GET", "recordings/0", headers=foreign)[0] == 403
    assert server.request("POST", "recordings/0/edits", EXCLUDE, foreign)[0] == 403
    own = {"Origin": f"http://127.0.0.1:{server.port}"}
    assert server.request("GET", "recordings/0", headers=own)[0] == 200
    assert server.ask("GET", "recordings/0")["undo"] is None


@pytest.mark.parametrize(
    "path",
    [
        "secret.txt",
        "static/../secret.txt",
        "static/..%2Fserver.py",
        "recordings/99",
        "recordings/0/report",
    ],
)
def test_no_other_file_is_served(server, path):
    assert server.request("GET", path)[0] in (400, 404)


@pytest.mark.parametrize("name", ["..", "..%2F..%2Fpatient.txt", "a%5Cb", "", "a%00"])
def test_a_dropped_file_cannot_leave_its_folder(server, folder, name):
    before = set(folder.rglob("*"))
    assert "Rename it" in server.ask("PUT", f"dropped/a1?name={name}", b"800\n")["error"]
    assert set(folder.rglob("*")) == before


@pytest.mark.parametrize(
    "body",
    [b"{", b"[]", b'{"action": "add", "time_s": NaN}', b'{"action": "copy"}', b'{"action": []}'],
)
def test_a_malformed_edit_gets_a_message(server, body):
    assert server.request("POST", "recordings/0/edits", body)[0] == 400


def test_an_unreadable_file_gets_the_readers_message_and_leaves_no_copy(tmp_path):
    (tmp_path / "scan.pdf").write_bytes(scan := b"%PDF-1.7\n" + bytes(range(256)))
    with pytest.raises(bh.BayesHRVError) as refusal:
        bh.read(tmp_path / "scan.pdf")
    good = "\n".join(f"{rr:.0f}" for rr in 1000 * np.diff(sinus_times(99))).encode()
    with reviewing(cwd=tmp_path) as server:
        for drop, name, data in (("a", "scan.pdf", scan), ("b", "good.txt", good)):
            server.ask("PUT", f"dropped/{drop}?name={name}", data)
            server.ask("POST", f"dropped/{drop}")
        assert server.ask("GET", "recordings/0") == {"error": str(refusal.value)}
        assert server.edit(number=1, **EXCLUDE)["is_saved"]
        assert "good.txt.review.jsonl" in server.stop()
    kept = sorted(path.name for path in (tmp_path / "reviewed").rglob("*.*"))
    assert kept == ["good.txt", "good.txt.review.jsonl"]


def test_an_oversized_file_gets_the_readers_message(spoiled, monkeypatch):
    monkeypatch.setattr(content, "MAX_BYTES", 1000)
    workspace = Workspace.start(str(spoiled), spoiled.parent / "reviewed", {})
    with pytest.raises(bh.BayesHRVError, match="larger than the limit"):
        workspace.session(0)


def test_a_kill_in_the_middle_of_edits_loses_none_that_was_answered(spoiled):
    answered, enough = [], threading.Event()

    def keep_editing(server):
        with suppress(OSError, HTTPException):
            for at in beat_times(server.ask("GET", "recordings/0"))[2:95:2].tolist():
                answered.append(server.edit("label", start_s=at, end_s=at, kind="ectopic"))
                if len(answered) == 10:
                    enough.set()

    with reviewing(spoiled, cwd=spoiled.parent) as server:
        (editor := threading.Thread(target=keep_editing, args=[server])).start()
        assert enough.wait(120)
        server.process.kill()
        editor.join()
    saved = bh.read(spoiled.parent / answered[-1]["file"]).review.changed_beats
    assert saved - len(answered) in (0, 1)


def test_a_port_in_use_or_a_missing_file_gets_one_message(spoiled):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = ["--port", str(taken.getsockname()[1])]
        for source, message in ((spoiled, "another --port"), ("absent.txt", "no such file")):
            result = CliRunner().invoke(main, ["review", str(source), "--no-browser", *port])
            assert (result.exit_code, message in result.stderr) == (2, True)


def test_the_server_starts_without_the_sampler_or_the_ecg_filters():
    script = "import sys, bayeshrv.review.server; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "uvicorn" in loaded
    assert not {"pymc", "scipy.signal"} & set(loaded)
