"""`groups`: a hierarchical comparison of one parameter between the groups of a cohort."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeshrv._files import PathLike
from bayeshrv._wording import list_first_few
from bayeshrv.cohort.confounders import confounders, ectopic_confounder
from bayeshrv.cohort.dataset import BEAT_FACTS
from bayeshrv.cohort.folder import Cohort, load_cohort
from bayeshrv.cohort.selection import ECTOPIC_SHARE, choose_model, covariate_cells, usable_records
from bayeshrv.conventional.settings import UNITS as INDEX_UNITS
from bayeshrv.conventional.settings import is_indices
from bayeshrv.errors import (
    BayesHRVError,
    BayesHRVWarning,
    interval_levels,
    require_choice,
    require_count,
)
from bayeshrv.families.base import parameter_unit
from bayeshrv.families.registry import find_family
from bayeshrv.hierarchy.compare import compare_groups
from bayeshrv.hierarchy.design import Design, make_design
from bayeshrv.hierarchy.evidence import Evidence, from_quantiles
from bayeshrv.hierarchy.links import link_of, link_of_index, source_parameter
from bayeshrv.hierarchy.treatment import needs_counts, treat_records
from bayeshrv.results.group_result import GroupComparison
from bayeshrv.signals import UNITS

SMALL_GROUP = 5
NEGLIGIBLE_SDS = 0.1


def _design_cautions(records: pd.DataFrame, design: Design) -> list[str]:
    notes = [*design.warnings, *confounders(records)]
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
    evidence, notes = treat_records(stored, fits, parameter, joint=joint, needed=needed)
    return evidence, notes + _fit_cautions(arguments, parameter, evidence.exact is not None)


def _index_evidence(part: xr.Dataset, joint: bool | None) -> Evidence:
    if joint:
        raise BayesHRVError("--joint takes a model's counts, and indices have none. Leave it out.")
    link = link_of_index(part["parameter"].item())
    return from_quantiles(part["quantiles"].values, part["level"].values, link)


def groups(
    cohort: Cohort | PathLike,
    parameter: str,
    *,
    reference: str | None = None,
    model: str | None = None,
    covariates: Sequence[str] = (),
    negligible: float | None = None,
    joint: bool | None = False,
    loo: bool = True,
    prob: float = 0.95,
    seed: int = 0,
    warn: bool = True,
) -> GroupComparison:
    """Compare one parameter between the groups of a cohort; docs/cohorts.md gives the model.

    Parameters
    ----------
    cohort
        The result of `batch`, or its folder.
    parameter
        Any row of a fit's summary, such as "alpha" or "mu[0]", or an index such as "rmssd".
    reference
        The group that is subtracted from the others, by default the manifest's first.
    model
        Needed only where several models of the batch have the parameter.
    covariates
        Columns of the manifest, or "ectopic_share", which `batch` measures. Group means are then
        those at the cohort's mean covariates.
    negligible
        The largest difference that does not matter, in the parameter's unit. By default it is a
        tenth of the SD between the records of a group.
    joint
        Fit all the records' counts in one model, in place of their stored posteriors. None does
        so where short records need it, which is what the command line does by default.
    loo
        Also fit the model without groups, and compare the two. That takes as long again.
    """
    levels, seed = interval_levels(prob), require_count("seed", seed, 0)
    if negligible is not None and not 0 <= negligible < np.inf:
        raise BayesHRVError(f"negligible is {negligible!r}. Give a difference of 0 or more.")
    cohort = cohort if isinstance(cohort, Cohort) else load_cohort(cohort)
    label = choose_model(cohort, parameter, model)
    arguments = cohort.settings["models"][label]
    part, notes = usable_records(cohort, label, parameter)
    facts = ["n", "resolution_ms", "duration_s", *BEAT_FACTS]
    records = part[["estimate", "lower", "upper", *facts]].to_dataframe()
    cells = covariate_cells(part, [covariates] if isinstance(covariates, str) else covariates)
    design = make_design(records["group"], records["subject"], cells)
    reference = design.groups[0] if reference is None else str(reference)
    require_choice("reference group", reference, design.groups)

    if is_indices(arguments):
        evidence, unit = _index_evidence(part, joint), INDEX_UNITS[parameter]
        cleaned = arguments["clean"] or parameter == ECTOPIC_SHARE
        entered = records.assign(labelled=0)  # labels mask nothing under --no-clean
    else:
        evidence, treatment_notes = _fit_evidence(cohort, label, part, records, joint)
        unit, notes = parameter_unit(parameter, UNITS[arguments["signal"]]), notes + treatment_notes
        cleaned, entered = cohort.settings["reading"].get("clean"), records
    if negligible is None:
        within = records["estimate"] - records.groupby("group")["estimate"].transform("mean")
        negligible = NEGLIGIBLE_SDS * within.std()
    fields, sampler_notes = compare_groups(
        records,
        evidence,
        design,
        reference=reference,
        negligible=negligible,
        loo=loo,
        levels=levels,
        seed=seed,
    )
    notes += cohort._outdated()
    if not cleaned:
        adjusted = ECTOPIC_SHARE in map(str.casefold, cells.columns)
        notes += ectopic_confounder(entered, arguments["signal"], adjusted)
    notes += [*_design_cautions(records, design), *sampler_notes]
    for note in notes if warn else ():
        warnings.warn(note, BayesHRVWarning, stacklevel=2)
    return GroupComparison(
        parameter=parameter,
        unit=unit,
        reference=reference,
        **fields,
        settings={
            "model": label,
            "link": evidence.link.name,
            "joint": evidence.exact is not None,
            "covariates": list(cells.columns),
            "negligible": float(negligible),
            "prob": prob,
            "seed": int(seed),
            "labelled_records": int((records["labelled"] == 1).sum()),
            "detected_records": int((records["detected"] == 1).sum()),
            "simulated": bool(part["simulated"].any()),
            "batch": arguments
            | {k: cohort.settings[k] for k in ("reading", "resolution_ms", "seed")},
        },
        warnings=tuple(notes),
    )
