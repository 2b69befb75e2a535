"""Users' priors: PreliZ distributions, kept as a class name and arguments so that they store."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pymc as pm

from bayeshrv.errors import BayesHRVError, require_choice
from bayeshrv.families import Family, Parameter
from bayeshrv.families.base import Tensor

type Priors = dict[str, dict[str, Any]]

_EXAMPLE = "a PreliZ distribution such as preliz.Uniform(1, 2)"


def check_priors(family: Family, signal: str, priors: Mapping[str, Any] | None) -> Priors:
    """Validate priors given by name, as PreliZ objects or as tables from a spec."""
    if priors is None:
        return {}
    if not isinstance(priors, Mapping):
        raise BayesHRVError(f"priors must map each parameter's name to {_EXAMPLE}; got {priors!r}.")
    free = [p for p in family.parameters if p.name not in family.fixed_on(signal)]
    owners = {name: p for p in free for name in (p.name, p.reciprocal) if name}
    checked = {}
    for name, prior in priors.items():
        require_choice(f"parameter of {family.name} on {signal}:", name, owners)
        checked[name] = _describe(name, prior)
        parameter = owners[name]
        if parameter.name in checked and parameter.reciprocal in checked:
            raise BayesHRVError(
                f"{parameter.name} and {parameter.reciprocal} are one parameter. "
                "Give a prior for only one of them."
            )
        if parameter.link == "simplex":
            concentration(checked[name])
        else:
            prior_range(parameter, checked)
    return checked


def _describe(name: str, prior: Any) -> dict[str, Any]:
    if isinstance(prior, Mapping):
        table = dict(prior)
    elif type(prior).__module__.startswith("preliz") and getattr(prior, "is_frozen", False):
        arguments = dict(zip(prior.param_names, prior.params, strict=False))
        table = {"distribution": type(prior).__name__, **arguments}
    else:
        raise BayesHRVError(f"The prior for {name} must be {_EXAMPLE}; got {prior!r}.")
    try:
        table = json.loads(json.dumps(table, default=lambda value: np.asarray(value).tolist()))
        distribution = _distribution(table)
        if distribution.kind == "discrete" or not distribution.is_frozen:
            raise ValueError("it must be continuous, with all of its arguments given")
        if table["distribution"] != "Dirichlet":
            median = distribution.ppf(0.5)
            if np.ndim(median) or not np.isfinite(distribution.logpdf(median)):
                raise ValueError("each argument must be one number within its range")
            _to_pymc(distribution)
    except (AttributeError, KeyError, TypeError, ValueError, NotImplementedError) as error:
        raise BayesHRVError(
            f"The prior for {name}, {prior!r}, cannot be used ({error}). Give {_EXAMPLE}, or in "
            "a spec its class as `distribution` and its arguments. It need not be truncated."
        ) from error
    return table


def _distribution(table: Mapping[str, Any]) -> Any:
    return _cached_distribution(json.dumps(table, sort_keys=True))


@lru_cache(maxsize=64)
def _cached_distribution(text: str) -> Any:
    import preliz

    arguments = json.loads(text)
    name = arguments.pop("distribution")
    kind = getattr(preliz.distributions, name, None)
    if not isinstance(kind, type):
        raise ValueError(f"PreliZ has no distribution {name!r}")
    return kind(**arguments)


def _to_pymc(distribution: Any) -> Tensor:
    # PreliZ's own `to_pymc` would register the variable in whatever model encloses the call.
    arguments = {name: float(value) for name, value in distribution.params_dict.items()}
    return getattr(pm, type(distribution).__name__).dist(**arguments)


def concentration(table: Mapping[str, Any]) -> float:
    """The one concentration of a symmetric Dirichlet prior on the weights."""
    alpha = np.ravel(table.get("alpha", np.nan))
    if table["distribution"] != "Dirichlet" or not (alpha[0] > 0 and np.all(alpha == alpha[0])):
        raise BayesHRVError(
            f"The prior for weight is {dict(table)}. Components are exchangeable, so give a "
            "Dirichlet with equal, positive entries, such as preliz.Dirichlet([2, 2, 2])."
        )
    return float(alpha[0])


def prior_name(parameter: Parameter, priors: Priors) -> str:
    """The name under which the parameter is a random variable: its own or its reciprocal's."""
    return parameter.reciprocal if parameter.reciprocal in priors else parameter.name


def _invert(low: float, high: float) -> tuple[float, float]:
    return (1 / high if high > 0 else np.inf, 1 / low if low > 0 else np.inf)


def prior_range(parameter: Parameter, priors: Priors) -> tuple[float, float]:
    """The parameter's own range, narrowed to the support of the user's prior."""
    name = prior_name(parameter, priors)
    if name not in priors or parameter.link == "simplex":
        return parameter.bounds
    low, high = map(float, _distribution(priors[name]).support)
    if name != parameter.name:
        low, high = _invert(low, high)
    low, high = max(low, parameter.bounds[0]), min(high, parameter.bounds[1])
    if not low < high:
        raise BayesHRVError(
            f"The prior for {name} has no mass where {parameter.name} can lie, from "
            f"{parameter.bounds[0]:g} to {parameter.bounds[1]:g}. Choose one that has."
        )
    return low, high


def variable_range(parameter: Parameter, priors: Priors) -> tuple[float, float]:
    """`prior_range` for the random variable, which may be the parameter's reciprocal."""
    bounds = prior_range(parameter, priors)
    return bounds if prior_name(parameter, priors) == parameter.name else _invert(*bounds)


def user_prior(parameter: Parameter, priors: Priors) -> Tensor:
    """The user's prior as an unnamed PyMC variable, truncated to the parameter's range."""
    name = prior_name(parameter, priors)
    distribution = _distribution(priors[name])
    low, high = parameter.bounds if name == parameter.name else _invert(*parameter.bounds)
    variable = _to_pymc(distribution)
    lower = low if distribution.support[0] < low else None
    upper = high if distribution.support[1] > high else None
    if lower is None and upper is None:
        return variable
    return pm.Truncated.dist(variable, lower=lower, upper=upper)
