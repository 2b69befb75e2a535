"""`groups`: a hierarchical comparison of a parameter between groups, or conditions of people."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from bayeshrv._files import PathLike
from bayeshrv._wording import list_first_few
from bayeshrv.cohort.confounders import clock_cautions
from bayeshrv.cohort.folder import Cohort, as_cohort
from bayeshrv.cohort.outcome import with_warnings
from bayeshrv.cohort.study import prepare_study
from bayeshrv.errors import BayesHRVError, interval_levels, require_count
from bayeshrv.hierarchy.compare import compare_groups
from bayeshrv.hierarchy.contrasts import comparisons, reference_levels
from bayeshrv.hierarchy.population import open_model
from bayeshrv.results.group_result import GroupComparison

NEGLIGIBLE_SDS = 0.1


def _outlying_subjects(records: pd.DataFrame) -> list[str]:
    if "p_odd" not in records or not (odd := records["p_odd"] > 0.5).any():
        return []
    names = records["subject"][odd].unique().tolist()
    return [
        f"{len(names)} subject(s) changed very unlike the others, and count for less: "
        f"{list_first_few(names)}. Look at their recordings."
    ]


def groups(
    cohort: Cohort | PathLike,
    parameter: str,
    *,
    by: str | Sequence[str] | None = None,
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
    """Compare one parameter between groups or conditions; docs/group-model.md gives the model.

    Parameters
    ----------
    cohort
        The result of `batch`, or its folder.
    parameter
        Any row of a fit's summary, such as "alpha" or "mu[0]", or an index such as "rmssd".
    by
        The column whose levels are compared, by default "group". Two, such as "group,condition",
        also give their interaction. Records of one subject are paired.
    reference
        The level that is subtracted from the others, by default the manifest's first. With two
        columns, a level of either or of both, as in "control,before".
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
    cohort = as_cohort(cohort)
    study = prepare_study(cohort, parameter, model=model, by=by, covariates=covariates, joint=joint)
    records, evidence = study.outcome.records, study.outcome.evidence
    base = reference_levels(study.factors, reference)
    compared = comparisons(study.factors, base)
    is_given = negligible is not None
    if negligible is None:
        within = records["estimate"] - records.groupby("group")["estimate"].transform("mean")
        negligible = NEGLIGIBLE_SDS * within.std()
    fields, sampler_notes = compare_groups(
        records,
        evidence,
        study.design,
        compared=compared,
        negligible=negligible,
        loo=loo and records["subject"].nunique() > 1,
        levels=levels,
        seed=seed,
    )
    result = GroupComparison(
        parameter=parameter,
        unit=study.outcome.unit,
        reference=", ".join(base),
        **fields,
        settings=study.outcome.settings
        | {
            "by": list(study.factors.columns),
            "levels": dict(zip(records["group"], study.factors.to_numpy().tolist(), strict=True)),
            "compared": {one.name: list(one.labels) for one in compared},
            "covariates": study.covariates,
            "negligible": float(negligible),
            "negligible_given": is_given,
            "left_out": study.left_out,
            "prob": prob,
            "seed": int(seed),
        },
        warnings=(),
    )

    def effects_of(shifts: pd.Series) -> list[np.ndarray]:
        means = shifts.groupby(study.design.group).mean().to_numpy()
        return [one.of(means) for one in sorted(compared, key=lambda x: not x.is_interaction)]

    notes = [*study.notes, *clock_cautions(records, result, effects_of)]
    return with_warnings(
        result, [*notes, *_outlying_subjects(result.records), *sampler_notes], warn
    )


def contrast_rows(results: Sequence[GroupComparison]) -> pd.DataFrame:
    """The contrasts of several comparisons, one below the other."""
    parts = [
        result.contrasts.rename_axis("contrast")
        .reset_index()
        .assign(parameter=result.parameter, unit=result.unit, reference=result.reference)
        .assign(converged=result.diagnostics["converged"], warnings=" ".join(result.warnings))
        for result in results
    ]
    table, first = (
        pd.concat(parts, ignore_index=True),
        ["parameter", "unit", "contrast", "reference"],
    )
    last = ["converged", "warnings"]
    return table[[*first, *table.columns.drop([*first, *last]), *last]]


def groups_table(
    cohort: Cohort | PathLike, parameters: Sequence[str], **options: Any
) -> pd.DataFrame:
    """The contrasts of several parameters in one table. The options are those of `groups`.

    Each parameter is compared on its own, with no allowance for their number.
    """
    names = [parameters] if isinstance(parameters, str) else list(parameters)
    if not names:
        raise BayesHRVError("No parameter was given. Name one, such as rmssd.")
    cohort = as_cohort(cohort)
    return contrast_rows([groups(cohort, name, **{"loo": False} | options) for name in names])


def build_group_model(
    cohort: Cohort | PathLike,
    parameter: str,
    *,
    by: str | Sequence[str] | None = None,
    model: str | None = None,
    covariates: Sequence[str] = (),
    joint: bool | None = False,
) -> pm.Model:
    """The PyMC model that `groups` samples, to extend or to sample by hand.

    Its free variables are in units of the SD of all records. The deterministics `link_centre` and
    `link_spread` give each cell's centre and SD on the parameter's link scale.
    """
    study = prepare_study(
        as_cohort(cohort), parameter, model=model, by=by, covariates=covariates, joint=joint
    )
    return open_model(study.outcome.evidence, study.design)
