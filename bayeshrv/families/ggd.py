"""The generalized Gaussian, alpha / (2 sigma Gamma(1/alpha)) exp(-|z|^alpha) (Hagiwara et al.).

For alpha <= 2 it is a Gaussian scale mixture, and draws go through the latent variance.
"""

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeshrv.distributions.ggd import draw_ggd
from bayeshrv.distributions.shared import magnitude
from bayeshrv.families.base import Bins, Family, Parameter, Tensor, Values, location, scale
from bayeshrv.families.bin_probability import log_integral, straddles_zero

ALPHA_RANGE = (0.1, 10.0)


def _log_bin_probability(p: Values, bins: Bins) -> Tensor:
    # The density has a cusp at mu. So the bin that holds mu is integrated as two halves, and
    # every integral runs over s = sqrt|z|, in which the integrand is smooth enough.
    alpha = p["alpha"]
    z = (bins.edges - p["mu"]) / p["sigma"]
    root = pt.sqrt(magnitude(z) + 1e-14)
    left, right = root[:-1], root[1:]
    middle, below = straddles_zero(z), z[1:] < 0
    halves = pt.stack([(middle * left).sum(), (middle * right).sum()]) + 1e-9
    near = pt.concatenate([pt.switch(middle, 0.0, pt.switch(below, right, left)), pt.zeros(2)])
    far = pt.concatenate([pt.switch(below, left, right), halves])

    def log_kernel(s: Tensor) -> Tensor:
        log_s = pt.log(s)
        return log_s - pt.exp(2 * alpha * log_s)

    parts = log_integral(log_kernel, near, far, pt.clip(1.0, near + 1e-9, far), bins)
    inside = pt.switch(middle, pt.logaddexp(parts[-2], parts[-1]), parts[:-2])
    return inside - pt.gammaln(1 + 1 / alpha)


def _draw(p: Values, n: int, rng: np.random.Generator) -> np.ndarray:
    return p["mu"] + p["sigma"] * draw_ggd(p["alpha"], n, rng)


GGD = Family(
    name="ggd",
    title="Generalized Gaussian",
    default_signal="lf",
    parameters=(
        scale(),
        Parameter(
            "alpha",
            lambda *_: pm.Truncated.dist(pm.LogNormal.dist(math.log(1.5), 0.75), *ALPHA_RANGE),
            bounds=ALPHA_RANGE,
            reciprocal="inv_alpha",
        ),
        location(),
    ),
    log_bin_probability=_log_bin_probability,
    draw=_draw,
    start=lambda h, _: [{"sigma": h.spread, "alpha": 1.1, "mu": h.centre}],
    symmetric=True,
)
