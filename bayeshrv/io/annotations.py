"""WFDB annotations: the binary files, and the text that `rdann` prints."""

import re
from array import array
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.channels import one_channel
from bayeshrv.io.content import decode, read_bytes
from bayeshrv.io.devices import check_intervals, check_limit, numbered_lines
from bayeshrv.io.foreign import signal_refusal
from bayeshrv.io.mit_format import decode_marks
from bayeshrv.io.options import Options
from bayeshrv.io.table.cells import parse_clock
from bayeshrv.recording import Recording
from bayeshrv.recording.assemble import describe_left_out, from_beats
from bayeshrv.recording.labels import Annotations

MAX_BYTES = 30_000_000
_USUAL_SUFFIXES = (".atr", ".ecg", ".qrs", ".txt", ".txt.gz")
SIGNAL_SUFFIXES = (".hea", ".hea-", ".dat", ".mat", ".xws")
_RDANN_LINE = re.compile(
    r"\s*\[?([\d:]+:[\d.,]+)[ \d/]*?\]?\s+(\d{1,15})\s+(\S)"
    r"\s+(-?\d{1,15})\s+(\d{1,15})\s+-?\d+(?:\s+(.*))?"
)
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NOTE_CHARACTERS = 25_000_000
_STAMP_STRIDE = 64


def find_annotations(path: Path) -> Path:
    """The beat file of a record that is named by its header or its bare name."""
    stem = path.stem if path.suffix.lower() == ".hea" else path.name
    siblings = sorted(path.parent.iterdir()) if path.parent.is_dir() else []
    found = {p.name[len(stem) :].lower(): p for p in siblings if p.name.startswith(f"{stem}.")}
    others = [p for suffix, p in found.items() if suffix not in SIGNAL_SUFFIXES]
    usual = [found[suffix] for suffix in _USUAL_SUFFIXES if suffix in found]
    if usual or (len(others) == 1 and ".hea" in found):
        return (usual or others)[0]
    if ".hea" not in found:
        raise BayesHRVError(f"{path}: no such file or record. Check the path.")
    signals = _signal_files(found[".hea"])
    others = [p for p in others if p.name not in signals]
    if signals and not others:
        raise _signal_refusal(found[".hea"], path.name)
    names = ", ".join(p.name for p in others) or "none"
    raise BayesHRVError(
        f"{path}: annotation files beside the header: {names}. Name the one with the beats."
    )


def find_header(path: Path) -> Path | None:
    path = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    return next((p for s in (".hea", ".HEA") if (p := path.with_suffix(s)).is_file()), None)


def _header_lines(header: Path | None) -> list[str]:
    """The record's line, and then one for each signal."""
    text = decode(read_bytes(header)[:1_000_000]) if header else None
    lines = (line.strip() for line in (text or "").splitlines())
    return [line for line in lines if line and not line.startswith("#")]


def _header_rate(path: Path) -> float | None:
    # Not wfdb's own reading, which takes 250 Hz where the header states no rate. The rate may be
    # followed by a counter's, as in 360/720(0).
    first = "".join(_header_lines(find_header(path))[:1])
    match = re.match(rf"\S+\s+\d+\s+\+?({_NUMBER})(?:[/(\s]|$)", first)
    return float(match[1]) if match else None


def _signal_files(header: Path) -> set[str]:
    return {line.split()[0] for line in _header_lines(header)[1:]}


def _signal_refusal(header: Path, name: str) -> BayesHRVError:
    leads = r"(?i)e[ck]g|\s(ML)?I{1,3}$|\s(M?C?[LM]?V\d?|aV[RLF])$"
    is_ecg = any(re.search(leads, line) for line in _header_lines(header)[1:])
    return signal_refusal(name, "a WFDB record, with no annotations given", is_ecg=is_ecg)


def refuse_signal_file(path: Path) -> None:
    """A WFDB signal file has no signature, but the header beside it names it."""
    header = find_header(path)
    try:
        is_signal = header is not None and path.name.removesuffix(".gz") in _signal_files(header)
    except BayesHRVError:
        return  # a header that cannot be read matters only once its rate is needed
    if header and is_signal:
        raise _signal_refusal(header, path.name)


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
    keep, warnings = one_channel(samples, channels, Annotations(samples, symbols).beats, options)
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


def read_binary(data: bytes, path: Path, options: Options) -> Recording:
    unknown = BayesHRVError(
        f"{path}: a binary file of no kind that is known to hold beats, or WFDB annotations that "
        "lack their end. Give beat annotations or RR intervals; docs/inputs.md lists the kinds."
    )
    if len(data) % 2 or not data.endswith(b"\0\0") or path.suffix.lower() in SIGNAL_SUFFIXES:
        raise unknown
    stated = re.search(rb"\xfc## time resolution: (%b)" % _NUMBER.encode(), data[:4096])
    is_wfdb = bool(stated or find_header(path))
    if len(data) > MAX_BYTES and not is_wfdb:
        raise unknown
    check_limit(len(data), MAX_BYTES, "bytes for WFDB annotations", options.name)
    marks = decode_marks(data)
    if marks is None or not (is_wfdb or marks.known_share > 0.9):
        raise unknown
    sources = {"--rate": options.rate, "the file": stated and float(stated[1])}
    source, rate = next(((s, r) for s, r in sources.items() if r is not None), ("the header", None))
    rate = _header_rate(path) if rate is None else rate
    if rate is None:
        raise BayesHRVError(
            f"{path}: it reads as WFDB annotations, but the sampling rate is unknown, because the "
            f"header {path.stem}.hea is missing or states none. Put the header beside it, or give "
            "--rate in Hz."
        )
    samples = marks.sample.astype(float)
    fields = _assemble(
        samples, marks.symbol, marks.note, marks.subtype, marks.channel, rate, options
    )
    return Recording._assembled(fields, f"WFDB annotations; rate from {source}.")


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
            # A stray line may have been a beat, so it taints its interval as a noise mark does.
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
    return Recording._assembled(fields, "rdann text.")
