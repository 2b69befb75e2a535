"""The hierarchical PyMC model: its priors, and the subjects' marginal likelihood."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayeshrv.hierarchy.arrays import Arrays, is_paired, model_data
from bayeshrv.hierarchy.design import Design
from bayeshrv.hierarchy.evidence import Evidence
from bayeshrv.hierarchy.marginal import SYMBOLIC, subject_log_likelihood
from bayeshrv.hierarchy.paired import add_paired_spreads, paired_sizes


def population_sizes(data: Arrays) -> dict[str, int]:
    """The lengths of the free variables."""
    groups, terms = data["group_x"].shape
    if is_paired(data):
        return {"deviation": groups, "slope": terms} | paired_sizes(data)
    return {"deviation": groups, "spread": groups, "slope": terms, "share": 1}


def kept_sizes(data: Arrays) -> dict[str, int]:
    """The lengths of what `define_population` returns, in its order."""
    groups, terms = data["group_x"].shape
    sizes = {"centre": groups, "spread": groups, "slope": terms}
    if is_paired(data):
        return sizes | dict.fromkeys(("load", "tau", "noise"), groups) | {"trust": 1}
    return sizes | {"share": 1}


def _add_spreads(d: Arrays, sizes: Arrays, deviation: Any) -> tuple[dict[str, Any], Any, Any]:
    """The counterpart of `add_paired_spreads` for groups of different people."""
    spread = pm.HalfStudentT("spread", nu=4, sigma=1, shape=(sizes["spread"],))
    share = pm.Uniform("share", 0, 1, shape=(sizes["share"],))
    error = pt.sqrt((spread**2 + d["group_sd"] ** 2) / d["group_size"])
    return {"spread": spread, "share": share}, error * deviation, pt.log(error).sum()


def add_population(d: Arrays, sizes: Arrays) -> dict[str, Any]:
    """The priors, in units of the SD of all the records' estimates."""
    slope = pm.Normal("slope", 0, 2.5, shape=(sizes["slope"],))
    # A centre is sampled in standard errors from its group's average, which avoids a funnel.
    deviation = pm.Flat("deviation", shape=(sizes["deviation"],))
    add_spreads = add_paired_spreads if is_paired(d) else _add_spreads
    spreads, offset, log_jacobian = add_spreads(d, sizes, deviation)
    centre = d["group_peak"] - (d["group_x"] * slope).sum(axis=1) + offset
    # Data cannot tell how far beyond a bound a centre lies, so its prior fades within a few SDs.
    beyond = pt.maximum(pt.maximum(centre - d["range"][1], d["range"][0] - centre), 0)
    fading = beyond**2 / (8 * (spreads["spread"] ** 2 + d["group_sd"] ** 2))
    prior = pm.logp(pm.Normal.dist(0, 5), centre) - fading
    pm.Potential("centre_prior", prior.sum() + log_jacobian)
    return {"centre": centre, "spread": spreads["spread"], "slope": slope} | spreads


def define_population(data: Arrays, sizes: Arrays) -> list[Any]:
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
