"""`observe`: a family's likelihood in a PyMC model of the user's own."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Constant

from bayeshrv.engine.graph import interpreted
from bayeshrv.errors import BayesHRVError
from bayeshrv.families.base import Family, Parameter, Tensor
from bayeshrv.families.registry import find_family
from bayeshrv.observation import Observation, observation_type
from bayeshrv.observation.variable import Likelihood
from bayeshrv.signals import Histogram, Signal, make_histogram


def _records(family: Family, data: Any) -> tuple[Observation, ...]:
    given = list(data) if isinstance(data, list | tuple) else [data]
    strays = [one for one in given if not isinstance(one, Histogram | Signal)]
    if strays or not given:
        raise BayesHRVError(
            f"observe got {f'a {type(strays[0]).__name__}' if strays else 'an empty list'}. Give "
            "the result of make_histogram or make_signal, or a list with one for each record."
        )
    records = tuple(
        observation_type(family).of(family, make_histogram(one), one)
        if isinstance(one, Signal)
        else observation_type(family).of(family, one, None)
        for one in given
    )
    signal, *others = dict.fromkeys(one.histogram.signal for one in records)
    if others:
        raise BayesHRVError(
            f"The records hold both {signal} and {others[0]}. Call observe once for each signal."
        )
    family.require_signal(signal)
    return records


def _by_parameter(family: Family, signal: str, given: Mapping[str, Any]) -> dict[Parameter, Any]:
    """The expression of each parameter that is not left at zero. A reciprocal is inverted."""
    held, expected, faults, found = family.fixed_on(signal), [], [], {}
    for p in family.parameters:
        names = [name for name in (p.name, p.reciprocal) if name]
        expected.append(" or ".join(names) + (" (0 if left out)" if p.name in held else ""))
        match [name for name in names if name in given]:
            case [name]:
                value = _as_tensor(name, given[name])
                found[p] = value if name == p.name else _inverted(value)
            case [] if p.name not in held:
                faults.append(f"{p.name} is missing")
            case [first, second]:
                faults.append(f"{first} and {second} are one parameter")
    known = {name for p in family.parameters for name in (p.name, p.reciprocal)}
    faults[:0] = [f"{name} is unknown" for name in given if name not in known]
    if faults:
        raise BayesHRVError(
            f"The parameters do not fit {family.name}: {', and '.join(faults)}. "
            f"On {signal} it takes: {'; '.join(expected)}."
        )
    return found


def _as_tensor(name: str, value: Any) -> Tensor:
    try:
        if isinstance(value, list | tuple) and any(hasattr(one, "owner") for one in value):
            value = pt.stack(list(value))
        if not hasattr(value, "owner"):
            value = np.asarray(value, dtype=float)
        return pt.as_tensor(value, allow_xtensor_conversion=True).astype("float64")
    except (TypeError, ValueError, NotImplementedError) as error:
        raise BayesHRVError(f"{name} is {value!r}. Give numbers or a PyMC expression.") from error


def _inverted(value: Tensor) -> Tensor:
    """A constant stays one, so that its range can be checked."""
    with np.errstate(divide="ignore"):
        return pt.constant(1 / value.data) if isinstance(value, Constant) else 1 / value


def _shape(value: Tensor) -> tuple[int, ...]:
    if None not in value.type.shape:
        return value.type.shape
    return tuple(interpreted([], [value.shape])()[0].tolist())


def _checked(likelihood: Likelihood, expressions: Sequence[Tensor]) -> list[Tensor]:
    """The expressions with their shapes fixed, which must be one, by record or by block."""
    family, records = likelihood.family, likelihood.records
    lengths = {len(records): f"one for each of the {len(records)} records"} if records[1:] else {}
    if records[0].IS_EXCHANGEABLE:
        lengths[likelihood.n_blocks] = f"one for each of the {likelihood.n_blocks} blocks"
    components = None if family.is_mixture else family.default_components
    inputs = []
    for p, value in zip(likelihood.parameters, expressions, strict=True):
        shape = _shape(value)
        if p.per_component and shape:
            components = components or shape[-1]
        core: tuple[Any, ...] = (components,) if p.per_component else ()
        if shape == (1, *core):
            value, shape = value[0], core
        if shape != core and shape not in [(length, *core) for length in lengths]:
            one = f"one vector of {components or 'K'} entries" if p.per_component else "one value"
            raise BayesHRVError(
                f"{p.name} has the shape {shape}. Give {', or '.join([one, *lengths.values()])}."
            )
        if isinstance(value, Constant) and not np.all(p.allows(value.data)):
            raise BayesHRVError(
                f"{p.name} is {value.data.tolist()!r:.80}, and {family.name} needs "
                f"{p.describe_bounds()}. Give such a value, or a prior."
            )
        inputs.append(value if value.type.shape == shape else pt.specify_shape(value, shape))
    return inputs


def _dimension(model: pm.Model, variable: str, name: str, labels: np.ndarray) -> str:
    """`name`, or a name of the variable's own if the model uses that for something else."""
    if name in model.coords:
        theirs = model.coords[name]
        # Blocks may carry the user's own labels, but bins must be the same bins.
        is_same = int(model.dim_lengths[name].eval()) == len(labels) and (
            name == "block" or theirs is None or np.array_equal(theirs, labels)
        )
        if is_same:
            return name
    if name in model.coords or name in model.named_vars:
        name = f"{variable}_{name}"
    model.add_coord(name, labels.tolist())
    return name


def add_observed(name: str, records: tuple[Observation, ...], given: Mapping[str, Any]) -> Tensor:
    model, first = pm.modelcontext(None), records[0]
    expressions = _by_parameter(first.family, first.histogram.signal, given)
    likelihood = Likelihood(records, tuple(expressions))
    variable = likelihood.variable(_checked(likelihood, list(expressions.values())))
    blocks, columns = map(np.arange, likelihood.observed.shape)
    if first.IS_EXCHANGEABLE and len(records) == 1:
        columns = first.histogram.midpoints
    dims = _dimension(model, name, "block", blocks), _dimension(model, name, first.COLUMN, columns)
    return model.register_rv(variable, name, observed=likelihood.observed, dims=dims)


def observe(
    name: str,
    family: str | Family,
    histogram: Histogram | Signal | Sequence[Histogram | Signal],
    **parameters: Any,
) -> Tensor:
    """Add a family's likelihood to the enclosing PyMC model, as an observed variable.

    The variable holds the counts by `block` of time and `bin`, so one block is one observation.
    It treats beats as independent; `allow_for_dependence` corrects the posterior afterwards.
    docs/own-model.md has examples.

    Parameters
    ----------
    name
        The name of the variable.
    family
        A family's name, or a `Family`.
    histogram
        The result of `make_histogram`, or a list with one for each record. A `Signal` is binned
        first. `dynamic` needs a `Signal`, and observes its RR intervals by `block` and `beat`.
    **parameters
        A number or a PyMC expression for each parameter: one value, one for each block, or one
        for each record of a list. A mixture's components lie along the last axis. A reciprocal
        such as `nu` may stand for `inv_nu`. On increments, `mu` is 0 if it is left out.
    """
    if pm.Model.get_context(error_if_none=False) is None:
        raise BayesHRVError("observe needs a model. Call it inside `with pm.Model():`.")
    family = family if isinstance(family, Family) else find_family(family, "family")
    return add_observed(name, _records(family, histogram), parameters)
