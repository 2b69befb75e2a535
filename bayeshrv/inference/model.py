"""The PyMC model of a family on counts: sum over bins of count * log P(x in bin)."""

from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size

from bayeshrv.families import Family
from bayeshrv.families.base import Bins, Tensor
from bayeshrv.families.built_in import BUILT_IN
from bayeshrv.inference.priors import Priors, concentration, prior_name, user_prior
from bayeshrv.signals import Histogram

FULL_QUADRATURE = 8


@cache
def quadrature(order: int) -> dict[str, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return {"nodes": (nodes + 1) / 2, "weights": weights / 2}


def model_data(histogram: Histogram, counts: np.ndarray | None = None) -> dict[str, np.ndarray]:
    """The model's data. A run of empty bins becomes one bin, since none adds to the likelihood."""
    counts = histogram.counts if counts is None else counts
    occupied = np.flatnonzero(counts)
    kept = np.union1d(occupied, occupied + 1)
    relative_tick = histogram.tick / histogram.spread
    order = 3 if relative_tick < 0.15 else 5 if relative_tick < 0.6 else FULL_QUADRATURE
    return {
        "edges": np.array(histogram.edges[kept], dtype=float),
        "counts": counts[kept[:-1]].astype(float),
        "reference": np.array([histogram.centre, histogram.spread], dtype=float),
        **quadrature(order),
    }


def folded_counts(family: Family, histogram: Histogram, counts: np.ndarray | None) -> np.ndarray:
    """Counts with the same likelihood in about half the bins, where the law is symmetric about 0.

    Each bin below zero is added to its mirror image, if it has one. A user's claim of symmetry is
    not relied on, since a wrong one would go unseen.
    """
    counts, edges = histogram.counts if counts is None else counts, histogram.edges
    if not (family.symmetric and family.name in BUILT_IN and histogram.signal == "increments"):
        return counts
    mirror = np.minimum(np.searchsorted(edges, -edges[1:]), counts.size - 1)
    moves = (edges[1:] <= 0) & (edges[mirror] == -edges[1:]) & (edges[mirror + 1] == -edges[:-1])
    return np.bincount(np.where(moves, mirror, np.arange(counts.size)), counts, counts.size)


def add_parameters(
    family: Family, priors: Priors, centre: Tensor, spread: Tensor, fixed: tuple[str, ...] = ()
) -> dict[str, Tensor]:
    """Give the enclosing model the family's parameters, and return them by name."""
    model = pm.modelcontext(None)
    values: dict[str, Tensor] = {}
    for parameter in family.parameters:
        if parameter.name in fixed:
            values[parameter.name] = pt.constant(0.0)
            continue
        name = prior_name(parameter, priors)
        if parameter.link == "simplex":
            alpha = concentration(priors[name]) if name in priors else parameter.prior(0, 0)
            prior = pm.Dirichlet.dist(alpha * pt.ones(model.dim_lengths["component"]))
        else:
            prior = user_prior(parameter, priors) if name in priors else None
            prior = parameter.prior(centre, spread) if prior is None else prior
            if parameter.per_component:
                prior = change_dist_size(prior, (model.dim_lengths["component"],))
        variable = model.register_rv(
            prior, name, dims="component" if parameter.per_component else None
        )
        values[name] = variable
        if parameter.reciprocal:
            other = parameter.reciprocal if name == parameter.name else parameter.name
            values[other] = pm.Deterministic(other, 1 / variable)
    return values


def make_model(
    family: Family, priors: Priors, data: dict[str, Any], components: int, fixed: tuple[str, ...]
) -> tuple[pm.Model, Tensor]:
    """The model and its log bin probabilities.

    The likelihood is a potential and not an observed variable, so that no tool takes a bin for
    one observation.
    """
    coords = {"component": np.arange(components)} if family.is_mixture else {}
    with pm.Model(coords=coords, model=None) as model:
        shared = {name: pm.Data(name, value) for name, value in data.items()}
        values = add_parameters(
            family, priors, shared["reference"][0], shared["reference"][1], fixed
        )
        bins = Bins(shared["edges"], shared["nodes"], shared["weights"])
        log_probability = family.log_bin_probability(values, bins)
        pm.Potential("likelihood", (shared["counts"] * log_probability).sum())
    return model, log_probability
