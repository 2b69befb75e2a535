"""The block sandwich: the uncertainty of a working likelihood whose beats are dependent.

With H the curvature of the log posterior and J the long-run covariance of the summed scores, the
estimate varies as H^-1 J H^-1 (Chandler and Bate 2007). J comes from overlapping blocks of time.
Blocks miss memory that outlasts them, so `slow_memory` sets a floor under each variance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from bayeshrv.inference.slow_memory import variance_inflation

MIN_BLOCKS = 16
LENGTH_OVER_MEMORY = 4
FEW_BEATS = 250  # five minutes at 50 bpm; docs/dependence.md has the coverage on either side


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
    """Sums of the centred values over every run of `merge` blocks."""
    total = np.cumsum(block_values - block_values.mean(axis=0), axis=0)
    total = np.vstack([np.zeros_like(total[:1]), total])
    return total[merge:] - total[:-merge]


def is_correlated(block_values: np.ndarray, merge: int) -> bool:
    """Whether neighbouring runs of `merge` blocks correlate by over two standard errors."""
    sums = _window_sums(block_values, merge)
    if len(sums) <= merge:
        return False
    variance = np.maximum((sums**2).mean(axis=0), 1e-300)
    correlation = (sums[merge:] * sums[:-merge]).mean(axis=0) / variance
    return bool(correlation.max() > 2 * np.sqrt(merge / len(block_values)))


def choose_merge(block_values: np.ndarray, fewest: int = MIN_BLOCKS) -> int:
    """Blocks to merge: four times the shortest run that its neighbour does not correlate with.

    Longer blocks have less bias and more noise, so at least `fewest` are kept.
    """
    longest = max(1, len(block_values) // fewest)
    merge = 1
    while merge * LENGTH_OVER_MEMORY < longest and is_correlated(block_values, merge):
        merge *= 2
    return min(merge * LENGTH_OVER_MEMORY, longest)


def effective_runs(information: np.ndarray, merge: int) -> float:
    """Kish's effective number of runs of `merge` blocks, for the column that has the fewest."""
    sums = _window_sums(information, merge) + merge * information.mean(axis=0)
    return float((len(information) / merge * sums.mean(axis=0) ** 2 / (sums**2).mean(axis=0)).min())


def long_run_covariance(block_values: np.ndarray, merge: int) -> np.ndarray:
    """Covariance of the sum of the rows, by overlapping batch means of `merge` rows."""
    n = len(block_values)
    sums = _window_sums(block_values, merge)
    return sums.T @ sums * n**2 / (merge * max(n - merge, 1) * len(sums))


def at_least(plain: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """`covariance`, raised to `plain` in every direction in which it is smaller."""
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
    covariates, fewer runs of blocks are `effective`, which costs degrees of freedom.
    """
    runs = len(influence) / merge
    freedom = max((effective or runs) - 1, 1)
    allowance = t_allowance(freedom * (1.5 if merge > 1 else 1.0))
    if effective:  # Bessel's correction for the effective runs, in place of that for all
        allowance *= (1 + 1 / freedom) / (1 + 1 / max(runs - 1, 1))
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
