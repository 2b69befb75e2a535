"""What a family declares, and the parameters that several families share."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeshrv.distributions.shared import Tensor
from bayeshrv.signals import SIGNALS, Histogram

type Values = Mapping[str, Any]


@dataclass(frozen=True)
class Parameter:
    """One free parameter.

    `prior` maps the signal's centre and robust spread to the default prior. `link` is the scale
    on which the posterior is close to Gaussian; a parameter whose maximum can lie on one of its
    `bounds` needs the identity. `reciprocal` names 1/x, which is reported and can take the prior.
    """

    name: str
    prior: Callable[[Tensor, Tensor], Tensor]
    link: Literal["identity", "log", "simplex"] = "log"
    bounds: tuple[float, float] = (0.0, math.inf)
    per_component: bool = False
    reciprocal: str | None = None

    @property
    def is_location(self) -> bool:
        return self.bounds[0] == -math.inf


@dataclass(frozen=True)
class Bins:
    """Contiguous bin edges, and a quadrature rule on [0, 1] for families with no cheap CDF."""

    edges: Tensor
    nodes: Tensor
    weights: Tensor


@dataclass(frozen=True)
class Family:
    """A generative model of one signal's values.

    `log_bin_probability` builds a PyTensor graph; `draw` and `start` work in NumPy. `start` gives
    one or more starting points for K components, and the best mode reached from them is kept.
    A mixture's components are put in ascending order of the parameter `order_by`.
    """

    name: str
    title: str
    default_signal: str
    parameters: tuple[Parameter, ...]
    log_bin_probability: Callable[[Values, Bins], Tensor]
    draw: Callable[[Values, int, np.random.Generator], np.ndarray]
    start: Callable[[Histogram, int], list[Values]]
    signals: tuple[str, ...] = tuple(SIGNALS)
    order_by: str | None = None
    default_components: int = 1
    derive: Callable[[Values], Values] | None = None

    @property
    def is_mixture(self) -> bool:
        return self.order_by is not None

    def fixed_on(self, signal: str) -> tuple[str, ...]:
        """Names held at zero: increments sum to almost nothing, so they have no location."""
        if signal != "increments" or self.is_mixture:
            return ()
        return tuple(p.name for p in self.parameters if p.is_location)

    def with_derived(self, values: Values) -> dict[str, Any]:
        """Add the reciprocals and other derived quantities to values of the free parameters."""
        reciprocals = {p.reciprocal: 1 / values[p.name] for p in self.parameters if p.reciprocal}
        return {**values, **reciprocals, **(self.derive(values) if self.derive else {})}


def location(*, per_component: bool = False) -> Parameter:
    return Parameter(
        "mu",
        lambda centre, spread: pm.Normal.dist(centre, 5 * spread),
        "identity",
        (-math.inf, math.inf),
        per_component,
    )


def scale(name: str = "sigma") -> Parameter:
    return Parameter(name, lambda _, spread: pm.LogNormal.dist(pt.log(spread), 1.5))


# The inverse gamma vanishes quickly at zero, which keeps a component from sitting on one tick.
COMPONENT_SCALE = Parameter(
    "sigma", lambda _, spread: pm.InverseGamma.dist(1.0, 0.5 * spread), per_component=True
)
# The prior gives one concentration for all components. Above 1, an idle one keeps a little weight.
WEIGHT = Parameter("weight", lambda *_: pt.constant(2.0), "simplex", (0.0, 1.0), True)


def draw_components(values: Values, n: int, rng: np.random.Generator) -> np.ndarray:
    """The latent component of each of n beats."""
    weight = np.asarray(values["weight"], dtype=float)
    return rng.choice(weight.size, size=n, p=weight / weight.sum())


def parameter_unit(name: str, signal_unit: str) -> str:
    units = {"gamma": "Hz", "p_inf": "Hz"} | dict.fromkeys(("mu", "sigma", "scale"), signal_unit)
    return units.get(name.partition("[")[0], "")
