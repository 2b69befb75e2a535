"""The list of file formats. Each is recognised by its content, and they are tried in order."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from bayeshrv.io import (
    archives,
    garmin,
    ishne_annotations,
    json_file,
    mat_format,
    matlab,
    objects,
    parquet,
    polar,
    unsupported,
    wfdb_annotations,
    xml_file,
)
from bayeshrv.io.content import decode, read_bytes
from bayeshrv.io.ecg import (
    apple_watch,
    biopac,
    edf,
    exports,
    ishne,
    long_table,
    mne_files,
    wfdb_record,
)
from bayeshrv.io.ecg.signal_file import SignalFile
from bayeshrv.io.ecg.wfdb_header import find_header
from bayeshrv.io.options import Options
from bayeshrv.io.table.series import read_rows
from bayeshrv.io.table.text import split_rows
from bayeshrv.recording import Recording

SIMULATED_MARK = "# simulated"

# Pairs of a test that recognises a format, and its reader.
type Formats[Head, Content] = tuple[
    tuple[Callable[[Head], object], Callable[[Content, Options], Recording]], ...
]


def _read_table(text: str, options: Options) -> Recording:
    recording = read_rows(split_rows(text, options.name), options)
    simulated = text[:2000].lstrip().lower().startswith(SIMULATED_MARK)
    return replace(recording, simulated=simulated or recording.simulated)


# Raw signals are streamed whatever their size, so they are recognised by their first bytes.
_SIGNALS: Formats[bytes, SignalFile] = (
    (edf.is_edf, edf.read_edf),
    (lambda head: head.startswith(ishne.MAGIC), ishne.read_ishne),
    (biopac.is_acq, biopac.read_acq),
)
# The rest are read whole. A text format is recognised by its first `_HEAD` characters.
_BINARY: Formats[bytes, bytes] = (
    (archives.is_zip, archives.read_zip),
    (lambda data: data.startswith(b"\x93NUMPY"), objects.read_npy),
    (ishne_annotations.is_ishne, ishne_annotations.read_ishne),
    (garmin.is_fit, garmin.read_fit),
    (parquet.is_parquet, parquet.read_parquet),
    (mat_format.version, matlab.read_matlab),
)
_TEXT: Formats[str, str] = (
    (xml_file.is_markup, xml_file.read_markup),
    (json_file.is_json, json_file.read_json),
    (polar.is_hrm, polar.read_hrm),
    (apple_watch.is_apple_watch, apple_watch.read_apple_watch),
    (wfdb_annotations.is_rdann, wfdb_annotations.read_rdann),
)
_HEAD = 8000


@contextmanager
def _gc_paused() -> Iterator[None]:
    """Pause the garbage collector, which a list per row triggers so often that the time doubles."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _read_content(data: bytes, path: Path, options: Options) -> Recording:
    """WFDB annotations and plain tables have no signature, so they are the fallbacks."""
    for matches, read_binary in _BINARY:
        if matches(data):
            return read_binary(data, options)
    unsupported.refuse_by_content(data, options.name)
    text = decode(data)
    if text is None:
        return wfdb_annotations.read_binary(data, path, options)
    head = text[:_HEAD].lstrip()
    with _gc_paused():
        return next((read for matches, read in _TEXT if matches(head)), _read_table)(text, options)


def _is_plain_table(head: bytes) -> bool:
    text = None if any(matches(head) for matches, _ in _BINARY) else decode(head)
    return text is not None and not any(matches(text.lstrip()) for matches, _ in _TEXT)


def read_file(path: Path, header: Path | None, options: Options) -> Recording:
    """WFDB signals have no signature. `header` is the WFDB header that names this file, if any."""
    file = SignalFile.at(path)
    for matches, read_signals in _SIGNALS:
        if matches(file.head):
            return read_signals(file, options)
    if header:
        return wfdb_record.read_record(header, path, options)
    if recording := mne_files.read_file(file, options):
        return recording
    if not (find_header(path) or any(matches(file.head) for matches, _ in _BINARY)):
        unsupported.refuse_without_header(path, file.head)
    if recording := exports.read_described(file, options):
        return recording
    unsupported.refuse_by_signature(file.head, options.name)  # ahead of any limit on the size
    streamed = archives.read_streamed(file, options)
    if streamed is None and long_table.is_long(file) and _is_plain_table(file.head):
        with _gc_paused():
            streamed = long_table.read_long_text(file, options)
    return streamed or _read_content(file.piped or read_bytes(path), path, options)
