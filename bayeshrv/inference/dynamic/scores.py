"""How well `dynamic` forecasts the bins in which the other models are scored."""

from collections.abc import Iterable

import numpy as np
from scipy.special import stdtr

from bayeshrv.inference.dynamic.record import DynamicRecord
from bayeshrv.inference.dynamic.target import SequenceTarget
from bayeshrv.inference.mode import newton_ascent
from bayeshrv.signals import Histogram


def bin_scores(
    histogram: Histogram, values: np.ndarray, centre: np.ndarray, scale: np.ndarray, nu: float
) -> np.ndarray:
    """The log probability of each value's bin under its Student-t forecast."""
    above = np.searchsorted(histogram.edges, values).clip(1, histogram.counts.size)
    low, high = ((histogram.edges[k] - centre) / scale for k in (above - 1, above))
    flip = np.where(low + high > 0, -1.0, 1.0)  # the nearer tail keeps the digits
    return np.log(np.maximum(flip * (stdtr(nu, flip * high) - stdtr(nu, flip * low)), 1e-300))


def _scores(target: SequenceTarget, eta: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
    columns = (values[rows] for values in (target.sequence.increments, *target.forecasts(eta)))
    values, centre, scale = columns
    return bin_scores(
        target.histogram, values, centre, scale, 1 / target.from_link(eta)["inv_nu"].item()
    )


def fitted_scores(fit: DynamicRecord) -> np.ndarray:
    """Each block's score at the mode, which has seen it."""
    target = fit._target()
    return fit.histogram.sum_by_block(_scores(target, target.to_link(fit._mode()), slice(None)))


def held_out_forecasts(fit: DynamicRecord, folds: Iterable[np.ndarray]) -> np.ndarray:
    """Each block's score under a refit to which its fold was a gap. A fold marks blocks.

    A forecast uses the beats before it, whichever fold they are in, and none after it.
    """
    whole, histogram, scores = fit._target(), fit.histogram, np.zeros(fit.n)
    start = whole.to_link(fit._mode())
    curvature = whole.information(start)
    for fold in folds:
        held = np.repeat(fold, histogram.block_counts.sum(axis=1))
        rest = SequenceTarget(whole.priors, histogram, fit.sequence.without(held), whole.heart)
        scores[held] = _scores(whole, newton_ascent(rest, start, curvature).point, held)
    return histogram.sum_by_block(scores)
