"""The matrices of a mixed model, and whether the data identify it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from bayeshrv._wording import list_first_few
from bayeshrv.errors import BayesHRVError
from bayeshrv.regression.formula import Formula, Matrix, RandomTerm

INTERCEPT = "Intercept"
_FEWEST_LEVELS, _FEWEST_DEGREES_OF_FREEDOM = 3, 2
_FAR_FROM_ZERO = 3  # in SDs
_NOTHING = 1e-7


@dataclass(frozen=True)
class Factor:
    """A grouping factor, with each record's `level`, and a column of `z` for each random effect.

    Effects with the same number in `block` are correlated.
    """

    label: str
    levels: list[str]
    level: np.ndarray
    terms: list[str]
    z: np.ndarray
    block: np.ndarray

    @property
    def name(self) -> str:
        return re.sub(r"\W+", "_", self.label)

    @property
    def is_correlated(self) -> bool:
        return np.unique(self.block).size < self.block.size

    def spans(self, column: np.ndarray) -> bool:
        """Whether each level has a random effect of this column."""
        return np.allclose(self.z @ np.linalg.lstsq(self.z, column)[0], column)

    @property
    def scale(self) -> np.ndarray:
        """The SD of each column of z, or 1 for an intercept or an indicator."""
        return np.where(np.isin(self.z, (0, 1)).all(axis=0), 1.0, self.z.std(axis=0))


@dataclass(frozen=True)
class RegressionDesign:
    """`basis @ triangle` is the QR decomposition of the fixed effects, with columns of unit RMS.

    If there is a `time`, a subject's residuals are autocorrelated along it, in units of the median
    gap between its records.
    """

    basis: np.ndarray
    triangle: np.ndarray
    factors: list[Factor]
    subject: np.ndarray
    time: np.ndarray | None

    def take(self, rows: np.ndarray) -> "RegressionDesign":
        factors = [replace(f, level=f.level[rows], z=f.z[rows]) for f in self.factors]
        time = None if self.time is None else self.time[rows]
        return RegressionDesign(self.basis[rows], self.triangle, factors, self.subject[rows], time)


def is_nested(inner: np.ndarray, outer: np.ndarray) -> bool:
    """Whether each level of one factor lies within one level of the other."""
    return np.unique([inner, outer], axis=1).shape[1] == np.unique(inner).size


def _is_same(a: np.ndarray, b: np.ndarray) -> bool:
    return is_nested(a, b) and is_nested(b, a)


def _refuse_collinear(values: np.ndarray, names: Sequence[str], where: str = "") -> None:
    unit = values / np.maximum(np.linalg.norm(values, axis=0), 1e-300)
    diagonal = np.abs(np.linalg.qr(unit, mode="r").diagonal())
    if not (dependent := np.flatnonzero(diagonal < _NOTHING)).size:
        return
    k = dependent[0]
    if not values[:, k].any() and ":" in names[k]:
        raise BayesHRVError(
            f"No record has {names[k]}, so the data cannot identify that interaction. Leave the "
            "interaction out, or merge levels in the manifest."
        )
    weights = np.linalg.lstsq(unit[:, :k], unit[:, k])[0]
    others = [name for name, weight in zip(names, weights, strict=False) if abs(weight) > 1e-6]
    if not (others := [name for name in others if name != INTERCEPT]):
        raise BayesHRVError(f"{names[k]}{where} is constant, or is given twice. Leave it out.")
    raise BayesHRVError(
        f"{names[k]}{where} is collinear with {list_first_few(others)}, so the data cannot "
        "separate their effects. Leave one of them out, or fill the design's empty cell."
    )


def _factor(names: tuple[str, ...], terms: list[RandomTerm], frame: pd.DataFrame) -> Factor:
    level, levels = pd.MultiIndex.from_frame(frame[list(names)]).factorize()
    columns, titles, blocks = [], list[str](), list[int]()
    for term in terms:
        matrix = Matrix(term.effects, frame)
        z, size = matrix.values, len(matrix.names)
        if term.correlated and INTERCEPT in matrix.names:
            # The same model, but no longer one whose intercept and slope have a correlation of -1.
            is_far = (abs(z.mean(axis=0)) > _FAR_FROM_ZERO * z.std(axis=0)) & z.all(axis=0)
            z = z - z.mean(axis=0) * (is_far & (np.ptp(z, axis=0) > 0))
        blocks += [len(blocks) + (0 if term.correlated else k) for k in range(size)]
        columns.append(z)
        titles += matrix.names
    labels = [":".join(map(str, one)) for one in levels]
    return Factor(":".join(names), labels, level, titles, np.hstack(columns), np.array(blocks))


def _refuse_unidentified(factor: Factor, basis: np.ndarray) -> None:
    label, (n, size) = factor.label, factor.z.shape
    cannot = f"The data cannot identify the random effects of {label}"
    if len(factor.levels) < _FEWEST_LEVELS:
        remedy = "Leave that term out" if len(factor.levels) == 1 else "Make it a fixed effect"
        raise BayesHRVError(f"{cannot}, which has only {len(factor.levels)} level(s). {remedy}.")
    if len(factor.levels) == n:
        raise BayesHRVError(
            f"{cannot}: each level has one record, so they are the residuals. Leave that term "
            "out, or name each person alike in all their rows of the manifest."
        )
    by_level = pd.DataFrame(factor.z).groupby(factor.level)
    for term, varies in zip(factor.terms, (by_level.nunique() > 1).any(), strict=True):
        if not varies and term != INTERCEPT:
            raise BayesHRVError(
                f"{cannot}: {term} never changes within one {label}, so it has no random slope. "
                "Keep it as a fixed effect alone."
            )
    _refuse_collinear(factor.z, factor.terms, f" | {label}")
    if sum(np.linalg.matrix_rank(own.to_numpy()) for _, own in by_level) >= n:
        raise BayesHRVError(
            f"{cannot}: each {label} has no more records than its {size} effects, so they are the "
            f"residuals. Write (1 | {label}) in their place."
        )
    for term, z in zip(factor.terms, factor.z.T, strict=True):
        sums = pd.DataFrame(basis * z[:, None]).groupby(factor.level).sum().to_numpy()
        if (sums**2).sum() / n > (1 - _NOTHING) * z @ z:
            raise BayesHRVError(
                f"{cannot}: the fixed effects already give each level its own {term}. Keep "
                f"{label} as either a fixed or a random effect."
            )


def _random_factors(formula: Formula, frame: pd.DataFrame, basis: np.ndarray) -> list[Factor]:
    terms: dict[tuple[str, ...], list[RandomTerm]] = {}
    for term in formula.random:
        for names in term.factors:
            terms.setdefault(names, []).append(term)
    factors = [_factor(names, own, frame) for names, own in terms.items()]
    for factor in factors:
        _refuse_unidentified(factor, basis)
    for a, b in combinations(factors, 2):
        if set(a.terms) & set(b.terms) and _is_same(a.level, b.level):
            raise BayesHRVError(
                f"{a.label} and {b.label} divide the records in the same way, so the data cannot "
                "separate their random effects. Keep one of them."
            )
    return factors


def _refuse_pseudoreplication(factors: list[Factor], subject: np.ndarray) -> None:
    counts = np.bincount(subject)
    if any(_is_same(f.level, subject) and f.spans(np.ones(subject.size)) for f in factors):
        return
    if 1 < counts.size < subject.size:
        raise BayesHRVError(
            f"{(counts > 1).sum()} of the {counts.size} subjects have several records, which the "
            "formula would take for different people. Add + (1 | subject) to it."
        )


def _in_gaps(time: np.ndarray, subject: np.ndarray) -> np.ndarray:
    order = np.lexsort((time, subject))
    gaps = np.diff(time[order])[np.diff(subject[order]) == 0]
    if not gaps.any():
        raise BayesHRVError(
            "No subject has records at two different times, so there is no autocorrelation to "
            "estimate. Leave out --time, or name the subjects in the manifest."
        )
    return time / np.median(gaps[gaps > 0])


def make_design(
    formula: Formula, frame: pd.DataFrame, subject: np.ndarray, time: pd.Series | None
) -> tuple[Matrix, RegressionDesign]:
    """The matrix of the fixed effects, and the whole design."""
    for name in (name for name in frame if name in formula.fixed.var_names):
        if frame[name].nunique() < 2:
            raise BayesHRVError(f"{name} is the same in every record that is used. Leave it out.")
    fixed = Matrix(formula.fixed, frame)
    n, size = fixed.values.shape
    if n - size < _FEWEST_DEGREES_OF_FREEDOM:
        raise BayesHRVError(
            f"{n} records cannot identify {size} fixed effects ({list_first_few(fixed.names)}) and "
            "a residual SD. Drop terms, or check that no column of numbers or dates is text."
        )
    _refuse_collinear(fixed.values, fixed.names)
    basis, triangle = np.linalg.qr(fixed.values)
    if not np.allclose(basis @ basis.sum(axis=0), 1):
        raise BayesHRVError("The formula has no intercept. Remove its 0 or -1.")
    basis, triangle = basis * n**0.5, triangle / n**0.5
    factors = _random_factors(formula, frame, basis)
    _refuse_pseudoreplication(factors, subject)
    gaps = None if time is None else _in_gaps(time.to_numpy(), subject)
    return fixed, RegressionDesign(basis, triangle, factors, subject, gaps)
