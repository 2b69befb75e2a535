"""A series of intervals in logs, with lags and running sums that stop at its gaps."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from bayeshrv.beats.loops import run_loop

_LOCAL_BEATS, _WIDE_BEATS = 11, 201


def _decaying_sums(values: np.ndarray, restart: np.ndarray, decay: float, out: np.ndarray) -> None:
    total = 0.0
    for t in range(values.size):
        total = 0.0 if restart[t] else total
        out[t] = total
        total = decay * total + values[t]


def _sums(values: np.ndarray, restart: np.ndarray, decay: float) -> np.ndarray:
    out = np.empty(values.size)
    arguments = np.array(values, dtype=float), np.array(restart), decay, out
    run_loop(_decaying_sums, *arguments, work=2 * values.size)
    return out


def running_median(values: np.ndarray, beats: int) -> np.ndarray:
    return median_filter(values, min(beats, values.size - 1 | 1), mode="mirror")


def overlapping_parts(size: int, most: int, overlap: int) -> Iterator[tuple[slice, slice, slice]]:
    """For each part: its place in the whole, that with the overlap, and its place in the latter."""
    edges = np.linspace(0, size, -(-size // most) + 1).astype(int)
    for first, last in pairwise(edges):
        start = max(first - overlap, 0)
        yield slice(first, last), slice(start, last + overlap), slice(first - start, last - start)


class Series:
    """`x` is log RR less its median, so that nothing depends on the species or its heart rate.

    A stretch is a run of intervals with no gap inside. `first` marks where each one opens.
    """

    def __init__(self, rr_ms: np.ndarray, gap_before: np.ndarray, tick_ms: float) -> None:
        typical_ms = np.median(rr_ms)
        self.rr, self.tick = rr_ms / typical_ms, tick_ms / typical_ms
        self.x = np.log(self.rr)
        self.first = np.r_[True, gap_before[1:]]
        self._last = np.r_[self.first[1:], True]
        self._index = np.arange(rr_ms.size)
        self._opening = np.maximum.accumulate(self._index * self.first)

    def lagged(self, values: np.ndarray, beats: int = 1) -> np.ndarray:
        """The value so many beats earlier, or the first of the stretch."""
        return values[np.maximum(self._index - beats, self._opening)]

    def sum_before(self, values: np.ndarray, decay: float) -> np.ndarray:
        """The sum of the stretch's earlier values, each `decay` times the weight of the next."""
        return _sums(values, self.first, decay)

    def sum_after(self, values: np.ndarray, decay: float) -> np.ndarray:
        return _sums(values[::-1], self._last[::-1], decay)[::-1]

    @cached_property
    def local_level(self) -> np.ndarray:
        """The running median of pairs of intervals. A premature beat and its pause cancel in it."""
        pairs = (self.rr + self.lagged(self.rr)) / 2
        return running_median(np.log(pairs), _LOCAL_BEATS)

    @cached_property
    def wide_level(self) -> np.ndarray:
        """A level that even a long run of ectopic beats does not move."""
        return running_median(self.local_level, _WIDE_BEATS)

    @cached_property
    def clock_variance(self) -> np.ndarray:
        """What rounding both beats to the clock adds to the variance of `x`."""
        return (self.tick / np.exp(self.local_level)) ** 2 / 6
