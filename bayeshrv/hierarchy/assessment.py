"""What is read off a mixed model's draws: intervals, the predictive check, and LOO by subject.

An estimate is a posterior median with an equal-tailed credible interval. The posterior predictive
check draws new random effects for the same design, and then y ~ N(eta, se^2) within any bounds,
where a regression multiplies se by its error_scale. It compares each group's quantiles and SD with
their replicates. The elpd of n subjects is the sum of their own, with the standard error
sqrt(n var) (Vehtari et al. 2017).
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayeshrv.hierarchy.evidence import Evidence

HIGH_PARETO_K = 0.7
_STATISTICS: dict[str, Any] = {
    "10th percentile": partial(np.quantile, q=0.1),
    "median": np.median,
    "90th percentile": partial(np.quantile, q=0.9),
    "SD": np.std,
}


def intervals(draws: np.ndarray, index: pd.Index, levels: list[float]) -> pd.DataFrame:
    """A row for each entry along the last axis."""
    flat = draws.reshape(int(np.prod(draws.shape[:-1])), len(index))
    quantiles = np.quantile(flat, [0.5, *levels], axis=0).T if len(index) else None
    return pd.DataFrame(quantiles, index, ["estimate", "lower", "upper"], dtype=float)


def check_row(
    group: str, statistic: str, observed: float, replicated: np.ndarray, levels: list[float]
) -> dict[str, Any]:
    lower, upper = np.quantile(replicated, levels)
    ends = {"lower": lower, "upper": upper, "inside": bool(lower <= observed <= upper)}
    return {"group": group, "statistic": statistic, "observed": float(observed), **ends}


def replicate(
    eta: np.ndarray, sd: np.ndarray, evidence: Evidence, rng: np.random.Generator
) -> np.ndarray:
    """The estimates that records with these true values (draw, record) and errors would give."""
    return evidence.clip(rng.normal(evidence.clip(eta), sd))


def predictive_check(
    replicates: np.ndarray, evidence: Evidence, groups: Sequence[str], levels: list[float]
) -> list[dict[str, Any]]:
    """Statistics of each group's estimates, against those of new cohorts with the same design."""
    replicates, observed = evidence.value(replicates), evidence.value(evidence.centre)
    members = {group: np.asarray(groups) == group for group in dict.fromkeys(groups)}
    with np.errstate(over="ignore", invalid="ignore"):
        return [
            check_row(group, name, of(observed[rows]), of(replicates[:, rows], axis=1), levels)
            for group, rows in members.items()
            for name, of in _STATISTICS.items()
        ]


def total_and_error(pointwise: np.ndarray) -> tuple[float, float]:
    """The sum of the subjects' elpd, or of its differences, and the standard error of that."""
    return float(pointwise.sum()), float(np.sqrt(pointwise.size * pointwise.var()))


def is_clear_gain(elpd_diff: Any, se_diff: Any) -> Any:
    """Below a gain of 4, the standard error itself is unreliable."""
    return elpd_diff > np.maximum(2 * se_diff, 4)
