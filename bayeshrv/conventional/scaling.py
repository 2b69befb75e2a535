"""Indices of the summed intervals: detrended fluctuation analysis (DFA), and Kiyono's lambda^2.

DFA (Peng et al. 1995) cuts the cumulative sum of the centred intervals into boxes of n beats.
F(n)^2 is the mean variance about each box's least-squares line, and alpha is the least-squares
slope of log F(n) on log n.

For lambda^2 (Kiyono et al. 2008), the intervals are resampled at 2 Hz, summed and detrended. With x
the standardised increments of that over 25 s, and q = 0.25,

    lambda^2 = 2 / (q (q - 2)) (log(sqrt(pi) mean |x|^q / 2^(q/2)) - log Gamma((q + 1) / 2)).
"""

from functools import cache

import numpy as np
from scipy.special import gammaln

from bayeshrv.conventional.bridging import BridgedStretch, imputation_inflation
from bayeshrv.conventional.uncertainty import Estimate, Symmetric

# The sizes of the boxes in beats, and the shortest stretch that is used.
DFA_BOXES = {"dfa_alpha1": (4, 16, 100), "dfa_alpha2": (16, 64, 256)}
LAMBDA_SHORTEST_S = 1200.0
_RATE_HZ, _LAG, _MOMENT = 2.0, 50, 0.25
_LEAST_SHARE = 0.1  # of a fluctuation is left when noise is taken off
_FLAT = "The intervals do not vary."


@cache
def _line_basis(size: int) -> np.ndarray:
    return np.linalg.qr(np.vander(np.arange(size), 2))[0]


def _box_variances(profile: np.ndarray, size: int) -> np.ndarray:
    """The variance about its least-squares line, in each whole box of the profile."""
    boxes = profile[: profile.size // size * size].reshape(-1, size)
    boxes = boxes - boxes[:, :1]  # small values keep the difference of squares precise
    projections = boxes @ _line_basis(size)
    return (np.einsum("ij,ij->i", boxes, boxes) - projections**2 @ np.ones(2)) / size


def dfa(
    found: list[BridgedStretch], smallest: int, largest: int, needed: int, noise_ms2: float = 0.0
) -> Estimate | str:
    """The slope over every size from `smallest` to `largest`, in boxes that do not overlap.

    `noise_ms2` is the variance of white noise in the beat times, which is taken off.
    """
    if (longest := max((stretch.observed for stretch in found), default=0)) < needed:
        held = f"the longest has {longest}" if longest else "there is none"
        return f"It needs a stretch of {needed} NN intervals, and {held}."
    found = [stretch for stretch in found if stretch.observed >= needed]
    profiles = [np.cumsum(stretch.values - stretch.values.mean()) for stretch in found]
    starts = np.cumsum([0, *(profile.size for profile in profiles)])
    sizes = np.arange(smallest, largest + 1)
    centred = np.log(sizes) - np.log(sizes).mean()
    slope, influence = 0.0, np.zeros(starts[-1])
    for size, weight in zip(sizes.tolist(), centred / (2 * centred @ centred), strict=True):
        variances = [_box_variances(profile, size) for profile in profiles]
        count = sum(part.size for part in variances)
        if (mean := sum(part.sum() for part in variances) / count) < 1e-12:
            return _FLAT
        slope += weight * np.log(max(mean - noise_ms2 * (size - 2) / size, _LEAST_SHARE * mean))
        for start, part in zip(starts, variances, strict=False):
            each = weight * (part / mean - 1) / (count * size)
            influence[start : start + size * part.size] += np.repeat(each, size)
    return Symmetric(float(slope), imputation_inflation(found) * influence)


@cache
def _cubic_smoother() -> np.ndarray:
    """Savitzky and Golay's weights for the middle of a cubic."""
    return np.linalg.pinv(np.vander(np.linspace(-1, 1, _LAG + 1), 4))[-1]


def _detrended_steps(stretch: BridgedStretch) -> np.ndarray:
    even = np.interp(np.arange(0, stretch.duration_s, 1 / _RATE_HZ), stretch.end_s, stretch.values)
    summed = np.cumsum(even - even.mean())
    rest = summed[_LAG // 2 : -_LAG // 2] - np.convolve(summed, _cubic_smoother(), "valid")
    return rest[_LAG:] - rest[:-_LAG]


def lambda2(found: list[BridgedStretch]) -> Estimate | str:
    """The square of Kiyono's non-Gaussianity index at 25 s, by the moment of order 0.25.

    For a Gaussian times a log-normal scale, it is the variance of the log scale. The trend is a
    moving cubic over 25 s, which is not the detrending of Kiyono et al. (2008).
    """
    found = [stretch for stretch in found if stretch.duration_s > 4 * _LAG / _RATE_HZ]
    if (total_s := sum(stretch.duration_s for stretch in found)) < LAMBDA_SHORTEST_S:
        return (
            f"It needs {LAMBDA_SHORTEST_S / 60:.0f} min of NN intervals in unbroken stretches, and "
            f"there are {total_s / 60:.1f} min."
        )
    steps = np.concatenate([_detrended_steps(stretch) for stretch in found])
    if steps.std() < 1e-6:
        return _FLAT
    standard, q = (steps - steps.mean()) / steps.std(), _MOMENT
    powers, factor = abs(standard) ** q, 2 / (q * (q - 2))
    value = factor * (np.log(np.sqrt(np.pi) * powers.mean() / 2 ** (q / 2)) - gammaln((q + 1) / 2))
    influence = factor * (powers / powers.mean() - 1 - q / 2 * (standard**2 - 1)) / steps.size
    return Symmetric(float(value), imputation_inflation(found) * influence)
