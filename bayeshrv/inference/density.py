"""One log posterior per family and priors, shared by every record, signal and K.

The function takes the data as arguments, and a point z that it maps to the link scale:
y = shift + matrix z, then `soft_clip` onto [low, high] wherever softness > 0. The optimiser
passes the identity. The sampler passes a whitening map and the parameters' ranges.
"""

import inspect
import json
from functools import cache, partial
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeshrv.engine.deferred import DeferredDensity
from bayeshrv.engine.density import cache_key
from bayeshrv.engine.graph import Tensor, log_density_at
from bayeshrv.errors import BayesHRVError
from bayeshrv.families.base import Family
from bayeshrv.families.built_in import BUILT_IN
from bayeshrv.families.registry import FAMILIES
from bayeshrv.inference.model import add_parameters, empty_model
from bayeshrv.inference.priors import Priors, prior_name
from bayeshrv.observation import observation_type

_MAP_EXAMPLE = {"matrix": np.eye(2), "frame": np.eye(2), "components": np.ones(1, int)}
_GRAPH_FILES = (
    "distributions/*.py",
    "engine/loop.py",
    *(f"families/{name}.py" for name in ("base", "bin_probability", "dynamic/recursion")),
    *(f"inference/{name}.py" for name in ("density", "model", "priors")),
    *(f"observation/{name}.py" for name in ("counts", "sequence")),
)


def log_posterior(family: Family, priors: Priors) -> DeferredDensity:
    """Its data are the matrix, the frame, K and then `Observation.data`.

    The rows of the frame are shift, low, high and softness. Its outputs are the log probabilities
    of `Observation.log_likelihood`.
    """
    return _density(family, json.dumps(priors, sort_keys=True))


def soft_clip(
    y: Tensor, low: Tensor, high: Tensor, softness: Tensor, softplus: Tensor, clip: Tensor
) -> Tensor:
    """The identity inside [low, high], bending towards each bound within `softness` of it.

    Under a logit, a posterior piled against a bound has a doubly exponential tail, where NUTS
    diverges. Under this map its tails are exponential.
    """
    inside = softplus((y - low) / softness) - softplus((y - high) / softness)
    return clip(low + softness * inside, low, high)


def _from_link(
    family: Family, priors: Priors, eta: Tensor, components: Tensor
) -> tuple[dict[str, Tensor], Tensor]:
    """The random variables' values at a point on the link scale, and the log Jacobian."""
    values, log_jacobian, first = {}, pt.constant(0.0), 0
    for parameter in family.parameters:
        size = components - int(parameter.link == "simplex") if parameter.per_component else 1
        value = eta[first : first + size] if parameter.per_component else eta[first]
        first += size
        if parameter.link == "simplex":
            ratios = pt.exp(pt.concatenate([value, pt.zeros(1)]))
            value = ratios / ratios.sum()
            log_jacobian += pt.log(value).sum()
        elif parameter.link == "log":
            log_jacobian += value.sum()
            value = pt.exp(value)
        name = prior_name(parameter, priors)
        if name != parameter.name:
            log_jacobian -= 2 * pt.log(value)
            value = 1 / value
        values[name] = value
    return values, log_jacobian


def _key(family: Family, priors_json: str) -> str | None:
    """A user's family may depend on any code, so its graph is built in every process."""
    if family.name not in BUILT_IN or FAMILIES[family.name] is not family:
        return None
    package = Path(__file__).parents[1]
    shared = sorted(path for pattern in _GRAPH_FILES for path in package.glob(pattern))
    own = Path(inspect.getfile(family.log_bin_probability))
    return cache_key(family.name + priors_json, [*shared, own])


@cache
def _density(family: Family, priors_json: str) -> DeferredDensity:
    priors, key = json.loads(priors_json), _key(family, priors_json)
    build = partial(_build if key else _build_users_own, family, priors)
    example = _MAP_EXAMPLE | observation_type(family).EXAMPLE
    return DeferredDensity(family.name, build, example, key, is_stable=bool(key) and not priors)


def _build_users_own(
    family: Family, priors: Priors, z: Tensor, data: dict[str, Tensor]
) -> tuple[Tensor, Tensor]:
    try:
        density, log_probability = _build(family, priors, z, data)
        pt.grad(density, z)  # an op that has no gradient is the same fault
    except BayesHRVError:
        raise
    except Exception as error:
        raise BayesHRVError(
            f"{family.name}: its density cannot be built ({type(error).__name__}: {error}). Write "
            "log_bin_probability with pytensor.tensor, and each prior with a PyMC `.dist`."
        ) from error
    return density, log_probability


def _values_at(
    family: Family, priors: Priors, z: Tensor, data: dict[str, Tensor], components: Tensor
) -> tuple[dict[str, Tensor], Tensor]:
    """The random variables' values at z, through the matrix and the frame, and the log Jacobian."""
    matrix, frame = data["matrix"], data["frame"]
    y, low, high, softness = frame[0] + (matrix * z).sum(axis=1), frame[1], frame[2], frame[3]
    bounded = softness > 0
    safe = pt.switch(bounded, softness, 1.0)
    eta = pt.switch(bounded, soft_clip(y, low, high, safe, pt.softplus, pt.clip), y)
    log_slope = -pt.softplus((low - y) / safe) - pt.softplus((y - high) / safe)
    values, log_jacobian = _from_link(family, priors, eta, components)
    return values, log_jacobian + pt.switch(bounded, log_slope, 0.0).sum()


def _build(
    family: Family, priors: Priors, z: Tensor, data: dict[str, Tensor]
) -> tuple[Tensor, Tensor]:
    components = data["components"][0] if family.is_mixture else family.default_components
    with empty_model(family, pt.as_tensor(components, dtype="int64")) as model:
        variables = add_parameters(family, priors, data["reference"][0], data["reference"][1])
        total, log_probability = observation_type(family).log_likelihood(family, variables, data)
        pm.Potential("likelihood", total)
    values, log_jacobian = _values_at(family, priors, z, data, components)
    density, log_probability = log_density_at(model, values, log_probability, transformed=False)
    return density + log_jacobian, log_probability
