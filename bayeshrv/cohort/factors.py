"""The one or two columns by which a cohort's records are compared."""

from collections.abc import Sequence

import pandas as pd

from bayeshrv.cohort.folder import Cohort, compares_as_released
from bayeshrv.errors import BayesHRVError, require_choice

GROUP, CONDITION = "group", "condition"
MOST_CELLS = 60


def _columns(cohort: Cohort) -> pd.DataFrame:
    table = cohort.dataset["covariates"].to_pandas()
    table = table.rename(columns=str.casefold).assign(**{GROUP: cohort.dataset["group"].values})
    return table.loc[:, ~table.columns.duplicated()].astype(str)


def choose_factors(
    cohort: Cohort, by: str | Sequence[str] | None, covariates: Sequence[str]
) -> tuple[pd.DataFrame, list[str]]:
    """Each record's levels, and any note. By default the groups, or conditions if there is one."""
    table, adjusted = _columns(cohort), [name.casefold() for name in covariates]
    if by is None:
        has_conditions = (
            CONDITION in table
            and CONDITION not in adjusted
            and not compares_as_released(cohort)
            and table.groupby(GROUP)[CONDITION].nunique().max() > 1
        )
        if has_conditions and table[GROUP].nunique() == 1:
            return table[[CONDITION]], []
        note = (
            "The groups are compared over all their conditions at once. Give --by group,condition "
            "to compare the conditions too, and to ask whether the groups changed differently."
        )
        return table[[GROUP]], [note] if has_conditions else []
    names = [name.strip().casefold() for name in (by.split(",") if isinstance(by, str) else by)]
    if not 1 <= len(set(names)) == len(names) <= 2:
        raise BayesHRVError(f"by is {by!r}. Name one column or two, such as group,condition.")
    for name in names:
        require_choice("column", name, table.columns)
        if name in adjusted:
            raise BayesHRVError(f"{name} is both compared and adjusted for. Choose one of the two.")
    if len(names) == 2 and (table.groupby(names[0])[names[1]].nunique() == 1).all():
        raise BayesHRVError(
            f"Each {names[0]} has only one {names[1]}, so they do not cross. Give one to --by."
        )
    if (count := len(table[names].drop_duplicates())) > MOST_CELLS:
        raise BayesHRVError(
            f"--by {','.join(names)} makes {count} cells, and the limit is {MOST_CELLS}. Give a "
            "measured quantity to --covariates."
        )
    return table[names], []
