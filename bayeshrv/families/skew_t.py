"""A Student-t whose two sides have different scales (Hansen 1994).

About its mode, it has the scale sigma (1 + skew) above and sigma (1 - skew) below, so a share
(1 + skew) / 2 of it lies above. The mean is then 2 skew sigma E|T| from the mode. `mu` is the mean
and not the mode, so holding it at zero is as right for increments as it is for a symmetric law.

This file uses public names alone, as a family of your own would.
"""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from bayeshrv.families import Bins, Family, Parameter, from_log_density, location, scale

INV_NU_RANGE = (0.001, 0.9)  # the mean exists only for nu above 1
SKEW_RANGE = (-0.95, 0.95)


def _log_peak(nu: Any, xp: Any, log_gamma: Any) -> Any:
    """The log of Student's density at zero; `xp` is NumPy or PyTensor."""
    return log_gamma((nu + 1) / 2) - log_gamma(nu / 2) - 0.5 * xp.log(math.pi * nu)


def _mean(skew: Any, nu: Any, peak: Any) -> Any:
    """From the mode, in units of sigma. E|T| is 2 nu / (nu - 1) times the density at zero."""
    return 4 * skew * peak * nu / (nu - 1)


def _log_bin_probability(p: Any, bins: Bins) -> Any:
    nu, skew = 1 / p["inv_nu"], p["skew"]
    log_peak = _log_peak(nu, pt, pt.gammaln)
    z = (bins.edges - p["mu"]) / p["sigma"] + _mean(skew, nu, pt.exp(log_peak))

    def log_kernel(x: Any) -> Any:
        return -(nu + 1) / 2 * pt.log1p((x / pt.switch(x < 0, 1 - skew, 1 + skew)) ** 2 / nu)

    return log_peak + from_log_density(z, log_kernel, bins)


def _draw(p: Any, n: int, rng: np.random.Generator) -> np.ndarray:
    nu, skew = 1 / p["inv_nu"], p["skew"]
    side = np.where(rng.random(n) < (1 + skew) / 2, 1 + skew, skew - 1)
    z = side * np.abs(rng.standard_t(nu, n)) - _mean(skew, nu, np.exp(_log_peak(nu, np, gammaln)))
    return p["mu"] + p["sigma"] * z


SKEW_T = Family(
    name="skew-t",
    title="Skew Student-t",
    default_signal="increments",
    parameters=(
        scale(),
        Parameter(
            "inv_nu",
            lambda *_: pm.Truncated.dist(pm.Exponential.dist(1.0), *INV_NU_RANGE),
            link="identity",
            bounds=INV_NU_RANGE,
            reciprocal="nu",
        ),
        Parameter(
            "skew",
            lambda *_: pm.TruncatedNormal.dist(0.0, 0.5, lower=SKEW_RANGE[0], upper=SKEW_RANGE[1]),
            link="identity",
            bounds=SKEW_RANGE,
        ),
        location(),
    ),
    log_bin_probability=_log_bin_probability,
    draw=_draw,
    start=lambda h, _: [{"sigma": 0.85 * h.spread, "inv_nu": 0.3, "skew": 0.0, "mu": h.centre}],
)
