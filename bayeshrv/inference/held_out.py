"""Scores of held-out blocks of time, and errors of score differences that come from blocks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayeshrv.inference.dependence import long_run_covariance
from bayeshrv.inference.dynamic.record import DynamicRecord
from bayeshrv.inference.dynamic.scores import held_out_forecasts
from bayeshrv.inference.mode import find_mode
from bayeshrv.inference.record import FitRecord
from bayeshrv.signals import Histogram

FOLDS = 8


def _refit(fit: FitRecord, counts: np.ndarray) -> np.ndarray:
    """Log probability of every bin at the mode for `counts`, climbing from the fit's own mode."""
    target = fit._target(counts)
    return target.log_bin_probability(find_mode(target, [target.to_link(fit._mode())]).point)[0]


def held_out_scores(fit: FitRecord, merge: int) -> np.ndarray:
    """Each histogram block's log probability under a refit that never saw its run of `merge`."""
    blocks = fit.histogram.block_counts
    fold = np.arange(len(blocks)) // merge % FOLDS
    folds, scores = [fold == number for number in np.unique(fold)], np.empty(len(blocks))
    if isinstance(fit, DynamicRecord):
        return held_out_forecasts(fit, folds)
    for held in folds:
        scores[held] = blocks[held] @ _refit(fit, blocks[~held].sum(axis=0))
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
