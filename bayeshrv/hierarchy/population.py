"""The hierarchical PyMC model: its priors, and the subjects' marginal likelihood."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeshrv.hierarchy.design import Design
from bayeshrv.hierarchy.evidence import Evidence
from bayeshrv.hierarchy.marginal import SYMBOLIC, model_data, subject_log_likelihood

KEPT = ("centre", "spread", "slope", "share")


def population_sizes(data: dict[str, np.ndarray]) -> dict[str, int]:
    """The lengths of the free variables, in the order of what `add_population` returns."""
    (groups, terms), shares = data["group_x"].shape, int(data["share_of"].max()) + 1
    return {"deviation": groups, "spread": groups, "slope": terms, "share": shares}


def add_population(d: dict[str, Any], sizes: dict[str, Any]) -> dict[str, Any]:
    """The priors, in units of the SD of all the records' estimates."""
    spread = pm.HalfStudentT("spread", nu=4, sigma=1, shape=(sizes["spread"],))
    slope = pm.Normal("slope", 0, 2.5, shape=(sizes["slope"],))
    share = pm.Beta("share", 1, d["share_beta"][0], shape=(sizes["share"],))
    # A centre is sampled in standard errors from its group's average, which avoids a funnel.
    total = pt.sqrt(spread**2 + d["group_sd"] ** 2)
    error = total / pt.sqrt(d["group_size"])
    deviation = pm.Flat("deviation", shape=(sizes["deviation"],))
    centre = d["group_peak"] - (d["group_x"] * slope).sum(axis=1) + error * deviation
    # Data cannot tell how far beyond a bound a centre lies, so its prior fades within a few SDs.
    beyond = pt.maximum(pt.maximum(centre - d["range"][1], d["range"][0] - centre), 0)
    prior = pm.logp(pm.Normal.dist(0, 5), centre) - (beyond / (2 * total)) ** 2 / 2
    pm.Potential("centre_prior", (prior + pt.log(error)).sum())
    return dict(zip(KEPT, (centre, spread, slope, share), strict=True))


def define_population(data: dict[str, Any], sizes: dict[str, Any]) -> list[Any]:
    population = add_population(data, sizes)
    pm.Potential("likelihood", subject_log_likelihood(SYMBOLIC, population, data).sum())
    return list(population.values())


def open_model(evidence: Evidence, design: Design) -> pm.Model:
    """The same model with its data in place, as PyMC's own functions expect it."""
    data = model_data(evidence, design)
    with pm.Model(coords={"group": design.groups}, model=None) as model:
        constants = {name: pt.as_tensor(values) for name, values in data.items()}
        centre, spread, *_ = define_population(constants, population_sizes(data))
        pm.Deterministic("link_centre", evidence.origin + evidence.unit * centre, dims="group")
        pm.Deterministic("link_spread", evidence.unit * spread, dims="group")
    return model
