"""Leave-one-subject-out cross-validation of a formula, and the ranking of several.

A subject's elpd is log p(their records | all other subjects), with their own random effects
integrated out. It is estimated by Pareto-smoothed importance sampling (Vehtari et al. 2017) from
each draw's log likelihood of that subject. Random effects that subjects share are drawn from their
posterior and conditioned on, which makes the subjects independent.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeshrv.errors import BayesHRVError
from bayeshrv.hierarchy.assessment import HIGH_PARETO_K, is_clear_gain, total_and_error
from bayeshrv.hierarchy.likelihood import Arrays, draw_states, given
from bayeshrv.inference.psis import leave_one_out
from bayeshrv.regression.effects import Problem
from bayeshrv.regression.model import error_sd, record_log_density, state_space
from bayeshrv.regression.record import RegressionRecord


def subject_log_likelihood(problem: Problem, p: Arrays, d: Arrays, rng: Any) -> np.ndarray:
    """Of the link-scale values. Subjects are independent given the effects that they share."""
    space, order, evidence = state_space(p, d), d["order"], problem.evidence
    if d["is_shared"].any():
        errors = error_sd(p, d["se"])
        states = draw_states(space, evidence.peak[order], errors, rng)
        space = given(space, states, d["is_shared"] > 0)
    rows = record_log_density(space, p, d) - np.log(evidence.unit * np.sqrt(2 * np.pi))
    return np.bincount(problem.design.subject[order], rows)


def _by_subject(tree: xr.DataTree) -> tuple[np.ndarray, np.ndarray]:
    draws = np.asarray(tree["log_likelihood/subjects"])
    return leave_one_out(draws.reshape(-1, draws.shape[-1]))


def score(tree: xr.DataTree) -> dict[str, Any] | None:
    if "log_likelihood" not in tree:
        return None
    pointwise, pareto_k = _by_subject(tree)
    elpd, error = total_and_error(pointwise)
    high = int((pareto_k > HIGH_PARETO_K).sum())
    return {"elpd": elpd, "se": error, "subjects": pointwise.size, "high_pareto_k": high}


def _verdict(table: pd.DataFrame) -> str:
    best, behind = table.index[0], table.iloc[1:]
    close = behind.index[~is_clear_gain(-behind["elpd_diff"], behind["se_diff"])]
    verdict = (
        f"but not clearly better than {' or '.join(close)}" if len(close) else "and clearly so"
    )
    rough = (table["high_pareto_k"] > 0) | ~table["converged"]
    caution = " The scores are rough: see high_pareto_k and converged." if rough.any() else ""
    return f"{best} predicts a new subject best, {verdict}.{caution}"


def compare_formulas(results: Sequence[RegressionRecord]) -> pd.DataFrame:
    """Rank regressions of the same records by leave-one-subject-out cross-validation.

    `elpd` is the log predictive density of the subjects left out, and higher is better.
    `elpd_diff` is its distance from the best, and `se_diff` the standard error of that distance.
    `attrs["sentence"]` gives the verdict.
    """
    by_formula = {result.formula: result for result in results}
    if len(by_formula) < 2:
        raise BayesHRVError("A comparison needs two different formulas. Give another.")
    first, pointwise, rows = results[0], {}, {}
    for formula, result in by_formula.items():
        if result.loo is None:
            raise BayesHRVError(
                f"{formula} has no LOO by subject. That needs several subjects, and loo=True."
            )
        own = ["subject", "own"]
        if not result.records[own].equals(first.records[own]):
            raise BayesHRVError(
                f"{formula} and {first.formula} differ in their outcome, subjects or records, so "
                "their scores cannot be compared. Use one outcome, and fill the missing cells or "
                "remove their rows from the manifest."
            )
        if result.settings["joint"] != first.settings["joint"]:
            raise BayesHRVError("Only one of the formulas took the counts. Give --joint to both.")
        pointwise[formula] = _by_subject(result.tree)[0]
        rows[formula] = result.loo["high_pareto_k"], result.diagnostics["converged"]
    best = max(pointwise.values(), key=np.sum)
    table = pd.DataFrame(
        [(*total_and_error(x), *total_and_error(x - best), *rows[k]) for k, x in pointwise.items()],
        pd.Index(pointwise, name="formula"),
        ["elpd", "se", "elpd_diff", "se_diff", "high_pareto_k", "converged"],
    ).sort_values("elpd", ascending=False)
    table.attrs["sentence"] = _verdict(table)
    return table
