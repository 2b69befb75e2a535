"""EDF, EDF+ and BDF: a header in ASCII, then data records that hold a stretch of each signal.

The annotation signals of EDF+ and BDF+ hold time-stamped annotation lists, of the form
"+ONSET[\\x15DURATION]\\x14TEXT\\x14...\\0". A record's first list has an empty first text, and its
onset is the record's own (Kemp and Olivan 2003).

The fields that name the patient are never decoded. edfio loads a BDF file whole and joins
discontinuous records, so the layout is read here; the tests hold the two to equal samples.
"""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from bayeshrv.beats.ecg.lead import Lead
from bayeshrv.io.ecg.choice import choose_lead
from bayeshrv.io.ecg.detection import cut_off, detect
from bayeshrv.io.ecg.labels import printable
from bayeshrv.io.ecg.signal_file import Interleaved, SignalFile, millivolts
from bayeshrv.io.options import Options
from bayeshrv.io.reader_errors import damaged
from bayeshrv.recording import Recording
from bayeshrv.recording.ecg import Annotation

_BLOCK = 256
_VERSION = re.compile(rb"0[ \0]{7}|\xffBIOSEMI")
_START = re.compile(rb"([ \d]\d)\D([ \d]\d)\D(\d\d|yy)([ \d]\d)\D([ \d]\d)\D([ \d]\d)")
_ANNOTATIONS = ("edf annotations", "bdf annotations")
_MOST_ANNOTATIONS = 200_000
_LIST = re.compile(rb"([-+]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?\x14([^\0]*)")
_ROUNDING_S = 0.0011  # many writers give onsets to the ms
_MOST_BYTES = 1 << 24


@dataclass(frozen=True)
class _EDFSignal:
    label: str
    within: range  # the first byte of each of its samples in a record
    gain: float


def _number(field: bytes) -> float:
    try:
        value = float(field.strip(b" \0").replace(b",", b"."))
    except ValueError:
        return math.nan
    return value if abs(value) < 1e12 else math.nan


def is_edf(head: bytes) -> bool:
    fits = _number(head[184:192]) == _BLOCK * (_number(head[252:256]) + 1)
    return bool(_VERSION.match(head) and (fits or _START.match(head, 168)))


def _signals(header: bytes, count: int, width: int) -> list[_EDFSignal] | None:
    def fields(start: int, length: int) -> list[bytes]:
        return [header[start * count + k * length :][:length] for k in range(count)]

    sizes = [_number(field) for field in fields(216, 8)]
    if len(header) < _BLOCK * count or not all(size >= 0 and size % 1 == 0 for size in sizes):
        return None
    edges = [0, *accumulate(int(size) * width for size in sizes)]
    limits = zip(*(map(_number, fields(start, 8)) for start in (104, 112, 120, 128)), strict=True)
    gains = [(high - low) / (top - bottom or math.nan) for low, high, bottom, top in limits]
    return [
        _EDFSignal(
            printable(label.decode("latin-1")),
            range(edges[k], edges[k + 1], width),
            millivolts(unit.decode("latin-1")) * (gains[k] if 1e-20 < abs(gains[k]) < 1e20 else 1),
        )
        for k, (label, unit) in enumerate(zip(fields(0, 16), fields(96, 8), strict=True))
    ]


def _start_time(head: bytes, onset_s: float) -> datetime | None:
    match = _START.match(head, 168)
    if not match:
        return None
    full = re.match(rb"Startdate \d\d-\w{3}-(\d{4})", head[88:168])
    try:
        day, month, hour, minute, second = (int(match[k]) for k in (1, 2, 4, 5, 6))
        year = int(full[1]) if full else 1985 + (int(match[3]) - 85) % 100
        return datetime(year, month, day, hour, minute, second) + timedelta(seconds=onset_s)
    except (ValueError, OverflowError):
        return None


@dataclass(frozen=True)
class EDFTimeline:
    """`onset_s` is the first record's. `breaks` has each late record, and the seconds lost."""

    onset_s: float = 0.0
    breaks: tuple[tuple[int, float], ...] = ()
    annotations: tuple[Annotation, ...] = ()
    warnings: tuple[str, ...] = ()


def _text(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def _read_lists(
    file: SignalFile, records: range, signals: list[range]
) -> tuple[np.ndarray, list[Annotation], int]:
    """The records' onsets, NaN where one has none, the notes, and the count of all notes."""
    onsets, notes, count = np.full(len(records), np.nan), list[Annotation](), 0
    for within in signals:
        starts = (start + within.start for start in records)
        length = min(within.stop - within.start, _MOST_BYTES)
        for record, data in enumerate(file.pieces(starts, length)):
            for place, (onset, duration, texts) in enumerate(_LIST.findall(data)):
                if place == 0 and within is signals[0] and texts[:1] in (b"\x14", b""):
                    onsets[record] = float(onset)
                for text in filter(None, texts.split(b"\x14")):
                    count += 1
                    if count <= _MOST_ANNOTATIONS:
                        notes.append(Annotation(float(onset), float(duration or 0), _text(text)))
    return onsets, notes, count


def _read_timeline(
    file: SignalFile, records: range, signals: list[range], record_s: float, discontinuous: bool
) -> EDFTimeline:
    """The onsets are believed even where the header calls the file continuous."""
    onsets, notes, count = _read_lists(file, records, signals)
    timed, warnings = np.flatnonzero(np.isfinite(onsets)), []
    late_s = np.diff(onsets[timed]) - record_s * np.diff(timed)
    jumps = np.flatnonzero(np.abs(late_s) > _ROUNDING_S)
    if not discontinuous and jumps.size > max(0.3 * late_s.size, 3):
        warnings.append(
            "The file calls itself continuous and is read so, although the times of "
            f"{jumps.size:,} of its data records disagree."
        )
        jumps = jumps[:0]
    if discontinuous and (untimed := onsets.size - timed.size):
        warnings.append(
            f"The file is discontinuous, but {untimed:,} data record(s) give no time, so breaks "
            "next to them may be missed."
        )
    if count > _MOST_ANNOTATIONS:
        warnings.append(f"Of {count:,} annotations, the first {_MOST_ANNOTATIONS:,} are kept.")
    first_s = float(onsets[timed[0]] - record_s * timed[0]) if timed.size else 0.0
    return EDFTimeline(
        first_s,
        tuple((int(timed[k + 1]), max(float(late_s[k]), 0.0)) for k in jumps),
        tuple(sorted(note._replace(start_s=note.start_s - first_s) for note in notes)),
        tuple(warnings),
    )


class EDFLayout(NamedTuple):
    """`records` holds the first byte of each data record."""

    kind: str
    signals: list[_EDFSignal]
    records: range
    record_s: float
    timeline: EDFTimeline
    warnings: tuple[str, ...]


def read_layout(file: SignalFile, name: str) -> EDFLayout:
    """All but the samples, so that the annotations can be had without detecting any beat."""
    head = file.head
    kind, width = ("BDF", 3) if head[0] == 0xFF else ("EDF", 2)
    stated, record_s, count = (_number(head[a:b]) for a, b in ((236, 244), (244, 252), (252, 256)))
    if not (1 <= count <= 9999 and count % 1 == 0 and record_s >= 0):
        raise damaged(kind, name)
    start = _BLOCK * (int(count) + 1)
    signals = _signals(file.read(_BLOCK, start - _BLOCK), int(count), width)
    if not signals or not (record_bytes := signals[-1].within.stop):
        raise damaged(kind, name)
    held, rest = divmod(file.size - start, record_bytes)
    warnings = cut_off(held, int(stated), "data records") if stated >= 0 else ()
    if rest and not warnings:
        warnings = (f"The file ends {rest:,} bytes into a data record, so it may be cut off.",)

    texts = [s.within for s in signals if s.label.lower() in _ANNOTATIONS]
    records = range(start, file.size, record_bytes)
    timeline = _read_timeline(file, records, texts, record_s, head[196:197] == b"D")
    return EDFLayout(kind, signals, records, record_s, timeline, warnings)


def read_edf(file: SignalFile, options: Options) -> Recording:
    kind, signals, records, record_s, timeline, warnings = read_layout(file, options.name)
    head, start, record_bytes = file.head, records.start, records.step
    held, rest = divmod(file.size - start, record_bytes)
    leads = []
    for signal in (s for s in signals if s.label.lower() not in _ANNOTATIONS):
        each, width = len(signal.within), signal.within.step
        in_rest = min(max((rest - signal.within.start) // width, 0), each)
        read = Interleaved(file, start, record_bytes, signal.within, f"<i{width}", signal.gain)
        rate_hz = round(each / record_s, 9) if record_s else math.nan
        breaks = tuple((record * each, lost_s) for record, lost_s in timeline.breaks)
        leads.append(Lead(read, held * each + in_rest, rate_hz, signal.label, breaks))
    choice = choose_lead(leads, options)
    notes = [f"{kind}+." if len(leads) < len(signals) else f"{kind}."]
    if head[88:100] == b"Startdate X ":
        notes.append("The file withholds its date, so only the start's time of day is real.")
    return detect(
        choice.lead(leads),
        choice,
        options,
        notes,
        (*warnings, *timeline.warnings),
        _start_time(head, timeline.onset_s),
        timeline.annotations,
    )
