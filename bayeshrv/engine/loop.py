"""A compiled loop that brings its own gradient, as one node of a PyMC model's graph.

A recursion over 100,000 beats is too slow as a PyTensor `scan`.
"""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayeshrv.engine.density import cache_key


class Loop(Op):
    """`function(point, rows, constants, table)` is a Numba function of C-ordered arrays.

    It gives a number and its gradient in the point, and so does the node.
    """

    __props__ = ("function",)

    def __init__(self, function: Callable[..., tuple[float, np.ndarray]]) -> None:
        self.function = function

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(one) for one in inputs], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        total, gradient = self.function(*map(np.ascontiguousarray, inputs))
        output_storage[0][0], output_storage[1][0] = np.array(total), gradient

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        of_data = [grad_not_implemented(self, k, one) for k, one in enumerate(inputs) if k]
        return [cotangents[0] * outputs[1], *of_data]


@register_funcify_and_cache_key(Loop)
def _funcify(op: Loop, node: Any = None, **_: Any) -> Any:
    function, ordered = op.function, np.ascontiguousarray

    @numba.njit
    def call(point: Any, rows: Any, constants: Any, table: Any) -> Any:
        total, slope = function(ordered(point), ordered(rows), ordered(constants), ordered(table))
        return np.array(total), slope

    source = Path(inspect.getfile(inspect.unwrap(function)))
    return call, cache_key(function.__name__, [Path(__file__), source])
