"""What a cohort holds on one parameter, in the form that `groups` and `regress` take."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import xarray as xr

from bayeshrv._wording import list_first_few
from bayeshrv.cohort.confounders import ectopic_confounder, shared_clock, unlike_lengths
from bayeshrv.cohort.dataset import BEAT_FACTS, TICKS
from bayeshrv.cohort.folder import Cohort, outdated_cleaning
from bayeshrv.cohort.manifest import alike_subjects
from bayeshrv.cohort.selection import ECTOPIC_SHARE
from bayeshrv.conventional.settings import LAMBDA2_NOTE
from bayeshrv.conventional.steady_state import NOT_STEADY
from bayeshrv.errors import BayesHRVError, BayesHRVWarning
from bayeshrv.estimators import estimator_of
from bayeshrv.families.registry import find_family
from bayeshrv.hierarchy.evidence import Evidence, from_quantiles
from bayeshrv.hierarchy.joint import needs_counts, treat_records
from bayeshrv.hierarchy.links import link_of, link_of_index, source_parameter
from bayeshrv.recording.clock import is_coarse
from bayeshrv.results.group_result import GroupComparison
from bayeshrv.results.plan_result import Plan
from bayeshrv.results.regression_result import Regression

SMALL_GROUP = 5


@dataclass(frozen=True)
class OutcomeData:
    """`records` has each record's group, subject and estimate. `settings` go into the result."""

    unit: str
    records: pd.DataFrame
    evidence: Evidence
    settings: dict[str, Any]
    notes: list[str]


def _small_groups(records: pd.DataFrame) -> list[str]:
    is_one = records["subject"].nunique() == 1
    sizes = records.groupby("group", sort=False)["subject"].agg("size" if is_one else "nunique")
    if not (small := sizes.index[sizes < SMALL_GROUP].tolist()):
        return []
    return [
        f"{list_first_few(small)}: fewer than {SMALL_GROUP} {'records' if is_one else 'subjects'}, "
        "so the spread and the interval rest partly on the prior."
    ]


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


def _index_cautions(part: xr.Dataset) -> list[str]:
    notes = [LAMBDA2_NOTE] if part["parameter"].item() == "lambda2" else []
    has_trend = part["warnings"].astype(str).str.contains(NOT_STEADY, regex=False)
    if names := part["record"].values[has_trend & part["lower"].isnull()].tolist():
        notes.append(
            f"In {len(names)} of {has_trend.size} records, a trend in the heart rate affects this "
            f"index: {list_first_few(names)}. Their estimates stay in the analysis, with a wide "
            "uncertainty. summary.csv suggests stretches that are in a steady state."
        )
    return notes


def read_outcome(
    cohort: Cohort, part: xr.Dataset, *, joint: bool | None, predictors: list[str]
) -> OutcomeData:
    """`part` holds the usable records of one model and parameter, with their cells as groups."""
    label, parameter = part["model"].item(), part["parameter"].item()
    estimator = estimator_of(cohort.settings["models"][label])
    facts = ["n", *TICKS, "clock", "clock_shift", "duration_s", "simulated", *BEAT_FACTS]
    records = part[["estimate", "lower", "upper", *facts]].to_dataframe()
    clock = shared_clock(records)
    if estimator.HAS_LIKELIHOOD:
        evidence, notes = _fit_evidence(cohort, label, part, records, joint)
    else:
        evidence, notes = _index_evidence(part, joint), _index_cautions(part)
    if estimator.clean is None:
        cleaned, entered = cohort.settings["reading"].get("clean"), records
    else:
        cleaned = estimator.clean or parameter == ECTOPIC_SHARE
        entered = records.assign(labelled=0)  # labels mask nothing under --no-clean
    notes += outdated_cleaning(cohort.settings)
    if not cleaned:
        adjusted = ECTOPIC_SHARE in map(str.casefold, predictors)
        notes += ectopic_confounder(entered, estimator.signal, adjusted)
    notes += [
        *alike_subjects(records["subject"]),
        *unlike_lengths(records),
        *_small_groups(records),
    ]
    settings = {
        "model": label,
        "clock": clock,
        "link": evidence.link.name,
        "joint": evidence.exact is not None,
        "labelled_records": int((records["labelled"] == 1).sum()),
        "detected_records": int((records["detected"] == 1).sum()),
        "model_labelled_records": int(records[["detected", "model_labelled"]].any(axis=1).sum()),
        "simulated": bool(records["simulated"].any()),
        "batch": cohort.settings["models"][label]
        | {k: cohort.settings[k] for k in ("reading", "resolution_ms", "seed")},
    }
    if reviewed := int(records["changed_beats"].count()):
        settings["review"] = {
            "records": reviewed,
            "changed_beats": int(records["changed_beats"].sum()),
            "excluded_s": float(records["excluded_s"].sum()),
        }
    return OutcomeData(estimator.unit(parameter), records, evidence, settings, notes)


def with_warnings[T: (GroupComparison, Regression, Plan)](
    result: T, notes: list[str], warn: bool
) -> T:
    for note in notes if warn else ():
        warnings.warn(note, BayesHRVWarning, stacklevel=3)
    return replace(result, warnings=tuple(notes))
