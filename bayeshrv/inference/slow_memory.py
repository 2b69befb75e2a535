"""The variance of a sum of blocks whose memory may be longer than any block.

The lowest cosine transforms of the blocks are nearly independent Gaussians, whose variances trace
the spectrum. The sum's variance is that spectrum near frequency zero, which no transform sees. So
the spectrum is modelled as white noise plus one AR(1),

    f(j) = level * (1 - share + share / (1 + (pi * j * memory)^2)),

with the memory as a fraction of the recording, and the sum is predicted by averaging over the
posterior of all three. Given share and memory, a flat prior on the log level makes that prediction
a Student's t. One further hypothesis is that the beats are independent, and the plain posterior
right. The priors were chosen for their coverage in benchmarks/calibration.py.
"""

import numpy as np
from scipy.special import gammaln, logsumexp, ndtr, ndtri, softmax, stdtr, stdtrit

TRANSFORMS = 32
SHARES = np.array([0.5, 0.75, 0.9, 0.97, 0.99, 1.0])
# In units of the root of the beats: 16 to 130 beats in five minutes, and 280 to 2,200 in a day.
MEMORIES = np.geomspace(7 / 8, 7, 5)
PRIOR_INDEPENDENT = 0.02
_LOG_LEVEL_RANGE = 7.0  # the level's prior spans a factor of about 1,000
_TAIL = 0.025


def _cosine_power(blocks: np.ndarray) -> np.ndarray:
    """(transform, column), scaled so that white noise gives the variance of its sum."""
    n = len(blocks)
    orders = np.arange(1, min(TRANSFORMS, n - 1) + 1)
    return 2 * (np.cos(np.pi * np.outer(orders, np.arange(n) + 0.5) / n) @ blocks) ** 2


def _spectra(transforms: int, n_beats: int) -> tuple[np.ndarray, np.ndarray]:
    """For each share and memory, the variances of the transforms and of the sum, at level 1."""
    memory, share = (a.reshape(-1, 1) for a in np.meshgrid(MEMORIES / np.sqrt(n_beats), SHARES))
    of_transforms = 1 / (1 + (np.pi * np.arange(1, transforms + 1) * memory) ** 2)
    of_sum = 1 + memory * np.expm1(-1 / memory)
    return 1 - share + share * of_transforms, 1 - share + share * of_sum


def variance_inflation(influence: np.ndarray, n_beats: int) -> np.ndarray:
    """By column, the variance of the Gaussian that has the sum's predictive 95 % interval.

    `influence` is (block, coordinate), in plain posterior SDs. The result is at least 1.
    """
    power = _cosine_power(influence)
    freedom = len(power)
    if not freedom:
        return np.ones(influence.shape[1])
    spectra, of_sum = _spectra(freedom, n_beats)
    level = np.maximum((1 / spectra) @ power / freedom, 1e-12)
    log_evidence = (
        gammaln(freedom / 2)
        - freedom / 2 * np.log(freedom * level / 2)
        - np.log(spectra).sum(axis=1, keepdims=True) / 2
        - np.log(_LOG_LEVEL_RANGE * len(spectra))
    )
    # Independence holds for all coordinates or none: a drifting variance shows clearly in the
    # scale, and then counts for the shape too, in which it is hard to see.
    independent, dependent = softmax(
        [
            np.log(PRIOR_INDEPENDENT) - power.sum() / 2,
            np.log1p(-PRIOR_INDEPENDENT) + logsumexp(log_evidence, axis=0).sum(),
        ]
    )
    weights, scales = dependent * softmax(log_evidence, axis=0), np.sqrt(level * of_sum)

    z = -ndtri(_TAIL)
    low = np.full(influence.shape[1], z)
    high = np.maximum(-stdtrit(freedom, _TAIL) * scales.max(axis=0), z)
    for _ in range(16):  # bisection for the half width
        middle = np.sqrt(low * high)
        tail = independent * ndtr(-middle) + (weights * stdtr(freedom, -middle / scales)).sum(0)
        low, high = np.where(tail > _TAIL, (middle, high), (low, middle))
    return (low / z) ** 2
