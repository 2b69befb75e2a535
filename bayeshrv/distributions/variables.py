"""PyMC random variables for two symmetric laws with a shape, a scale and a location."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous
from pytensor.tensor.random.op import RandomVariable

from bayeshrv.distributions import stable
from bayeshrv.distributions.ggd import draw_ggd
from bayeshrv.distributions.stable import ALPHA_MIN, Tensor


def _draw(standard: Callable[..., np.ndarray], rng: Any, *arguments: Any) -> np.ndarray:
    alpha, scale, mu, size = arguments
    shape = np.broadcast(alpha, scale, mu).shape if size is None else size
    return np.asarray(mu + scale * standard(alpha, shape, rng))


def _centre(rv: Tensor, size: Tensor, alpha: Tensor, scale: Tensor, mu: Tensor) -> Tensor:
    return pt.full(rv.shape, mu)


def _floats(*values: Any) -> list[Tensor]:
    return [pt.as_tensor(value).astype("float64") for value in values]


class StableRV(RandomVariable):
    name, signature, dtype = "symmetric_stable", "(),(),()->()", "float64"
    _print_name = ("Stable", "\\operatorname{Stable}")

    @classmethod
    def rng_fn(cls, rng: Any, *arguments: Any) -> np.ndarray:  # type: ignore[override]
        return _draw(stable.draw_stable, rng, *arguments)


class GeneralizedGaussianRV(RandomVariable):
    name, signature, dtype = "generalized_gaussian", "(),(),()->()", "float64"
    _print_name = ("GeneralizedGaussian", "\\operatorname{GeneralizedGaussian}")

    @classmethod
    def rng_fn(cls, rng: Any, *arguments: Any) -> np.ndarray:  # type: ignore[override]
        return _draw(draw_ggd, rng, *arguments)


def _valid_stable(result: Tensor, alpha: Tensor, scale: Tensor) -> Tensor:
    conditions = (alpha >= ALPHA_MIN, alpha <= 2, scale > 0)
    return check_parameters(result, *conditions, msg=f"{ALPHA_MIN} <= alpha <= 2, scale > 0")


def _valid_ggd(result: Tensor, alpha: Tensor, sigma: Tensor) -> Tensor:
    return check_parameters(result, alpha > 0, sigma > 0, msg="alpha > 0, sigma > 0")


class Stable(Continuous):
    """The symmetric stable law, with characteristic function exp(i mu q - |scale q|^alpha).

    `alpha` lies in [0.5, 2]. At 1 this is Cauchy, and at 2 Gaussian with SD scale * sqrt(2).
    """

    rv_op = StableRV()
    support_point = _centre

    @classmethod
    def dist(cls, alpha: Any, scale: Any = 1.0, mu: Any = 0.0, **kwargs: Any) -> Tensor:  # type: ignore[override]
        return super().dist(_floats(alpha, scale, mu), **kwargs)

    def logp(value: Tensor, alpha: Tensor, scale: Tensor, mu: Tensor) -> Tensor:
        result = stable.logpdf(alpha, (value - mu) / scale) - pt.log(scale)
        return _valid_stable(result, alpha, scale)

    def logcdf(value: Tensor, alpha: Tensor, scale: Tensor, mu: Tensor) -> Tensor:
        return _valid_stable(stable.logsf(alpha, (mu - value) / scale), alpha, scale)


class GeneralizedGaussian(Continuous):
    """The density alpha / (2 sigma Gamma(1/alpha)) exp(-|(x - mu) / sigma|^alpha).

    At `alpha` = 1 this is Laplace, and at 2 Gaussian with SD sigma / sqrt(2).
    """

    rv_op = GeneralizedGaussianRV()
    support_point = _centre

    @classmethod
    def dist(cls, alpha: Any, sigma: Any = 1.0, mu: Any = 0.0, **kwargs: Any) -> Tensor:  # type: ignore[override]
        return super().dist(_floats(alpha, sigma, mu), **kwargs)

    def logp(value: Tensor, alpha: Tensor, sigma: Tensor, mu: Tensor) -> Tensor:
        # The floor keeps the gradient finite for a value exactly on the cusp.
        size = pt.maximum(pt.abs(value - mu) / sigma, 1e-150)
        result = -(size**alpha) - pt.log(2 * sigma) - pt.gammaln(1 + 1 / alpha)
        return _valid_ggd(result, alpha, sigma)

    def logcdf(value: Tensor, alpha: Tensor, sigma: Tensor, mu: Tensor) -> Tensor:
        shape, x = 1 / alpha, pt.maximum(pt.abs(value - mu) / sigma, 1e-30) ** alpha
        far = pt.maximum(x, 600.0)  # where the incomplete gamma function underflows
        series = (shape - 1) * pt.log(far) - far - pt.gammaln(shape) + pt.log1p((shape - 1) / far)
        near = pt.log(pt.gammaincc(shape, pt.minimum(x, 600.0)))
        tail = pt.switch(x < 600, near, series) - np.log(2)
        return _valid_ggd(pt.switch(value < mu, tail, pt.log1p(-pt.exp(tail))), alpha, sigma)
