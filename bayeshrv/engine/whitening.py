"""The sampler's coordinates z, in which a posterior is close to a standard Gaussian.

The density's own point x follows from an affine map and, entry by entry, a soft clip:

    y = shift + matrix z
    x = low + s (softplus(a) - softplus(b)),    a = (y - low) / s,    b = (y - high) / s

Inside [low, high] the clip is the identity, and it bends towards a bound within the softness s of
it. An entry with s = 0 is not clipped. Up to a constant, the log Jacobian is the sum over the
clipped entries of -softplus(-a) - softplus(b). Under a logit, a posterior piled against a bound has
a doubly exponential tail, where NUTS diverges. Under this map its tails are exponential.

The map is kept out of the densities' graphs, which then compile sooner. Its `table` has a row
for each entry of x, with shift, low, high, s and then that row of the matrix. The loops take it
flattened. `native` compiles them, so touch that file after a change here, to renew Numba's cache.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from bayeshrv.engine.density import Density

type Start = Callable[[np.random.Generator], np.ndarray]  # a chain's first z

MATRIX = 4  # the table's column at which it begins


def whitening(guide: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The table that whitens the rough draws `guide`. Each range is finite or wholly infinite."""
    softness = np.where(np.isfinite(low), guide.std(axis=0), 0.0)
    y, clipped = guide.copy(), softness > 0
    x, s = guide[:, clipped], softness[clipped]
    above, below = (np.maximum(room / s, 1e-6) for room in (x - low[clipped], high[clipped] - x))
    y[:, clipped] = x + s * np.log(np.expm1(-above) / np.expm1(-below))  # the clip's inverse
    matrix = np.linalg.cholesky(np.atleast_2d(np.cov(y.T)) + 1e-18 * np.eye(y.shape[1]))
    ends = (np.where(clipped, end, 0.0) for end in (low, high))
    return np.column_stack([y.mean(axis=0), *ends, softness, matrix])


@register_jitable
def _softplus(value: float) -> float:
    return max(value, 0.0) + math.log1p(math.exp(-abs(value)))


@register_jitable
def unwhiten(z: np.ndarray, table: np.ndarray, x: np.ndarray, slopes: np.ndarray) -> float:
    """Fill `x` and give the log Jacobian. `slopes` gets dx/dy and d(log Jacobian)/dy in turn."""
    log_jacobian = 0.0
    for i in range(x.size):
        row = table[i * (MATRIX + z.size) :]
        y, low, high, s = row[0], row[1], row[2], row[3]
        for j in range(z.size):
            y += row[MATRIX + j] * z[j]
        x[i], slopes[2 * i], slopes[2 * i + 1] = y, 1.0, 0.0
        if s > 0:
            a, b = (y - low) / s, (y - high) / s
            x[i] = min(max(low + s * (_softplus(a) - _softplus(b)), low), high)
            log_jacobian -= _softplus(-a) + _softplus(b)
            under, over = math.exp(-_softplus(a)), math.exp(-_softplus(-b))  # logistic(-a), and (b)
            slopes[2 * i], slopes[2 * i + 1] = 1 - under - over, (under - over) / s
    return log_jacobian


@register_jitable
def pull_back(gradient: np.ndarray, table: np.ndarray, slopes: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with the gradient in z, log Jacobian included, from the density's in x."""
    for j in range(out.size):
        out[j] = 0.0
        for i in range(gradient.size):
            by_y = gradient[i] * slopes[2 * i] + slopes[2 * i + 1]
            out[j] += table[i * (MATRIX + out.size) + MATRIX + j] * by_y


class Whitened(NamedTuple):
    """A density on its data, as a function of z. With no rows in the table, x is z."""

    density: Density
    packed: np.ndarray
    table: np.ndarray

    def evaluate(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient."""
        rows = len(self.table)
        x, slopes, by_z = np.empty(rows), np.empty(2 * rows), np.empty(len(z))
        log_jacobian = unwhiten(z, self.table.ravel(), x, slopes)
        value, gradient, _ = self.density.evaluate(x if rows else np.array(z), self.packed)
        if rows:
            pull_back(gradient, self.table.ravel(), slopes, by_z)
        return log_jacobian + float(value), by_z if rows else np.array(gradient)

    def points(self, z: np.ndarray) -> np.ndarray:
        """x for many z at once, along the last axis."""
        if not len(self.table):
            return z
        shift, low, high, s = self.table[:, :MATRIX].T
        y, safe = shift + z @ self.table[:, MATRIX:].T, np.where(s > 0, s, 1.0)
        inside = np.logaddexp(0, (y - low) / safe) - np.logaddexp(0, (y - high) / safe)
        return np.where(s > 0, np.clip(low + s * inside, low, high), y)
