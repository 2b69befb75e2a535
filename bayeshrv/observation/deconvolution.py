"""From counts on a coarse clock to the counts that the ideal clock is expected to have given.

No heart follows a family exactly, and rounding changes which member is nearest. So the kernel is
not applied to the family. It is applied to a mixture of many fixed Gaussians, whose log weights
have a Gaussian smoothness prior: a penalised composite link model (Eilers 2007), or g-modelling
(Efron 2016). At that model's posterior mode, Bayes' rule shares each recorded count among the fine
cells that it can have come from. A family is then fitted to those expected counts.

With coefficients c, the weights are w = softmax(X c) and the fine cells have the probabilities
g = G w, where G[cell, component] integrates each Gaussian over each cell. The rounding kernel
K[bin, cell] gives the recorded bins the probabilities K g. With n the recorded counts,

    log posterior(c) = sum_bin n[bin] log (K g)[bin] - (c - c0)' P (c - c0) / 2
    expected[cell]   = sum_bin n[bin] K[bin, cell] g[cell] / (K g)[bin].

P penalises differences of neighbouring coefficients. For increments and bands the components form
a scale mixture, whose skewness coefficients also have a ridge penalty. For RR intervals and heart
rates they form a location mixture. The blocks of time that share a kernel are a stratum. Each
stratum is fitted alone, and their expected counts are added.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, block_diag, cho_factor, cho_solve
from scipy.special import ndtr, softmax

from bayeshrv.observation.rounding import Rounding
from bayeshrv.recording.clock import IDEAL_TICK_MS
from bayeshrv.signals import Histogram
from bayeshrv.signals.histogram import LEVEL_SIGNALS, edges_between

_LOG_SD_STEP = 0.23
_MOST_LEVELS = 100
# The prior SDs of the first, second and third differences of the log weights. They were chosen on
# the records and simulations of benchmarks/clock.py.
_SCALE_DIFFERENCES, _SKEW_DIFFERENCES = (np.inf, 1.0, 0.6), (0.5, 0.1)
_LEVEL_DIFFERENCES = (np.inf, 0.7)
_LOG_SD_SPREAD = 0.4  # the prior mean is a log-normal law of the SD, as wide as in real hearts
_MAX_STEPS, _SETTLED = 200, 1e-5  # the squared distance to the mode, in posterior SDs


class Deconvolution(NamedTuple):
    """`counts` are expected in the cells between `edges`, which are on the ideal clock.

    `jacobian` is their derivative in the recorded count of each stratum's bins, and zero for an
    empty bin. `prior_error` is (direction, cell), a square root of B H^-1 P H^-1 B'. That is the
    prior's part of their Laplace covariance, where B is their derivative in c, and H the negative
    Hessian of the log posterior.
    """

    edges: np.ndarray
    counts: np.ndarray
    jacobian: np.ndarray
    prior_error: np.ndarray


@dataclass(frozen=True)
class _Mixture:
    """The log weights are `design @ coefficients`, and the prior is on the coefficients."""

    mu: np.ndarray
    sigma: np.ndarray
    design: np.ndarray
    precision: np.ndarray
    prior_mean: np.ndarray
    start: np.ndarray

    def on(self, edges: np.ndarray) -> np.ndarray:
        """(cell, component) probabilities, accurate in both tails."""
        tail = ndtr(-np.abs(z := (edges[:, None] - self.mu) / self.sigma))
        return np.diff(np.where(z < 0, tail, -tail), axis=0) + np.diff(z >= 0, axis=0)


def _precision(size: int, sds: tuple[float, ...], ridge: float = 1e-6) -> np.ndarray:
    rows = [np.diff(np.eye(size), order, axis=0) / sd for order, sd in enumerate(sds, 1)]
    return ridge * np.eye(size) + sum(one.T @ one for one in rows)


def _scale_mixture(histogram: Histogram, rounding: Rounding, edges: np.ndarray) -> _Mixture:
    """One peak. Each SD has a component one SD to either side of it, which allows for skew."""
    centre, spread = histogram.centre, histogram.spread
    lowest = max(rounding.reach / 30, spread / 50)
    highest = max(np.abs(edges - centre).max() / 1.5, 4 * spread)
    sigma = np.exp(np.arange(np.log(lowest), np.log(highest) + _LOG_SD_STEP, _LOG_SD_STEP))
    size = sigma.size
    log_normal = np.r_[-(np.log(sigma / (0.7 * spread)) ** 2) / 2, np.zeros(size)]
    log_normal[:size] -= log_normal[:size].mean()
    precision = block_diag(
        _precision(size, _SCALE_DIFFERENCES), _precision(size, _SKEW_DIFFERENCES, 1 / size)
    )
    design = np.kron([[1, -1], [1, 1]], np.eye(size))
    mu = centre + np.r_[-sigma, sigma]
    return _Mixture(
        mu, np.r_[sigma, sigma], design, precision, log_normal / _LOG_SD_SPREAD**2, log_normal
    )


def _location_mixture(histogram: Histogram, edges: np.ndarray) -> _Mixture:
    """Any number of peaks: narrow components side by side, at least half a tick apart."""
    size = int(np.clip(2 * (edges[-1] - edges[0]) / histogram.tick, 8, _MOST_LEVELS))
    mu = np.interp(np.linspace(0, edges.size - 1, size), np.arange(edges.size), edges)
    step = np.gradient(mu)
    start = np.log(np.interp(mu, histogram.midpoints, histogram.density) * step + 0.1 / histogram.n)
    precision = _precision(size, _LEVEL_DIFFERENCES)
    return _Mixture(mu, 0.6 * step, np.eye(size), precision, np.zeros(size), start - start.mean())


def _mode(
    mixture: _Mixture, in_bins: np.ndarray, counts: np.ndarray, point: np.ndarray
) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, bool]]:
    """By Newton's method from `point`: the mode, each bin's score, and a Cholesky factor.

    That is the factor of the negative Hessian of the log posterior.
    """

    def evaluate(point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        weights, away = softmax(mixture.design @ point), point - mixture.prior_mean
        probability = in_bins @ weights + 1e-300
        value = counts @ np.log(probability) - away @ mixture.precision @ away / 2
        return float(value), weights, probability

    value, weights, probability = evaluate(point)
    for _ in range(_MAX_STEPS):
        by_weight = in_bins * weights / probability[:, None] - weights
        scores, centred = by_weight @ mixture.design, mixture.design - weights @ mixture.design
        gradient = counts @ scores - mixture.precision @ (point - mixture.prior_mean)
        information = (scores.T * counts) @ scores + mixture.precision
        weight_scores = counts @ by_weight
        try:
            factor = cho_factor(information - (centred.T * weight_scores) @ centred)
        except LinAlgError:  # away from the mode it may be indefinite, so drop the negative terms
            factor = cho_factor(information - (centred.T * np.minimum(weight_scores, 0)) @ centred)
        step = cho_solve(factor, gradient)
        if step @ gradient < _SETTLED:
            return point + step, scores, factor
        for length in 0.5 ** np.arange(30):
            if (trial := evaluate(point + length * step))[0] > value:
                point, (value, weights, probability) = point + length * step, trial
                break
        else:
            break
    return point, scores, factor


def deconvolve(
    histogram: Histogram, roundings: Sequence[Rounding], counts: np.ndarray
) -> Deconvolution:
    """For each stratum there is a kernel, and a row of `counts` in the histogram's bins."""
    widest = max(roundings, key=lambda one: one.reach)
    ends = widest.shifted(histogram.edges[[0, -1], None], np.array([-1, 1]) * widest.reach)
    tick = IDEAL_TICK_MS if histogram.unit == "ms" else 0.0
    edges = edges_between(histogram, ends.min(), ends.max(), tick)
    is_level = histogram.signal in LEVEL_SIGNALS
    mixture = (
        _location_mixture(histogram, edges)
        if is_level
        else _scale_mixture(histogram, widest, edges)
    )
    in_cells, point, root = mixture.on(edges), mixture.start, np.linalg.cholesky(mixture.precision)
    expected, jacobian = np.zeros(len(in_cells)), np.zeros((*counts.shape, len(in_cells)))
    prior_errors = []
    for rounding, own, own_jacobian in zip(roundings, counts, jacobian, strict=True):
        seen, kernel = own[own > 0].astype(float), rounding.matrix(histogram.edges, edges)[own > 0]
        point, scores, factor = _mode(mixture, kernel @ in_cells, seen, point)
        weights = softmax(mixture.design @ point)
        law = np.maximum(in_cells @ weights, 1e-280)
        shares = kernel * law / (kernel @ law)[:, None]
        expected += seen @ shares
        # The derivatives in the coefficients: of the law's logarithm, and of the expected counts.
        by_law = (in_cells * weights) @ mixture.design / law[:, None]
        by_counts = (seen @ shares)[:, None] * by_law - (shares.T * seen) @ (shares @ by_law)
        sensitivity = cho_solve(factor, by_counts.T)
        own_jacobian[own > 0] = shares + scores @ sensitivity
        prior_errors.append(root.T @ sensitivity)
    return Deconvolution(
        edges / widest.unit, expected, jacobian.reshape(counts.size, -1), np.vstack(prior_errors)
    )
