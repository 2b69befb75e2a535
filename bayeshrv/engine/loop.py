"""A compiled recursion that brings its own reverse-mode gradient, as nodes of a PyMC model's graph.

A recursion over 100,000 beats is too slow as a PyTensor `scan`.
"""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayeshrv.engine.density import cache_key

_RELATIVE_STEP = 1e-5


class Loop(Op):
    """`forward(point, rows, constants, table)` gives a tape, and the node is its `column`.

    `backward` takes the same arguments, then the tape and a weight for each of its rows, and gives
    the gradient of the column's weighted sum in the point. Both are Numba functions of C-ordered
    arrays.
    """

    __props__ = ("forward", "backward", "column")
    default_output = 0

    def __init__(self, forward: Callable[..., Any], backward: Callable[..., Any], column: int):
        self.forward, self.backward, self.column = forward, backward, column

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(one) for one in inputs], [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        tape = self.forward(*map(np.ascontiguousarray, inputs))
        output_storage[0][0], output_storage[1][0] = tape[:, self.column].copy(), tape

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        of_data = [grad_not_implemented(self, k, one) for k, one in enumerate(inputs) if k]
        return [_LoopGradient(self)(*inputs, outputs[1], cotangents[0]), *of_data]


class _LoopGradient(Op):
    __props__ = ("loop",)

    def __init__(self, loop: Loop) -> None:
        self.loop = loop

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [inputs[0].type()])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        output_storage[0][0] = self.loop.backward(*map(np.ascontiguousarray, inputs))

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """The tape follows from the point, whose derivative therefore covers it."""
        return [[True], [False], [False], [False], [False], [True]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """The Hessian times a vector, by central differences of the gradient along it."""
        (point, *data, _, weights), [direction] = inputs, cotangents
        step = _RELATIVE_STEP / (pt.abs(direction / (pt.abs(point) + 0.01)).max() + 1e-100)
        ends = []
        for moved in (point + step * direction, point - step * direction):
            column, tape = self.loop.make_node(moved, *data).outputs
            ends.append((self(moved, *data, tape, weights), column))
        by_point, by_weights = ((a - b) / (2 * step) for a, b in zip(*ends, strict=True))
        return [by_point, *(DisconnectedType()() for _ in range(4)), by_weights]


def _key(function: Callable[..., Any], column: int) -> str:
    source = Path(inspect.getfile(inspect.unwrap(function)))
    return cache_key(f"{function.__name__} {column}", [Path(__file__), source])


@register_funcify_and_cache_key(Loop)
def _funcify_loop(op: Loop, node: Any = None, **_: Any) -> Any:
    forward, column, c = op.forward, op.column, np.ascontiguousarray

    @numba.njit
    def call(point: Any, rows: Any, constants: Any, table: Any) -> Any:
        tape = forward(c(point), c(rows), c(constants), c(table))
        return tape[:, column].copy(), tape

    return call, _key(forward, column)


@register_funcify_and_cache_key(_LoopGradient)
def _funcify_gradient(op: _LoopGradient, node: Any = None, **_: Any) -> Any:
    backward, c = op.loop.backward, np.ascontiguousarray

    @numba.njit
    def call(point: Any, rows: Any, constants: Any, table: Any, tape: Any, weights: Any) -> Any:
        return backward(c(point), c(rows), c(constants), c(table), c(tape), c(weights))

    return call, _key(backward, op.loop.column)
