"""Scores of held-out blocks of time, and errors of score differences that come from blocks."""

import numpy as np

from bayeshrv.fits import Fit
from bayeshrv.inference.dependence import long_run_covariance
from bayeshrv.inference.refit import refit_log_bin_probability
from bayeshrv.signals import Histogram

FOLDS = 8


def held_out_scores(fit: Fit, merge: int) -> np.ndarray:
    """Each histogram block's log probability under a refit that never saw its run of `merge`."""
    blocks = fit.histogram.block_counts
    fold = np.arange(len(blocks)) // merge % FOLDS
    scores = np.empty(len(blocks))
    for held in (fold == number for number in np.unique(fold)):
        scores[held] = blocks[held] @ refit_log_bin_probability(fit, blocks[~held].sum(axis=0))
    return scores


def difference_error(differences: np.ndarray, histogram: Histogram, merge: int) -> float:
    """The standard error of the sum of one difference per histogram block."""
    sizes = histogram.block_counts.sum(axis=1)
    centred = differences - sizes * differences.sum() / sizes.sum()
    return float(np.sqrt(long_run_covariance(centred[:, None], merge)[0, 0]))


def cross_validate(fits: list[Fit], merge: int) -> dict[str, np.ndarray]:
    """The columns cv_elpd, cv_diff (from the best, so at most 0) and cv_se_diff."""
    scores = np.array([held_out_scores(fit, merge) for fit in fits])
    differences = scores - scores[scores.sum(axis=1).argmax()]
    return {
        "cv_elpd": scores.sum(axis=1),
        "cv_diff": differences.sum(axis=1),
        "cv_se_diff": np.array(
            [difference_error(d, fits[0].histogram, merge) for d in differences]
        ),
    }
