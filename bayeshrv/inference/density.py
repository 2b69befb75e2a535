"""One compiled log posterior per family and priors, shared by every record, signal and K.

The function takes the data as arguments, and a point z that it maps to the link scale:
y = shift + matrix z, then `soft_clip` onto [low, high] wherever softness > 0. The optimiser
passes the identity. The sampler passes a whitening map and the parameters' ranges.
"""

import json
import warnings
from collections.abc import Callable
from functools import cache

import numpy as np
import pytensor
import pytensor.tensor as pt
from numba import types
from pytensor.compile import get_mode
from pytensor.graph.replace import graph_replace

from bayeshrv.families import BUILT_IN, Family
from bayeshrv.families.base import Tensor
from bayeshrv.engine.cache import load_or_compile
from bayeshrv.inference.model import make_model, quadrature
from bayeshrv.inference.priors import Priors, prior_name

DATA_NAMES = ("edges", "counts", "reference", "nodes", "weights")
_VECTOR, _MATRIX = types.float64[::1], types.float64[:, ::1]
ARGUMENTS = types.Tuple(
    (_VECTOR, _MATRIX, _MATRIX, types.Array(types.int64, 0, "C"), *[_VECTOR] * 5)
)

type LogPosterior = Callable[..., tuple[np.ndarray, np.ndarray, np.ndarray]]


def log_posterior(family: Family, priors: Priors) -> LogPosterior:
    """f(z, matrix, frame, K, *data) -> (log density, its gradient, log bin probabilities).

    The rows of `frame` are shift, low, high and softness.
    """
    return _compile(family, json.dumps(priors, sort_keys=True))


def numba_function(inputs: list[Tensor], outputs: list[Tensor]) -> LogPosterior:
    """The bare Numba function. The callers keep every parameter in range, so none is checked."""
    mode = get_mode("NUMBA").including("local_remove_check_parameter")
    with warnings.catch_warnings():  # without a C compiler PyTensor fuses less, which is harmless
        warnings.filterwarnings("ignore", "Loop fusion failed")
        return pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore").vm.jit_fn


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


@cache
def _compile(family: Family, priors_json: str) -> LogPosterior:
    # Only the package's own source is fingerprinted, so a user's family is built every time.
    description = family.name + priors_json if family in BUILT_IN else None
    return load_or_compile(
        family.name, description, (ARGUMENTS,), lambda: _build(family, json.loads(priors_json))
    )


def _build(family: Family, priors: Priors) -> LogPosterior:
    example = {"edges": np.arange(3.0), "counts": np.ones(2), "reference": np.ones(2)}
    model, log_probability = make_model(family, priors, example | quadrature(3), 2, fixed=())
    for variable in model.free_RVs:
        model.rvs_to_transforms[variable] = None
        model.rvs_to_values[variable] = variable.type(name=variable.name)

    z, matrix, frame = pt.dvector("z"), pt.dmatrix("matrix"), pt.dmatrix("frame")
    components = pt.lscalar("components")
    data = [pt.dvector(name) for name in DATA_NAMES]
    y, low, high, softness = frame[0] + (matrix * z).sum(axis=1), frame[1], frame[2], frame[3]
    bounded = softness > 0
    safe = pt.switch(bounded, softness, 1.0)
    eta = pt.switch(bounded, soft_clip(y, low, high, safe, pt.softplus, pt.clip), y)
    log_slope = -pt.softplus((low - y) / safe) - pt.softplus((y - high) / safe)
    log_squeeze = pt.switch(bounded, log_slope, 0.0).sum()
    values, log_jacobian = _from_link(family, priors, eta, components)

    replace = {model.rvs_to_values[model[name]]: value for name, value in values.items()}
    replace |= {model[variable.name]: variable for variable in data}
    if family.is_mixture:
        replace[model.dim_lengths["component"]] = components
    graphs = [model.logp(jacobian=False), *model.replace_rvs_by_values([log_probability])]
    density, log_probability = graph_replace(graphs, replace, strict=False)
    density += log_jacobian + log_squeeze
    gradient: Tensor = pytensor.grad(density, z)
    return numba_function(
        [z, matrix, frame, components, *data], [density, gradient, log_probability]
    )
