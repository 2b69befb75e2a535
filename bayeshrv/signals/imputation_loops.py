"""The steps of the imputation's Gibbs sampler that visit every beat, as compiled loops."""

import math

import numpy as np

from bayeshrv.beats.loops import compiled

_FRESH_SHARE = 0.25  # of the updates are uniform on the slice, and the rest are reflections in it
_WIDEST_SPREAD, _PRIOR_SD_OF_SPREAD = 1.5, 0.7


@compiled
def move_beats(
    deviations: np.ndarray,
    errors: np.ndarray,
    missing: np.ndarray,
    edges: np.ndarray,
    filters: np.ndarray,
    precision: np.ndarray,
    passes: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Update `errors` and `deviations` in place, and return the innovations.

    A later beat lengthens the interval before it and shortens the next, so its full conditional
    is a Gaussian, truncated to the tick. It is updated by overrelaxed slice sampling (Neal 2003),
    because the beats of a steady heart can move only a little unless their neighbours move too.
    """
    size, taps = deviations.size, filters.shape[1]
    innovations, weights = np.zeros(size + taps + 1), np.zeros(size + taps + 1)
    block, by_beat = np.zeros(size + taps + 1, np.int64), np.zeros((len(filters), taps + 1))
    by_interval = np.zeros_like(by_beat)
    for b in range(len(filters)):
        for j in range(taps):
            by_interval[b, j] = filters[b, j]
            by_beat[b, j] += filters[b, j]
            by_beat[b, j + 1] -= filters[b, j]
        for t in range(edges[b], edges[b + 1]):
            total = 0.0
            for j in range(min(taps, t + 1)):
                total += filters[b, j] * deviations[t - j]
            innovations[t], weights[t], block[t] = total, precision[t], b
    effect = np.empty(taps + 1)
    for _ in range(passes):
        for t in range(size):
            for is_interval in range(1 + missing[t]):
                curvature, slope = 1e-12, 0.0
                for j in range(taps + 1):
                    b = block[t + j]
                    effect[j] = by_interval[b, j] if is_interval else by_beat[b, j]
                    curvature += weights[t + j] * effect[j] * effect[j]
                    slope += weights[t + j] * effect[j] * innovations[t + j]
                mean = -slope / curvature
                reach = math.sqrt(mean * mean + 2 * rng.standard_exponential() / curvature)
                low, high = mean - reach, mean + reach
                if not is_interval:
                    low, high = max(low, -0.5 - errors[t + 1]), min(high, 0.5 - errors[t + 1])
                place = rng.random() / _FRESH_SHARE
                step = low + (high - low) * place if place < 1 else low + high
                for j in range(taps + 1):
                    innovations[t + j] += step * effect[j]
                deviations[t] += step
                if not is_interval:
                    errors[t + 1] += step
                    if t + 1 < size:
                        deviations[t + 1] -= step
    return innovations[:size]


@compiled
def _log_posterior(spread: float, sums: np.ndarray, beats: int) -> float:
    """Of a spread, with its factors integrated out, which leaves a multivariate t for each."""
    shape, total = 1 / spread**2, 0.0
    for one in sums:
        total += math.log(1 + one / (2 * shape))
    each = math.lgamma(shape + beats / 2) - math.lgamma(shape) - beats / 2 * math.log(shape)
    return sums.size * each - (shape + beats / 2) * total - (spread / _PRIOR_SD_OF_SPREAD) ** 2 / 2


@compiled
def draw_factors(
    factors: np.ndarray,
    beats: int,
    spread: float,
    squares: np.ndarray,
    precision: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Update the factors that last so many beats, and `precision`. Returns their new spread."""
    sums, whole = np.zeros(factors.size), squares.size // beats
    for k in range(factors.size):
        for t in range(k * beats, min((k + 1) * beats, squares.size)):
            sums[k] += precision[t] * squares[t]
        sums[k] /= factors[k]
    proposal = spread + 2 * rng.standard_normal() / math.sqrt(whole + 30)
    if 0.01 < proposal < _WIDEST_SPREAD:
        now = _log_posterior(spread, sums[:whole], beats)
        if now - _log_posterior(proposal, sums[:whole], beats) < rng.standard_exponential():
            spread = proposal
    shape = 1 / spread**2
    for k in range(factors.size):
        first, last = k * beats, min((k + 1) * beats, squares.size)
        factor = rng.standard_gamma(shape + (last - first) / 2) / (shape + sums[k] / 2)
        ratio, factors[k] = factor / factors[k], factor
        for t in range(first, last):
            precision[t] *= ratio
    return spread


@compiled
def lagged_products(
    deviations: np.ndarray, precision: np.ndarray, edges: np.ndarray, lags: int
) -> np.ndarray:
    """By block, the weighted sums of products of the deviations at lags 0 to `lags`."""
    products, row = np.zeros((edges.size - 1, lags + 1, lags + 1)), np.zeros(lags + 1)
    for b in range(edges.size - 1):
        sums = products[b]
        for t in range(edges[b], edges[b + 1]):
            for j in range(lags + 1):
                row[j] = deviations[t - j] if j <= t else 0.0
            for i in range(lags + 1):
                weighted = precision[t] * row[i]
                for j in range(lags + 1):
                    sums[i, j] += weighted * row[j]
    return products
