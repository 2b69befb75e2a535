"""How well `dynamic` forecasts the bins in which the other models are scored."""

import numpy as np
from scipy.special import stdtr

from bayeshrv.signals import Histogram


def bin_scores(
    histogram: Histogram, values: np.ndarray, centre: np.ndarray, scale: np.ndarray, nu: float
) -> np.ndarray:
    """The log probability of each value's bin under its Student-t forecast."""
    above = np.searchsorted(histogram.edges, values).clip(1, histogram.counts.size)
    low, high = ((histogram.edges[k] - centre) / scale for k in (above - 1, above))
    flip = np.where(low + high > 0, -1.0, 1.0)  # the nearer tail keeps the digits
    return np.log(np.maximum(flip * (stdtr(nu, flip * high) - stdtr(nu, flip * low)), 1e-300))
