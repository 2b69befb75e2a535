"""What the simulators share: their limits, and making, disturbing and writing a recording."""

import gzip
from dataclasses import replace
from pathlib import Path

import numpy as np

from bayeshrv._files import PathLike, write_bytes
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.formats import SIMULATED_MARK
from bayeshrv.recording import Recording
from bayeshrv.recording.assemble import MAX_INTERVALS
from bayeshrv.recording.units import check_rate


def check_length(n_beats: float) -> int:
    if not 2 <= n_beats <= MAX_INTERVALS:
        raise BayesHRVError(
            f"{n_beats:,.0f} beats cannot be simulated. Ask for 2 to {MAX_INTERVALS:,}."
        )
    return int(n_beats)


def generator(seed: int, noise: float = 0.0) -> np.random.Generator:
    if not (seed >= 0 and noise >= 0):
        raise BayesHRVError(f"seed is {seed!r} and noise {noise!r}. Neither can be negative.")
    return np.random.default_rng(seed)


def on_clock(values_ms: np.ndarray, rate: float | None) -> np.ndarray:
    if rate is None:
        return values_ms
    tick = 1000 / check_rate(rate, "simulation")
    return np.round(values_ms / tick) * tick


def as_recording(rr_ms: np.ndarray, source: str) -> Recording:
    recording = Recording.from_intervals(rr_ms, "ms", name=f"simulated {source}")
    return replace(recording, simulated=True, labelled=True)


def check_days(seconds: float, most: int) -> None:
    if not seconds <= most * 86_400:
        raise BayesHRVError(
            f"{seconds / 86_400:,.1f} days cannot be simulated. Ask for at most {most} days."
        )


def from_beat_times(
    times_s: np.ndarray, seconds: float, n_beats: int | None, rate: float | None, source: str
) -> Recording:
    """The first `n_beats` intervals or else `seconds`, with the beat times rounded to the clock."""
    times_s = times_s[: n_beats + 1] if n_beats else times_s[times_s <= seconds]
    return as_recording(np.diff(on_clock(1000 * times_s, rate)), source)


def add_ectopics(recording: Recording, *, percent: float, seed: int = 0) -> Recording:
    """Stretch or shrink non-adjacent intervals by a quarter, and let the next make up for it.

    These are the ectopic beats of Hagiwara et al. (2026). `percent` of the intervals change, in
    pairs. They stay on the clock, and get no label.
    """
    if not 0 <= percent <= 50:
        raise BayesHRVError(f"The share of ectopic beats is {percent!r} %. Give 0 to 50.")
    rng, rr_ms = generator(seed), recording.rr_ms.copy()
    possible = np.flatnonzero(~recording.gap_before[1:] & (rr_ms[1:] > 0.3 * rr_ms[:-1]))
    pairs = min(int(rr_ms.size * percent / 200), possible.size // 2)
    chosen = possible[
        np.sort(rng.choice(possible.size - pairs + 1, pairs, replace=False)) + np.arange(pairs)
    ]
    rate = recording.resolution_ms and 1000 / recording.resolution_ms
    change = on_clock(rr_ms[chosen] * rng.choice([-0.25, 0.25], pairs), rate)
    rr_ms[chosen] += change
    rr_ms[chosen + 1] -= change
    end_s = recording.end_s + np.bincount(chosen, change, rr_ms.size) / 1000
    return replace(recording, rr_ms=rr_ms, end_s=end_s, simulated=True, labelled=False)


def write(recording: Recording, path: PathLike) -> Path:
    """One interval in ms a line; a gap or a masked interval is a 0. A .gz name is gzipped."""
    usable_ms = np.where(recording.excluded == "", recording.rr_ms, 0.0)
    rr_ms = np.insert(usable_ms, np.flatnonzero(recording.gap_before[1:]) + 1, 0.0)
    lines = ["rr_ms", *(f"{value:.10g}" for value in rr_ms.round(5)), ""]
    if recording.simulated:
        lines.insert(0, f"{SIMULATED_MARK} by bayeshrv, and not from a person")
    data = "\n".join(lines).encode()
    return write_bytes(path, gzip.compress(data, mtime=0) if Path(path).suffix == ".gz" else data)
