"""Forecasts of the sinus rhythm's log RR interval, which disturbed intervals do not bias.

Let x_t be log RR less the log of its median, and p_t the probability that interval t is normal.
The intervals that are not normal are imputed, and an AR(2) about a moving level is fitted:

    z_t = p_t x_t + (1 - p_t) n_t
    e_t = m_t + a_1 (z_{t-1} - m_t) + a_2 (z_{t-2} - m_t)

n_t is the mean of the x on both sides, weighted by p and by 0.5^lag. m_t is the exponentially
weighted moving average of the earlier z, with the decay 0.8. Both are shrunk slightly towards a
running median. (a_1, a_2) is a weighted ridge estimate for the whole series, shrunk to (0.6, 0).

    following = e_t + a_1 (x_{t-1} - z_{t-1})     takes the last interval as observed
    cycle     = (e_t + m_t) / 2                   holds even if the last interval is disturbed
    upcoming  = as n_t, from the later intervals alone

Each scale is 1.15 times a local, exponentially weighted mean of winsorised absolute errors. The
clock's rounding variance and a floor of 0.004^2 are added to its square. Both scales are capped
at the like scale of x_t - x_{t-2}, which bigeminy does not inflate. No lag or moving sum crosses a
gap, and the first `cycle` after one is `upcoming`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter

from bayeshrv.beats.loops import run_loop

_ORDER = 2
_PRIOR_COEFFICIENTS, _PRIOR_WEIGHT = np.r_[0.6, np.zeros(_ORDER - 1)], 20.0
_NEIGHBOUR_DECAY, _LEVEL_DECAY, _SCALE_DECAY = 0.5, 0.8, 0.92
_FALLBACK = 0.02  # the weight of the running median, which matters where no normal beat is near
_LEAST_SCALE = 0.004  # no detector times a beat better than this share of an interval
_SCALE_PER_DEVIATION = (
    1.15  # a Student-t's scale over its mean absolute deviation winsorised at _CLIP
)
_CLIP = 3.75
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


def _running_median(values: np.ndarray, beats: int) -> np.ndarray:
    return median_filter(values, min(beats, values.size - 1 | 1), mode="mirror")


class LogRR:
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
        return _running_median(np.log(pairs), _LOCAL_BEATS)

    @cached_property
    def wide_level(self) -> np.ndarray:
        """A level that even a long run of ectopic beats does not move."""
        return _running_median(self.local_level, _WIDE_BEATS)

    @cached_property
    def clock_variance(self) -> np.ndarray:
        """What rounding both beats to the clock adds to the variance of `x`."""
        return (self.tick / np.exp(self.local_level)) ** 2 / 6


@dataclass(frozen=True)
class SinusForecast:
    """In log RR. `scale` is that of the error of `following`, and `cycle_scale` of `cycle`."""

    following: np.ndarray
    scale: np.ndarray
    cycle: np.ndarray
    cycle_scale: np.ndarray
    upcoming: np.ndarray


def _floored(series: LogRR, scale: np.ndarray) -> np.ndarray:
    return np.sqrt(scale**2 + series.clock_variance + _LEAST_SCALE**2)


def first_guess(series: LogRR) -> tuple[np.ndarray, np.ndarray]:
    """Rough probabilities of being normal, and a rough scale, that bigeminy does not inflate."""
    nearest = np.min([np.abs(series.x - np.roll(series.x, lag)) for lag in (1, 2, 3)], axis=0)
    scale = 1.3 * _floored(series, 1.6 * _running_median(nearest, 61))
    distance = (series.x - series.local_level) / np.clip(5 * scale, 0.08, 0.25)
    return 1 / (1 + (distance**2) ** 3), scale


def _autoregression(lags: np.ndarray, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Weighted ridge regression. Its gain for an alternation is capped at 0: that is bigeminy."""
    weighted = lags * weight
    products = np.einsum("in,jn->ij", weighted, lags) + _PRIOR_WEIGHT * np.eye(_ORDER)
    found = np.linalg.solve(
        products, (weighted * values).sum(axis=1) + _PRIOR_WEIGHT * _PRIOR_COEFFICIENTS
    )
    alternating = (-1.0) ** np.arange(1, _ORDER + 1)
    return found - alternating * max(found @ alternating, 0.0) / _ORDER


def _local_scale(
    series: LogRR, error: np.ndarray, weight: np.ndarray, rough: np.ndarray
) -> np.ndarray:
    """From the errors nearby, without the interval's own and the next two, which it would spoil."""

    def nearby(values: np.ndarray) -> np.ndarray:
        after = np.r_[series.sum_after(values, _SCALE_DECAY), 0.0, 0.0][2:]
        return series.sum_before(values, _SCALE_DECAY) + after

    size = weight * np.minimum(np.abs(error), _CLIP * rough)
    overall = (size.sum() + np.mean(rough)) / (weight.sum() + 1)
    return _floored(series, _SCALE_PER_DEVIATION * (nearby(size) + overall) / (nearby(weight) + 1))


def forecast(series: LogRR, normal: np.ndarray, rough: np.ndarray) -> SinusForecast:
    """`normal` is each interval's probability so far, and `rough` the scale so far."""
    x, fallback = series.x, _FALLBACK * series.local_level
    sums_before = [series.sum_before(v, _NEIGHBOUR_DECAY) for v in (normal * x, normal)]
    total, weight = (series.sum_after(v, _NEIGHBOUR_DECAY) for v in (normal * x, normal))
    upcoming = (total + fallback) / (weight + _FALLBACK)
    around = (sums_before[0] + total + fallback) / (sums_before[1] + weight + _FALLBACK)
    filled = normal * x + (1 - normal) * around

    level = series.sum_before(filled, _LEVEL_DECAY) + fallback
    level /= series.sum_before(np.ones(x.size), _LEVEL_DECAY) + _FALLBACK
    lags = np.array([series.lagged(filled, k) - level for k in range(1, _ORDER + 1)])
    pairs = normal * series.lagged(normal) * ~series.first
    steady = pairs / (1.5 * rough**2 + (x - level - lags[0]) ** 2 / 5)
    coefficients = _autoregression(lags, x - level, steady)
    expected = level + np.einsum("i,in->n", coefficients, lags)

    cycle = np.where(series.first, upcoming, (expected + level) / 2)
    following = expected + coefficients[0] * series.lagged(x - filled)
    scale = _local_scale(series, x - following, pairs, rough)
    cycle_scale = _local_scale(series, x - series.lagged(cycle, 2), normal, 2 * scale)
    # Bigeminy would pass for variable sinus rhythm, but each of its intervals repeats the last but
    # one. Sinus rhythm differs no less from that interval than from its forecasts.
    everything = np.ones(x.size)
    ceiling = _local_scale(series, x - series.lagged(x, 2), everything, everything)
    scale = np.minimum(scale, ceiling)
    return SinusForecast(following, scale, cycle, np.clip(cycle_scale, scale, ceiling), upcoming)
