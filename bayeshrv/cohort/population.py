"""The hierarchical PyMC model on the records' stored posteriors."""

from typing import Any

import numpy as np
import pymc as pm

from bayeshrv.cohort.marginal import SYMBOLIC, subject_log_likelihood
from bayeshrv.cohort.sampler import Sampled, sample


def population_sizes(data: dict[str, np.ndarray]) -> dict[str, int]:
    groups = int(data["group_of"].max()) + 1
    return {"centre": groups, "spread": groups, "slope": data["x"].shape[1], "share": 1}


def add_population(sizes: dict[str, Any]) -> dict[str, Any]:
    """The priors, in units of the SD of all the records' estimates."""
    return {
        "centre": pm.Normal("centre", 0, 5, shape=(sizes["centre"],)),
        "spread": pm.HalfStudentT("spread", nu=4, sigma=1, shape=(sizes["spread"],)),
        "slope": pm.Normal("slope", 0, 2.5, shape=(sizes["slope"],)),
        "share": pm.Uniform("share", 0, 1, shape=(sizes["share"],)),
    }


def _define(data: dict[str, Any], sizes: dict[str, Any]) -> dict[str, Any]:
    population = add_population(sizes)
    pm.Potential("likelihood", subject_log_likelihood(SYMBOLIC, population, data).sum())
    return population


def sample_population(data: dict[str, np.ndarray], seed: int) -> Sampled:
    sizes = population_sizes(data)
    return sample("The model of groups", _define, data, sizes, sizes, seed)
