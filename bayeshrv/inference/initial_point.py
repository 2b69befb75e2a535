"""A prior that starts the sampler at a chosen value.

PyMC's `initval` does that too, but `pm.do` and `clone_model` refuse a model that has one.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point, support_point
from pymc.logprob.abstract import _logprob

from bayeshrv.engine.graph import interpreted
from bayeshrv.families.base import Parameter, Tensor


class _StartedRV(SymbolicRandomVariable):
    """Its inputs are the prior and the starting value."""

    name = "started"
    _print_name = ("Started", "\\operatorname{Started}")


@_logprob.register(_StartedRV)
def _started_logp(op: _StartedRV, values: Any, prior: Tensor, start: Tensor, **_: Any) -> Tensor:
    return pm.logp(prior, values[0], warn_rvs=False)


@_support_point.register(_StartedRV)
def _started_support_point(op: _StartedRV, rv: Tensor, prior: Tensor, start: Tensor) -> Tensor:
    return start


def starts_inside(prior: Tensor, low: float, high: float) -> bool:
    """A truncated prior starts at the mean before truncation, which may be its very bound."""
    [point] = interpreted([], [support_point(prior)])()
    return bool(np.all((low < point) & (point < high)))


def started(
    prior: Tensor, start: Any, parameter: Parameter, low: float, high: float, *, ordered: bool
) -> tuple[Tensor, Any]:
    """The same prior with `start` as its support point, and a transform for its range."""
    margin = 0.05 * (high - low) if np.isfinite(high - low) else 1e-6
    start = np.asarray(start, dtype=float)
    if parameter.link == "simplex":
        transform = transforms.simplex
    else:
        start = np.clip(start, low + margin, high - margin)
        transform = None
        if (low, high) == (0, np.inf):
            transform = transforms.log
        elif np.isfinite([low, high]).any():
            transform = transforms.Interval(*(b if np.isfinite(b) else None for b in (low, high)))
    if ordered and start.size > 1:
        start = np.sort(start) + 1e-3 * margin * np.arange(start.size)  # ties have no transform
        if transform is transforms.log:
            transform = transforms.Ordered(positive=True)
        else:
            transform = transforms.Chain([*filter(None, [transform]), transforms.ordered])
    inputs = [prior, pt.constant(start)]
    inner = [one.type() for one in inputs]
    op = _StartedRV(inner, [inner[0].copy()], ndim_supp=prior.owner.op.ndim_supp)
    return op(*inputs), transform
