"""What a cohort holds on one parameter, in the form that the model of groups takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import xarray as xr

from bayeshrv._wording import list_first_few
from bayeshrv.cohort.clocks import shared_clock
from bayeshrv.cohort.confounders import ectopic_confounder, unlike_lengths
from bayeshrv.cohort.dataset import BEAT_FACTS, TICKS
from bayeshrv.cohort.factors import choose_factors
from bayeshrv.cohort.folder import Cohort
from bayeshrv.cohort.selection import ECTOPIC_SHARE, choose_model, covariate_cells, usable_records
from bayeshrv.errors import BayesHRVError
from bayeshrv.families.registry import find_family
from bayeshrv.hierarchy.cells import cell_names
from bayeshrv.hierarchy.design import Design, make_design
from bayeshrv.hierarchy.evidence import Evidence, from_quantiles
from bayeshrv.hierarchy.links import link_of, link_of_index, source_parameter
from bayeshrv.hierarchy.treatment import needs_counts, treat_records
from bayeshrv.recording.clock import is_coarse

SMALL_GROUP = 5


@dataclass(frozen=True)
class Study:
    """In `records` and `design`, a group is a cell: one level of each of the `factors`."""

    label: str
    unit: str
    clock: str
    records: pd.DataFrame
    factors: pd.DataFrame
    covariates: list[str]
    design: Design
    evidence: Evidence
    notes: list[str]


def _design_cautions(records: pd.DataFrame, design: Design) -> list[str]:
    notes = [*design.warnings, *unlike_lengths(records)]
    sizes = records.groupby("group", sort=False)["subject"].nunique()
    if small := sizes.index[sizes < SMALL_GROUP].tolist():
        notes.append(
            f"{list_first_few(small)}: fewer than {SMALL_GROUP} subjects, so the spread and "
            "the interval rest partly on the prior."
        )
    return notes


def _fit_cautions(arguments: dict[str, Any], parameter: str, joint: bool) -> list[str]:
    notes = []
    if arguments["dependence"] == "none":
        notes.append(
            "The records were fitted as if beats were independent, so none is shrunk much."
        )
    free = source_parameter(find_family(arguments["model"]), parameter)
    if free and not joint and {free.name, free.reciprocal} & arguments["priors"].keys():
        notes.append(
            f"Every record's posterior carries your prior on {parameter}, so it counts once for "
            "each. --joint replaces it by the population."
        )
    return notes


def _fit_evidence(
    cohort: Cohort, label: str, part: xr.Dataset, records: pd.DataFrame, joint: bool | None
) -> tuple[Evidence, list[str]]:
    arguments, parameter = cohort.settings["models"][label], part["parameter"].item()
    family = find_family(arguments["model"])
    link = link_of(family, parameter, positive=bool((part["quantiles"] >= 0).all()))
    stored = from_quantiles(part["quantiles"].values, part["level"].values, link)
    fits = (cohort.load_fit(record, label) for record in records.index)
    needed = needs_counts(family, parameter, arguments["signal"], records)
    is_deconvolved = (records["clock"] == "ideal") & records[TICKS[1]].map(is_coarse)
    evidence, notes = treat_records(
        stored, None if is_deconvolved.any() else fits, parameter, joint=joint, needed=needed
    )
    return evidence, notes + _fit_cautions(arguments, parameter, evidence.exact is not None)


def _index_evidence(part: xr.Dataset, joint: bool | None) -> Evidence:
    if joint:
        raise BayesHRVError("--joint takes a model's counts, and indices have none. Leave it out.")
    link = link_of_index(part["parameter"].item())
    return from_quantiles(part["quantiles"].values, part["level"].values, link)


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
    estimator = cohort._estimator(label)
    covariates = [covariates] if isinstance(covariates, str) else list(covariates)
    factors, notes = choose_factors(cohort, by, covariates)
    in_cells = cohort.dataset.assign_coords(group=("record", cell_names(factors).tolist()))
    part, left_out = usable_records(Cohort(cohort.folder, in_cells), label, parameter)
    facts = ["n", *TICKS, "clock", "clock_shift", "duration_s", "simulated", *BEAT_FACTS]
    records = part[["estimate", "lower", "upper", *facts]].to_dataframe()
    clock = shared_clock(records)
    cells = covariate_cells(part, covariates)
    design = make_design(records["group"], records["subject"], cells)
    design = replace(design, as_released=by is None and cohort._compares_as_released)
    notes += left_out

    if estimator.HAS_LIKELIHOOD:
        evidence, treatment_notes = _fit_evidence(cohort, label, part, records, joint)
        notes += treatment_notes
    else:
        evidence = _index_evidence(part, joint)
    if estimator.clean is None:
        cleaned, entered = cohort.settings["reading"].get("clean"), records
    else:
        cleaned = estimator.clean or parameter == ECTOPIC_SHARE
        entered = records.assign(labelled=0)  # labels mask nothing under --no-clean
    notes += cohort._outdated()
    if not cleaned:
        adjusted = ECTOPIC_SHARE in map(str.casefold, cells.columns)
        notes += ectopic_confounder(entered, estimator.signal, adjusted)
    notes += _design_cautions(records, design)
    factors, unit = factors.loc[records.index], estimator.unit(parameter)
    return Study(label, unit, clock, records, factors, list(cells.columns), design, evidence, notes)
