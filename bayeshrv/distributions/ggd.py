"""The generalized Gaussian, alpha / (2 sigma Gamma(1/alpha)) exp(-|(x - mu) / sigma|^alpha).

For alpha <= 2 the standard law is Normal(0, u), where the density of u is proportional to
u^(-3/2) S(1 / (2u)) and S is the one-sided stable density of index alpha / 2 (Hagiwara et al.).
"""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous
from scipy.special import xlogy

from bayeshrv.distributions.shared import ShapeScaleRV, Tensor, as_float, centre_point

# Values of |z|^alpha beyond which the incomplete gamma function gives way to its expansions.
_CENTRE, _FAR = 1e-12, 500.0


def draw_latent_variance(alpha: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One exact draw of u for each entry of a vector of alpha <= 2.

    With a = alpha / 2, Kanter's one-sided stable variate is s = (B(angle) / g^(1 - a))^(1 / a),
    B = sin(a angle)^a sin((1 - a) angle)^(1 - a) / sin(angle). Here s = 1 / (2u) has that law
    tilted by s^(-1/2), which makes g a gamma variate and weights the angle by B^(-1 / (2a)).
    B is least at zero, so the angle is drawn by rejection.
    """
    a = alpha / 2
    log_b = np.empty_like(a)
    pending = np.arange(a.size)
    while pending.size:
        p, q = a[pending], 1 - a[pending]
        angle = math.pi * (1 - rng.random(pending.size))
        proposed = xlogy(p, np.sin(p * angle)) + xlogy(q, np.sin(q * angle)) - np.log(np.sin(angle))
        log_b[pending] = proposed
        cost = (proposed - xlogy(p, p) - xlogy(q, q)) / (2 * p)
        pending = pending[rng.exponential(size=pending.size) < cost]
    g = rng.gamma(1 + (1 - a) / (2 * a))
    return 0.5 * np.exp(((1 - a) * np.log(g) - log_b) / a)


def draw_ggd(alpha: Any, size: int | tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Exact draws of the standard law: through u where alpha <= 2, else by mixing uniforms."""
    alpha = np.broadcast_to(np.asarray(alpha, dtype=float), size)
    mixed = alpha <= 2
    flat = alpha[~mixed]
    draws = np.empty(alpha.shape)
    draws[mixed] = rng.normal(0.0, np.sqrt(draw_latent_variance(alpha[mixed], rng)))
    draws[~mixed] = rng.uniform(-1, 1, flat.size) * rng.gamma(1 + 1 / flat) ** (1 / flat)
    return draws


def _power(z: Tensor, alpha: Tensor) -> Tensor:
    """|z|^alpha, with slope zero at the cusp in place of NaN."""
    zero = pt.eq(z, 0)
    return pt.switch(zero, 0.0, pt.abs(pt.switch(zero, 1.0, z)) ** alpha)


def _logsf(alpha: Tensor, z: Tensor) -> Tensor:
    """log P(Z > z), which for z >= 0 is half the upper incomplete gamma Q(1 / alpha, z^alpha)."""
    infinite = pt.isinf(z)
    finite = pt.switch(infinite, 1.0, z)
    k, x = 1 / alpha, _power(finite, alpha)
    body = pt.log(pt.gammaincc(k, pt.clip(x, _CENTRE, _FAR)))
    large = pt.maximum(x, _FAR)
    series = 1 + (k - 1) / large * (1 + (k - 2) / large * (1 + (k - 3) / large))
    far = (k - 1) * pt.log(large) - large - pt.gammaln(k) + pt.log(series)
    tail = pt.switch(x < _FAR, body, far) - math.log(2)
    flat = x < _CENTRE
    centre = pt.log1p(-pt.switch(flat, finite, 0.0) / pt.gamma(1 + k)) - math.log(2)
    result = pt.switch(flat, centre, pt.switch(z < 0, pt.log1p(-pt.exp(tail)), tail))
    return pt.switch(infinite, pt.switch(z < 0, 0.0, -np.inf), result)


class GeneralizedGaussianRV(ShapeScaleRV):
    """A mixture of uniforms, which holds for every alpha and needs no rejection loop."""

    name = "generalized_gaussian"
    _print_name = ("GeneralizedGaussian", "\\operatorname{GeneralizedGaussian}")

    @staticmethod
    def standard(alpha: Tensor, size: Tensor, rng: Tensor) -> tuple[Tensor, Tensor]:
        state, uniform = pt.random.uniform(-1.0, 1.0, size=size, rng=rng, return_next_rng=True)
        state, gamma = pt.random.gamma(
            1 + 1 / alpha, scale=1.0, size=size, rng=state, return_next_rng=True
        )
        return state, uniform * gamma ** (1 / alpha)


def _checked(result: Tensor, alpha: Tensor, sigma: Tensor) -> Tensor:
    return check_parameters(result, alpha > 0, sigma > 0, msg="alpha > 0, sigma > 0")


class GeneralizedGaussian(Continuous):
    """The generalized Gaussian distribution, for PyMC models.

    Its density is alpha / (2 sigma Gamma(1/alpha)) exp(-|(x - mu) / sigma|^alpha). It is the
    Laplace distribution at alpha = 1, and at alpha = 2 the Gaussian with SD sigma / sqrt(2).

    Parameters
    ----------
    alpha
        Positive shape. Smaller values give a sharper peak and heavier tails.
    sigma
        Positive scale, in the unit of the variable.
    mu
        The centre of symmetry.
    """

    rv_type = GeneralizedGaussianRV
    rv_op = GeneralizedGaussianRV.rv_op

    @classmethod
    def dist(cls, alpha: Tensor, sigma: Tensor = 1.0, mu: Tensor = 0.0, **kwargs: Any) -> Tensor:
        return super().dist([as_float(alpha), as_float(sigma), as_float(mu)], **kwargs)

    def support_point(rv: Tensor, size: Tensor, alpha: Tensor, sigma: Tensor, mu: Tensor) -> Tensor:
        return centre_point(size, alpha, sigma, mu)

    def logp(value: Tensor, alpha: Tensor, sigma: Tensor, mu: Tensor) -> Tensor:
        result = (
            -_power((value - mu) / sigma, alpha) - pt.log(2 * sigma) - pt.gammaln(1 + 1 / alpha)
        )
        return _checked(result, alpha, sigma)

    def logcdf(value: Tensor, alpha: Tensor, sigma: Tensor, mu: Tensor) -> Tensor:
        return _checked(_logsf(alpha, (mu - value) / sigma), alpha, sigma)

    def logccdf(value: Tensor, alpha: Tensor, sigma: Tensor, mu: Tensor) -> Tensor:
        return _checked(_logsf(alpha, (value - mu) / sigma), alpha, sigma)
