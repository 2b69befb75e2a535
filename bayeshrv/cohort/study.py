"""The one or two columns by which `groups` compares records, and the records in their cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayeshrv._wording import list_first_few
from bayeshrv.cohort.folder import Cohort, compares_as_released
from bayeshrv.cohort.outcome import OutcomeData, read_outcome
from bayeshrv.cohort.selection import choose_model, covariate_cells, usable_records
from bayeshrv.errors import BayesHRVError, require_choice
from bayeshrv.hierarchy.contrasts import cell_names
from bayeshrv.hierarchy.design import GroupDesign, make_design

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


@dataclass(frozen=True)
class Study:
    """In `outcome` and `design`, a group is a cell: one level of each of the `factors`."""

    outcome: OutcomeData
    factors: pd.DataFrame
    covariates: list[str]
    design: GroupDesign
    left_out: dict[str, int]
    notes: list[str]


def _independent_units(records: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The subjects, and any warning. For one person, the method of batch means replaces them."""
    if records["subject"].nunique() > 1:
        return records["subject"].tolist(), []
    by_group = records.groupby("group")["subject"]
    batch = by_group.cumcount() // np.sqrt(by_group.transform("size")).astype(int)
    return (records["group"] + " " + batch.astype(str)).tolist(), [
        "All records are one person's, so the results hold for that person alone. They allow only "
        "roughly for autocorrelation, by batches of consecutive rows. For a trend or the usual "
        'range, use regress with a formula such as "rmssd ~ date".'
    ]


def prepare_study(
    cohort: Cohort,
    parameter: str,
    *,
    model: str | None,
    by: str | Sequence[str] | None,
    covariates: str | Sequence[str],
    joint: bool | None,
) -> Study:
    label = choose_model(cohort, parameter, model)
    covariates = [covariates] if isinstance(covariates, str) else list(covariates)
    factors, notes = choose_factors(cohort, by, covariates)
    names = cell_names(factors)
    in_cells = Cohort(cohort.folder, cohort.dataset.assign_coords(group=("record", names.tolist())))
    lacking = {"have no group": (names == "").to_numpy()}
    part, left_out, more = usable_records(in_cells, label, parameter, lacking)
    if empty := sorted(set(names) - set(part["group"].values.tolist()) - {""}):
        more.append(f"No usable record is left in {list_first_few(empty)}.")
    cells = covariate_cells(part, covariates)
    units, caution = _independent_units(part["estimate"].to_dataframe())
    design = make_design(part["group"].values.tolist(), units, cells)
    design = replace(design, as_released=by is None and compares_as_released(cohort))
    outcome = read_outcome(cohort, part, joint=joint, predictors=list(cells.columns))
    notes += [*more, *outcome.notes, *design.warnings, *caution]
    factors = factors.loc[outcome.records.index]
    return Study(outcome, factors, list(cells.columns), design, left_out, notes)
