"""A Python function as one node of a graph, for a simulator that is written with NumPy."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.tensor import TensorType


class PythonCall(Op):
    """`function` takes arrays, and gives one of the type `returns`, whose shape is fixed."""

    __props__ = ("function", "returns")

    def __init__(self, function: Callable[..., np.ndarray], returns: TensorType) -> None:
        self.function, self.returns = function, returns

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [self.returns()])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        output_storage[0][0] = self.function(*map(np.asarray, inputs))


@numba_funcify.register(PythonCall)
def _funcify(op: PythonCall, node: Any = None, **options: Any) -> Any:
    """PyTensor's own fallback, without its warning: one call into Python a draw costs nothing."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Numba will use object mode")
        return numba_funcify.dispatch(Op)(op, node=node, **options)
