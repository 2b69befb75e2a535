"""The one list of the kinds of file. Each is told by its content, and they are tried in order."""

import gc
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from bayeshrv.errors import BayesHRVError
from bayeshrv.io import annotations, devices, objects
from bayeshrv.io.content import decode
from bayeshrv.io.options import Options
from bayeshrv.io.table.columns import read_rows
from bayeshrv.io.table.text import split_rows
from bayeshrv.io.table.workbook import read_workbook
from bayeshrv.recording import Recording

SIMULATED_MARK = "# simulated"


def _lines(text: str) -> list[str]:
    return re.split(r"\r*\n|\r", text)


def _refuse_old_workbook(_: bytes, options: Options) -> Recording:
    raise BayesHRVError(f"{options.name}: an old or encrypted workbook. Save it as .xlsx or CSV.")


def _read_table(text: str, options: Options) -> Recording:
    recording = read_rows(split_rows(_lines(text)), options)
    simulated = text[:2000].lstrip().lower().startswith(SIMULATED_MARK)
    return replace(recording, simulated=simulated or recording.simulated)


# A binary format by where its signature lies, and what it is.
BINARY: tuple[tuple[int, bytes, Callable[[bytes, Options], Recording]], ...] = (
    (0, b"PK\3\4", read_workbook),
    (0, b"\x93NUMPY", objects.read_npy),
    (0, devices.ISHNE_MAGIC, devices.read_ishne),
    (8, b".FIT", devices.read_fit),
    (0, b"\xd0\xcf\x11\xe0", _refuse_old_workbook),
)
# A text format by a test of its first characters.
TEXT: tuple[tuple[Callable[[str], object], Callable[[str, Options], Recording]], ...] = (
    (lambda head: head.startswith("<"), devices.read_sml),
    (lambda head: head.startswith("{"), devices.read_json),
    (
        re.compile(r"^\s*\[(params|hrdata)\]", re.MULTILINE | re.IGNORECASE).search,
        lambda text, options: devices.read_polar(_lines(text), options),
    ),
    (
        lambda head: annotations.is_rdann(_lines(head)),
        lambda text, options: annotations.read_rdann(_lines(text), options),
    ),
)
_HEAD = 8000


@contextmanager
def _no_collection() -> Iterator[None]:
    """A list per row sets off the cycle collector so often that it would double the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def read_content(data: bytes, path: Path, options: Options) -> Recording:
    """WFDB annotations and plain tables have no signature, so they take what is left."""
    for offset, signature, read_binary in BINARY:
        if data.startswith(signature, offset):
            return read_binary(data, options)
    text = decode(data)
    if text is None:
        return annotations.read_binary(data, path, options)
    head = text[:_HEAD].lstrip()
    with _no_collection():
        return next((read for matches, read in TEXT if matches(head)), _read_table)(text, options)
