"""WFDB annotations: the binary files, and the text that `rdann` prints."""

import re
from pathlib import Path

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.content import decode, read_bytes
from bayeshrv.io.mit_format import decode_marks
from bayeshrv.io.options import Options
from bayeshrv.io.table.cells import parse_clock
from bayeshrv.recording import Recording
from bayeshrv.recording.assemble import describe_left_out, from_beats

_USUAL_SUFFIXES = (".atr", ".ecg", ".qrs", ".txt", ".txt.gz")
SIGNAL_SUFFIXES = (".hea", ".hea-", ".dat", ".mat", ".xws")
_RDANN_LINE = re.compile(
    r"\s*\[?([\d:]+:[\d.,]+)[ \d/]*?\]?\s+(\d{1,15})\s+(\S)"
    r"\s+(-?\d{1,15})\s+\d+\s+-?\d+(?:\s+(.*))?"
)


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
    names = ", ".join(p.name for p in others) or "none"
    raise BayesHRVError(
        f"{path}: annotation files beside the header: {names}. Name the one with the beats."
    )


def find_header(path: Path) -> Path | None:
    path = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    return next((p for s in (".hea", ".HEA") if (p := path.with_suffix(s)).is_file()), None)


def _header_rate(path: Path) -> float | None:
    # Not wfdb's own reading, which takes 250 Hz where the header states no rate.
    header = find_header(path)
    text = decode(read_bytes(header)) if header else None
    match = re.search(r"^\s*[^#\s]\S*[ \t]+\d+[ \t]+(\d+\.?\d*)", text or "", re.MULTILINE)
    first = next(
        (ln for ln in (text or "").splitlines() if ln.strip() and ln.strip()[0] != "#"), ""
    )
    return float(match[1]) if match and match[0].strip() in first else None


def read_binary(data: bytes, path: Path, options: Options) -> Recording:
    unknown = BayesHRVError(
        f"{path}: not a kind of file that holds beats, or one that is cut short. "
        "Give beat annotations or RR intervals, not an ECG signal; docs/inputs.md lists the kinds."
    )
    if len(data) % 2 or not data.endswith(b"\0\0") or path.suffix.lower() in SIGNAL_SUFFIXES:
        raise unknown
    marks = decode_marks(data)
    if marks is None:
        raise unknown
    stated = re.search(rb"\xfc## time resolution: (\d+\.?\d*)", data[:4096])
    sources = {"--rate": options.rate, "the file": stated and float(stated[1])}
    source, rate = next(((s, r) for s, r in sources.items() if r is not None), ("the header", None))
    rate = _header_rate(path) if rate is None else rate
    if rate is None:
        raise BayesHRVError(
            f"{path}: the sampling rate is unknown, because the header {path.stem}.hea is missing "
            "or states none. Put the header beside it, or give --rate in Hz."
        )
    fields = from_beats(
        marks.sample.astype(float),
        name=options.name,
        unit="samples",
        rate=rate,
        labels=marks.symbol,
        notes=marks.note,
        subtypes=marks.subtype,
    )
    return Recording._assembled(fields, f"WFDB annotations; rate from {source}.")


def is_rdann(lines: list[str]) -> bool:
    head = [line for line in lines[:60] if line.strip()]
    return sum(bool(_RDANN_LINE.fullmatch(line[:300])) for line in head) > len(head) / 2


def read_rdann(lines: list[str], options: Options) -> Recording:
    parsed = {i: _RDANN_LINE.fullmatch(ln[:300]) for i, ln in enumerate(lines, 1) if ln.strip()}
    rows = {i: match for i, match in parsed.items() if match}
    samples = np.array([float(match[2]) for match in rows.values()])
    rate = options.rate
    if rate is None:
        seconds = parse_clock([match[1] for match in rows.values()])
        if seconds[-1] > seconds[0]:
            rate = float((samples[-1] - samples[0]) / (seconds[-1] - seconds[0]))
            rate = float(round(rate)) if abs(rate - round(rate)) < 1e-3 * rate else rate
    stray = [i for i, match in parsed.items() if not match and i > min(rows)]
    # A stray line may have been a beat, so it taints its interval as a noise mark does.
    numbers = np.array(sorted([*rows, *stray]))
    fields = from_beats(
        np.interp(numbers, list(rows), samples),
        name=options.name,
        unit="samples",
        rate=rate,
        labels=[rows[i][3] if i in rows else "|" for i in numbers],
        notes=[(rows[i][5] or "") if i in rows else "" for i in numbers],
        subtypes=np.array([int(rows[i][4]) if i in rows else 0 for i in numbers]),
        lines=numbers,
    )
    if stray:
        fields["reading_warnings"] += (describe_left_out("stray line(s)", stray, "line"),)
    return Recording._assembled(fields, "rdann text.")
