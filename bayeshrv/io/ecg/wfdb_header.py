"""WFDB headers, and the files that they name. Comments, which may name people, are skipped."""

import math
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.content import decode, read_bytes
from bayeshrv.io.ecg.labels import printable
from bayeshrv.io.ecg.signal_file import millivolts
from bayeshrv.recording.stretches import StartTime

NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_FORMAT = re.compile(r"(\d{1,3})(?:x(\d{1,5}))?(?::(\d{1,9}))?(?:\+(\d{1,12}))?")
_GAIN = re.compile(rf"([-+]?{NUMBER})(?:\((-?\d{{1,12}})\))?")
_COUNT = re.compile(r"-?\d{1,15}")


@dataclass(frozen=True)
class SignalSpec:
    file: str
    format: int
    per_frame: int
    skew: int
    start: int
    gain: float
    baseline: int
    unit_mv: float
    label: str


@dataclass(frozen=True)
class Header:
    """`n_frames` is 0 where it is not stated. A record has either signals or segments."""

    path: Path
    rate_hz: float
    n_frames: int
    time: str
    date: str
    signals: list[SignalSpec]
    segments: list[tuple[str, int]]

    @property
    def start_time(self) -> StartTime:
        return base_time(self.time, self.date)


def base_time(time: str, date: str) -> StartTime:
    """The time is [[HH:]MM:]SS[.sss], so "31:25.894" lies in the hour after midnight."""
    time = "0:" * (2 - time.count(":")) + time
    for seconds in ("%S", "%S.%f"):
        with suppress(ValueError):
            return datetime.strptime(f"{date} {time}", f"%d/%m/%Y %H:%M:{seconds}")
        with suppress(ValueError):
            return datetime.strptime(time, f"%H:%M:{seconds}").time()
    return None


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (it never raises, whatever name a header gives)


def find_header(path: Path) -> Path | None:
    path = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    return next((p for s in (".hea", ".HEA") if (p := path.with_suffix(s)).is_file()), None)


def find_named(header: Path, name: str) -> Path | None:
    """A file that a header names, which may since have been gzipped."""
    return next(filter(_is_file, (header.parent / (name + end) for end in ("", ".gz"))), None)


def header_lines(header: Path | None) -> list[str]:
    """The record's line, and then one for each signal or segment."""
    text = decode(read_bytes(header)[:1_000_000]) if header else None
    lines = (line.strip() for line in (text or "").splitlines())
    return [line for line in lines if line and not line.startswith("#")]


def stated_rate(record_line: str) -> float | None:
    # Not wfdb's own reading, which takes 250 Hz where the header states no rate. The rate may be
    # followed by a counter's, as in 360/720(0).
    match = re.match(rf"\S+\s+\d+\s+\+?({NUMBER})(?:[/(\s]|$)", record_line)
    return float(match[1]) if match else None


def names_in(header: Path) -> list[str]:
    """The signal files, or the segments' headers. A header that cannot be read names none."""
    try:
        lines = header_lines(header)
    except BayesHRVError:
        return []
    suffix = ".hea" if lines and "/" in lines[0].split()[0] else ""
    names = dict.fromkeys(line.split()[0] for line in lines[1:])
    return [name + suffix for name in names if name != "~"]


def signal_files(header: Path) -> list[Path]:
    """The files that exist of those that a header names, and of those that its segments name."""
    files = [file for name in names_in(header) if (file := find_named(header, name))]
    inner = (find_named(f, name) for f in files if f.suffix == ".hea" for name in names_in(f))
    return list(dict.fromkeys([*files, *filter(None, inner)]))


def header_of_signal(path: Path) -> Path | None:
    """A signal file has no signature, but the header beside it names it."""
    if path.suffix.lower() == ".hea":
        return path
    name = path.name.removesuffix(".gz")
    headers = [find_header(path)]
    if name.lower().endswith(".dat"):  # a record's files are often named as NAME_1.dat is
        headers += [find_named(path, f"{name[:k]}.hea") for k in range(len(name) - 5, 0, -1)]
    return next((header for header in headers if header and name in names_in(header)), None)


def _count(word: str) -> int:
    return int(word) if _COUNT.fullmatch(word) else 0


def _signal(line: str) -> SignalSpec | None:
    words = [*line.split(maxsplit=8), *[""] * 8]
    form, scale = _FORMAT.fullmatch(words[1]), _GAIN.match(words[2])
    if not form:
        return None
    code, per_frame, skew, start = (int(part or 0) for part in form.groups())
    gain = float(scale[1]) if scale and 1e-20 < abs(float(scale[1])) < 1e20 else 200.0
    baseline = _count(scale[2] if scale and scale[2] else words[4])
    unit_mv, label = millivolts(words[2].partition("/")[2]), printable(words[8])
    return SignalSpec(words[0], code, per_frame or 1, skew, start, gain, baseline, unit_mv, label)


def read_header(path: Path) -> Header:
    first, *lines = header_lines(path) or [""]
    name, count, _, n_frames, time, date = [*first.split(), *[""] * 6][:6]
    signals, segments = [], []
    if "/" in name:
        segments = [(w[0], _count(w[1])) for line in lines if len(w := line.split()) > 1]
        is_sound = len(segments) == _count(name.partition("/")[2]) > 0
        is_sound = is_sound and min(length for _, length in segments) >= 0
    else:
        signals = [signal for line in lines[: _count(count)] if (signal := _signal(line))]
        is_sound = count.isdecimal() and len(signals) == _count(count)
    if not is_sound:
        raise BayesHRVError(
            f"{path}: a damaged WFDB header, which does not describe each of its signals or "
            "segments. Copy it again."
        )
    rate_hz = stated_rate(first) or math.nan
    return Header(path.absolute(), rate_hz, max(_count(n_frames), 0), time, date, signals, segments)
