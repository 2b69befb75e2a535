"""What a column of times, or a counter, says about a waveform's sampling rate and lost samples.

The step is the stamps' total rise over the number of rows, without the jumps. Exact stamps show a
loss as one step that is too long. Rounded or jittery ones show it as a lasting rise in the running
minimum of their drift from the expected times.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bayeshrv.io.table.timing import SECONDS_PER

EXACT_SAMPLES = 3.0  # stamps with no more tolerance than this are as good as exact
_BLOCK_ROWS = 1_000_000
_LEAST_LOSS = 0.55  # in samples; rounding moves a stamp by less
_CATCH_UP_ROWS = 1000


@dataclass(frozen=True)
class Loss:
    """So many samples are lost somewhere after the row `after`, and before the row `before`."""

    after: int
    before: int
    samples: float


@dataclass(frozen=True)
class Sampling:
    """`step` is the stamps' rise per sample. A loss of under `tolerance` samples cannot be seen."""

    step: float
    losses: tuple[Loss, ...]
    tolerance: float


@dataclass(frozen=True)
class Clock:
    """A column of times. `seconds` is the length of its unit, and NaN where that is unknown.

    Nominal times were computed from the stated rate, and may be rounded to six digits.
    """

    column: int
    seconds: float
    is_text: bool = False
    is_nominal: bool = False

    def rate_hz(self, sampling: Sampling, n_rows: int) -> float:
        """A whole number, if the stamps cannot tell the rate from one."""
        rate = 1 / (sampling.step * self.seconds)
        if not rate < 1e9:
            return math.nan
        is_whole = abs(rate - round(rate)) * n_rows < rate * min(sampling.tolerance, EXACT_SAMPLES)
        return float(round(rate)) if is_whole else rate

    def losses(self, sampling: Sampling, stamps: np.ndarray) -> tuple[Loss, ...]:
        def is_rounding(loss: Loss) -> bool:
            expected = stamps[loss.after] + (loss.before - loss.after) * sampling.step
            return abs(stamps[loss.before] - expected) < 2e-5 * abs(expected)

        return tuple(x for x in sampling.losses if not (self.is_nominal and is_rounding(x)))

    def confirms(self, sampling: Sampling, stated_hz: float) -> bool:
        """Whether nominal times keep the stated rate, in any unit of time."""
        ratios = sampling.step * stated_hz * np.array(SECONDS_PER)
        return self.is_nominal and bool(np.any(np.abs(ratios - 1) < 0.01))


def _trimmed_maximum(values: np.ndarray) -> float:
    """The largest value but for a few, which may be losses."""
    rank = values.size - 1 - max(values.size // 200, min(5, values.size // 4))
    return float(np.partition(values, rank)[rank])


def _jumps_if_exact(
    rise: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float] | None:
    """For stamps that show each sample: the steps that jump, their excess, and the tolerance."""
    usual = float(np.median(rise))
    if usual <= 0 or np.median(rows) > 1 or np.mean(np.abs(rise - usual) < 0.05 * usual) < 0.8:
        return None
    if abs(np.log10(usual) - round(np.log10(usual))) < 1e-3:
        return None  # it may be the last digit's unit, and a double step then only rounding
    excess = rise - rows * usual
    return np.abs(excess) > _LEAST_LOSS * usual, excess, _LEAST_LOSS * usual


def _jumps_if_jittery(
    rise: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float] | None:
    """The same for rounded or jittery stamps. One can be late, but only a loss delays all after."""
    from scipy.ndimage import minimum_filter1d

    jumps = np.abs(rise) > 1.5 * _trimmed_maximum(np.abs(rise))
    ahead = max(round(_CATCH_UP_ROWS / np.median(rows)), 3)
    for _ in range(2):
        step = rise[~jumps].sum() / max(rows[~jumps].sum(), 1)
        if step <= 0:
            return None
        excess = rise - rows * step
        tolerance = max(_LEAST_LOSS * step, 1.5 * _trimmed_maximum(np.abs(excess)))
        restarts = rise < -tolerance
        drift = np.r_[0.0, np.cumsum(np.where(restarts, 0.0, excess))]
        floor = minimum_filter1d(drift, ahead, mode="nearest", origin=-(ahead // 2))
        jumps = restarts | (np.diff(floor) > tolerance)
    return jumps, excess, tolerance


def _stamped_rows(stamps: np.ndarray) -> np.ndarray:
    """The first row of each stamp. A first stamp that repeats may have begun before the file."""
    rows = np.flatnonzero(np.isfinite(stamps))
    is_new = np.diff(stamps[rows], prepend=np.nan) != 0
    is_new[:1] = is_new[1:2].all()
    return rows[is_new]


def sampling_of(stamps: np.ndarray) -> Sampling | None:
    """It is None if the stamps do not rise. Where they jump back, the loss is not known."""
    stamped = [
        first + _stamped_rows(stamps[first : first + _BLOCK_ROWS])[-1:]
        for first in range(0, stamps.size - _BLOCK_ROWS * 3 // 2, _BLOCK_ROWS)
    ]
    edges = [0, *(int(row[0]) for row in stamped if row.size), stamps.size - 1]
    total_rise, total_rows, tolerance, losses = 0.0, 0, 0.0, []
    for first, last in pairwise(edges):
        at = first + _stamped_rows(stamps[first : last + 1])
        if first and at.size and at[0] != first:
            at = np.r_[first, at]
        rise, rows = np.diff(stamps[at]), np.diff(at)
        found = (
            (_jumps_if_exact(rise, rows) or _jumps_if_jittery(rise, rows))
            if rise.size >= 3
            else None
        )
        if found is None or not rise[~found[0]].sum() > 0:
            return None
        jumps, excess, limit = found
        total_rise += float(rise[~jumps].sum())
        total_rows += int(rows[~jumps].sum())
        step = total_rise / total_rows
        tolerance = max(tolerance, limit / step)
        losses += [
            Loss(int(at[k]), int(at[k + 1]), max(float(excess[k]) / step, 0.0))
            for k in np.flatnonzero(jumps)
        ]
    return Sampling(total_rise / total_rows, tuple(losses), tolerance)


def losses_by_counter(counts: np.ndarray) -> tuple[Loss, ...]:
    """A counter may wrap, as a packet's number does. Whole turns that are lost cannot be seen."""
    at = np.flatnonzero(np.isfinite(counts))
    if at.size < 2:
        return ()
    known = counts if at.size == counts.size else counts[at]
    extra = np.diff(known)
    wraps = extra < 0
    extra -= np.diff(at)
    if wraps.any():
        low, high = np.quantile(known[1:][wraps], 0.25), np.quantile(known[:-1][wraps], 0.75)
        extra[wraps] %= max(round(high - low) + 1, 2)
    return tuple(
        Loss(int(at[k]), int(at[k + 1]), max(float(extra[k]), 0.0)) for k in np.flatnonzero(extra)
    )
