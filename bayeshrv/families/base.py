"""What a family declares, and the parameters that several families share."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeshrv.distributions.shared import Tensor
from bayeshrv.errors import BayesHRVError, require_choice
from bayeshrv.signals import SIGNALS, Histogram

type Values = Mapping[str, Any]


@dataclass(frozen=True)
class Parameter:
    """One free parameter of a family.

    Parameters
    ----------
    name
        Its row in a fit's summary.
    prior
        A function from the signal's centre and robust spread to the default prior, as a PyMC
        `.dist`. Its support should be `bounds`.
    link
        The scale on which the posterior is close to Gaussian: "log" for a positive parameter, and
        "identity" for one that can be negative or whose best value can lie on a bound. "simplex" is
        for a mixture's weights, whose `prior` gives one Dirichlet concentration.
    bounds
        The lowest and highest value.
    per_component
        Whether each component of a mixture has its own.
    reciprocal
        A name for 1/x, which is then reported too and can take the prior.
    is_location
        Whether it is a position in the signal's unit, which is held at zero on increments.
    """

    name: str
    prior: Callable[[Tensor, Tensor], Tensor]
    link: Literal["identity", "log", "simplex"] = "log"
    bounds: tuple[float, float] = (0.0, math.inf)
    per_component: bool = False
    reciprocal: str | None = None
    is_location: bool = False

    def __post_init__(self) -> None:
        require_choice("link", self.link, ("identity", "log", "simplex"))
        low, high = self.bounds
        if not low < high or (low < 0 and self.link != "identity"):
            raise BayesHRVError(
                f"{self.name} has the bounds {self.bounds} under the link {self.link}. Give the "
                'lower one first, and link="identity" if it is negative.'
            )
        object.__setattr__(self, "bounds", (float(low), float(high)))

    def allows(self, value: Any) -> Any:
        """Whether each entry of an array or a tensor lies in the parameter's range."""
        low, high = self.bounds
        inside = (value > low if self.link == "log" and not low else value >= low) & (value <= high)
        if self.link == "simplex":
            return inside & (abs(value.sum(axis=-1, keepdims=True) - 1) < 1e-6)
        return inside

    def describe_bounds(self) -> str:
        low, high = self.bounds
        if self.link == "simplex":
            return f"{self.name} positive with a sum of 1"
        if high < math.inf:
            return f"{self.name} from {low:g} to {high:g}"
        return f"{self.name} above {low:g}" if low > -math.inf else f"{self.name} finite"


@dataclass(frozen=True)
class Bins:
    """Contiguous bin edges, and a quadrature rule on [0, 1] for families with no cheap CDF."""

    edges: Tensor
    nodes: Tensor
    weights: Tensor


@dataclass(frozen=True)
class Family:
    """A generative model of one signal's values. docs/own-family.md has a worked example.

    Parameters
    ----------
    name
        What `fit` and `--model` call it: letters, digits, hyphens and underscores.
    title
        Its name in words.
    default_signal
        "rr", "hr", "increments", "lf" or "hf".
    parameters
        The free parameters.
    log_bin_probability
        A function from the parameters by name and the `Bins` to the log probability of each bin,
        written with `pytensor.tensor`.
    draw
        A function from the parameters by name, a count and a NumPy generator to so many values.
    start
        A function from the histogram, which has `centre` and `spread`, and the number of components
        to a list of starting values. The best mode that is reached from them is kept.
    signals
        The signals that it can describe, by default all.
    order_by
        For a mixture, the parameter by which its components are put in ascending order.
    default_components
        For a mixture, K.
    derive
        A function from the parameters, as NumPy arrays, to further quantities to report.
    symmetric
        Whether the law is symmetric about zero on increments, which a simulation can use.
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
    symmetric: bool = False
    # True for a model of the intervals in their order, whose likelihood is not that of bins.
    uses_past: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for field in ("parameters", "signals"):  # a list would make the family unhashable
            object.__setattr__(self, field, tuple(getattr(self, field)))
        if not re.fullmatch(r"[A-Za-z0-9][\w-]*", self.name):
            raise BayesHRVError(f"{self.name!r} cannot name a family. Use letters, digits and -.")
        for signal in self.signals:
            require_choice("signal", signal, SIGNALS)
        require_choice("default signal", self.default_signal, self.signals)
        names = [name for p in self.parameters for name in (p.name, p.reciprocal) if name]
        if not names or len(set(names)) < len(names):
            raise BayesHRVError(f"{self.name} has the parameters {names}. Give each its own name.")
        vectors = [p.name for p in self.parameters if p.per_component]
        if (vectors and not self.uses_past) or self.order_by:
            require_choice("order_by", self.order_by, vectors)

    @property
    def is_mixture(self) -> bool:
        return self.order_by is not None

    def require_signal(self, signal: str) -> None:
        require_choice("signal", signal, SIGNALS)
        if signal not in self.signals:
            raise BayesHRVError(
                f"{self.name} does not describe the signal {signal}. "
                f"Use it on: {', '.join(self.signals)}."
            )

    def fixed_on(self, signal: str) -> tuple[str, ...]:
        """Names held at zero: increments sum to almost nothing, so they have no location."""
        if signal != "increments" or self.is_mixture:
            return ()
        return tuple(p.name for p in self.parameters if p.is_location)

    def count_components(self, values: Values) -> int:
        return int(np.size(values[self.order_by])) if self.order_by else 1

    def simulate(self, values: Values, n: int, rng: np.random.Generator) -> np.ndarray:
        """`draw`, with zero for a location that a fit to increments leaves out."""
        held = {p.name: 0.0 for p in self.parameters if p.is_location}
        return np.asarray(self.draw(held | dict(values), n, rng), dtype=float)

    def with_derived(self, values: Values) -> dict[str, Any]:
        """Add the reciprocals and other derived quantities to values of the free parameters."""
        reciprocals = {p.reciprocal: 1 / values[p.name] for p in self.parameters if p.reciprocal}
        return {**values, **reciprocals, **(self.derive(values) if self.derive else {})}


def location(*, per_component: bool = False) -> Parameter:
    """The parameter `mu`, with a wide Gaussian prior about the signal's centre."""
    return Parameter(
        "mu",
        lambda centre, spread: pm.Normal.dist(centre, 5 * spread),
        "identity",
        (-math.inf, math.inf),
        per_component,
        is_location=True,
    )


def scale(name: str = "sigma") -> Parameter:
    """A width in the signal's unit, with a wide log-normal prior about the signal's spread."""
    return Parameter(name, lambda _, spread: pm.LogNormal.dist(pt.log(spread), 1.5))


def inverse_nu(bounds: tuple[float, float]) -> Parameter:
    """A Student-t's 1 / nu, in which the Gaussian is a boundary and not a point at infinity."""
    return Parameter(
        "inv_nu",
        lambda *_: pm.Truncated.dist(pm.Exponential.dist(1.0), *bounds),
        "identity",
        bounds,
        reciprocal="nu",
    )


# The inverse gamma vanishes quickly at zero, which keeps a component from collapsing onto one tick.
COMPONENT_SCALE = Parameter(
    "sigma", lambda _, spread: pm.InverseGamma.dist(1.0, 0.5 * spread), per_component=True
)
# A symmetric Dirichlet prior. With a concentration above 1, no weight goes to zero.
WEIGHT = Parameter("weight", lambda *_: pt.constant(2.0), "simplex", (0.0, 1.0), True)


def draw_components(values: Values, n: int, rng: np.random.Generator) -> np.ndarray:
    """The latent component of each of n beats."""
    weight = np.asarray(values["weight"], dtype=float)
    return rng.choice(weight.size, size=n, p=weight / weight.sum())


def parameter_unit(name: str, signal_unit: str) -> str:
    units = {"gamma": "Hz", "p_inf": "Hz"} | dict.fromkeys(("mu", "sigma", "scale"), signal_unit)
    units |= dict.fromkeys(("fast_minutes", "slow_minutes"), "min")
    return units.get(name.partition("[")[0], "")
