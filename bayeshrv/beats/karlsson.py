"""The 20 % rule (Karlsson et al. 2012), the conventional alternative to the model of beats."""

import numpy as np

LARGEST_CHANGE = 0.2


def suspect_intervals(rr_ms: np.ndarray, gap_before: np.ndarray) -> np.ndarray:
    """Intervals over 20 % from the mean of their two neighbours.

    The rule is relative, so it holds for infants and animals. At an end or beside a gap the one
    neighbour stands in for the mean, and an interval with none is held against the median.
    """
    linked = ~gap_before[1:]
    total = np.r_[0.0, rr_ms[:-1] * linked] + np.r_[rr_ms[1:] * linked, 0.0]
    neighbours = np.r_[0, linked] + np.r_[linked, 0]
    expected = np.where(neighbours > 0, total / np.maximum(neighbours, 1), np.median(rr_ms))
    return np.abs(rr_ms - expected) > LARGEST_CHANGE * expected
