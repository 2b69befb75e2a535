"""`read`: the kind of a source is recognised by its content, not by its extension."""

import hashlib
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayeshrv._files import note_record
from bayeshrv.beats.ecg.lead import Lead
from bayeshrv.errors import BayesHRVError
from bayeshrv.io import objects, wfdb_annotations
from bayeshrv.io.ecg import exports, mne_files, mne_raw
from bayeshrv.io.ecg.detection import detect_once
from bayeshrv.io.ecg.wfdb_header import find_header, header_of_signal, signal_files
from bayeshrv.io.formats import read_file
from bayeshrv.io.options import Options
from bayeshrv.io.physionet import SCHEME, fetch_record
from bayeshrv.io.review_file import ReviewSource, is_review, read_corrected
from bayeshrv.recording import Recording


def locate(source: str, *, detect: bool = False) -> Path:
    """The file to read for a path, a record's name or a PhysioNet address.

    `detect` prefers a WFDB record's signals to its annotations.
    """
    path = fetch_record(source) if source.startswith(SCHEME) else Path(source).expanduser()
    try:
        if path.is_dir():
            raise BayesHRVError(f"{path}: this is a folder. Name one recording in it.")
        if path.suffix.lower() == ".hea" or not path.exists():
            path = wfdb_annotations.find_record(path, detect=detect)
        path = mne_files.main_file(path)
    except OSError as error:
        raise BayesHRVError(
            f"{path}: cannot be opened ({error.strerror}). Check the path."
        ) from error
    note_record(path)
    return path


def companions(path: Path) -> list[Path]:
    """The sidecars, markers and further parts that belong to a file's recording."""
    return [*exports.companions(path), *mne_files.companions(path)]


def source_files(source: str) -> list[Path]:
    """Every file that reading a source can depend on, whichever channel is asked for."""
    path = locate(source)
    files = [path, *filter(None, [find_header(path)]), *companions(path)]
    if header := header_of_signal(locate(source, detect=True)):
        files += [header, *signal_files(header)]
    return list(dict.fromkeys(files))


def content_key(source: str) -> str:
    """A digest of all that reading a source depends on."""
    digest, path = hashlib.sha256(), Path(source)
    try:
        for path in source_files(source):
            with path.open("rb") as stream:
                digest.update(hashlib.file_digest(stream, "sha256").digest())
    except OSError as error:
        raise BayesHRVError(
            f"{path}: cannot be read ({error.strerror}). Check the file and its permissions."
        ) from error
    return digest.hexdigest()


def open_lead(source: ReviewSource) -> Lead:
    """The ECG that a review was made on, without detecting its beats."""
    if content_key(source.path) == source.content_key:
        options = Options("data", **source.flags, lead_only=True)
        if ecg := _read_file(source.path, options).ecg:
            return ecg.lead
    raise BayesHRVError(f"{source.path}: it is not the ECG that was reviewed. Put that one back.")


def lead_beside(source: str) -> Lead | None:
    """The ECG of the WFDB record that a file of annotations belongs to, if it can be read."""
    with suppress(BayesHRVError):
        if (header := find_header(locate(source))) and signal_files(header):
            ecg = _read_file(str(header), Options("data", lead_only=True)).ecg
            return ecg.lead if ecg else None
    return None


def _read_file(source: str, options: Options) -> Recording:
    path = locate(source, detect=options.channel is not None or options.lead_only)
    if is_review(path):
        return read_corrected(path, options, open_lead)
    options, header = replace(options, name=path.name), header_of_signal(path)
    files = [path, header, *signal_files(header)] if header else [path, *companions(path)]
    return detect_once(files, options, lambda: read_file(path, header, options))


def read(
    source: Any,
    *,
    unit: str | None = None,
    column: str | int | None = None,
    rate: float | None = None,
    sheet: str | int | None = None,
    start: str | float | None = None,
    duration: str | float | None = None,
    rhythm: str | None = None,
    clean: bool = False,
    clean_rule: str | None = None,
    channel: str | int | None = None,
    true_clock: str | float | None = None,
) -> Recording:
    """Read a file, "physionet:DATABASE/RECORD", an array, a pandas object or NeuroKit2's peaks.

    An `mne.io.Raw` is read as a file is. The beats of a raw ECG are detected, once for all the
    stretches that are read from its file.

    Parameters
    ----------
    unit
        "ms", "s", "1/1024s" or "samples". This and the next three are needed only where the source
        has more than one sensible reading.
    column
        A name, or a number from 1. In a MATLAB or JSON file it is a variable, and in WFDB
        annotations that mark each beat on several channels it is the channel's own number.
    rate
        The rate of the beats' clock, or of an ECG's samples, in Hz.
    sheet
        A workbook's sheet: a name, or a number from 1.
    start
        How much to skip, as "5min" or seconds; or the time of day to start at, as "23:00".
    duration
        How much to keep, as "18h" or seconds.
    rhythm
        Keep one rhythm, such as "AFIB" or "N": annotated, or else found from the intervals.
    clean
        Keep sinus beats only; see `Recording.clean`.
    clean_rule
        "model", the default, or "karlsson" for the 20 % rule. Giving one implies `clean`.
    channel
        The ECG among a file's signals: a name, a number from 1, or the difference of two
        electrodes, as "LA-RA". With a WFDB header, it asks for detection even if the record has
        annotations.
    true_clock
        The clock that timed the beats, such as "64Hz", if the file stores them on a finer one; see
        `Recording.with_true_clock`.
    """
    options = Options("data", unit, column, rate, sheet, channel)
    if isinstance(source, Recording):
        recording = source
    elif isinstance(source, str | os.PathLike):
        recording = _read_file(os.fspath(source), options)
    else:
        recording = mne_raw.read_object(source, options) or objects.read_object(source, options)
    if true_clock is not None:
        recording = recording.with_true_clock(true_clock)
    recording = recording.select(start, duration, rhythm)
    return recording.clean(clean_rule or "model") if clean or clean_rule else recording
