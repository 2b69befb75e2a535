"""The indices of a Holter report.

SDANN, the SDNN index and the triangular index follow the Task Force (1996), and deceleration
capacity follows Bauer et al. (2006). The extremes of the heart rate have no standard definition:
ours are of 60,000 / (the mean of five successive NN intervals in ms).

Each function gives its index's formula and its influence values, from which `uncertainty` makes a
standard error or an interval that allows for serial correlation. SDANN and the extremes have
intervals of their own, in `SampleSD` and `Extreme`.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import gammainccinv, ndtri

from bayeshrv.conventional.series import NNSeries, successive_runs
from bayeshrv.conventional.time_domain import FEWEST, largest_sd
from bayeshrv.conventional.uncertainty import (
    Estimate,
    Length,
    Positive,
    Symmetric,
    relative_influence,
    standard_error,
)

_SEGMENT_S, _FEWEST_SEGMENTS = 300, 3

_BIN_MS, _FEWEST_FOR_HISTOGRAM = 1000 / 128, 100
_BANDWIDTH = 2.6

_AVERAGED = 5  # intervals, for the extremes of the heart rate
_BLOCKS, _PER_BLOCK, _SPACINGS, _PIVOT_DRAWS = 12, 100, 7, 4000
_LONG = 5000  # runs, from which on there are four times as many blocks
_SHORTEST_MINUTES = 4  # for an interval of an extreme, so that the blocks hold separate peaks
_BEYOND_ANY_BEAT = 1.1  # that interval ends at this factor beyond the fastest and slowest beat

_LARGEST_DECELERATION, _HAAR = 1.05, np.array([-1, -1, 1, 1]) / 4
_TIE_WEIGHT = 0.3  # it fitted chest-strap records best, when they were rounded to 128 Hz
_PRIOR_WHITE_FOR_DC = 0.85  # its terms are differences, so they have little slow variation


@dataclass(frozen=True)
class SampleSD:
    """The SD of `size` values, whose quantile at p is value sqrt(df / chi^2(df, 1 - p)).

    The degrees of freedom are Satterthwaite's, 1 / (2 SE(log SD)^2), but from 1 to `size` - 1.
    """

    value: float
    influence: np.ndarray
    size: int
    bounds: tuple[float, float]

    def quantiles(self, levels: np.ndarray, length: Length) -> np.ndarray:
        error = standard_error(self.influence, length)
        half_df = np.clip(1 / (4 * error**2 + 1e-12), 0.5, (self.size - 1) / 2)
        return (self.value * np.sqrt(half_df / gammainccinv(half_df, levels))).clip(*self.bounds)


def _tail_scale(block_maxima: np.ndarray) -> np.ndarray:
    """Hill's estimator: the mean of i (M[i] - M[i + 1]) for i = 1 to 7, M in falling order."""
    spacings = np.diff(np.sort(block_maxima))[..., : -_SPACINGS - 1 : -1]
    return (spacings * np.arange(1, _SPACINGS + 1)).mean(axis=-1)


@cache
def _pivot(blocks: int) -> np.ndarray:
    """Draws of (expected maximum - maximum) / `_tail_scale`, for blocks of Gaussian values."""
    maxima = ndtri(np.random.default_rng(0).random((_PIVOT_DRAWS, blocks)) ** (1 / _PER_BLOCK))
    highest = maxima.max(axis=1)
    return (highest.mean() - highest) / _tail_scale(maxima)


@dataclass(frozen=True)
class Extreme:
    """The highest (`sign` 1) or lowest (-1) of `rates`.

    An extreme has no long-run value, so the interval is for its expectation over recordings of
    this length. The series sign log(rate) is cut into 12 blocks (48 from 5,000 rates on), with the
    maxima M. The pivot is (E max M - max M) / `_tail_scale`(M), and its distribution is simulated
    for blocks of 100 independent Gaussians.
    """

    rates: np.ndarray
    sign: int
    bounds: tuple[float, float]

    @property
    def value(self) -> float:
        return float(self.sign * (self.sign * self.rates).max())

    def quantiles(self, levels: np.ndarray, length: Length) -> np.ndarray:
        size = self.rates.size
        blocks = _BLOCKS if size < _LONG else 4 * _BLOCKS
        maxima = np.maximum.reduceat(
            self.sign * np.log(self.rates), np.arange(blocks) * size // blocks
        )
        errors = np.quantile(self.sign * _pivot(blocks), levels)
        return (self.value * np.exp(_tail_scale(maxima) * errors)).clip(*self.bounds)


def segment_indices(series: NNSeries) -> dict[str, Estimate | str]:
    """SDANN = SD(m) and the SDNN index = mean(s), over K segments of five minutes.

    Segment k has n[k] NN intervals with the mean m[k] and the SD s[k], and counts if they fill at
    least half of it. The influences of its interval x are

        on log SDANN:  ((m[k] - mean m)^2 / mean((m - mean m)^2) - 1) / (2 K n[k]),
        on log index:  ((s[k] / 2 + (x - m[k])^2 / (2 s[k])) / index - 1) / (K n[k]).
    """
    segment = ((series.end_s - series.end_s[:1]) // _SEGMENT_S).astype(int)
    segment = np.unique(segment, return_inverse=True)[1]
    is_filled = np.bincount(segment, series.rr_ms) >= 1000 * _SEGMENT_S / 2
    if (count := int(is_filled.sum())) < _FEWEST_SEGMENTS:
        lacking = f"It needs {_FEWEST_SEGMENTS} segments of five minutes, and has {count}."
        return dict.fromkeys(("sdann", "sdnn_index"), lacking)
    values = series.values[is_filled[segment]]
    segment = (np.cumsum(is_filled) - 1)[segment[is_filled[segment]]]
    sizes = np.bincount(segment)
    means = np.bincount(segment, values) / sizes
    squares = (values - means[segment]) ** 2
    sds = np.sqrt(np.bincount(segment, squares) / (sizes - 1))
    weights, index = 1 / (count * sizes[segment]), float(sds.mean())
    own = sds[segment] / 2 + squares / (2 * np.maximum(sds[segment], 1e-9))
    bounds = (0.0, largest_sd(values))
    on_sdann = relative_influence((means - means.mean()) ** 2)[segment] / sizes[segment] / 2
    return {
        "sdann": SampleSD(float(means.std(ddof=1)), on_sdann, count, bounds),
        "sdnn_index": Positive(index, weights * (own / max(index, 1e-9) - 1), bounds=bounds),
    }


def triangular_index(series: NNSeries, tick_ms: float) -> Estimate | str:
    """The number of NN intervals over that in the fullest bin, with bins of 1/128 s.

    The bins start at the shortest interval, less half of `tick_ms`, so that no tick of a coarse
    clock lies on an edge. The largest count is biased upwards by chance, so the interval is centred
    on n over the peak of a kernel density estimate. Its kernel K(z) = (3 - z^2) phi(z) / 2 is of
    fourth order, and so hardly lowers the peak; the bandwidth is 2.6 SD n^(-1/4). An interval's
    influence on the log index is 1 / n - K(z) / sum K(z), where z is its distance from the peak.
    """
    values = series.values
    if values.size < _FEWEST_FOR_HISTOGRAM:
        return f"It needs {_FEWEST_FOR_HISTOGRAM} NN intervals, and there are {values.size}."
    bins = ((values - values.min() + tick_ms / 2 + 1e-6) // _BIN_MS).astype(int)
    counts = np.bincount(bins)
    value = float(values.size / counts.max())
    width = max(_BANDWIDTH * bins.std() / values.size**0.25, 0.1)
    z = np.arange(1 - counts.size, counts.size) / width
    kernel = (3 - z**2) * np.exp(-(z**2) / 2)
    kernel /= max(kernel.sum(), 2 * np.sqrt(2 * np.pi) * width)
    smooth = np.convolve(counts, kernel, "valid")
    terms = kernel[bins - smooth.argmax() + counts.size - 1]
    log_correction = float(np.log(counts.max() / smooth.max()))
    return Positive(
        value, -relative_influence(terms), log_correction=log_correction, bounds=(1, counts.size)
    )


def running_heart_rate(rr_ms: np.ndarray, follows: np.ndarray) -> np.ndarray:
    """In bpm, over each run of five intervals that follow one another."""
    return 60_000 / successive_runs(rr_ms, follows, _AVERAGED).mean(axis=1)


def heart_rate_extremes(series: NNSeries) -> dict[str, Estimate | str]:
    if (rates := running_heart_rate(series.rr_ms, series.follows)).size < FEWEST:
        lacking = f"It needs {FEWEST} runs of five successive NN intervals, and has {rates.size}."
        return dict.fromkeys(("min_hr", "max_hr"), lacking)
    slowest, fastest = 60_000 / series.rr_ms.max(), 60_000 / series.rr_ms.min()
    bounds = (slowest / _BEYOND_ANY_BEAT, fastest * _BEYOND_ANY_BEAT)
    return {"min_hr": Extreme(rates, -1, bounds), "max_hr": Extreme(rates, 1, bounds)}


def without_interval(series: NNSeries) -> dict[str, str]:
    """By index, why the recording is too short for its interval."""
    is_short = series.rr_ms.sum() < 60_000 * _SHORTEST_MINUTES
    reason = f"An interval needs {_SHORTEST_MINUTES} min of beats."
    return dict.fromkeys(("min_hr", "max_hr") if is_short else (), reason)


def deceleration_without_rounding(series: NNSeries, tick_ms: float) -> float:
    """Roughly the capacity on a fine clock, where some ties would be anchors: each counts 0.3."""
    runs, raw_ms = series.runs(4), series.raw_runs(4)
    ticks = np.round((raw_ms[:, 2] - raw_ms[:, 1]) / tick_ms)
    is_small = raw_ms[:, 2] <= _LARGEST_DECELERATION * raw_ms[:, 1]
    weights = is_small * np.select([ticks > 0, ticks == 0], [1.0, _TIE_WEIGHT])
    return float(np.average(runs @ _HAAR, weights=weights))


def deceleration_capacity(series: NNSeries) -> Estimate | str:
    """By phase-rectified signal averaging: (X(0) + X(1) - X(-1) - X(-2)) / 4.

    X(k) is the mean interval k beats after an anchor, which is an interval that is longer than the
    one before it by at most 5 %. So it is a mean over the anchors, and an anchor's influence is
    (its own term - that mean) / their number.
    """
    runs, raw_ms = series.runs(4), series.raw_runs(4)
    ratios = raw_ms[:, 2] / raw_ms[:, 1]
    is_anchor = (ratios > 1 + 1e-6) & (ratios <= _LARGEST_DECELERATION + 1e-9)
    if (anchors := int(is_anchor.sum())) < FEWEST:
        return f"It needs {FEWEST} intervals up to 5 % longer than the last, and has {anchors}."
    terms = runs @ _HAAR
    own = terms[is_anchor]
    influence = is_anchor * (terms - own.mean()) / anchors
    return Symmetric(float(own.mean()), influence, (own.min(), own.max()), _PRIOR_WHITE_FOR_DC)
