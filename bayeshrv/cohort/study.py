"""The records of a cohort in the cells that `groups` compares."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayeshrv._wording import list_first_few
from bayeshrv.cohort.factors import choose_factors
from bayeshrv.cohort.folder import Cohort, compares_as_released
from bayeshrv.cohort.outcome import Outcome, read_outcome
from bayeshrv.cohort.selection import choose_model, covariate_cells, usable_records
from bayeshrv.hierarchy.cells import cell_names
from bayeshrv.hierarchy.design import Design, make_design


@dataclass(frozen=True)
class Study:
    """In `outcome` and `design`, a group is a cell: one level of each of the `factors`."""

    outcome: Outcome
    factors: pd.DataFrame
    covariates: list[str]
    design: Design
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
