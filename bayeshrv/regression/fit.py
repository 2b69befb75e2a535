"""From the records' evidence and a formula's design to the tables of a regression."""

from typing import Any

import numpy as np
import pandas as pd

from bayeshrv.hierarchy.assessment import (
    intervals,
    predictive_check,
    replicate,
)
from bayeshrv.hierarchy.evidence import Evidence
from bayeshrv.hierarchy.findings import observed_cells
from bayeshrv.hierarchy.likelihood import Arrays, simulate
from bayeshrv.hierarchy.links import Link
from bayeshrv.hierarchy.sampler import MixedDraws, sample
from bayeshrv.regression.checks import missing_random_slope, residual_checks
from bayeshrv.regression.design import RegressionDesign
from bayeshrv.regression.effects import Problem, contrasts, on_natural_scale
from bayeshrv.regression.loo import score, subject_log_likelihood
from bayeshrv.regression.model import (
    error_sd,
    fixed_effects,
    regression_model,
    state_space,
)
from bayeshrv.regression.open_model import factor_coords
from bayeshrv.regression.series import EarlierReadings, describe_series, latest_of

_CURVE_POINTS = 41


def _posterior(sampled: MixedDraws, evidence: Evidence, design: RegressionDesign) -> dict[str, Any]:
    """On the link scale, under the names that `open_model` gives."""
    draws, unit, start = sampled.draws, evidence.unit, 0
    beta = fixed_effects(draws["beta_qr"], evidence, design)
    variables: dict[str, Any] = {"beta": (("term",), beta)}
    sd = draws["random_sd"]
    cholesky = draws["cholesky"].reshape(*sd.shape, sd.shape[-1]) / sd[..., None]
    for factor in design.factors:
        own, dims = slice(start, start := start + len(factor.terms)), tuple(factor_coords(factor))
        variables[f"{factor.name}_sd"] = (dims[:1], unit * sd[..., own] / factor.scale)
        if factor.is_correlated:
            rows = cholesky[..., own, own]
            variables[f"{factor.name}_corr"] = (dims, rows @ rows.swapaxes(-1, -2))
    variables["residual_sd"] = ((), unit * draws["residual_sd"][..., 0])
    scalars = ("autocorrelation", "nugget", "error_scale")
    return variables | {name: ((), draws[name][..., 0]) for name in scalars if draws[name].size}


def _components(
    variables: dict[str, Any], design: RegressionDesign, levels: list[float]
) -> pd.DataFrame:
    columns: dict[str, np.ndarray] = {}
    for factor in design.factors:
        sd, corr = f"{factor.name}_sd", f"{factor.name}_corr"
        columns |= {
            f"{sd}[{term}]": variables[sd][1][..., k] for k, term in enumerate(factor.terms)
        }
        for j, k in np.argwhere(np.triu(factor.block[:, None] == factor.block, 1)):
            columns[f"{corr}[{factor.terms[j]}, {factor.terms[k]}]"] = variables[corr][1][..., j, k]
    columns |= {name: draws for name, (dims, draws) in variables.items() if not dims}
    index = pd.Index(columns, name="component")
    return intervals(np.stack(list(columns.values()), axis=-1), index, levels)


def _terms(beta: np.ndarray, names: list[str], link: Link, levels: list[float]) -> pd.DataFrame:
    table = intervals(beta, pd.Index(names, name="term"), levels)
    if link.name == "log":
        table[["ratio", "ratio_lower", "ratio_upper"]] = link.inverse(table.to_numpy())
    return table.assign(p_above=(beta > 0).mean(axis=0))


def _curve(
    problem: Problem, beta: np.ndarray, earlier: EarlierReadings | None, levels: list[float]
) -> pd.DataFrame:
    questions, parts = problem.questions, []
    if (name := questions.x) is None:
        return pd.DataFrame(columns=["group", "x", "estimate", "lower", "upper"])
    for cell, setting in questions.levels.items():
        seen = questions.fixed.frame[name][problem.records["group"] == cell]
        grid = np.linspace(seen.min(), seen.max(), _CURVE_POINTS)
        rows = questions.fixed.at([setting | {name: x} for x in grid])
        part = intervals(problem.evidence.link.inverse(beta @ rows.T), pd.Index(grid), levels)
        if earlier:
            usual = pd.DataFrame(
                [earlier.usual_range(x, earlier.typical_sd, levels) for x in rows], grid
            )
            part = part.assign(new_lower=usual["lower"], new_upper=usual["upper"])
        parts.append(pd.DataFrame({"group": cell, "x": problem.shown(name, grid)}, grid).join(part))
    return pd.concat(parts, ignore_index=True)


def _replicate(p: Arrays, d: Arrays, evidence: Evidence, rng: Any) -> np.ndarray:
    eta = simulate(state_space(p, d), rng)[1][np.argsort(d["order"])]
    return replicate(eta, error_sd(p, evidence.sd), evidence, rng)


def fit_regression(
    problem: Problem, *, loo: bool, levels: list[float], seed: int
) -> tuple[dict[str, Any], np.ndarray, list[str]]:
    """The model's fields of a `RegressionRecord`, each effect's weights on beta, and warnings."""
    evidence, design, questions = problem.evidence, problem.design, problem.questions
    rng, model = np.random.default_rng(seed), regression_model(evidence, design)
    sampled, d, link, fixed = sample(model, seed), model.data, evidence.link, questions.fixed
    groups = {"posterior": _posterior(sampled, evidence, design)}
    beta = groups["posterior"]["beta"][1].reshape(-1, len(fixed.names))

    replicates = np.array([_replicate(p, d, evidence, rng) for p in sampled.thinned(4)])
    check = predictive_check(replicates, evidence, [*problem.records["group"]], levels)
    more, notes = residual_checks(evidence.peak, replicates, questions, design, levels)
    notes = [*missing_random_slope(questions, design), *notes, *sampled.diagnostics.problems]

    series, earlier, diagnostics = None, None, sampled.summary()
    if problem.time is not None and not design.subject.any():
        earlier = EarlierReadings(evidence, design, latest_of(problem.time), seed)
        series = describe_series(problem, problem.time, beta, earlier, levels)
        notes += [f"Without the latest reading: {x}" for x in earlier.sampled.diagnostics.problems]
        diagnostics["converged"] &= not earlier.sampled.diagnostics.problems
    elif loo and design.subject.any():
        each = [subject_log_likelihood(problem, p, d, rng) for p in sampled.thinned(1)]
        shape = (*sampled.diverging.shape, -1)
        groups["log_likelihood"] = {"subjects": (("subject",), np.reshape(each, shape))}

    described, weights = contrasts(questions, problem.first_dates)
    is_interaction = described["predictors"].map(len).to_numpy() > 1
    effects = on_natural_scale(beta @ weights.T, described.index, link, levels, is_interaction)
    cells = pd.Index(questions.levels, name="group")
    typical = link.inverse(beta @ fixed.at(list(questions.levels.values())).T)
    coords = {"term": fixed.names, "subject": problem.records["subject"].unique().tolist()}
    for factor in design.factors:
        coords |= factor_coords(factor)
    tree = sampled.tree(coords, **groups)
    fields = {
        "terms": _terms(beta, fixed.names, link, levels),
        "effects": described[["term"]].join(effects).join(described.drop(columns="term")),
        "cells": observed_cells(problem.records).loc[cells].join(intervals(typical, cells, levels)),
        "curve": _curve(problem, beta, earlier, levels),
        "components": _components(groups["posterior"], design, levels),
        "series": series,
        "check": pd.DataFrame(check + more),
        "loo": score(tree),
        "diagnostics": diagnostics,
        "tree": tree,
    }
    return fields, weights, notes
