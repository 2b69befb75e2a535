"""A log density and its gradient from a Wengert list, by reverse-mode differentiation.

A Wengert list is a function written out as scalar instructions on numbered registers v. Each row
(operation, d, a, b, c) does one of

    PRODUCT   v[d] += c v[a] v[b]
    GATE      v[d] += c v[a] if v[b] is not 0
    others    v[d] += f(c v[a])

Register 0 holds 1, the point z follows, and all others start at 0. A register is read only after
its last write, so one backward sweep gives the gradient (Griewank and Walther 2008, chapter 3).

The list is data, which `tracing` makes from a PyMC model. So one small compiled function serves
every mixed model, where Numba would take most of a minute for each model's graph.
"""

import math
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np

from bayeshrv.beats.loops import compiled
from bayeshrv.engine.density import ARGUMENTS, Density, cache_key
from bayeshrv.hierarchy import kalman

PRODUCT, GATE, RECIPROCAL, SQRT, EXP, LOG, LOG1P, SOFTPLUS, TANH, IS_POSITIVE = range(10)


@compiled
def _forward(rows: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Run the instructions, and give the derivative in v[a] of each that is no product."""
    slopes = np.empty(len(rows))
    for i in range(len(rows)):
        operation, c = rows[i, 0], rows[i, 4]
        d, a, b = np.uint32(rows[i, 1]), np.uint32(rows[i, 2]), np.uint32(rows[i, 3])
        x = c * v[a]
        if operation == PRODUCT:
            v[d] += x * v[b]
            continue
        if operation == GATE:
            y, slope = (x, 1.0) if v[b] else (0.0, 0.0)
        elif operation == RECIPROCAL:
            y, slope = 1 / x, -1 / (x * x)
        elif operation == SQRT:
            y, slope = math.sqrt(x), 0.5 / math.sqrt(x)
        elif operation == EXP:
            y = slope = math.exp(x)
        elif operation == LOG:
            y, slope = math.log(x), 1 / x
        elif operation == LOG1P:
            y, slope = math.log1p(x), 1 / (1 + x)
        elif operation == SOFTPLUS:
            y = (x if x > 0 else 0.0) + math.log1p(math.exp(-abs(x)))
            slope = math.exp(x - y)
        elif operation == TANH:
            y = math.tanh(x)
            slope = 1 - y * y
        else:
            y, slope = 1.0 if x > 0 else 0.0, 0.0
        v[d] += y
        slopes[i] = c * slope
    return slopes


@compiled
def _backward(rows: np.ndarray, v: np.ndarray, slopes: np.ndarray, adjoint: np.ndarray) -> None:
    for i in range(len(rows) - 1, -1, -1):
        d, a, b = np.uint32(rows[i, 1]), np.uint32(rows[i, 2]), np.uint32(rows[i, 3])
        if adjoint[d] == 0:  # a branch that a gate discards may hold NaN
            continue
        if rows[i, 0] == PRODUCT:
            weight = adjoint[d] * rows[i, 4]
            adjoint[a] += weight * v[b]
            if b:
                adjoint[b] += weight * v[a]
        else:
            adjoint[a] += adjoint[d] * slopes[i]


@compiled
def _matrix(packed: np.ndarray, k: int) -> np.ndarray:
    """The k-th array that `engine.density.pack` took."""
    start, rows, columns = int(packed[3 * k]), int(packed[3 * k + 1]), int(packed[3 * k + 2])
    return packed[start : start + rows * columns].reshape(rows, columns)


def _evaluate(z: np.ndarray, packed: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray]:
    """The instructions before the Kalman filter, the filter, and those after it; and back again.

    `starts` has the first register of the filter's point, of its log densities and of the results,
    and then the number of registers. The results are the log density and the outputs.
    """
    starts, before, after = _matrix(packed, 0), _matrix(packed, 1), _matrix(packed, 2)
    bounds, is_gaussian, kernels = _matrix(packed, 3), _matrix(packed, 4)[0], _matrix(packed, 5)
    at_point, at_densities, at_results = int(starts[0, 0]), int(starts[1, 0]), int(starts[2, 0])
    v, adjoint = np.zeros(int(starts[3, 0])), np.zeros(int(starts[3, 0]))
    v[0] = adjoint[at_results] = 1.0
    for k in range(z.size):
        v[1 + k] = z[k]
    point, weights = v[at_point:at_densities], adjoint[at_densities : at_densities + len(bounds)]

    slopes = _forward(before, v)
    tape = kalman.forward(point, bounds, is_gaussian, kernels)
    for k in range(len(bounds)):
        v[at_densities + k] = tape[k, 0]
    _backward(after, v, _forward(after, v), adjoint)
    gradient = kalman.backward(point, bounds, is_gaussian, kernels, tape, weights)
    for k in range(point.size):
        adjoint[at_point + k] = gradient[k]
    _backward(before, v, slopes, adjoint)
    return v[at_results : at_results + 1].reshape(()), adjoint[1 : 1 + z.size], v[at_results + 1 :]


@cache
def wengert_density(name: str) -> Density:
    """The density whose data are a list from `tracing.trace`. `name` is only for messages."""
    from bayeshrv.engine.cache import load_or_compile  # the caller has a way without it

    key = cache_key("Wengert list", [Path(__file__), Path(kalman.__file__)])
    machine_code = load_or_compile(name, key, (ARGUMENTS,), lambda: numba.njit(_evaluate))
    return Density(name, machine_code, is_native=True)
