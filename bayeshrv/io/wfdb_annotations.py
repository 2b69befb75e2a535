"""WFDB annotations: the binary files, and the text that `rdann` prints."""

import re
from array import array
from collections.abc import Iterable
from contextlib import suppress
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.content import numbered_lines
from bayeshrv.io.ecg.wfdb_header import (
    NUMBER,
    base_time,
    find_header,
    header_lines,
    names_in,
    stated_rate,
)
from bayeshrv.io.mit_format import decode_marks
from bayeshrv.io.options import Options
from bayeshrv.io.reader_errors import check_intervals, check_limit
from bayeshrv.io.table.cells import parse_clock
from bayeshrv.recording import Recording
from bayeshrv.recording.assemble import describe_left_out, from_beats
from bayeshrv.recording.core import assembled
from bayeshrv.recording.labels import Annotations
from bayeshrv.recording.stretches import shifted
from bayeshrv.recording.units import check_rate

MAX_BYTES = 30_000_000
_USUAL_SUFFIXES = (".atr", ".ecg", ".qrs", ".txt", ".txt.gz")
SIGNAL_SUFFIXES = (".hea", ".hea-", ".dat", ".mat", ".xws")
_RDANN_LINE = re.compile(
    r"\s*\[?([\d:]+:[\d.,]+)[ \d/]*?\]?\s+(\d{1,15})\s+(\S)"
    r"\s+(-?\d{1,15})\s+(\d{1,15})\s+-?\d+(?:\s+(.*))?"
)
_RESOLUTION = re.compile(rb"\xfc## time resolution: (%b)" % NUMBER.encode())
_NOTE_CHARACTERS = 25_000_000
_STAMP_STRIDE = 64


def find_record(
    path: Path, siblings: Iterable[Path] | None = None, *, detect: bool = False
) -> Path:
    """The beat file of a record that is named by its header or its bare name.

    It is the header itself where the beats are to be detected: if `detect` asks for that, or if
    the record has signals and no annotations.
    """
    stem = path.stem if path.suffix.lower() == ".hea" else path.name
    if siblings is None:
        siblings = sorted(path.parent.iterdir()) if path.parent.is_dir() else []
    found = {p.name[len(stem) :].lower(): p for p in siblings if p.name.startswith(f"{stem}.")}
    header = found.get(".hea")
    signals = set(names_in(header)) if header else set()
    if header and signals and detect:
        return header
    found = {s: p for s, p in found.items() if p.name.removesuffix(".gz") not in signals}
    others = [p for suffix, p in found.items() if suffix not in SIGNAL_SUFFIXES]
    usual = [found[suffix] for suffix in _USUAL_SUFFIXES if suffix in found]
    if usual or (len(others) == 1 and header):
        return (usual or others)[0]
    if header is None:
        raise BayesHRVError(f"{path}: no such file or record. Check the path.")
    if signals and not others:
        return header
    names = ", ".join(p.name for p in others) or "none"
    raise BayesHRVError(
        f"{path}: annotation files beside the header: {names}. Name the one with the beats"
        f"{', or the signal file to detect them' if signals else ''}."
    )


def _duplicates(main: np.ndarray, others: np.ndarray) -> bool:
    """Whether the other channels mark the main channel's beats again, and do not fill its gaps.

    Some detectors mark each beat once, on whichever channel showed it best. Those all count.
    """
    if main.size < 2:
        return False
    usual = np.median(np.diff(main))
    after = np.searchsorted(main, others).clip(1, main.size - 1)
    nearest = np.minimum(np.abs(main[after] - others), np.abs(others - main[after - 1]))
    if (nearest < 0.1 * usual).mean() > 0.7:
        return True
    inside_one_interval = main[after] - main[after - 1] < 1.5 * usual
    within = (others > main[0]) & (others < main[-1])
    return bool(others.size > 0.2 * main.size and (inside_one_interval & within).mean() > 0.7)


def _one_channel(
    samples: np.ndarray, channels: np.ndarray, beats: np.ndarray, options: Options
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Which annotations to keep if several channels mark each beat. Non-beat marks all stay."""
    keep = np.ones(samples.size, bool)
    numbers, counts = np.unique(channels[beats], return_counts=True)
    if numbers.size < 2:
        return keep, ()
    chosen = numbers[counts.argmax()]
    on_main = channels[beats] == chosen
    if not _duplicates(np.sort(samples[beats[on_main]]), samples[beats[~on_main]]):
        return keep, ()
    listed = ", ".join(map(str, numbers[:20]))
    if options.column is not None:
        if str(options.column).strip() not in map(str, numbers):
            raise BayesHRVError(
                f"{options.name}: no channel {options.column!r}. Give --column one of: {listed}."
            )
        chosen = int(options.column)
    keep[beats] = channels[beats] == chosen
    return keep, (
        f"Beats are annotated on channels {listed}. Channel {chosen} is used, and the "
        f"{(~keep).sum():,} beat(s) on the others are left out; --column chooses another.",
    )


def _assemble(
    samples: np.ndarray,
    symbols: np.ndarray,
    notes: list[str],
    subtypes: np.ndarray,
    channels: np.ndarray,
    rate: float | None,
    options: Options,
    lines: np.ndarray | None = None,
) -> dict[str, Any]:
    keep, warnings = _one_channel(samples, channels, Annotations(samples, symbols).beats, options)
    rows = np.flatnonzero(keep)
    check_intervals(rows.size - 1, options.name)
    # Every interval is given its rhythm's name, in an array as wide as the longest.
    longest = max(_NOTE_CHARACTERS // max(rows.size, 1), 10)
    fields = from_beats(
        samples[rows],
        name=options.name,
        unit="samples",
        rate=rate,
        labels=symbols[rows],
        notes=[note and note[:longest] for note in compress(notes, keep.tolist())],
        subtypes=subtypes[rows],
        lines=None if lines is None else lines[rows],
    )
    fields["reading_warnings"] += warnings
    return fields


def _is_terminated(data: bytes) -> bool:
    """Whether the bytes are 16-bit words, of which the last is WFDB's end-of-file mark."""
    return len(data) % 2 == 0 and data.endswith(b"\0\0")


def _record_line(path: Path) -> str:
    return "".join(header_lines(find_header(path))[:1])


def read_binary(data: bytes, path: Path, options: Options) -> Recording:
    unknown = BayesHRVError(
        f"{path}: a binary file of no kind that is known to hold beats, or WFDB annotations that "
        "lack their end. Give beat annotations or RR intervals; docs/inputs.md lists the kinds."
    )
    if path.suffix.lower() == ".dat":
        raise BayesHRVError(
            f"{path}: a binary file of no kind that is known, unless it is a WFDB signal. If so, "
            f"put the header that names it, {path.stem}.hea, beside it."
        )
    if not _is_terminated(data) or path.suffix.lower() in SIGNAL_SUFFIXES:
        raise unknown
    stated = _RESOLUTION.search(data[:4096])
    is_wfdb = bool(stated or find_header(path))
    if len(data) > MAX_BYTES and not is_wfdb:
        raise unknown
    check_limit(len(data), MAX_BYTES, "bytes for WFDB annotations", options.name)
    marks = decode_marks(data)
    if marks is None or not (is_wfdb or marks.known_share > 0.9):
        raise unknown
    if options.rate is not None:
        source, rate = "--rate", options.rate
    elif stated:
        source, rate = "the file", float(stated[1])
    elif (in_header := stated_rate(_record_line(path))) is not None:
        source, rate = "the header", in_header
    else:
        raise BayesHRVError(
            f"{path}: it reads as WFDB annotations, but the sampling rate is unknown, because the "
            f"header {path.stem}.hea is missing or states none. Put the header beside it, or give "
            "--rate in Hz."
        )
    samples = marks.sample.astype(float)
    fields = _assemble(
        samples, marks.symbol, marks.note, marks.subtype, marks.channel, rate, options
    )
    with suppress(BayesHRVError):  # with the rate known, the header need not be readable
        time, date = [*_record_line(path).split(), *[""] * 6][4:6]
        fields["start_time"] = shifted(base_time(time, date), fields["offset_s"])
    return assembled(fields, f"WFDB annotations; rate from {source}.")


def read_notes(
    data: bytes, path: Path, record: Path, rate: float | None
) -> list[tuple[float, str]]:
    """An annotator's notes on `record`, each with its seconds since the record's start."""
    check_limit(len(data), MAX_BYTES, "bytes for WFDB annotations", path.name)
    marks = decode_marks(data) if _is_terminated(data) else None
    if marks is None or marks.known_share < 0.5:
        raise BayesHRVError(
            f"{path.name}: it is neither a table nor whole WFDB annotations. Give the episodes as "
            "a CSV file with the columns start, end and label."
        )
    stated = _RESOLUTION.search(data[:4096])
    rate = float(stated[1]) if stated else rate
    rate = rate or stated_rate(_record_line(path)) or stated_rate(_record_line(record))
    seconds = marks.sample / check_rate(rate, path.name)
    return [(at, note) for at, note in zip(seconds.tolist(), marks.note, strict=True) if note]


def is_rdann(head: str) -> bool:
    lines = [line for line in head.splitlines()[:60] if line.strip()]
    return sum(bool(_RDANN_LINE.fullmatch(line[:300])) for line in lines) > len(lines) / 2


def _rate_by_stamps(stamps: list[str], n_samples: float) -> float | None:
    seconds = parse_clock(stamps)
    if not seconds[-1] > seconds[0]:
        return None
    rate = float(n_samples / (seconds[-1] - seconds[0]))
    return float(round(rate)) if abs(rate - round(rate)) < 1e-3 * rate else rate


def read_rdann(text: str, options: Options) -> Recording:
    symbols: list[str] = []
    table, notes, stamps, last_stamp = array("q"), [], [], ""
    for number, line in numbered_lines(text, options.name):
        if match := _RDANN_LINE.fullmatch(line[:300]):
            last_stamp = match[1]
            if len(symbols) % _STAMP_STRIDE == 0 or len(symbols) < 10_000:  # enough to see midnight
                stamps.append(last_stamp)
            table.extend((number, int(match[2]), int(match[4]), int(match[5])))
            symbols.append(match[3])
            notes.append(match[6] or "")
        elif symbols:
            # A stray line may have been a beat, so it masks its interval as a noise mark does.
            table.extend((number, -1, 0, 0))
            symbols.append("|")
            notes.append("")
    if not symbols:
        raise BayesHRVError(f"{options.name}: no line is as rdann prints it. Export it again.")
    numbers, stated, subtypes, channels = np.frombuffer(table, np.int64).reshape(-1, 4).T
    stray = stated < 0
    samples = np.interp(numbers, numbers[~stray], stated[~stray])
    rate = options.rate
    if rate is None:
        rate = _rate_by_stamps([*stamps, last_stamp], samples[-1] - samples[0])
    fields = _assemble(
        samples, np.array(symbols), notes, subtypes, channels, rate, options, numbers
    )
    if stray.any():
        fields["reading_warnings"] += (describe_left_out("stray line(s)", numbers[stray], "line"),)
    return assembled(fields, "rdann text.")
