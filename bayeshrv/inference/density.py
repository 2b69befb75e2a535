"""One log posterior per family and priors, shared by every record, signal and K.

Its arguments are the data and a point eta on the link scale: the logarithm of a positive
parameter, the log ratios of a mixture's weights to the last, and any other parameter as it is. It
is PyMC's log density of the priors and the likelihood, plus the log Jacobian of those links.
"""

import inspect
import json
from contextlib import AbstractContextManager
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

_GRAPH_FILES = (
    "distributions/*.py",
    "engine/loop.py",
    *(f"families/{name}.py" for name in ("base", "bin_probability", "dynamic/recursion")),
    *(f"inference/{name}.py" for name in ("density", "model", "priors")),
    *(f"observation/{name}.py" for name in ("counts", "sequence")),
)


def log_posterior(family: Family, priors: Priors) -> DeferredDensity:
    """Its data are K and `Observation.data`, and its outputs the likelihood's log probabilities."""
    return _density(family, json.dumps(priors, sort_keys=True))


def compiling_meanwhile(name: str) -> AbstractContextManager[None]:
    """For work that will sample a built-in family, and has other things to do first."""
    script = f"from {__name__} import *; log_posterior(FAMILIES[{name!r}], {{}}).compiled()"
    return log_posterior(FAMILIES[name], {}).compiling_meanwhile(script)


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
    example = {"components": np.ones(1, int)} | observation_type(family).EXAMPLE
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


def _build(
    family: Family, priors: Priors, z: Tensor, data: dict[str, Tensor]
) -> tuple[Tensor, Tensor]:
    components = data["components"][0] if family.is_mixture else family.default_components
    with empty_model(family, pt.as_tensor(components, dtype="int64")) as model:
        variables = add_parameters(family, priors, data["reference"][0], data["reference"][1])
        total, log_probability = observation_type(family).log_likelihood(family, variables, data)
        pm.Potential("likelihood", total)
    values, log_jacobian = _from_link(family, priors, z, components)
    density, log_probability = log_density_at(model, values, log_probability, transformed=False)
    return density + log_jacobian, log_probability
