"""Whether the hierarchical model describes the records, and whether it needs its groups."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayeshrv.hierarchy.arrays import ODD_FACTOR, ODD_PRIOR, Arrays, model_data
from bayeshrv.hierarchy.design import Design
from bayeshrv.hierarchy.evidence import Evidence
from bayeshrv.hierarchy.marginal import NUMERIC, predictors, subject_log_likelihood
from bayeshrv.hierarchy.sampler import Sampled, sample_population
from bayeshrv.inference.loo import leave_one_out

_STATISTICS: dict[str, Any] = {
    "10th percentile": partial(np.quantile, q=0.1),
    "median": np.median,
    "90th percentile": partial(np.quantile, q=0.9),
    "SD": np.std,
}


def predictive_check(
    sampled: Sampled,
    data: Arrays,
    evidence: Evidence,
    design: Design,
    levels: list[float],
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Statistics of each group's estimates, against those of new cohorts with the same design."""
    cohorts, responds = [], design.responds
    for p in sampled.thinned(4):
        expected, load, tau = (copies[: design.group.size] for copies in predictors(p, data))
        u = rng.normal(size=design.subject.max() + 1)[design.subject]
        odd = responds & (rng.random(responds.size) < ODD_PRIOR)
        tau = tau * np.where(odd, ODD_FACTOR, 1.0)[design.subject]
        cohorts.append(rng.normal(evidence.clip(rng.normal(expected + load * u, tau)), evidence.sd))
    replicates, observed = evidence.value(np.array(cohorts)), evidence.value(evidence.centre)
    rows = []
    for g, group in enumerate(design.groups):
        for name, statistic in _STATISTICS.items():
            inside = design.group == g
            with np.errstate(over="ignore", invalid="ignore"):
                lower, upper = np.quantile(statistic(replicates[:, inside], axis=1), levels)
            own = float(statistic(observed[inside]))
            rows.append([group, name, own, lower, upper, bool(lower <= own <= upper)])
    return pd.DataFrame(
        rows, columns=["group", "statistic", "observed", "lower", "upper", "inside"]
    )


def _loo(sampled: Sampled, data: Arrays) -> tuple[np.ndarray, np.ndarray]:
    return leave_one_out(
        np.array([subject_log_likelihood(NUMERIC, p, data) for p in sampled.thinned(2)])
    )


def groups_against_none(
    sampled: Sampled, evidence: Evidence, design: Design, seed: int
) -> dict[str, Any]:
    """Leave-one-subject-out, against one mean and one spread with the same covariates."""
    merged = model_data(evidence, design, merge_groups=True)
    null = sample_population(merged, seed)
    apart, together = _loo(sampled, model_data(evidence, design)), _loo(null, merged)
    differences = apart[0] - together[0]
    return {
        "elpd_diff": float(differences.sum()),
        "se_diff": float(np.sqrt(differences.size * differences.var())),
        "subjects": differences.size,
        "high_pareto_k": int((np.maximum(apart[1], together[1]) > 0.7).sum()),
        "converged": not (null.diagnostics.problems or sampled.diagnostics.problems),
    }
