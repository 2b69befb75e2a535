"""The free variables of any PyMC model as one vector, and the model's graphs as functions of it.

The coordinates are PyMC's unconstrained ones, except that a variable with two fixed bounds keeps
its own scale, as in `fit`: under a logit, a posterior near a bound is far from Gaussian.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.logprob.transforms import CircularTransform, IntervalTransform, LogOddsTransform
from scipy.special import expit, logit

from bayeshrv.engine.graph import interpreted
from bayeshrv.errors import BayesHRVError
from bayeshrv.families.base import Tensor

_FAR = 1000.0  # on the logit scale, where the value equals its bound
_EDGE = 1e-15


def posterior_of(tree: Any, model: pm.Model, group: str = "posterior") -> xr.Dataset:
    if not isinstance(tree, xr.DataTree) or group not in tree.children:
        raise BayesHRVError(
            f"Got a {type(tree).__name__} without a posterior. Give the result of pm.sample, and "
            "then the model."
        )
    if not all(tree[group].sizes.get(dim) for dim in ("chain", "draw")):
        raise BayesHRVError(
            "The posterior has no chains of draws. Keep both dimensions, as in `chain=[0]`."
        )
    for name, data in tree["observed_data"].items() if "observed_data" in tree.children else ():
        observed = getattr(model.rvs_to_values.get(model.named_vars.get(name)), "data", None)
        if observed is not None and not np.array_equal(data, observed):
            raise BayesHRVError(
                f"The tree was sampled on other data for {name}. Give the model that was sampled."
            )
    posterior = tree[group].to_dataset().transpose("chain", "draw", ...)
    shapes = interpreted([], [pt.as_tensor(rv.shape) for rv in model.free_RVs])()
    found = {name: variable.shape[2:] for name, variable in posterior.items()}
    if missing := [
        rv.name
        for rv, shape in zip(model.free_RVs, shapes, strict=True)
        if found.get(rv.name) != tuple(shape)
    ]:
        raise BayesHRVError(
            f"The posterior has no draws of {', '.join(missing)} in the model's shape. Give the "
            "model that was sampled, and keep all of its free variables in the trace."
        )
    return posterior


def each_draw(posterior: xr.Dataset, variables: Sequence[Tensor]) -> list[tuple[np.ndarray, ...]]:
    """The variables' values, with the chains joined."""
    columns = [posterior[rv.name].values.astype(rv.dtype) for rv in variables]
    return list(zip(*(v.reshape(-1, *v.shape[2:]) for v in columns), strict=True))


def flatten(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.ravel(array) for array in arrays])


def unflatten(vector: np.ndarray, shapes: Sequence[tuple[int, ...]]) -> list[np.ndarray]:
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])
    return [part.reshape(s) for part, s in zip(np.split(vector, ends[:-1]), shapes, strict=True)]


class Coordinates:
    """`draws` is (draw, coordinate). `names` gives each coordinate's variable."""

    def __init__(self, model: pm.Model, posterior: xr.Dataset) -> None:
        self.model, variables = model, model.free_RVs
        transforms = [model.rvs_to_transforms[rv] for rv in variables]
        unconstrained = [
            one.forward(rv, *rv.owner.inputs) if one else rv
            for rv, one in zip(variables, transforms, strict=True)
        ]
        forward = interpreted(variables, unconstrained)
        rows = [forward(*values) for values in each_draw(posterior, variables)]
        self._shapes = [np.shape(value) for value in rows[0]]
        sizes = [np.size(value) for value in rows[0]]
        self.names = np.repeat([rv.name for rv in variables], sizes)
        z = np.array([flatten(row) for row in rows])

        self.lower, self.upper = np.full((2, z.shape[1]), [[-np.inf], [np.inf]])
        for rv, transform in zip(variables, transforms, strict=True):
            if isinstance(transform, IntervalTransform | LogOddsTransform):
                self._find_bounds(rv, z[0], z[-1])
            elif isinstance(transform, CircularTransform):  # unwrapped about the circular mean
                phasors = np.exp(1j * z[:, self.names == rv.name])
                mean = phasors.mean(axis=0)
                z[:, self.names == rv.name] = np.angle(mean) + np.angle(phasors / mean)
        self._bounded = np.isfinite(self.lower)
        self._low, self._width = (v[self._bounded] for v in (self.lower, self.upper - self.lower))
        z[:, self._bounded] = self._low + self._width * expit(z[:, self._bounded])
        self.draws = z

    @property
    def distance_to_bound(self) -> np.ndarray:
        """From the posterior mean to the nearer bound."""
        mean = self.draws.mean(axis=0)
        return np.minimum(mean - self.lower, self.upper - mean)

    def _of_unconstrained(self, outputs: Sequence[Tensor]) -> Callable[[np.ndarray], Any]:
        function = interpreted(self.model.value_vars, outputs)
        return lambda z: function(*unflatten(z, self._shapes))

    def _find_bounds(self, rv: Tensor, *points: np.ndarray) -> None:
        """Bounds that differ between the points depend on other variables, and are not taken."""
        own = self.names == rv.name
        value = self._of_unconstrained(self.model.replace_rvs_by_values([rv]))
        ends = np.array(
            [[flatten(value(np.where(own, s, z))) for s in (-_FAR, _FAR)] for z in points]
        )
        fixed = np.isfinite(ends).all(axis=(0, 1)) & (ends[0] == ends[1]).all(axis=0)
        self.lower[own], self.upper[own] = np.where(fixed, ends[0], [[-np.inf], [np.inf]])

    def _share(self, point: np.ndarray) -> np.ndarray:
        return np.clip((point[self._bounded] - self._low) / self._width, _EDGE, 1 - _EDGE)

    def _unconstrained(self, point: np.ndarray) -> np.ndarray:
        z = point.copy()
        z[self._bounded] = logit(self._share(point))
        return z

    def function(self, outputs: Sequence[Tensor]) -> Callable[[np.ndarray], list[np.ndarray]]:
        """From a point to the values of expressions in the model's variables."""
        function = self._of_unconstrained(self.model.replace_rvs_by_values(list(outputs)))
        return lambda point: function(self._unconstrained(point))

    def gradient(self, variables: Sequence[Tensor]) -> Callable[[np.ndarray], np.ndarray]:
        """From a point to the gradient of these variables' log density, in these coordinates."""
        logp, wrt = self.model.logp(variables), self.model.value_vars
        slopes: Any = pt.grad(logp, wrt, disconnected_inputs="ignore")
        function = self._of_unconstrained(slopes)

        def gradient(point: np.ndarray) -> np.ndarray:
            slope, share = flatten(function(self._unconstrained(point))), self._share(point)
            # Take the logit's Jacobian out of the density, and apply the chain rule.
            slope[self._bounded] -= 1 - 2 * share
            slope[self._bounded] /= self._width * share * (1 - share)
            return slope

        return gradient
