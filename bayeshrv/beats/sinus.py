"""What the sinus node would have done at each beat, and how widely it strays from that.

Log RR is autoregressive about a moving level. Each interval counts by its probability of being
normal, and its normal neighbours stand in for the rest of it.
"""

from dataclasses import dataclass

import numpy as np

from bayeshrv.beats.series import Series, running_median

ORDER = 2
_PRIOR_LAGS, _PRIOR_WEIGHT = np.r_[0.6, np.zeros(ORDER - 1)], 20.0
_NEIGHBOUR_DECAY, _LEVEL_DECAY, _SCALE_DECAY = 0.5, 0.8, 0.92
_FALLBACK = 0.02  # the weight of the running median, which matters where no normal beat is near
_LEAST_SCALE = 0.004  # no detector times a beat better than this share of an interval
_SCALE_PER_DEVIATION = 1.15  # a Student-t's scale, for a mean absolute deviation clipped as below
_CLIP = 3.75


@dataclass(frozen=True)
class Forecast:
    """In log RR. `following` holds if the interval before is normal, with the error `scale`.

    `cycle` does not trust that interval, and has the error `cycle_scale`. `upcoming` is the level
    of the beats after this one.
    """

    following: np.ndarray
    scale: np.ndarray
    cycle: np.ndarray
    cycle_scale: np.ndarray
    upcoming: np.ndarray


def _floored(series: Series, scale: np.ndarray) -> np.ndarray:
    return np.sqrt(scale**2 + series.clock_variance + _LEAST_SCALE**2)


def first_guess(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Rough probabilities of being normal, and a rough scale, that bigeminy does not inflate."""
    nearest = np.min([np.abs(series.x - np.roll(series.x, lag)) for lag in (1, 2, 3)], axis=0)
    scale = 1.3 * _floored(series, 1.6 * running_median(nearest, 61))
    distance = (series.x - series.local_level) / np.clip(5 * scale, 0.08, 0.25)
    return 1 / (1 + (distance**2) ** 3), scale


def _autoregression(lags: np.ndarray, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Weighted ridge regression. It is not let forecast an alternation, which is bigeminy."""
    weighted = lags * weight
    products = np.einsum("in,jn->ij", weighted, lags) + _PRIOR_WEIGHT * np.eye(ORDER)
    found = np.linalg.solve(products, (weighted * values).sum(axis=1) + _PRIOR_WEIGHT * _PRIOR_LAGS)
    alternating = (-1.0) ** np.arange(1, ORDER + 1)
    return found - alternating * max(found @ alternating, 0.0) / ORDER


def _local_scale(
    series: Series, error: np.ndarray, weight: np.ndarray, rough: np.ndarray
) -> np.ndarray:
    """From the errors nearby, without the interval's own and the next two, which it would spoil."""

    def nearby(values: np.ndarray) -> np.ndarray:
        after = np.r_[series.sum_after(values, _SCALE_DECAY), 0.0, 0.0][2:]
        return series.sum_before(values, _SCALE_DECAY) + after

    size = weight * np.minimum(np.abs(error), _CLIP * rough)
    overall = (size.sum() + np.mean(rough)) / (weight.sum() + 1)
    return _floored(series, _SCALE_PER_DEVIATION * (nearby(size) + overall) / (nearby(weight) + 1))


def forecast(series: Series, normal: np.ndarray, rough: np.ndarray) -> Forecast:
    """`normal` is each interval's probability so far, and `rough` the scale so far."""
    x, fallback = series.x, _FALLBACK * series.local_level
    sums_before = [series.sum_before(v, _NEIGHBOUR_DECAY) for v in (normal * x, normal)]
    total, weight = (series.sum_after(v, _NEIGHBOUR_DECAY) for v in (normal * x, normal))
    upcoming = (total + fallback) / (weight + _FALLBACK)
    around = (sums_before[0] + total + fallback) / (sums_before[1] + weight + _FALLBACK)
    filled = normal * x + (1 - normal) * around

    level = series.sum_before(filled, _LEVEL_DECAY) + fallback
    level /= series.sum_before(np.ones(x.size), _LEVEL_DECAY) + _FALLBACK
    lags = np.array([series.lagged(filled, k) - level for k in range(1, ORDER + 1)])
    pairs = normal * series.lagged(normal) * ~series.first
    steady = pairs / (1.5 * rough**2 + (x - level - lags[0]) ** 2 / 5)
    coefficients = _autoregression(lags, x - level, steady)
    expected = level + np.einsum("i,in->n", coefficients, lags)

    cycle = np.where(series.first, upcoming, (expected + level) / 2)
    following = expected + coefficients[0] * series.lagged(x - filled)
    scale = _local_scale(series, x - following, pairs, rough)
    cycle_scale = _local_scale(series, x - series.lagged(cycle, 2), normal, 2 * scale)
    # Bigeminy would pass for a lively sinus rhythm, but each of its intervals repeats the last but
    # one. Sinus rhythm differs no less from that interval than from its forecasts.
    everything = np.ones(x.size)
    ceiling = _local_scale(series, x - series.lagged(x, 2), everything, everything)
    scale = np.minimum(scale, ceiling)
    return Forecast(following, scale, cycle, np.clip(cycle_scale, scale, ceiling), upcoming)
