"""Ectopic, missed and extra beats in recordings that have no labels."""

import numpy as np

LARGEST_CHANGE = 0.2
WARN_SHARE = 0.001


def suspect_intervals(rr_ms: np.ndarray, gap_before: np.ndarray) -> np.ndarray:
    """Intervals over 20 % from the mean of their two neighbours (Karlsson et al. 2012).

    The rule is relative, so it holds for infants and animals. At an end or beside a gap the one
    neighbour stands in for the mean, and an interval with none is held against the median.
    """
    linked = ~gap_before[1:]
    total = np.r_[0.0, rr_ms[:-1] * linked] + np.r_[rr_ms[1:] * linked, 0.0]
    neighbours = np.r_[0, linked] + np.r_[linked, 0]
    expected = np.where(neighbours > 0, total / np.maximum(neighbours, 1), np.median(rr_ms))
    return np.abs(rr_ms - expected) > LARGEST_CHANGE * expected


def looks_like_fibrillation(rr_ms: np.ndarray) -> bool:
    """Most beats differ widely from both the last and the last but one, unlike in bigeminy."""
    if rr_ms.size < 30:
        return False
    return all(np.median(np.abs(rr_ms[lag:] / rr_ms[:-lag] - 1)) > 0.1 for lag in (1, 2))
