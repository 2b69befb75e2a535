"""The Student-t model with its latent variance u explicit (Hagiwara et al. 2026).

    u_i ~ InverseGamma(nu / 2, nu / 2)        x_i | u_i ~ Normal(mu, u_i sigma^2)

`fit` integrates u out. Nothing is lost by that, because with z = (x - mu) / sigma,
u | x ~ InverseGamma((nu + 1) / 2, (nu + z^2) / 2).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.logprob.transforms import Transform
from scipy.special import gammaincinv

from bayeshrv.errors import BayesHRVError, interval_levels
from bayeshrv.families.base import Tensor
from bayeshrv.families.bin_probability import from_symmetric_tail, log_normal_tail
from bayeshrv.inference.model import add_parameters
from bayeshrv.inference.record import FitRecord
from bayeshrv.inference.spec import resolve_spec
from bayeshrv.io import read
from bayeshrv.signals import Histogram, Signal, make_histogram, make_signal

MAX_VALUES = 10_000
_DRAWS = 4000
_GRID = 300


class _ScaledLog(Transform):
    """sqrt(nu / 2) log u. Its spread stays near 1 as nu grows, where log u forms a funnel."""

    name = "scaled_log"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(value) * pt.sqrt(inputs[-2])

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.exp(value / pt.sqrt(inputs[-2]))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value / pt.sqrt(inputs[-2]) - 0.5 * pt.log(inputs[-2])


def _series(data: Any, kind: str | None) -> Signal:
    if isinstance(data, Histogram):
        raise BayesHRVError(
            f"{data.record}: u belongs to single values, which a histogram does not keep. "
            "Pass the recording or its signal."
        )
    if not isinstance(data, Signal):
        return make_signal(read(data), resolve_spec("student-t", signal=kind).signal)
    if kind not in (None, data.kind):
        raise BayesHRVError(
            f"{data.record}: the data are the signal {data.kind}, not {kind}. Pass the recording."
        )
    return data


def build_latent_model(
    data: Any, *, signal: str | None = None, priors: Mapping[str, Any] | None = None
) -> pm.Model:
    """The Student-t PyMC model with one latent `u` per value, for short series.

    `data`, `signal` and `priors` are as in `fit`, and so are the default priors. It treats values
    as independent. Values on a clock's grid enter through the probability of their bin, as in
    `fit`; others are the observed variable `x`.
    """
    series = _series(data, signal)
    if series.values.size > MAX_VALUES:
        raise BayesHRVError(
            f"{series.record}: {series.values.size} values would need as many latent variables, "
            f'and the limit is {MAX_VALUES}. Select a shorter stretch, or fit "student-t" and '
            "pass the result to latent_variance."
        )
    spec = resolve_spec("student-t", signal=series.kind, priors=priors)
    histogram = make_histogram(series)
    with pm.Model(coords={"time_s": series.time_s}, model=None) as model:
        fixed = spec.family.fixed_on(series.kind)
        p = add_parameters(spec.family, spec.priors, histogram.centre, histogram.spread, fixed)
        shape = p["nu"] / 2
        u = pm.InverseGamma("u", shape, shape, dims="time_s", default_transform=_ScaledLog())
        sd = p["sigma"] * pt.sqrt(u)
        if histogram.tick:
            above = np.searchsorted(histogram.edges, series.values)
            z = (histogram.edges[[above - 1, above]] - p["mu"]) / sd
            pm.Potential("likelihood", from_symmetric_tail(z, log_normal_tail).sum())
        else:
            pm.Normal("x", p["mu"], sd, observed=series.values, dims="time_s")
    return model


def latent_variance(fit: FitRecord, signal: Any, *, prob: float = 0.95) -> xr.Dataset:
    """The posterior of u at each value of a signal, from a Student-t fit.

    `signal` is a `Signal` of the kind that was fitted, or the recording. The result has the
    median `estimate` and the equal-tailed interval from `lower` to `upper`, over `time_s`. It
    includes the uncertainty of the parameters. u has no unit: the variance is u sigma^2.
    """
    if fit.model != "student-t":
        raise BayesHRVError(
            f'The latent variance needs a "student-t" fit, and this one is {fit.model}. '
            "Fit that model first."
        )
    levels = dict(zip(("estimate", "lower", "upper"), [0.5, *interval_levels(prob)], strict=True))
    series = _series(signal, fit.signal)
    if not series.values.size:
        raise BayesHRVError(f"{series.record}: the signal is empty. Select a longer stretch.")
    # The posterior is a smooth function of the value alone, so it is computed on a grid.
    centre, spread = fit.histogram.centre, fit.histogram.spread
    place = np.arcsinh((series.values - centre) / spread)
    grid = np.linspace(place.min(), place.max(), _GRID)
    u = _conditional_draws(fit.draws(_DRAWS), centre + spread * np.sinh(grid))
    curves = np.log(np.quantile(u, list(levels.values()), axis=1))
    variables = {
        name: ("time_s", np.exp(np.interp(place, grid, curve)))
        for name, curve in zip(levels, curves, strict=True)
    }
    attrs = {"record": series.record, "signal": series.kind, "prob": prob}
    return xr.Dataset(variables, {"time_s": series.time_s}, attrs)


def _conditional_draws(draws: Mapping[str, np.ndarray], x: np.ndarray) -> np.ndarray:
    """(x, draw) values of u | x, with the gamma variates stratified to keep quantiles steady."""
    p = {name: np.resize(values, _DRAWS) for name, values in draws.items()}
    strata = (np.random.default_rng(0).permutation(_DRAWS) + 0.5) / _DRAWS
    z = (x[:, None] - p.get("mu", 0.0)) / p["sigma"]
    return (p["nu"] + z**2) / (2 * gammaincinv((p["nu"] + 1) / 2, strata))
