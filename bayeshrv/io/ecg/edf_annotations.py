"""The annotation signals of EDF+ and BDF+, which hold the notes and the time of each record.

They are lists of the form "+ONSET[\\x15DURATION]\\x14TEXT\\x14...\\0". A record's first list has an
empty first text, and its onset is the record's own (Kemp and Olivan 2003).
"""

import re
from dataclasses import dataclass

import numpy as np

from bayeshrv.io.ecg.signal_file import SignalFile
from bayeshrv.recording.ecg import Annotation

MAX_ANNOTATIONS = 200_000
_LIST = re.compile(rb"([-+]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?\x14([^\0]*)")
_ROUNDING_S = 0.0011  # many writers give onsets to the ms
_MOST_BYTES = 1 << 24


@dataclass(frozen=True)
class Timeline:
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
                    if count <= MAX_ANNOTATIONS:
                        notes.append(Annotation(float(onset), float(duration or 0), _text(text)))
    return onsets, notes, count


def read_timeline(
    file: SignalFile, records: range, signals: list[range], record_s: float, discontinuous: bool
) -> Timeline:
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
    if count > MAX_ANNOTATIONS:
        warnings.append(f"Of {count:,} annotations, the first {MAX_ANNOTATIONS:,} are kept.")
    first_s = float(onsets[timed[0]] - record_s * timed[0]) if timed.size else 0.0
    return Timeline(
        first_s,
        tuple((int(timed[k + 1]), max(float(late_s[k]), 0.0)) for k in jumps),
        tuple(sorted(note._replace(start_s=note.start_s - first_s) for note in notes)),
        tuple(warnings),
    )
