"""Beat annotations and headers from PhysioNet, into <cache>/physionet/<database>/."""

import hashlib
import os
import re
import shutil
from http.client import HTTPException
from pathlib import Path

from bayeshrv._files import PathLike, write_bytes
from bayeshrv._progress import track
from bayeshrv.errors import BayesHRVError, require_choice

SCHEME = "physionet:"
FILES_URL = "https://physionet.org/files/"
VERSION = "1.0.0"
# The files to take from each database; the first kind holds the beats.
DATABASES = {
    "nsr2db": (".ecg", ".hea"),
    "nsrdb": (".atr", ".hea"),
    "chf2db": (".ecg", ".hea"),
    "chfdb": (".ecg", ".hea"),
    "ltstdb": (".atr", ".hea"),
    "ltafdb": (".atr", ".hea"),
    "shareedb": (".qrs", ".hea"),
    "rr-interval-healthy-subjects": (".txt", ".csv"),
}
_LISTING = "SHA256SUMS.txt"


def default_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("BAYESHRV_CACHE") or user_cache_path("bayeshrv")) / "physionet"


def _folder(database: str, out: PathLike | None = None) -> Path:
    require_choice("database", database, DATABASES)
    return Path(out or default_folder()) / database


def _fetch(folder: Path, name: str, checksum: str | None = None) -> Path:
    """Fetch one file unless it is there, going on from the part that an earlier try left."""
    from urllib.error import HTTPError
    from urllib.request import Request, urlopen

    target, part = folder / name, folder / f".{name}.part"
    if target.is_file():
        return target
    base = os.environ.get("BAYESHRV_PHYSIONET_URL", FILES_URL).rstrip("/")
    url = f"{base}/{folder.name}/{VERSION}/{name}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        have = part.stat().st_size if checksum and part.is_file() else 0
        request = Request(url, headers={"Range": f"bytes={have}-"} if have else {})
        with urlopen(request, timeout=30) as response:
            with part.open("ab" if response.status == 206 else "wb") as stream:
                shutil.copyfileobj(response, stream)
            if response.length:
                raise HTTPException("the connection closed early")
    except (OSError, HTTPException) as error:
        if not (isinstance(error, HTTPError) and error.code == 416):  # the part was whole
            raise BayesHRVError(
                f"{url}: not downloaded ({error}). Check that you are online and that {folder} "
                "can be written, and run it again; it goes on where it stopped."
            ) from error
    content = part.read_bytes()
    part.unlink()
    if checksum and hashlib.sha256(content).hexdigest() != checksum:
        raise BayesHRVError(f"{url}: it arrived damaged (wrong checksum). Run it again.")
    return write_bytes(target, content)


def _listing(folder: Path) -> dict[str, str]:
    """Checksums by name. Only plain names pass, so that nothing is written outside the folder."""
    path = _fetch(folder, _LISTING)
    text = path.read_text(encoding="utf-8", errors="replace")
    entries = re.findall(r"^([0-9a-f]{64}) +\*?(\w[\w.-]*)\s*$", text, re.MULTILINE)
    if not entries:
        path.unlink()
        raise BayesHRVError(
            f"{folder.name}: the server sent no list of files. Check your connection."
        )
    wanted = DATABASES[folder.name]
    return {n: digest for digest, n in entries if n.endswith(wanted) and n != "LICENSE.txt"}


def download(database: str, *, out: PathLike | None = None, progress: bool = True) -> Path:
    """Fetch a database's annotations and headers, with no ECG signals, and return their folder."""
    folder = _folder(database, out)
    for name, checksum in track(list(_listing(folder).items()), database, show=progress):
        _fetch(folder, name, checksum)
    return folder


def fetch_record(address: str) -> Path:
    """The beat file for an address like "physionet:nsr2db/nsr029"."""
    database, _, record = address.removeprefix(SCHEME).partition("/")
    folder = _folder(database)
    listing, suffixes = _listing(folder), DATABASES[database]
    record = record.removesuffix(suffixes[0]).removesuffix(suffixes[1])
    names = [name for suffix in suffixes if (name := record + suffix) in listing]
    if not names:
        example = Path(min(listing, default="")).stem
        raise BayesHRVError(f"{address}: {database} has no such record. Name one like {example}.")
    for name in names:
        _fetch(folder, name, listing[name])
    return folder / names[0]
