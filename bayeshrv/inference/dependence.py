"""The block sandwich: the uncertainty of a working likelihood whose beats are dependent.

With C the inverse of the log posterior's negative Hessian, and J the long-run covariance of the
summed scores, the estimate varies as C J C (Chandler and Bate 2007). The functions take each block
of time's influence u[b], which is C times its summed score, for b = 1..n.

Overlapping batch means. S[i] is the sum of u - mean(u) over the batch of m blocks from block i, and

    W = n^2 / (m (n - m) (n - m + 1)) sum_i S[i] S[i]'.

m is four times the first of 1, 2, 4, ... at which adjacent batches do not correlate, and at most
n / 16. W is multiplied by (t / z)^2, of the 97.5 % quantiles of Student's t and the Gaussian, with
n / m - 1 degrees of freedom, times 1.5 if batches overlap. Last, every generalised eigenvalue of W
relative to C that is under 1 is raised to 1.

Slow memory. Batches miss autocorrelation that outlasts them, so each coordinate's variance has a
floor, by Bayesian model averaging on the first q = 32 cosine transforms of u / sqrt(diag C). Under
independence (prior probability 0.02) these and the sum are standard Gaussian. Otherwise, their
spectrum is white noise plus an AR(1), whose shape is uniform on a grid and whose level is
log-uniform; see `conventional.slow_cosines`. Given a shape, the sum is a Student's t with q degrees
of freedom. The floor is the variance of the Gaussian whose 95 % interval is that of this mixture.
The priors were chosen for their coverage in benchmarks/calibration.py.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, logsumexp, ndtr, ndtri, softmax, stdtr, stdtrit

from bayeshrv.conventional.slow_cosines import cosine_power, weigh_shapes

MIN_BLOCKS = 16
LENGTH_OVER_MEMORY = 4
FEW_BEATS = 250  # five minutes at 50 bpm; docs/dependence.md has the coverage on either side
TRANSFORMS = 32
# The AR(1)'s share of the spectrum at frequency zero.
SHARES = np.array([0.5, 0.75, 0.9, 0.97, 0.99, 1.0])
# The AR(1)'s time constant, in beats over sqrt(beats).
# That is 16 to 130 beats in five minutes, and 280 to 2,200 in a day.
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


@dataclass(frozen=True)
class Dependence:
    """How the intervals were corrected.

    `block_length` counts samples of the signal, and `blocks_merged` the histogram's blocks in one
    block. `widening` is each parameter's interval over its width for independent beats.
    `effective_beats` is the number of independent beats that would be as informative about the
    parameter that widened most.
    """

    block_length: int
    blocks_merged: int
    n_blocks: int
    effective_beats: float
    widening: dict[str, float]


def _window_sums(block_values: np.ndarray, merge: int) -> np.ndarray:
    """Sums of the centred values over every batch of `merge` blocks."""
    total = np.cumsum(block_values - block_values.mean(axis=0), axis=0)
    total = np.vstack([np.zeros_like(total[:1]), total])
    return total[merge:] - total[:-merge]


def is_correlated(block_values: np.ndarray, merge: int) -> bool:
    """Whether adjacent batches of `merge` blocks correlate by over two standard errors."""
    sums = _window_sums(block_values, merge)
    if len(sums) <= merge:
        return False
    variance = np.maximum((sums**2).mean(axis=0), 1e-300)
    correlation = (sums[merge:] * sums[:-merge]).mean(axis=0) / variance
    return bool(correlation.max() > 2 * np.sqrt(merge / len(block_values)))


def choose_merge(block_values: np.ndarray, fewest: int = MIN_BLOCKS) -> int:
    """Blocks to merge: four times the shortest batch that its neighbour does not correlate with.

    Longer blocks have less bias and more noise, so at least `fewest` are kept.
    """
    longest = max(1, len(block_values) // fewest)
    merge = 1
    while merge * LENGTH_OVER_MEMORY < longest and is_correlated(block_values, merge):
        merge *= 2
    return min(merge * LENGTH_OVER_MEMORY, longest)


def effective_batches(information: np.ndarray, merge: int) -> float:
    """Kish's effective number of batches of `merge` blocks, for the column that has the fewest."""
    sums = _window_sums(information, merge) + merge * information.mean(axis=0)
    return float((len(information) / merge * sums.mean(axis=0) ** 2 / (sums**2).mean(axis=0)).min())


def long_run_covariance(block_values: np.ndarray, merge: int) -> np.ndarray:
    """Covariance of the sum of the rows, by overlapping batch means of `merge` rows."""
    n = len(block_values)
    sums = _window_sums(block_values, merge)
    return sums.T @ sums * n**2 / (merge * max(n - merge, 1) * len(sums))


def at_least(plain: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """`covariance`, with its generalised eigenvalues relative to `plain` raised to at least 1."""
    root = np.linalg.cholesky(plain)
    values, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, covariance).T))
    vectors = root @ vectors
    return (vectors * np.maximum(values, 1.0)) @ vectors.T


def t_allowance(freedom: float) -> float:
    """The factor on a variance that gives a Gaussian the 95 % interval of Student's t."""
    return float((stdtrit(freedom, 0.975) / ndtri(0.975)) ** 2)


def sandwich(
    covariance: np.ndarray, influence: np.ndarray, merge: int, effective: float | None = None
) -> np.ndarray:
    """The corrected covariance, from the plain one and each block's influence on the estimate.

    Few blocks give a noisy variance, so it grows by Student's t over z at 95 %. No direction is
    let shrink below the plain posterior, which also keeps what only the prior knows. With
    covariates, fewer batches are `effective`, which costs degrees of freedom.
    """
    batches = len(influence) / merge
    freedom = max((effective or batches) - 1, 1)
    allowance = t_allowance(freedom * (1.5 if merge > 1 else 1.0))
    if effective:  # Bessel's correction for the effective batches, in place of that for all
        allowance *= (1 + 1 / freedom) / (1 + 1 / max(batches - 1, 1))
    return at_least(covariance, allowance * long_run_covariance(influence, merge))


def with_slow_memory(
    plain: np.ndarray, corrected: np.ndarray, influence: np.ndarray, n_beats: int
) -> np.ndarray:
    """The sandwich `corrected`, stretched along each coordinate that slow memory makes wider."""
    variance = np.diag(plain)
    needed = variance * variance_inflation(influence / np.sqrt(variance), n_beats)
    stretch = np.sqrt(np.maximum(needed / np.diag(corrected), 1.0))
    return at_least(plain, corrected * np.outer(stretch, stretch))


def short_recording_notes(n_beats: int) -> tuple[str, ...]:
    if n_beats >= FEW_BEATS:
        return ()
    return (
        f"With {n_beats} beats the recording is too short to show slow changes, so a 95 % interval "
        "of a level or a scale may hold the long-run value only 85 to 90 % of the time. The "
        "estimates still describe these beats. Report their number, and take each interval as a "
        "third wider, or quote the 99 % interval.",
    )
