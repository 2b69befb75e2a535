"""From the records' evidence and the design to the tables of a comparison."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeshrv.hierarchy.assessment import (
    HIGH_PARETO_K,
    intervals,
    predictive_check,
    replicate,
    total_and_error,
)
from bayeshrv.hierarchy.contrasts import Contrast, contrast_table
from bayeshrv.hierarchy.design import GroupDesign
from bayeshrv.hierarchy.evidence import Evidence
from bayeshrv.hierarchy.likelihood import Arrays, draw_eta, draw_states, given, simulate
from bayeshrv.hierarchy.population import (
    OUTLIER_PRIOR,
    draw_cases,
    group_model,
    loadings,
    state_space,
)
from bayeshrv.hierarchy.sampler import MixedDraws, sample
from bayeshrv.inference.psis import leave_one_out


def own_estimates(records: pd.DataFrame) -> pd.DataFrame:
    own = {"estimate": "own", "lower": "own_lower", "upper": "own_upper"}
    return records[["group", "subject", *own]].rename(columns=own)


def _tree(
    sampled: MixedDraws, evidence: Evidence, design: GroupDesign, compared: list[Contrast]
) -> xr.DataTree:
    """The draws in the parameter's unit (mean, contrast) and on the link scale (the rest)."""
    draws, dims = sampled.draws, ("group",)
    centre = evidence.origin + evidence.unit * draws["centre"]
    spread = evidence.unit * draws["spread"]
    variables: dict[str, Any] = {
        "mean": (dims, evidence.link.mean(centre, spread)),
        "centre": (dims, centre),
        "spread": (dims, spread),
    }
    coords: dict[str, Any] = {"group": design.groups}
    if compared:
        contrasts = np.stack([one.of(variables["mean"][1]) for one in compared], axis=-1)
        variables["contrast"] = (("compared",), contrasts)
        coords["compared"] = [one.name for one in compared]
    if design.terms:
        variables["slope"] = (("term",), evidence.unit * draws["slope"] / design.x_scale)
        coords["term"] = design.terms
    if design.responds.any():
        variables["share"] = (dims, (draws["load"] / draws["spread"]) ** 2)
    elif design.repeated.any():
        variables["share"] = ((), draws["share"][..., 0])
    return sampled.tree(coords, posterior=variables)


def _group_table(
    posterior: Any, evidence: Evidence, records: pd.DataFrame, levels: list[float], rng: Any
) -> pd.DataFrame:
    index = pd.Index(posterior["group"].values.tolist(), name="group")
    table = intervals(posterior["mean"].values, index, levels)
    new = evidence.link.inverse(rng.normal(posterior["centre"].values, posterior["spread"].values))
    table[["new_lower", "new_upper"]] = intervals(new, index, levels)[["lower", "upper"]]
    table["spread"] = np.median(posterior["spread"].values, axis=(0, 1))
    return table.join(records.groupby("group")["subject"].agg(records="size", subjects="nunique"))


def _slopes(posterior: Any, design: GroupDesign, levels: list[float]) -> pd.DataFrame:
    draws = posterior["slope"].values if design.terms else np.empty((1, 1, 0))
    table = intervals(draws, pd.Index(design.terms, name="covariate", dtype=str), levels)
    return table.assign(
        p_above=(draws > 0).mean(axis=(0, 1)), p_below=(draws < 0).mean(axis=(0, 1))
    )


def _draw_etas(
    p: Arrays, d: Arrays, evidence: Evidence, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each record's eta given its data, and that of a new record in its place.

    In the first, the random effects are drawn as if there were no bound, and the rest exactly.
    """
    space, seen, new = (
        state_space(p, d),
        draw_cases(d, p["p_odd"], rng),
        draw_cases(d, OUTLIER_PRIOR, rng),
    )
    own, record = space.take(seen), d["row_record"][seen]
    states = draw_states(own, evidence.peak[record], evidence.sd[record], rng)
    order = np.argsort(record)
    eta = draw_eta(given(own, states).mean[order], own.variance[order], evidence, rng)
    return eta, simulate(space.take(new), rng)[1][np.argsort(d["row_record"][new])]


def _groups_against_none(
    sampled: MixedDraws, evidence: Evidence, design: GroupDesign, seed: int
) -> dict[str, Any]:
    """Leave-one-subject-out, against one mean and one spread with the same covariates."""
    null = sample(group_model(evidence, design, merge_groups=True), seed)
    apart, together = (
        leave_one_out(np.concatenate(one.draws["log_likelihood"])[::2]) for one in (sampled, null)
    )
    gain, error = total_and_error(apart[0] - together[0])
    return {
        "elpd_diff": gain,
        "se_diff": error,
        "subjects": apart[0].size,
        "high_pareto_k": int((np.maximum(apart[1], together[1]) > HIGH_PARETO_K).sum()),
        "converged": not (null.diagnostics.problems or sampled.diagnostics.problems),
    }


def _sampler_notes(sampled: MixedDraws, gain: dict[str, Any] | None) -> list[str]:
    notes = list(sampled.diagnostics.problems)
    if gain and (gain["high_pareto_k"] or not gain["converged"]):
        cause = f"Pareto k is high for {gain['high_pareto_k']} influential subject(s)"
        cause = cause if gain["converged"] else "a model did not converge"
        notes.append(f"The LOO gain is unreliable, because {cause}.")
    return notes


def compare_groups(
    records: pd.DataFrame,
    evidence: Evidence,
    design: GroupDesign,
    *,
    compared: list[Contrast],
    negligible: float,
    loo: bool,
    levels: list[float],
    seed: int,
) -> tuple[dict[str, Any], Sequence[str]]:
    """The fields of a `GroupRecord` that come from the model, and the sampler's warnings.

    `records` has each record's group, subject, and own estimate, lower and upper.
    """
    rng, model = np.random.default_rng(seed), group_model(evidence, design)
    sampled, responds = sample(model, seed), design.responds
    etas = [_draw_etas(p, model.data, evidence, rng) for p in sampled.thinned(4)]
    eta, new = np.stack(etas, axis=1)
    replicates = replicate(new, evidence.sd, evidence, rng)
    wanted = loo and len(design.groups) > 1
    gain = _groups_against_none(sampled, evidence, design, seed) if wanted else None

    tree = _tree(sampled, evidence, design, compared)
    posterior: Any = tree["posterior"]
    load = evidence.unit * loadings(sampled.draws)[0]
    contrasts = contrast_table(posterior, compared, design, evidence.link, load, negligible, levels)
    shrunken = intervals(evidence.value(eta), records.index, levels)
    if responds.any():
        p_odd = sampled.draws["p_odd"].mean(axis=(0, 1))
        shrunken["p_odd"] = np.where(responds, p_odd, np.nan)[design.subject]
    fields = {
        "groups": _group_table(posterior, evidence, records, levels, rng),
        "contrasts": contrasts,
        "covariates": _slopes(posterior, design, levels),
        "records": own_estimates(records).join(shrunken),
        "check": pd.DataFrame(predictive_check(replicates, evidence, [*records["group"]], levels)),
        "loo": gain,
        "diagnostics": sampled.summary(),
        "tree": tree,
    }
    return fields, _sampler_notes(sampled, gain)
