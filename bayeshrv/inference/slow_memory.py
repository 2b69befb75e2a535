"""The variance of a sum of blocks whose memory may be longer than any block.

The sum is predicted by averaging over the shapes that `conventional.slow_cosines` may give the
blocks' spectrum. One further hypothesis is that the beats are independent, and the plain posterior
right. The priors were chosen for their coverage in benchmarks/calibration.py.
"""

import numpy as np
from scipy.special import gammaln, logsumexp, ndtr, ndtri, softmax, stdtr, stdtrit

from bayeshrv.conventional.slow_cosines import cosine_power, weigh_shapes

TRANSFORMS = 32
SHARES = np.array([0.5, 0.75, 0.9, 0.97, 0.99, 1.0])
# In units of the root of the beats: 16 to 130 beats in five minutes, and 280 to 2,200 in a day.
MEMORIES = np.geomspace(7 / 8, 7, 5)
PRIOR_INDEPENDENT = 0.02
_LOG_LEVEL_RANGE = 7.0  # the level's prior spans a factor of about 1,000
_TAIL = 0.025


def variance_inflation(influence: np.ndarray, n_beats: int) -> np.ndarray:
    """By column, the variance of the Gaussian that has the sum's predictive 95 % interval.

    `influence` is (block, coordinate), in plain posterior SDs. The result is at least 1.
    """
    power = cosine_power(influence, TRANSFORMS)
    freedom = len(power)
    if not freedom:
        return np.ones(influence.shape[1])
    memory, share = np.meshgrid(MEMORIES / np.sqrt(n_beats), SHARES)
    log_evidence, scales = weigh_shapes(power, share, memory, least_level=1e-12)
    log_evidence += gammaln(freedom / 2) - freedom / 2 * np.log(freedom / 2)
    log_evidence -= np.log(_LOG_LEVEL_RANGE * share.size)
    # Independence holds for all coordinates or none: a drifting variance shows clearly in the
    # scale, and then counts for the shape too, in which it is hard to see.
    independent, dependent = softmax(
        [
            np.log(PRIOR_INDEPENDENT) - power.sum() / 2,
            np.log1p(-PRIOR_INDEPENDENT) + logsumexp(log_evidence, axis=0).sum(),
        ]
    )
    weights = dependent * softmax(log_evidence, axis=0)

    z = -ndtri(_TAIL)
    low = np.full(influence.shape[1], z)
    high = np.maximum(-stdtrit(freedom, _TAIL) * scales.max(axis=0), z)
    for _ in range(16):  # bisection for the half width
        middle = np.sqrt(low * high)
        tail = independent * ndtr(-middle) + (weights * stdtr(freedom, -middle / scales)).sum(0)
        low, high = np.where(tail > _TAIL, (middle, high), (low, middle))
    return (low / z) ** 2
