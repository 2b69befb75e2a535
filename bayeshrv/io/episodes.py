"""Labelled episodes, from a table, a signal file's annotations or a WFDB annotator's notes."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bayeshrv._durations import parse_duration
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.content import ZIP_MAGIC, decode, read_bytes
from bayeshrv.io.ecg import edf
from bayeshrv.io.ecg.signal_file import SignalFile
from bayeshrv.io.options import FILE_FLAGS
from bayeshrv.io.reading import locate, read
from bayeshrv.io.table.hand_written import possible_tables
from bayeshrv.io.table.layout import is_comment
from bayeshrv.io.table.titles import find_columns
from bayeshrv.io.wfdb_annotations import read_notes
from bayeshrv.recording.ecg import Annotation
from bayeshrv.recording.stretches import When, check_moment

OWN_ANNOTATIONS = "annotations"
_TITLES = {
    "start": ("start", "starts", "starttime", "onset", "begin", "from"),
    "end": ("end", "ends", "endtime", "stop", "to"),
    "duration": ("duration", "durations"),
    "label": ("label", "condition", "stage", "episode", "trialtype", "description"),
    "owner": ("path", "file", "filename", "recording", "record", "subject", "participant"),
}
# The seconds in each unit, by a pattern for its names.
_SECONDS = {
    "ms|msecs?|milliseconds?": 1e-3,
    "s|secs?|seconds?|time|clock|hh?:?mm(:?ss)?|": 1,
    "mins?|minutes?": 60,
    "h|hrs?|hours?": 3600,
}


class TimeRange(NamedTuple):
    """Times of day as text, or seconds since the file's start. It may be open at either end."""

    start: When = None
    duration: When = None
    end: When = None


type Labelled = list[tuple[str, TimeRange]]


def _until_the_next(notes: Sequence[tuple[float, str]]) -> Labelled:
    """Each label lasts until the next one, and the last until the recording ends."""
    notes = sorted((max(start_s, 0.0), label) for start_s, label in notes)
    ends = [*(start_s for start_s, _ in notes[1:]), None]
    return [
        (label, TimeRange(at, None, end)) for (at, label), end in zip(notes, ends, strict=False)
    ]


def _annotations_in(path: Path, reading: Mapping[str, Any]) -> Sequence[Annotation]:
    """An EDF file's annotations are read without detecting beats, since it need hold no ECG."""
    if edf.is_edf((file := SignalFile.at(path)).head):
        return edf.read_layout(file, path.name).timeline.annotations
    flags = {k: reading[k] for k in FILE_FLAGS if k in reading}
    if (recording := read(path, **flags)).annotations:
        since_s = recording.offset_s
        return [note._replace(start_s=note.start_s + since_s) for note in recording.annotations]
    raise BayesHRVError(
        f"{path.name}: it has no annotations, markers or comments of its own. For episodes, give "
        "a table of start, end and label, or a WFDB annotator's suffix such as st."
    )


def _from_annotations(path: Path, reading: Mapping[str, Any]) -> tuple[Labelled, list[str]]:
    notes = [note for note in _annotations_in(path, reading) if note.text.strip()]
    if not (lasting := [note for note in notes if note.duration_s]):
        return _until_the_next([(note.start_s, note.text.strip()) for note in notes]), []
    spans = [
        (text.strip(), TimeRange(max(start_s, 0.0), None, max(start_s + duration_s, 0.0)))
        for start_s, duration_s, text in lasting
    ]
    brief = len(notes) - len(lasting)
    note = f"{path.name}: {brief} annotation(s) have no duration, and are not taken as episodes."
    return spans, [note] if brief else []


def _row_of_units(cell: dict[str, str]) -> dict[str, float]:
    """The seconds in each time column's unit. Empty if the row is not one of units."""
    units = {
        key: cell.get(key, "").lower().strip("()[] -\u2013\u2014") for key in TimeRange._fields
    }
    seconds = {
        key: factor
        for key, unit in units.items()
        for names, factor in _SECONDS.items()
        if re.fullmatch(names, unit)
    }
    is_filled = any(cell.get(key) for key in TimeRange._fields)
    return seconds if is_filled and len(seconds) == len(units) else {}


def _in_seconds(text: str, unit_s: float) -> str:
    # A decimal comma can only be in a cell if it is not the separator.
    text = text.replace(",", ".")
    return str(float(text) * unit_s) if unit_s != 1 and re.fullmatch(r"\d*\.?\d+", text) else text


def _table_row(cell: dict[str, str], units: dict[str, float]) -> tuple[str, TimeRange]:
    start, duration, end = (
        _in_seconds(cell.get(k, ""), units.get(k, 1)) for k in TimeRange._fields
    )
    if not (start and (end or duration) and cell["label"]):
        raise BayesHRVError("It lacks its start, end or label. Fill that in, or remove the row.")
    span = TimeRange(
        check_moment(start),
        parse_duration(duration) if duration and not end else None,
        check_moment(end) if end else None,
    )
    if isinstance(span.start, float) and isinstance(span.end, float) and span.end < span.start:
        raise BayesHRVError(
            f"It ends at {cell['end']}, before its start at {cell['start']}. Correct one of them."
        )
    return " ".join(cell["label"].split()), span


def _from_table(data: bytes, name: str) -> tuple[Labelled, list[str]]:
    readings, notes = possible_tables(data, name)
    tables = [
        (places, rows[first + 1 :])
        for rows in readings
        for first, (_, cells) in enumerate(rows[:50])
        if {"start", "label"} <= (places := find_columns(cells, _TITLES)).keys()
        and places.keys() & {"end", "duration"}
    ]
    if not tables:
        raise BayesHRVError(
            f"{name}: no header row with the columns start, end and label. Add one, and save the "
            "episodes as CSV or .xlsx."
        )
    (places, rows), owners = tables[0], set()
    spans: Labelled = []
    units: dict[str, float] = {}
    for line, cells in rows:
        if is_comment(cells):
            continue
        cell = {role: "".join(cells[place : place + 1]) for role, place in places.items()}
        if not (spans or units) and (units := _row_of_units(cell)):
            continue
        owners.add(cell.get("owner", ""))
        try:
            spans.append(_table_row(cell, units))
        except BayesHRVError as error:
            raise BayesHRVError(f"{name}, line {line}: {error}") from error
    if len(owners - {""}) > 1:
        raise BayesHRVError(
            f"{name}: it lists the episodes of several recordings. Give each its own table, and "
            "name that in the manifest's column episodes."
        )
    return spans, notes


def _from_file(path: Path, record: Path, rate: float | None) -> tuple[Labelled, list[str]]:
    """A table, or WFDB annotations in which the first word of each note is the label."""
    data = read_bytes(path)
    if data.startswith(ZIP_MAGIC) or decode(data) is not None:
        return _from_table(data, path.name)
    texts = read_notes(data, path, record, rate)
    split = [(at, text.partition("\0")[0].lstrip("( ").split()) for at, text in texts]
    return _until_the_next([(at, words[0]) for at, words in split if words]), []


def find_episodes(written: str, folder: Path, source: str) -> Path | None:
    """The file that a path from `folder`, or an annotator's suffix, stands for."""
    try:
        if (path := (folder / written.replace("\\", "/")).expanduser()).is_file():
            return path
        if re.fullmatch(r"\.?\w+", written):
            record = Path(source)
            stems = (Path(record.name.removesuffix(".gz")).stem, record.name)
            beside = (record.parent / f"{stem}.{written.lstrip('.')}" for stem in stems)
            return next(filter(Path.is_file, beside), None)
    except (OSError, RuntimeError, ValueError):  # the text is no possible path
        pass
    return None


def read_episodes(
    written: str, folder: Path, source: str, reading: Mapping[str, Any]
) -> tuple[dict[str, tuple[TimeRange, ...]], list[str]]:
    """The spans of each label for the recording `source` and its reading flags, and warnings."""
    record = locate(source)
    if written.lower() == OWN_ANNOTATIONS:
        path, (spans, notes) = record, _from_annotations(record, reading)
    elif (found := find_episodes(written, folder, str(record))) is None:
        raise BayesHRVError(
            f"{record.name}: its episodes {written!r} are neither a file nor the suffix of one "
            f"beside it. Give a table's path, a WFDB annotator such as st, or {OWN_ANNOTATIONS}."
        )
    else:
        path, (spans, notes) = found, _from_file(found, record, reading.get("rate"))
    if not spans:
        raise BayesHRVError(f"{path.name}: it holds no labelled episodes. Give a file that does.")
    by_label = defaultdict(list)
    for label, span in spans:
        by_label[label].append(span)
    return {label: tuple(own) for label, own in by_label.items()}, notes
