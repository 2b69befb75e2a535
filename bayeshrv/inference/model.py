"""The PyMC model of a family: its priors, and the likelihood of `observation`."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size

from bayeshrv.families import Family, Parameter
from bayeshrv.families.base import Tensor, Values
from bayeshrv.inference.initial_point import started, starts_inside
from bayeshrv.inference.priors import (
    Priors,
    concentration,
    prior_name,
    user_prior,
    variable_range,
)
from bayeshrv.observation import Observation
from bayeshrv.observation.observe import add_observed

OBSERVED = "beats"


def empty_model(family: Family, components: int | Tensor) -> pm.Model:
    """A model with the dimension `component`, if the family has a vector."""
    model = pm.Model(model=None)
    if any(p.per_component for p in family.parameters):
        if isinstance(components, int):
            model.add_coord("component", range(components))
        else:
            model.add_coord("component", length=components)
    return model


def _prior(parameter: Parameter, priors: Priors, centre: Tensor, spread: Tensor) -> Tensor:
    name, lengths = prior_name(parameter, priors), pm.modelcontext(None).dim_lengths
    if parameter.link == "simplex":
        alpha = concentration(priors[name]) if name in priors else parameter.prior(0, 0)
        return pm.Dirichlet.dist(alpha * pt.ones(lengths["component"]))
    prior = user_prior(parameter, priors) if name in priors else parameter.prior(centre, spread)
    return change_dist_size(prior, (lengths["component"],)) if parameter.per_component else prior


def add_parameters(
    family: Family,
    priors: Priors,
    centre: Tensor,
    spread: Tensor,
    fixed: tuple[str, ...] = (),
    start: Values | None = None,
) -> dict[str, Tensor]:
    """Give the enclosing model the family's parameters, and return them by name.

    `start` is where a sampler is to begin, if the prior's own support point will not do.
    """
    model = pm.modelcontext(None)
    values: dict[str, Tensor] = {}
    for p in family.parameters:
        if p.name in fixed:
            values[p.name] = pt.constant(0.0)
            continue
        name, prior = prior_name(p, priors), _prior(p, priors, centre, spread)
        options: dict[str, object] = {"dims": ("component",) if p.per_component else None}
        if start:
            bounds = variable_range(p, priors)
            # A mixture's components must start apart. The sampler's jitter, a factor of e on a
            # logarithm, would swap components that only their widths tell apart.
            if (family.is_mixture and p.per_component) or not starts_inside(prior, *bounds):
                value = start[p.name] if name == p.name else 1 / np.asarray(start[p.name])
                ordered = name == family.order_by and not p.is_location
                prior, transform = started(prior, value, p, *bounds, ordered=ordered)
                options["default_transform"] = transform
        values[name] = variable = model.register_rv(prior, name, **options)
        if p.reciprocal:
            other = p.reciprocal if name == p.name else p.name
            values[other] = pm.Deterministic(other, 1 / variable)
    return values


def prior_model(observation: Observation, priors: Priors, components: int) -> pm.Model:
    family, signal = observation.family, observation.histogram.signal
    with empty_model(family, components) as model:
        reference = pm.Data("reference", observation.data["reference"])
        add_parameters(family, priors, reference[0], reference[1], family.fixed_on(signal))
    return model


def _name_the_likelihood(observation: Observation, values: Mapping[str, Tensor]) -> None:
    """The total log likelihood and its data, under their released names. No sampler uses them."""
    model, data = pm.modelcontext(None), dict[str, Tensor]()
    for name, array in observation.data.items():
        if name not in model.named_vars:
            data[name] = pt.constant(array, name=name)
            model.register_data_var(data[name])
    total, _ = observation.log_likelihood(observation.family, values, data)
    model.add_named_variable(total.copy(name="likelihood"))


def observed_model(
    observation: Observation, priors: Priors, components: int, start: Values
) -> pm.Model:
    family, fixed = observation.family, observation.family.fixed_on(observation.histogram.signal)
    with empty_model(family, components) as model:
        reference = pm.Data("reference", observation.data["reference"])
        values = add_parameters(family, priors, reference[0], reference[1], fixed, start)
        free = {p.name: values[p.name] for p in family.parameters if p.name not in fixed}
        add_observed(OBSERVED, (observation,), free)
        _name_the_likelihood(observation, values)
    return model
