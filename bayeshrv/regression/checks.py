"""Posterior predictive checks of what a formula may have left out.

Each is a statistic of the least-squares residuals r, in the data and in the model's replicates:

    kurtosis          mean(r^4) / mean(r^2)^2
    curvature         |r . q| / (q . q), where q is standardised x, squared, less its own fit
    SD of slopes      sqrt(sum_s (r_s . x_s)^2 / sum_s (x_s . x_s)^2), x centred in each subject s
    autocorrelation   at lag one, of r centred in each subject

x is the leading continuous predictor. A statistic above 99.5 % of its replicates gives a warning.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayeshrv.hierarchy.assessment import check_row
from bayeshrv.regression.design import RegressionDesign, is_nested
from bayeshrv.regression.effects import ALL, Questions

LONG_SERIES = 8  # records of one subject
_WARNS = 0.995  # several statistics are checked, so a warning needs more than the interval's end

# Its name, the statistic of residuals (replicate, record), and the remedy if it is too large.
type Check = tuple[str, Callable[[np.ndarray], np.ndarray], str]


def _within(values: np.ndarray, subject: np.ndarray) -> np.ndarray:
    """Less each subject's mean, along the last axis."""
    means = pd.DataFrame(np.atleast_2d(values).T).groupby(subject).transform("mean")
    return values - means.to_numpy().T.reshape(values.shape)


def _kurtosis(residuals: np.ndarray) -> np.ndarray:
    return (residuals**4).mean(axis=1) / (residuals**2).mean(axis=1) ** 2


def _checks(
    questions: Questions, design: RegressionDesign, observed: np.ndarray
) -> Iterator[Check]:
    subject, name, counts = design.subject, questions.x, np.bincount(design.subject)
    farthest = questions.fixed.frame.index[abs(observed).argmax()]
    yield "kurtosis of the residuals", _kurtosis, f"Look for outliers, beginning with {farthest}."
    if name:
        x = questions.fixed.frame[name].to_numpy()
        square = ((x - x.mean()) / x.std()) ** 2
        bend = square - design.basis @ (square @ design.basis) / x.size
        if bend.std() > 0.1:
            remedy = f"Try a spline, such as ns({name}, 3)."
            yield f"curvature in {name}", lambda r: abs(r @ bend) / (bend @ bend), remedy
        within = _within(x, subject)
        if counts.size > 2 and np.median(counts) > 2 and within.std() > 1e-9 * x.std():

            def slopes(r: np.ndarray) -> np.ndarray:
                sums = pd.DataFrame((r * within).T).groupby(subject).sum().to_numpy()
                return np.sqrt((sums**2).sum(axis=0) / (np.bincount(subject, within**2) ** 2).sum())

            remedy = f"Give it a random slope, as in ({name} | subject)."
            yield f"SD of the subjects' slopes in {name}", slopes, remedy
    if np.median(counts) >= LONG_SERIES:
        order = np.lexsort((subject,) if design.time is None else (design.time, subject))
        follows = np.diff(subject[order]) == 0

        def lag_one(r: np.ndarray) -> np.ndarray:
            r = _within(r, subject)[:, order]
            return (r[:, 1:] * r[:, :-1]) @ follows / (r**2).sum(axis=1)

        remedy = "Name the column of times with --time." if design.time is None else "Try a spline."
        yield "autocorrelation of the residuals", lag_one, remedy


def residual_checks(
    y: np.ndarray,
    replicates: np.ndarray,
    questions: Questions,
    design: RegressionDesign,
    levels: list[float],
) -> tuple[list[dict[str, Any]], list[str]]:
    """Rows of the predictive check, and a warning for each that fails clearly."""
    values = np.vstack([y, replicates])
    residuals = values - (values @ design.basis) @ design.basis.T / y.size
    rows, notes = [], []
    for name, statistic, remedy in _checks(questions, design, residuals[0]):
        with np.errstate(divide="ignore", invalid="ignore"):
            observed, *others = statistic(residuals)
        rows.append(check_row(ALL, name, observed, np.array(others), levels))
        if observed > np.quantile(others, _WARNS):
            notes.append(
                f"In the predictive check, the {name} is too large for the model. {remedy}"
            )
    return rows, notes


def missing_random_slope(questions: Questions, design: RegressionDesign) -> list[str]:
    """Repeats in a condition share the person's response to it, which needs a random effect."""
    frame, subject = questions.fixed.frame, design.subject
    for name in questions.by if subject.any() else ():
        level = frame[name].cat.codes.to_numpy(int)
        visit = pd.factorize(subject * (level.max() + 1) + level)[0]
        if is_nested(subject, level) or np.median(np.bincount(visit)) < 2:
            continue
        within = (f for f in design.factors if is_nested(f.level, subject))
        if not any(is_nested(f.level, level) or f.spans(1.0 * (level > 0)) for f in within):
            return [
                f"People have several records in each {name}, and the formula assumes that they "
                f"all respond alike. If they do not, the interval is too narrow. Add (1 | subject:"
                f"{name}), or write ({name} | subject)."
            ]
    return []
