"""Gaussian plus exponential, for RR in atrial fibrillation (Hennig et al. 2006), and its mixture.

RR = Normal(mu, sigma^2) + Exponential(gamma), with RR in ms and gamma in Hz. With
z = (RR - mu) / sigma, r = gamma sigma and T = exp(r^2/2 - r z) Phi(z - r), the CDF is Phi(z) - T
and the survival function Phi(-z) + T.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeshrv.distributions.shared import magnitude
from bayeshrv.families.base import (
    COMPONENT_SCALE,
    WEIGHT,
    Bins,
    Family,
    Parameter,
    Tensor,
    Values,
    location,
    scale,
)
from bayeshrv.families.bin_probability import log_difference, log_normal_tail
from bayeshrv.families.mixture.family import draw_mixture, em_start
from bayeshrv.signals import Histogram

MS_PER_S = 1000.0
GAMMA = Parameter("gamma", lambda _, spread: pm.LogNormal.dist(pt.log(MS_PER_S / spread), 1.0))


def _log_bins(edges: Tensor, mu: Tensor, sigma: Tensor, gamma_hz: Tensor) -> Tensor:
    z = (edges - mu) / sigma
    r = gamma_hz * sigma / MS_PER_S
    # exp(r^2/2 - r z) Phi(z - r) overflows times underflows; through erfcx the squares cancel.
    scaled = pt.log(0.5 * pt.erfcx(magnitude(z - r) / np.sqrt(2)))
    beyond = r**2 / 2 - r * z + pt.log1p(-pt.exp(scaled - (z - r) ** 2 / 2))
    log_t = pt.switch(z - r < 0, scaled - z**2 / 2, beyond)
    normal = log_normal_tail(magnitude(z))
    # The CDF below mu and the survival function above it: each is accurate on its own side.
    tail = pt.switch(z < 0, log_difference(normal, log_t), pt.logaddexp(normal, log_t))
    left, right = tail[..., :-1], tail[..., 1:]
    below, above = z[..., 1:] < 0, z[..., :-1] >= 0
    larger = pt.switch(below, right, pt.switch(above, left, log_difference(0.0, right)))
    return log_difference(larger, pt.switch(above, right, left))


def _log_mixture_bins(p: Values, bins: Bins) -> Tensor:
    parts = _log_bins(bins.edges, p["mu"][:, None], p["sigma"][:, None], p["gamma"])
    return pt.logsumexp(pt.log(p["weight"])[:, None] + parts, axis=0)


def _split(gaussian: Values, tail_ms: float) -> Values:
    """Move an exponential of mean `tail_ms` out of Gaussian modes, keeping their moments."""
    variance = np.maximum(gaussian["sigma"] ** 2 - tail_ms**2, 0.1 * gaussian["sigma"] ** 2)
    moved = {"mu": gaussian["mu"] - tail_ms, "sigma": np.sqrt(variance)}
    return {**gaussian, **moved, "gamma": MS_PER_S / tail_ms}


def _start(histogram: Histogram, _: int) -> list[Values]:
    return [_split({"mu": histogram.centre, "sigma": histogram.spread}, 0.7 * histogram.spread)]


def _mixture_start(histogram: Histogram, components: int) -> list[Values]:
    modes = em_start(histogram, components)
    return [_split(modes, share * histogram.spread) for share in (0.2, 0.5, 0.9)]


def _tail_amplitude(p: Values) -> Values:
    """p_inf = gamma exp(gamma mu + gamma^2 sigma^2 / 2) in Hz; the tail is p_inf exp(-gamma RR)."""
    gamma = np.asarray(p["gamma"])
    rate = gamma[..., None] / MS_PER_S if "weight" in p else gamma / MS_PER_S
    # Capped so that its square is finite. Only a record with no exponential tail gets there.
    terms = np.exp(np.minimum(rate * p["mu"] + (rate * p["sigma"]) ** 2 / 2, 300.0))
    return {"p_inf": gamma * ((p["weight"] * terms).sum(axis=-1) if "weight" in p else terms)}


def _delay(p: Values, n: int, rng: np.random.Generator) -> np.ndarray:
    return rng.exponential(MS_PER_S / p["gamma"], n)


EXGAUSSIAN = Family(
    name="exgaussian",
    title="Gaussian plus exponential",
    default_signal="rr",
    parameters=(location(), scale(), GAMMA),
    log_bin_probability=lambda p, bins: _log_bins(bins.edges, p["mu"], p["sigma"], p["gamma"]),
    draw=lambda p, n, rng: rng.normal(p["mu"], p["sigma"], n) + _delay(p, n, rng),
    start=_start,
    signals=("rr",),
    derive=_tail_amplitude,
)

EXGAUSSIAN_MIXTURE = Family(
    name="exgaussian-mixture",
    title="Gaussian modes plus exponential",
    default_signal="rr",
    parameters=(WEIGHT, location(per_component=True), COMPONENT_SCALE, GAMMA),
    log_bin_probability=_log_mixture_bins,
    draw=lambda p, n, rng: draw_mixture(p, n, rng) + _delay(p, n, rng),
    start=_mixture_start,
    signals=("rr",),
    order_by="mu",
    default_components=2,
    derive=_tail_amplitude,
)
