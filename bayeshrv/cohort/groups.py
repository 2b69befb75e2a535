"""`groups`: a hierarchical comparison of one parameter between the groups of a cohort."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeshrv._files import PathLike
from bayeshrv.cohort.assessment import groups_against_none, predictive_check
from bayeshrv.cohort.comparison import GroupComparison
from bayeshrv.cohort.confounders import confounders, ectopic_confounder
from bayeshrv.cohort.dataset import BEAT_FACTS
from bayeshrv.cohort.design import Design, make_design
from bayeshrv.cohort.evidence import Evidence, from_quantiles
from bayeshrv.cohort.folder import Cohort, load_cohort
from bayeshrv.cohort.joint import from_counts
from bayeshrv.cohort.links import link_of, owner
from bayeshrv.cohort.manifest import some
from bayeshrv.cohort.marginal import draw_records, model_data
from bayeshrv.cohort.population import sample_population
from bayeshrv.cohort.sampler import Sampled
from bayeshrv.cohort.selection import ECTOPIC_SHARE, choose_model, covariate_cells, usable_records
from bayeshrv.errors import (
    BayesHRVError,
    BayesHRVWarning,
    interval_levels,
    require_choice,
    require_count,
)
from bayeshrv.families import FAMILIES, parameter_unit
from bayeshrv.signals import UNITS

SMALL_GROUP = 5
NEGLIGIBLE_SDS = 0.1


def _intervals(draws: np.ndarray, index: pd.Index, levels: list[float]) -> pd.DataFrame:
    """A row for each entry along the last axis."""
    flat = draws.reshape(int(np.prod(draws.shape[:-1])), len(index))
    quantiles = np.quantile(flat, [0.5, *levels], axis=0).T if len(index) else None
    return pd.DataFrame(quantiles, index, ["estimate", "lower", "upper"], dtype=float)


def _tree(sampled: Sampled, evidence: Evidence, design: Design, reference: str) -> xr.DataTree:
    """The draws in the parameter's unit (mean, contrast) and on the link scale (the rest)."""
    draws, dims = sampled.draws, ("chain", "draw", "group")
    centre = evidence.origin + evidence.unit * draws["centre"]
    spread = evidence.unit * draws["spread"]
    variables: dict[str, Any] = {
        "mean": (dims, evidence.link.mean(centre, spread)),
        "centre": (dims, centre),
        "spread": (dims, spread),
    }
    coords: dict[str, Any] = {"group": design.groups}
    if others := [g for g, name in enumerate(design.groups) if name != reference]:
        means = variables["mean"][1]
        contrasts = means[..., others] - means[..., [design.groups.index(reference)]]
        variables["contrast"] = ((*dims[:2], "compared"), contrasts)
        coords["compared"] = [design.groups[g] for g in others]
    if design.terms:
        variables["slope"] = ((*dims[:2], "term"), evidence.unit * draws["slope"] / design.x_scale)
        coords["term"] = design.terms
    if design.repeated.any():
        variables["share"] = (dims[:2], draws["share"][..., 0])
    steps = dict(zip(dims, map(np.arange, sampled.diverging.shape), strict=False))
    stats = xr.Dataset({"diverging": (dims[:2], sampled.diverging)}, steps)
    return xr.DataTree.from_dict(
        {"posterior": xr.Dataset(variables, coords | steps), "sample_stats": stats}
    )


def _group_table(
    posterior: Any, evidence: Evidence, design: Design, levels: list[float], rng: Any
) -> pd.DataFrame:
    index = pd.Index(design.groups, name="group")
    table = _intervals(posterior["mean"].values, index, levels)
    new = evidence.link.inverse(rng.normal(posterior["centre"].values, posterior["spread"].values))
    table[["new_lower", "new_upper"]] = _intervals(new, index, levels)[["lower", "upper"]]
    table["spread"] = np.median(posterior["spread"].values, axis=(0, 1))
    table["records"] = np.bincount(design.group)
    table["subjects"] = pd.Series(design.subject).groupby(design.group).nunique().to_numpy()
    return table


def _effects(posterior: Any, name: str, title: str, levels: list[float]) -> pd.DataFrame:
    known = name in posterior
    draws = posterior[name].values if known else np.empty((1, 1, 0))
    names = posterior[posterior[name].dims[-1]].values if known else []
    table = _intervals(draws, pd.Index(names, name=title, dtype=str), levels)
    return table.assign(
        p_above=(draws > 0).mean(axis=(0, 1)), p_below=(draws < 0).mean(axis=(0, 1))
    )


def _cautions(
    records: pd.DataFrame, design: Design, arguments: dict[str, Any], parameter: str, joint: bool
) -> list[str]:
    notes = [*design.warnings, *confounders(records)]
    sizes = records.groupby("group", sort=False)["subject"].nunique()
    if small := sizes.index[sizes < SMALL_GROUP].tolist():
        notes.append(
            f"{some(small)}: fewer than {SMALL_GROUP} subjects, so the spread and the interval "
            "rest partly on the prior."
        )
    if arguments["dependence"] == "none":
        notes.append(
            "The records were fitted as if beats were independent, so none is shrunk much."
        )
    free = owner(FAMILIES[arguments["model"]], parameter)
    if free and not joint and {free.name, free.reciprocal} & arguments["priors"].keys():
        notes.append(
            f"Every record's posterior carries your prior on {parameter}, so it counts once for "
            "each. --joint replaces it by the population."
        )
    return notes


def groups(
    cohort: Cohort | PathLike,
    parameter: str,
    *,
    reference: str | None = None,
    model: str | None = None,
    covariates: Sequence[str] = (),
    negligible: float | None = None,
    joint: bool = False,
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
        Any row of a fit's summary, such as "alpha" or "mu[0]".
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
        Fit all the records' counts in one model, in place of their stored posteriors.
    loo
        Also fit the model without groups, and compare the two. That takes as long again.
    """
    levels, rng = interval_levels(prob), np.random.default_rng(require_count("seed", seed, 0))
    if negligible is not None and not 0 <= negligible < np.inf:
        raise BayesHRVError(f"negligible is {negligible!r}. Give a difference of 0 or more.")
    cohort = cohort if isinstance(cohort, Cohort) else load_cohort(cohort)
    label = choose_model(cohort, parameter, model)
    arguments = cohort.settings["models"][label]
    family = FAMILIES[arguments["model"]]
    part, notes = usable_records(cohort, label, parameter)
    facts = ["resolution_ms", "duration_s", *BEAT_FACTS]
    records = part[["estimate", "lower", "upper", *facts]].to_dataframe()
    cells = covariate_cells(part, [covariates] if isinstance(covariates, str) else covariates)
    design = make_design(records["group"], records["subject"], cells)
    reference = design.groups[0] if reference is None else str(reference)
    require_choice("reference group", reference, design.groups)

    link = link_of(family, parameter)
    evidence = from_quantiles(part["quantiles"].values, part["level"].values, link)
    if joint:
        fits = (cohort.load_fit(record, label) for record in records.index)
        evidence = from_counts(fits, parameter, evidence)
    data = model_data(evidence, design)
    sampled = sample_population(data, seed)
    eta = np.array([draw_records(p, data, rng) for p in sampled.each(4)])
    wanted = loo and len(design.groups) > 1
    gain = groups_against_none(sampled, evidence, design, seed) if wanted else None

    tree = _tree(sampled, evidence, design, reference)
    posterior: Any = tree["posterior"]
    if negligible is None:
        within = records["estimate"] - records.groupby("group")["estimate"].transform("mean")
        negligible = NEGLIGIBLE_SDS * within.std()
    contrasts = _effects(posterior, "contrast", "group", levels)
    contrasts["p_negligible"] = [
        float((abs(posterior["contrast"].sel(compared=name)) <= negligible).mean())
        for name in contrasts.index
    ]
    own = {"estimate": "own", "lower": "own_lower", "upper": "own_upper"}
    shrunken = _intervals(evidence.value(eta), records.index, levels)

    checks = sampled.diagnostics
    notes += cohort._outdated()
    if not cohort.settings["reading"].get("clean"):
        adjusted = ECTOPIC_SHARE in map(str.casefold, cells.columns)
        notes += ectopic_confounder(records, arguments["signal"], adjusted)
    notes += [*_cautions(records, design, arguments, parameter, joint), *checks.problems]
    if gain and (gain["high_pareto_k"] or not gain["converged"]):
        cause = f"{gain['high_pareto_k']} subject(s) sway the fit" if gain["converged"] else None
        notes.append(f"The LOO gain is rough, because {cause or 'a model did not converge'}.")
    for note in notes if warn else ():
        warnings.warn(note, BayesHRVWarning, stacklevel=2)
    return GroupComparison(
        parameter=parameter,
        unit=parameter_unit(parameter, UNITS[arguments["signal"]]),
        reference=reference,
        groups=_group_table(posterior, evidence, design, levels, rng),
        contrasts=contrasts,
        covariates=_effects(posterior, "slope", "covariate", levels),
        records=records[["group", "subject", *own]].rename(columns=own).join(shrunken),
        check=predictive_check(sampled, data, evidence, design, levels, rng),
        loo=gain,
        diagnostics={
            "converged": not checks.problems,
            "r_hat": max(checks.r_hat.values()),
            "ess_bulk": min(checks.ess_bulk.values()),
            "divergences": int(sampled.diverging.sum()),
        },
        tree=tree,
        settings={
            "model": label,
            "link": link.name,
            "joint": joint,
            "covariates": list(cells.columns),
            "negligible": float(negligible),
            "prob": prob,
            "seed": int(seed),
            "labelled_records": int((records["labelled"] == 1).sum()),
            "simulated": bool(part["simulated"].any()),
            "batch": arguments
            | {k: cohort.settings[k] for k in ("reading", "resolution_ms", "seed")},
        },
        warnings=tuple(notes),
    )
