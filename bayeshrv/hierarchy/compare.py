"""From the records' evidence and the design to the tables of a comparison."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeshrv.hierarchy.arrays import model_data
from bayeshrv.hierarchy.assessment import groups_against_none, predictive_check
from bayeshrv.hierarchy.cells import Comparison
from bayeshrv.hierarchy.contrasts import contrast_table
from bayeshrv.hierarchy.design import Design
from bayeshrv.hierarchy.evidence import Evidence
from bayeshrv.hierarchy.marginal import chance_of_odd, draw_records, loadings
from bayeshrv.hierarchy.sampler import Sampled, sample_population


def _intervals(draws: np.ndarray, index: pd.Index, levels: list[float]) -> pd.DataFrame:
    """A row for each entry along the last axis."""
    flat = draws.reshape(int(np.prod(draws.shape[:-1])), len(index))
    quantiles = np.quantile(flat, [0.5, *levels], axis=0).T if len(index) else None
    return pd.DataFrame(quantiles, index, ["estimate", "lower", "upper"], dtype=float)


def _tree(
    sampled: Sampled, evidence: Evidence, design: Design, compared: list[Comparison]
) -> xr.DataTree:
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
    if compared:
        contrasts = np.stack([one.of(variables["mean"][1]) for one in compared], axis=-1)
        variables["contrast"] = ((*dims[:2], "compared"), contrasts)
        coords["compared"] = [one.name for one in compared]
    if design.terms:
        variables["slope"] = ((*dims[:2], "term"), evidence.unit * draws["slope"] / design.x_scale)
        coords["term"] = design.terms
    if design.responds.any():
        variables["share"] = (dims, (draws["load"] / draws["spread"]) ** 2)
    elif design.repeated.any():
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


def _slopes(posterior: Any, design: Design, levels: list[float]) -> pd.DataFrame:
    draws = posterior["slope"].values if design.terms else np.empty((1, 1, 0))
    table = _intervals(draws, pd.Index(design.terms, name="covariate", dtype=str), levels)
    return table.assign(
        p_above=(draws > 0).mean(axis=(0, 1)), p_below=(draws < 0).mean(axis=(0, 1))
    )


def _sampler_notes(sampled: Sampled, gain: dict[str, Any] | None) -> list[str]:
    notes = list(sampled.diagnostics.problems)
    if gain and (gain["high_pareto_k"] or not gain["converged"]):
        cause = f"{gain['high_pareto_k']} subject(s) sway the fit" if gain["converged"] else None
        notes.append(f"The LOO gain is rough, because {cause or 'a model did not converge'}.")
    return notes


def compare_groups(
    records: pd.DataFrame,
    evidence: Evidence,
    design: Design,
    *,
    compared: list[Comparison],
    negligible: float,
    loo: bool,
    levels: list[float],
    seed: int,
) -> tuple[dict[str, Any], Sequence[str]]:
    """The fields of a `GroupRecord` that come from the model, and the sampler's warnings.

    `records` has each record's group, subject, and own estimate, lower and upper.
    """
    rng, data = np.random.default_rng(seed), model_data(evidence, design)
    sampled = sample_population(data, seed)
    populations, responds = sampled.thinned(4), design.responds
    odd = np.array([chance_of_odd(p, data) if responds.any() else responds for p in populations])
    eta = np.array([draw_records(p, data, o, rng) for p, o in zip(populations, odd, strict=True)])
    wanted = loo and len(design.groups) > 1
    gain = groups_against_none(sampled, evidence, design, seed) if wanted else None

    tree = _tree(sampled, evidence, design, compared)
    posterior: Any = tree["posterior"]
    load = evidence.unit * loadings(sampled.draws)[0]
    contrasts = contrast_table(posterior, compared, design, evidence.link, load, negligible, levels)
    own = {"estimate": "own", "lower": "own_lower", "upper": "own_upper"}
    shrunken = _intervals(evidence.value(eta), records.index, levels)
    if responds.any():
        shrunken["p_odd"] = np.where(responds, odd.mean(axis=0), np.nan)[design.subject]
    checks = sampled.diagnostics
    fields = {
        "groups": _group_table(posterior, evidence, design, levels, rng),
        "contrasts": contrasts,
        "covariates": _slopes(posterior, design, levels),
        "records": records[["group", "subject", *own]].rename(columns=own).join(shrunken),
        "check": predictive_check(sampled, data, evidence, design, levels, rng),
        "loo": gain,
        "diagnostics": {
            "converged": not checks.problems,
            "r_hat": max(checks.r_hat.values()),
            "ess_bulk": min(checks.ess_bulk.values()),
            "divergences": int(sampled.diverging.sum()),
        },
        "tree": tree,
    }
    return fields, _sampler_notes(sampled, gain)
