"""Tables of the standard symmetric stable law, whose characteristic function is exp(-|q|^alpha).

Near alpha = 2 the log density bends sharply where the Gaussian core meets the power tail, and the
bend moves with log(2 - alpha). So the tables hold not the logarithm but the remainders R in

    density(z) - Gaussian density(z) = (2 - alpha) exp(-(alpha + 1) t) R_density(alpha, t)
    P(Z > z)   - Gaussian tail(z)    = (2 - alpha) exp(-alpha t)       R_tail(alpha, t)

for z >= 0, with t = log(1 + z / Z_UNIT) and the Gaussian of variance 2. R is bounded, and smooth up
to and including alpha = 2.

The left sides come from Fourier inversion, for the tail by Gil-Pelaez's formula. With
d(q) = exp(-q^alpha) - exp(-q^2), and integrals over q from 0 to infinity, they are

    Re int exp(i z q) d(q) dq / pi    and    -Im int exp(i z q) d(q) / q dq / pi

By Cauchy's theorem the path can be turned to the ray arg q = pi / 8, along which the integrands
decay and oscillate little. There the trapezoid rule in log |q| converges geometrically.

R is computed on a grid, and interpolated by a tensor product:

    in alpha  ALPHA_TERMS Chebyshev polynomials, through as many Chebyshev nodes in log alpha
    in z      a not-a-knot cubic B-spline in p = CELLS_PER_UNIT t / (t + T_HALF), through the whole
              numbers from p = 0, where z = 0, to p = CELLS, where z = Z_MAX

At Z_MAX the law equals the leading term of its asymptotic series, so beyond it R is constant.
`stable` evaluates the interpolant.
"""

import math
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

ALPHA_MIN = 0.5
Z_UNIT = 0.05  # t is linear in z below this, and logarithmic above
Z_MAX = 1e16
T_HALF = 6.0  # about half of the cells lie below this t
CELLS = 320
ALPHA_TERMS = 24

_T_MAX = math.log1p(Z_MAX / Z_UNIT)
CELLS_PER_UNIT = CELLS * (_T_MAX + T_HALF) / _T_MAX


def alpha_basis(alpha: Any, xp: ModuleType) -> Any:
    """Chebyshev polynomials in log alpha along a new last axis; `xp` is NumPy or PyTensor.

    The range of alpha maps just inside [-1, 1], at whose ends arccos has an infinite slope.
    """
    x = 0.98 * (2 * xp.log(alpha / ALPHA_MIN) / math.log(2 / ALPHA_MIN) - 1)
    return xp.cos(xp.arccos(x)[..., None] * np.arange(ALPHA_TERMS, dtype=float))


@cache
@threadpool_limits.wrap(limits=1)  # the last digits would depend on the number of threads
def remainder_table(*, density: bool) -> np.ndarray:
    """The coefficients of R_density or R_tail: (CELLS + 3 B-splines, ALPHA_TERMS polynomials)."""
    nodes = np.polynomial.chebyshev.chebpts1(ALPHA_TERMS)
    alpha = ALPHA_MIN * (2 / ALPHA_MIN) ** ((nodes + 1) / 2)
    position = np.arange(CELLS + 1) / CELLS_PER_UNIT
    t = T_HALF * position / (1 - position)
    excess = _excess_over_gaussian(alpha, Z_UNIT * np.expm1(t), density=density)
    remainder = excess * np.exp(np.outer(t, alpha + density)) / (2 - alpha)
    table = _spline_coefficients(np.linalg.solve(alpha_basis(alpha, np), remainder.T).T)
    table.flags.writeable = False
    return table


def _excess_over_gaussian(alpha: np.ndarray, z: np.ndarray, *, density: bool) -> np.ndarray:
    """The stable density or tail less the Gaussian's, by Fourier inversion; shape (z, alpha)."""
    # At ALPHA_MIN the nodes run from |Z_MAX q|^alpha = exp(-24) to |q|^alpha = exp(4).
    step = 0.09
    log_q = np.arange(-math.log(Z_MAX) - 24 / ALPHA_MIN, 4 / ALPHA_MIN, step) + 1j * math.pi / 8
    q = np.exp(log_q)
    difference = np.expm1(-np.exp(np.outer(log_q, alpha))) - np.expm1(-(q**2))[:, None]
    waves = np.exp(1j * np.outer(z, q))
    # dq = q d(log q), which cancels the tail's 1 / q.
    integral = ((waves * q) @ difference).real if density else -(waves @ difference).imag
    return integral * step / math.pi


def _spline_coefficients(values: np.ndarray) -> np.ndarray:
    """Coefficients of the uniform not-a-knot cubic B-spline through each column."""
    size = len(values) + 2
    system = (np.eye(size, k=-1) + 4 * np.eye(size) + np.eye(size, k=1)) / 6
    system[0, :5] = system[-1, -5:] = (1, -4, 6, -4, 1)  # no jump in the third derivative
    return np.linalg.solve(system, np.pad(values, ((1, 1), (0, 0))))
