"""Student-t as a Gaussian scale mixture (Hagiwara et al. 2026).

x | u ~ Normal(mu, u sigma^2) and u ~ InverseGamma(nu/2, nu/2). Inference integrates u out.
"""

import math

import numpy as np
import pytensor.tensor as pt

from bayeshrv.families.base import Bins, Family, Tensor, Values, inverse_nu, location, scale
from bayeshrv.families.bin_probability import from_log_density

INV_NU_RANGE = (0.001, 4.0)


def _log_bin_probability(p: Values, bins: Bins) -> Tensor:
    # Quadrature of the density, because the CDF's gradient in nu is slow.
    nu = 1 / p["inv_nu"]
    z = (bins.edges - p["mu"]) / p["sigma"]
    constant = pt.gammaln((nu + 1) / 2) - pt.gammaln(nu / 2) - 0.5 * pt.log(math.pi * nu)
    return constant + from_log_density(
        z, lambda x: -(nu + 1) / 2 * pt.log1p(x**2 * p["inv_nu"]), bins
    )


def _draw(p: Values, n: int, rng: np.random.Generator) -> np.ndarray:
    nu = 1 / p["inv_nu"]
    u = 1 / rng.gamma(nu / 2, 2 / nu, size=n)
    return rng.normal(p["mu"], p["sigma"] * np.sqrt(u))


STUDENT_T = Family(
    name="student-t",
    title="Student-t",
    default_signal="lf",
    parameters=(scale(), inverse_nu(INV_NU_RANGE), location()),
    log_bin_probability=_log_bin_probability,
    draw=_draw,
    start=lambda h, _: [{"sigma": 0.85 * h.spread, "inv_nu": 0.3, "mu": h.centre}],
    symmetric=True,
)
