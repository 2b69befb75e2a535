"""Blocked cross-validation, and standard errors of score differences by batch means."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bayeshrv.inference.dependence import long_run_covariance
from bayeshrv.inference.mode import find_mode
from bayeshrv.inference.record import FitRecord, target_of
from bayeshrv.signals import Histogram

FOLDS = 8


def held_out_scores(fit: FitRecord, merge: int) -> np.ndarray:
    """Each histogram block's log probability by 8-fold cross-validation on batches of `merge`."""
    fold = np.arange(len(fit.histogram.block_counts)) // merge % FOLDS
    return fold_scores(fit, [fold == number for number in np.unique(fold)])


def fold_scores(fit: FitRecord, folds: Iterable[np.ndarray]) -> np.ndarray:
    """Each fold marks blocks. They are scored at the mode of the others, found from the fit's."""
    whole, scores = target_of(fit), np.zeros(len(fit.histogram.block_counts))
    start = whole.to_link(fit.mode())
    guess = whole.rough_curvature(start)
    for held in folds:
        scores[held] = whole.block_scores(
            find_mode(whole.without(held), [start], guess).point, held
        )
    return scores


def difference_error(differences: np.ndarray, histogram: Histogram, merge: int) -> float:
    """The standard error of the sum of one difference per histogram block."""
    sizes = histogram.block_counts.sum(axis=1)
    centred = differences - sizes * differences.sum() / sizes.sum()
    return float(np.sqrt(long_run_covariance(centred[:, None], merge)[0, 0]))


def held_out_columns(scores: np.ndarray, histogram: Histogram, merge: int) -> dict[str, np.ndarray]:
    """From scores by (model, block): cv_elpd, cv_diff (from the best, so at most 0), cv_se_diff."""
    differences = scores - scores[scores.sum(axis=1).argmax()]
    return {
        "cv_elpd": scores.sum(axis=1),
        "cv_diff": differences.sum(axis=1),
        "cv_se_diff": np.array([difference_error(d, histogram, merge) for d in differences]),
    }


def choose_components(fits: Sequence[FitRecord]) -> tuple[int, pd.DataFrame]:
    """Among fits with K = 1, 2, ..., the smallest within one standard error of the best."""
    numbers = pd.RangeIndex(1, len(fits) + 1, name="components")
    merge = max(f.dependence.blocks_merged for f in fits if f.dependence)
    scores = np.array([held_out_scores(fit, merge) for fit in fits])
    table = pd.DataFrame(held_out_columns(scores, fits[0].histogram, merge), index=numbers)
    chosen = int(numbers[np.argmax(table["cv_diff"] + table["cv_se_diff"] >= 0)])
    return chosen, table.assign(chosen=numbers == chosen)
