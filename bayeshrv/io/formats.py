"""The one list of the kinds of file. Each is told by its content, and they are tried in order."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from bayeshrv.io import (
    annotations,
    archives,
    foreign,
    garmin,
    ishne,
    json_file,
    markup,
    mat_format,
    matlab,
    objects,
    parquet,
    polar,
)
from bayeshrv.io.content import decode, read_bytes
from bayeshrv.io.ecg import apple_watch, biopac, described, edf, long_table, mne_files, wfdb_record
from bayeshrv.io.ecg import ishne as ishne_signals
from bayeshrv.io.ecg.signal_file import SignalFile
from bayeshrv.io.ecg.wfdb_header import find_header
from bayeshrv.io.options import Options
from bayeshrv.io.table.series import read_rows
from bayeshrv.io.table.text import split_rows
from bayeshrv.recording import Recording

SIMULATED_MARK = "# simulated"


def _read_table(text: str, options: Options) -> Recording:
    recording = read_rows(split_rows(text, options.name), options)
    simulated = text[:2000].lstrip().lower().startswith(SIMULATED_MARK)
    return replace(recording, simulated=simulated or recording.simulated)


# A raw signal by a test of its first bytes. These are read a piece at a time, whatever their size.
SIGNALS: tuple[
    tuple[Callable[[bytes], object], Callable[[SignalFile, Options], Recording]], ...
] = (
    (edf.is_edf, edf.read_edf),
    (lambda head: head.startswith(ishne_signals.MAGIC), ishne_signals.read_ishne),
    (biopac.is_acq, biopac.read_acq),
)
# A binary format by a test of its bytes, and a text format by a test of its first characters.
BINARY: tuple[tuple[Callable[[bytes], object], Callable[[bytes, Options], Recording]], ...] = (
    (lambda data: data.startswith(archives.ZIP_MAGIC), archives.read_zip),
    (lambda data: data.startswith(b"\x93NUMPY"), objects.read_npy),
    (lambda data: data.startswith(ishne.MAGIC), ishne.read_ishne),
    (lambda data: data.startswith(b".FIT", 8) and data[0] < 32, garmin.read_fit),
    (parquet.is_parquet, parquet.read_parquet),
    (mat_format.version, matlab.read_matlab),
)
TEXT: tuple[tuple[Callable[[str], object], Callable[[str, Options], Recording]], ...] = (
    (markup.is_markup, markup.read_markup),
    (json_file.is_json, json_file.read_json),
    (polar.is_polar, polar.read_polar),
    (apple_watch.is_apple_watch, apple_watch.read_apple_watch),
    (annotations.is_rdann, annotations.read_rdann),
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
    for matches, read_binary in BINARY:
        if matches(data):
            return read_binary(data, options)
    foreign.refuse_by_signature(data[:_HEAD], options.name)
    foreign.refuse_by_content(data, options.name)
    text = decode(data)
    if text is None:
        return annotations.read_binary(data, path, options)
    head = text[:_HEAD].lstrip()
    with _no_collection():
        return next((read for matches, read in TEXT if matches(head)), _read_table)(text, options)


def _is_plain_table(head: bytes) -> bool:
    text = None if any(matches(head) for matches, _ in BINARY) else decode(head)
    return text is not None and not any(matches(text.lstrip()) for matches, _ in TEXT)


def read_file(path: Path, header: Path | None, options: Options) -> Recording:
    """WFDB signals have no signature. `header` is the WFDB header that names this file, if any."""
    file = SignalFile.at(path)
    for matches, read_signals in SIGNALS:
        if matches(file.head):
            return read_signals(file, options)
    if header:
        return wfdb_record.read_record(header, path, options)
    if recording := mne_files.read_file(file, options):
        return recording
    if not (find_header(path) or any(matches(file.head) for matches, _ in BINARY)):
        foreign.refuse_without_header(path, file.head)
    streamed = described.read_described(file, options) or archives.read_streamed(path, options)
    if streamed is None and long_table.is_long(file) and _is_plain_table(file.head):
        with _no_collection():
            streamed = long_table.read_long_text(file, options)
    return streamed or read_content(file.piped or read_bytes(path), path, options)
