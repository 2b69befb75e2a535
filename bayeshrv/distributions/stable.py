"""The symmetric stable law, with characteristic function exp(i mu q - |scale q|^alpha).

The functions describe the standard law Z = (X - mu) / scale, for alpha from ALPHA_MIN to 2. It has
no closed form, so for z >= 0 we write it as Normal(0, 2), its limit at alpha = 2, plus a power law:

    density(z) = exp(-z^2 / 4) / sqrt(4 pi) + (2 - alpha) exp(-(alpha + 1) t) R_density(alpha, t)
    P(Z > z)   = erfc(z / 2) / 2            + (2 - alpha) exp(-alpha t)       R_tail(alpha, t)

with t = log(1 + z / Z_UNIT). These equations define the remainders R, which are smooth and bounded.
`stable_table` computes their coefficients C once, by Fourier inversion, and here they are
interpolated as

    R(alpha, t) = sum_{k = 0..3} B[k](p - i) sum_j C[i + k, j] T[j](alpha)
    p = min(CELLS_PER_UNIT t / (t + T_HALF), CELLS),  i = min(floor(p), CELLS - 1)

where T is `alpha_basis`, Chebyshev polynomials in log alpha, and B holds the four pieces of the
uniform cubic B-spline. So the law is a plain PyTensor graph, with gradients in z and alpha.

Draws are exact (Chambers, Mallows and Stuck 1976). With U ~ Uniform(-pi / 2, pi / 2) and
W ~ Exponential(1),

    Z = sin(alpha U) / cos(U)^(1 / alpha) * (cos((1 - alpha) U) / W)^((1 - alpha) / alpha)

The functions broadcast, and a scalar alpha is fastest. Both branches of every `switch` are kept
finite, because a gradient passes through both.
"""

import math
from types import ModuleType
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous
from pytensor.gradient import disconnected_grad

from bayeshrv.distributions.shared import ShapeScaleRV, Tensor, as_float, centre_point, magnitude
from bayeshrv.distributions.stable_table import (
    ALPHA_MIN,
    CELLS,
    CELLS_PER_UNIT,
    T_HALF,
    Z_UNIT,
    alpha_basis,
    remainder_table,
)

_TINY = 1e-300
_LARGEST_SIZE = 1e150  # its square is finite
# At alpha = 2 the derivative in alpha grows like exp(z^2 / 4) and would overflow. So the power
# term is capped, above 1 / (2 - alpha) for every float below 2, which changes no value.
_LOG_POWER_CAP = 40.0


def _remainder(alpha: Tensor, t: Tensor, *, density: bool) -> Tensor:
    """R(alpha, t), of the density or of the tail."""
    table = pt.constant(remainder_table(density=density))
    basis = alpha_basis(alpha, pt)
    position = pt.minimum(CELLS_PER_UNIT * t / (t + T_HALF), CELLS)
    # The comparison also sends NaN to a valid row: compiled code does not check its indices.
    cell = disconnected_grad(pt.switch(position < CELLS, pt.floor(position), CELLS - 1))
    row = cell.astype("int64")
    if alpha.ndim == 0:
        column = (table * basis).sum(axis=1)  # `@` would bring in BLAS, which is slow to compile
        a, b, c, d = (column[row + k] for k in range(4))
    else:
        a, b, c, d = ((table[row + k] * basis).sum(axis=-1) for k in range(4))
    # (a (1 - s)^3 + b (3 s^3 - 6 s^2 + 4) + c (-3 s^3 + 3 s^2 + 3 s + 1) + d s^3) / 6, by Horner.
    s = position - cell
    cubic = (d - a) / 6 + (b - c) / 2
    return (a + 4 * b + c) / 6 + s * ((c - a) / 2 + s * ((a + c) / 2 - b + s * cubic))


def _log_law(alpha: Tensor, size: Tensor, log_gaussian: Tensor, *, density: bool) -> Tensor:
    """The log density or log tail at z = `size`. As in log-sum-exp, an offset avoids underflow."""
    t = pt.log1p(size / Z_UNIT)
    log_power = -(alpha + int(density)) * t
    log_gap = pt.switch(alpha < 2, pt.log(pt.maximum(2 - alpha, _TINY)), -np.inf)
    offset = disconnected_grad(pt.maximum(log_gaussian, log_gap + log_power))
    power = pt.exp(pt.minimum(log_power - offset, _LOG_POWER_CAP))
    excess = (2 - alpha) * power * _remainder(alpha, t, density=density)
    return offset + pt.log(pt.exp(log_gaussian - offset) + excess)


def log_tail(alpha: Tensor, size: Tensor) -> Tensor:
    """log P(Z > size) for a finite size >= 0."""
    log_gaussian = pt.log(0.5 * pt.erfcx(size / 2)) - size**2 / 4
    return _log_law(as_float(alpha), size, log_gaussian, density=False)


def logpdf(alpha: Tensor, z: Tensor) -> Tensor:
    """The log density at z."""
    z = as_float(z)
    size = pt.minimum(pt.abs(z), _LARGEST_SIZE)
    log_gaussian = -(size**2) / 4 - math.log(4 * math.pi) / 2
    return pt.switch(
        pt.isinf(z), -np.inf, _log_law(as_float(alpha), size, log_gaussian, density=True)
    )


def logsf(alpha: Tensor, z: Tensor) -> Tensor:
    """log P(Z > z)."""
    z = as_float(z)
    size = magnitude(z)
    tail = log_tail(alpha, pt.switch(size > _LARGEST_SIZE, _LARGEST_SIZE, size))
    return pt.switch(z < 0, pt.log1p(-pt.exp(tail)), pt.switch(pt.isinf(z), -np.inf, tail))


def _chambers_mallows_stuck(alpha: Any, angle: Any, exponential: Any, xp: ModuleType) -> Any:
    """Z from U and W; `xp` is NumPy or PyTensor."""
    stretch = (xp.cos((1 - alpha) * angle) / exponential) ** ((1 - alpha) / alpha)
    return xp.sin(alpha * angle) / xp.cos(angle) ** (1 / alpha) * stretch


def draw_stable(alpha: Any, size: int | tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Exact draws of the standard law (Chambers, Mallows and Stuck 1976)."""
    angle = rng.uniform(-math.pi / 2, math.pi / 2, size)
    return _chambers_mallows_stuck(np.asarray(alpha, float), angle, rng.exponential(size=size), np)


class StableRV(ShapeScaleRV):
    name = "stable"
    _print_name = ("Stable", "\\operatorname{Stable}")

    @staticmethod
    def standard(alpha: Tensor, size: Tensor, rng: Tensor) -> tuple[Tensor, Tensor]:
        state, angle = pt.random.uniform(
            -math.pi / 2, math.pi / 2, size=size, rng=rng, return_next_rng=True
        )
        state, exponential = pt.random.exponential(size=size, rng=state, return_next_rng=True)
        return state, _chambers_mallows_stuck(alpha, angle, exponential, pt)


def _checked(result: Tensor, alpha: Tensor, scale: Tensor) -> Tensor:
    message = f"{ALPHA_MIN} <= alpha <= 2, scale > 0"
    return check_parameters(result, alpha >= ALPHA_MIN, alpha <= 2, scale > 0, msg=message)


class Stable(Continuous):
    """The symmetric stable distribution, for PyMC models.

    Its characteristic function is exp(i mu q - |scale q|^alpha). It is the Cauchy distribution at
    alpha = 1, and at alpha = 2 the Gaussian with SD scale * sqrt(2).

    Parameters
    ----------
    alpha
        Tail index, from 0.5 to 2 inclusive. The log density is -inf outside that range.
    scale
        Positive, in the unit of the variable.
    mu
        The centre of symmetry.
    """

    rv_type = StableRV
    rv_op = StableRV.rv_op

    @classmethod
    def dist(cls, alpha: Tensor, scale: Tensor = 1.0, mu: Tensor = 0.0, **kwargs: Any) -> Tensor:
        return super().dist([as_float(alpha), as_float(scale), as_float(mu)], **kwargs)

    def support_point(rv: Tensor, size: Tensor, alpha: Tensor, scale: Tensor, mu: Tensor) -> Tensor:
        return centre_point(size, alpha, scale, mu)

    def logp(value: Tensor, alpha: Tensor, scale: Tensor, mu: Tensor) -> Tensor:
        return _checked(logpdf(alpha, (value - mu) / scale) - pt.log(scale), alpha, scale)

    def logcdf(value: Tensor, alpha: Tensor, scale: Tensor, mu: Tensor) -> Tensor:
        return _checked(logsf(alpha, (mu - value) / scale), alpha, scale)

    def logccdf(value: Tensor, alpha: Tensor, scale: Tensor, mu: Tensor) -> Tensor:
        return _checked(logsf(alpha, (value - mu) / scale), alpha, scale)
