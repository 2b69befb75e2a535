"""The design of `groups`: each record's group, subject and covariates.

A numeric covariate is one column, and a categorical one has an indicator for each level after the
first. A missing value takes the mean of its group. Each column is then standardised over all
records, x = (value - mean) / SD, so a group's centre is that at the cohort's mean covariates.

A subject is paired if seen in several groups. Groups that share subjects, directly or through other
groups, are the conditions of one arm. In a paired study, a visit is one subject in one group.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bayeshrv._wording import list_first_few
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.table.cells import parse_number

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "?", "-", ".", "unknown", "missing", "<na>"}
MAX_LEVELS = 12


@dataclass(frozen=True)
class GroupDesign:
    """`group` and `subject` number each record's. `x` is centred, and divided by `x_scale`.

    `as_released` asks for the model of release 0.2.0, which has no outliers and treats paired
    subjects as it treats repeats.
    """

    groups: list[str]
    group: np.ndarray
    subject: np.ndarray
    terms: list[str]
    x: np.ndarray
    x_scale: np.ndarray
    warnings: tuple[str, ...]
    as_released: bool = False

    @cached_property
    def _groups_per_subject(self) -> np.ndarray:
        return np.bincount(np.unique([self.subject, self.group], axis=1)[0])

    @property
    def paired(self) -> np.ndarray:
        """Whether each subject has records in several groups."""
        return self._groups_per_subject > 1

    @property
    def responds(self) -> np.ndarray:
        """The subjects who have a random response to each condition, and may be outliers."""
        return self.paired & (not self.as_released)

    @property
    def arm_of(self) -> np.ndarray:
        """Each group's arm. Groups that share people are the conditions of one arm."""
        seen = coo_array((np.ones(self.group.size), (self.subject, self.group)))
        return connected_components(seen.T @ seen)[1].astype(int)

    @cached_property
    def visit(self) -> np.ndarray:
        """In a paired study, a person's records in one group share a number and a response."""
        if not self.responds.any():
            return np.arange(self.group.size)
        return pd.factorize(self.subject * len(self.groups) + self.group)[0]

    @property
    def shares_visit(self) -> np.ndarray:
        return np.bincount(self.visit)[self.visit] > 1

    @property
    def repeated(self) -> np.ndarray:
        """Whether each record's subject has another."""
        return np.bincount(self.subject)[self.subject] > 1


def filled_cells(cells: pd.Series) -> pd.Series:
    return cells[~cells.str.lower().isin(MISSING)]


def as_numbers(name: str, known: pd.Series, otherwise: str = "") -> pd.Series | None:
    """None for a column of categories. A column with a few words among numbers is refused."""
    numbers = known.map(parse_number).astype(float)
    if 0.5 < numbers.notna().mean() < 1:
        raise BayesHRVError(
            f"The covariate {name} holds numbers, and also "
            f"{list_first_few(known[numbers.isna()].unique())}. Correct those cells in the "
            f"manifest or empty them, and run the batch again. {otherwise}".strip()
        )
    return numbers if numbers.notna().all() else None


def _columns(name: str, cells: pd.Series) -> pd.DataFrame:
    """One column for numbers, or one for each level after the first. NaN where it is missing."""
    known = filled_cells(cells)
    numbers, levels = as_numbers(name, known), sorted(set(known.str.casefold()))
    if len(levels) < 2 or (numbers is not None and numbers.nunique() < 2):
        raise BayesHRVError(f"The covariate {name} does not vary between records. Leave it out.")
    if numbers is not None:
        return numbers.to_frame(name).reindex(cells.index)
    if len(levels) > MAX_LEVELS:
        raise BayesHRVError(
            f"The covariate {name} has {len(levels)} different texts, and the limit is "
            f"{MAX_LEVELS}. Merge some, or leave it out."
        )
    spelled = dict(zip(known.str.casefold(), known, strict=True))
    dummies = {
        f"{name}: {spelled[level]} vs {spelled[levels[0]]}": known.str.casefold() == level
        for level in levels[1:]
    }
    return pd.DataFrame(dummies).astype(float).reindex(cells.index)


def make_design(
    groups: Sequence[str], subjects: Sequence[str], covariates: pd.DataFrame
) -> GroupDesign:
    """A missing value takes the mean of its group, so that no record is lost."""
    group, names = pd.factorize(np.asarray(groups))
    parts, notes = [pd.DataFrame(index=covariates.index)], []
    for name, cells in covariates.items():
        columns = _columns(str(name), cells)
        if (missing := columns.iloc[:, 0].isna().to_numpy()).any():
            counts = ", ".join(
                f"{n} in {names[g]}" for g, n in enumerate(np.bincount(group[missing])) if n
            )
            notes.append(
                f"{name} is missing for {missing.sum()} of {missing.size} records ({counts}). "
                "They are kept, with the mean of their group, or of the cohort if it has none."
            )
        columns = columns.fillna(columns.groupby(group).transform("mean")).fillna(columns.mean())
        within = (columns - columns.groupby(group).transform("mean")).var() / columns.var()
        if within.min() < 0.05:
            notes.append(
                f"{name} hardly varies within the groups, so its effect and theirs cannot be told "
                "apart."
            )
        parts.append(columns)
    x = pd.concat(parts, axis=1)
    scale = x.std(ddof=0).to_numpy(float)
    return GroupDesign(
        groups=[str(name) for name in names],
        group=group,
        subject=pd.factorize(np.asarray(subjects))[0],
        terms=list(x.columns),
        x=(x - x.mean()).to_numpy(float) / scale,
        x_scale=scale,
        warnings=tuple(notes),
    )
