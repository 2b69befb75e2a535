"""The block sandwich: the covariance of an estimate from an independence working likelihood.

The plain (model-based) covariance C is the inverse of the log posterior's negative Hessian. With J
the long-run covariance of the summed scores, the estimate varies as C J C (Chandler and Bate 2007).
The influence u[b] of block b = 1..n of time is C times its summed score. There are N beats.

Overlapping batch means. S[i] is the sum of u - mean(u) over the batch of m blocks from block i, and

    W = n^2 / (m (n - m) (n - m + 1)) sum_i S[i] S[i]'.

m = 4 k, but at most n / 16. k is the first of 1, 2, 4, ... at which no coordinate's correlation of
adjacent batches of k blocks exceeds 2 sqrt(k / n). There are B = n / m batches, or an effective
number B_eff that the caller gives, and nu = B - 1 or B_eff - 1. The small-sample correction is

    a = (t / z)^2,    the 97.5 % quantiles of Student's t and of the Gaussian,

where t has 1.5 nu degrees of freedom if m > 1, and otherwise nu. With B_eff, a is multiplied by
(1 + 1 / nu) / (1 + 1 / (B - 1)), which exchanges Bessel's correction. V is a W, with each of its
generalised eigenvalues relative to C raised to at least 1.

The low-frequency floor. Batches miss autocorrelation that outlasts them. So, after Müller (2014),
take for each coordinate j, in units of sqrt(C[j, j]), the error T = sum_b u[b] and the
q = min(32, n - 1) lowest DCT-II coefficients

    x[k] = sqrt(2) sum_b u[b] cos(pi k (b - 1/2) / n),    k = 1..q.

With the prior probability 0.02, T and x are independent standard Gaussians in all coordinates.
Otherwise the coordinates are independent, each white noise plus an Ornstein-Uhlenbeck process:

    x[k] ~ N(0, lambda f[k]),    f[k] = 1 - w + w / (1 + (pi k tau)^2),
    T ~ N(0, lambda g),          g = 1 - w tau (1 - exp(-1 / tau)).

The shape (w, tau sqrt(N)) is uniform on the grid of `SHARES` and `MEMORIES`. The long-run variance
lambda has the improper prior 1 / (7 lambda), which is the density of a log-uniform one over a
factor of e^7. With L = mean_k(x[k]^2 / f[k]), a shape's marginal likelihood is, up to (2 pi)^(q/2),

    Gamma(q / 2) (q L / 2)^(-q/2) prod_k f[k]^(-1/2) / 7,

and given the shape, T is sqrt(L g) times Student's t with q degrees of freedom. Bayesian model
averaging gives the 97.5 % quantile h of T, and the floor is C[j, j] max(1, h / z)^2. V becomes
D V D, with D[j, j]^2 = max(1, floor / V[j, j]), and its eigenvalues are raised again.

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
# w, the correlated part's share of the spectrum at frequency zero.
SHARES = np.array([0.5, 0.75, 0.9, 0.97, 0.99, 1.0])
# tau sqrt(N), where tau is the correlation time as a fraction of the recording.
# That is 16 to 130 beats in five minutes, and 280 to 2,200 in a day.
MEMORIES = np.geomspace(7 / 8, 7, 5)
PRIOR_INDEPENDENT = 0.02
_LOG_LEVEL_RANGE = 7.0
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
    `effective_beats` is the effective sample size, in beats, for the parameter that widened most.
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

    Longer batches have less bias and more variance, so at least `fewest` are kept.
    """
    longest = max(1, len(block_values) // fewest)
    merge = 1
    while merge * LENGTH_OVER_MEMORY < longest and is_correlated(block_values, merge):
        merge *= 2
    return min(merge * LENGTH_OVER_MEMORY, longest)


def effective_batches(information: np.ndarray, merge: int) -> float:
    """Kish's effective number of batches, (n / m) mean(I)^2 / mean(I^2), in the worst column.

    `information` is each block's Fisher information, and I its sum over a batch of `merge` blocks.
    """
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


def t_correction(freedom: float) -> float:
    """The small-sample correction a, which gives a Gaussian the 95 % interval of Student's t."""
    return float((stdtrit(freedom, 0.975) / ndtri(0.975)) ** 2)


def sandwich(
    covariance: np.ndarray, influence: np.ndarray, merge: int, effective: float | None = None
) -> np.ndarray:
    """V, from C, u, m and B_eff. Its lower limit C keeps the variance that only the prior sets."""
    batches = len(influence) / merge
    freedom = max((effective or batches) - 1, 1)
    correction = t_correction(freedom * (1.5 if merge > 1 else 1.0))
    if effective:  # Bessel's correction for the effective batches, in place of that for all
        correction *= (1 + 1 / freedom) / (1 + 1 / max(batches - 1, 1))
    return at_least(covariance, correction * long_run_covariance(influence, merge))


def with_low_frequency_floor(
    plain: np.ndarray, corrected: np.ndarray, influence: np.ndarray, n_beats: int
) -> np.ndarray:
    """D V D, for V = `corrected` and C = `plain`."""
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
