"""Sample entropy (Richman and Moorman 2000), with m = 2 and the tolerance r = 0.2 SD.

A template is a run of three successive NN intervals. B[i] counts the other templates whose first
two intervals are each within r of those of template i, and A[i] those in which all three are.

    SampEn = -log P,    P = sum A / sum B.

Both sums are U-statistics, and r is estimated too, so the influence of template i on SampEn is

    2 (B[i] / sum B - A[i] / sum A) - (d log P / d log r) (the influence on log SD).

The derivative is that for Gaussian differences: 2 z phi(z) / P, where P = 2 Phi(z) - 1. The
interval is made on the scale of log SampEn, by `uncertainty`.

On a coarse clock, any r between k and k + 1 ticks acts as k + 1/2, so SampEn jumps where r crosses
a whole tick. With J the nearest whole number of ticks (at least one), the interval is widened
towards the values on either side of it, by the factors

    1 + weight (SampEn(J ± tick / 2) / SampEn(r) - 1),
    weight = 1 - 2 (|r - J| - 2 SE(r)) / tick, but from 0 to 1.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from bayeshrv.beats.loops import run_loop
from bayeshrv.conventional.series import NNSeries
from bayeshrv.conventional.uncertainty import (
    Estimate,
    Length,
    Positive,
    interval_95,
    relative_influence,
    standard_error,
)

FEWEST_TEMPLATES = 100
MOST_TEMPLATES = 200_000  # the work grows with the square, so beyond this every k-th is taken
_TOLERANCE = 0.2
_FEW_FOR_NUMPY = 500
_TEMPLATES_FOR_JUMP = 1500
# What rounding adds to the variance of the difference of two forecast errors, in ticks². It lies
# between 1/3 for white noise and 1 for a random walk; this value fitted chest-strap records best.
_ROUNDING_VARIANCE = 0.65


@dataclass(frozen=True)
class WidenedForJump:
    """The entropy with the ends of its 95 % interval multiplied by `down` and `up`.

    Between those ends and the median, the factor goes linearly to 1 with the probability.
    """

    entropy: Positive
    down: float
    up: float
    bounds = (0.0, np.inf)

    @property
    def value(self) -> float:
        return self.entropy.value

    def quantiles(self, levels: np.ndarray, length: Length) -> np.ndarray:
        reach = np.minimum(abs(2 * levels - 1) / 0.95, 1.0)
        factors = 1 + reach * (np.where(levels < 0.5, self.down, self.up) - 1)
        return factors * self.entropy.quantiles(levels, length)

    def dominates(self, length: Length) -> bool:
        """Whether the jump makes the interval over half as wide again."""
        widened, plain = (np.ptp(interval_95(one, length)) for one in (self, self.entropy))
        return bool(widened > 1.5 * plain)


def _count_matches(
    ranks: np.ndarray, copies: np.ndarray, ends: np.ndarray, reach: np.ndarray, counts: np.ndarray
) -> None:
    """Add each matching pair of distinct templates to the `counts` of both.

    `ranks` is (beat, template). Rank k matches those from `reach[0, k]` to below `reach[1, k]`.
    The templates are sorted by their first beat, in which template i matches those before
    `ends[i]`.
    """
    for i in range(copies.size):
        near = slice(i + 1, ends[i])
        seconds, thirds, weights = ranks[1, near], ranks[2, near], copies[near]
        twos, threes = counts[0, near], counts[1, near]
        second_low, second_high = reach[0, ranks[1, i]], reach[1, ranks[1, i]]
        third_low, third_high = reach[0, ranks[2, i]], reach[1, ranks[2, i]]
        own_copies, own_two, own_three = copies[i], np.int32(0), np.int32(0)
        for j in range(seconds.size):
            short = (second_low <= seconds[j]) & (seconds[j] < second_high)
            long = short & (third_low <= thirds[j]) & (thirds[j] < third_high)
            twos[j] += own_copies * short
            threes[j] += own_copies * long
            own_two = np.int32(own_two + weights[j] * short)  # Numba would widen it, and be slower
            own_three = np.int32(own_three + weights[j] * long)
        counts[0, i] += own_two
        counts[1, i] += own_three


def _matches(templates: np.ndarray, tolerance: float) -> np.ndarray:
    """B and A, by template."""
    if len(templates) <= _FEW_FOR_NUMPY:  # five minutes need not wait for Numba to load
        close = [abs(column[:, None] - column) <= tolerance for column in templates.T]
        return np.logical_and.accumulate(close)[1:].sum(axis=2) - 1
    # On a coarse clock most templates are copies of others, so only the distinct ones are compared.
    levels = np.unique(templates)
    shape = (levels.size,) * 3
    keys = np.ravel_multi_index(tuple(np.searchsorted(levels, templates.T)), shape)
    keys, inverse, copies = np.unique(keys, return_inverse=True, return_counts=True)
    ranks, copies = np.array(np.unravel_index(keys, shape), np.int32), copies.astype(np.int32)
    lowest = np.searchsorted(levels, levels - tolerance)
    reach = np.array([lowest, np.searchsorted(levels, levels + tolerance, "right")], np.int32)
    ends, counts = np.searchsorted(ranks[0], reach[1, ranks[0]]), np.array([copies - 1] * 2)
    pairs = int((ends - np.arange(ends.size)).sum())
    run_loop(_count_matches, ranks, copies, ends, reach, counts, work=8 * pairs)
    return counts[:, inverse].astype(np.int64)


def _is_on_ticks(series: NNSeries, tick_ms: float) -> bool:
    """Taking off a trend spreads the values between the ticks, unless the trend is slight."""
    return bool((series.rr_ms - series.values).std() < tick_ms / 2)


def _jump_factors(
    templates: np.ndarray, tolerance: float, error: float, tick_ms: float
) -> list[float]:
    """`error` is 2 SE(r). The ratios need no precision, so they come from a subsample."""
    from scipy.spatial.distance import pdist

    nearest = max(round(tolerance / tick_ms), 1) * tick_ms
    if (weight := min(1 - 2 * (abs(tolerance - nearest) - error) / tick_ms, 1.0)) <= 0:
        return []
    few = templates[:: -(-len(templates) // _TEMPLATES_FOR_JUMP)]
    two, three = (pdist(few[:, :length], "chebyshev") for length in (2, 3))
    own, *sides = (
        np.log((np.count_nonzero(two <= one) + 1) / (np.count_nonzero(three <= one) + 1))
        for one in (tolerance, nearest - tick_ms / 2, nearest + tick_ms / 2)
    )
    return [1 + weight * (side / own - 1) for side in sides] if own else []


def without_rounding(entropy: float, series: NNSeries, tick_ms: float) -> float:
    """Roughly the entropy on a fine clock, if P were 2 Phi(r / sd) - 1.

    sd is solved for with r as it acts on this clock, and then freed of the rounding's variance.
    """
    acting = tolerance = _TOLERANCE * series.values.std(ddof=1) / tick_ms
    if _is_on_ticks(series, tick_ms):
        acting = np.floor(tolerance) + 0.5
    variance = (acting / ndtri((1 + np.exp(-entropy)) / 2)) ** 2
    sd = np.sqrt(max(variance - _ROUNDING_VARIANCE, variance / 5))
    return float(-np.log(2 * ndtr(tolerance / sd) - 1))


def sample_entropy(series: NNSeries, ticks_ms: Collection[float] = ()) -> Estimate | str:
    """`ticks_ms` are those of any coarse clocks that the intervals were rounded to."""
    values, templates = series.values, series.runs(3)
    if len(templates) < FEWEST_TEMPLATES:
        return (
            f"It needs {FEWEST_TEMPLATES} runs of three successive NN intervals, and there are "
            f"{len(templates)}."
        )
    if (sd := float(values.std(ddof=1))) < 1e-6:
        return "The intervals do not vary."
    templates, tolerance = templates[:: -(-len(templates) // MOST_TEMPLATES)], _TOLERANCE * sd
    two, three = _matches(templates, tolerance)
    if not three.any():
        return "No two runs of three intervals match. It needs a longer recording."
    probability = three.sum() / two.sum()
    if probability == 1:
        return Positive(0.0, np.zeros(len(templates)))
    z = ndtri((1 + probability) / 2)
    elasticity = np.sqrt(2 / np.pi) * z * np.exp(-(z**2) / 2) / probability
    on_sd = relative_influence((templates[:, 0] - values.mean()) ** 2) / 2
    influence = 2 * (two / two.sum() - three / three.sum()) - elasticity * on_sd
    entropy = float(-np.log(probability))
    estimate, factors = Positive(entropy, influence / entropy), []
    for tick_ms in ticks_ms:
        if _is_on_ticks(series, tick_ms):
            error = 2 * tolerance * standard_error(on_sd, Length(len(templates)))
            factors += _jump_factors(templates, tolerance, error, tick_ms)
    return WidenedForJump(estimate, min(1, *factors), max(1, *factors)) if factors else estimate
