"""Running a PyTensor graph on NumPy, node by node, with nothing compiled.

PyTensor's own Python linker does the same, but spends a second on rewriting the graph and then
most of its time on checks. Here a node that is one NumPy function calls that function, and any
other its op's `perform`. What depends on the data alone is worked out once for each data set.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.builders import OpFromGraph
from pytensor.gradient import DisconnectedGrad
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.type import TensorType
from scipy import special

from bayeshrv.engine.graph import Tensor

# A function, the places of its arguments among the values, and the place of its result.
type Step = tuple[Callable[..., Any], tuple[int, ...], int]


def _fill(like: Any, value: Any) -> np.ndarray:
    return np.full(np.broadcast(like, value).shape, value)


# By the name of the scalar op. One that is missing here is only slower.
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "Add": lambda *terms: reduce(operator.add, terms),
    "Mul": lambda *factors: reduce(operator.mul, factors),
    "Sub": operator.sub,
    "TrueDiv": operator.truediv,
    "Neg": operator.neg,
    "Pow": np.power,
    "Sqr": np.square,
    "Switch": np.where,
    "Second": _fill,
    "Clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "Softplus": lambda x: np.logaddexp(0.0, x),
    "Log1mexp": lambda x: np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
    "Sigmoid": special.expit,
    "LT": np.less,
    "LE": np.less_equal,
    "GT": np.greater,
    "GE": np.greater_equal,
    "EQ": np.equal,
    **{
        name: getattr(np, name.lower())
        for name in ("Exp", "Expm1", "Log", "Log1p", "Sqrt", "Floor", "Minimum", "Maximum")
    },
    **{name: getattr(special, name.lower()) for name in ("Erfc", "Erfcx", "GammaLn", "Psi")},
}


def _by_numpy(node: Apply) -> Callable[..., Any] | None:
    op = node.op
    if isinstance(op, Elemwise):
        # NumPy and PyTensor agree on the precision of a result once a double takes part in it.
        types = [variable.type.dtype for variable in node.inputs]
        if "float64" in types and node.outputs[0].type.dtype in ("float64", "bool"):
            return _ELEMENTWISE.get(type(op.scalar_op).__name__)
    if isinstance(op, DimShuffle):
        kept = [axis for axis in op.new_order if axis != "x"]
        if kept == list(range(node.inputs[0].type.ndim)):  # it only adds axes
            index = tuple(None if axis == "x" else slice(None) for axis in op.new_order)
            return operator.itemgetter(index)
    return None


def by_perform(node: Apply) -> Callable[..., list[Any]]:
    """The node's outputs as a function of its inputs, by the op's own Python code."""
    # PyTensor 3.0 would take the logarithm of an int8 in half precision.
    widened = {"int8": "int16"} if isinstance(node.op, Elemwise) else {}
    casts = [
        partial(np.asarray, dtype=widened.get(one.type.dtype))
        if isinstance(one.type, TensorType)
        else None
        for one in node.inputs
    ]
    if isinstance(node.op, Blockwise):  # left to itself, it would call a C compiler
        node.op.prepare_node(node, None, None, impl="py")

    def perform(*values: Any) -> list[Any]:
        cells: list[list[Any]] = [[None] for _ in node.outputs]
        inputs = [cast(v) if cast else v for v, cast in zip(values, casts, strict=True)]
        node.op.perform(node, inputs, cells)
        return [cell[0] for cell in cells]

    return perform


class Program:
    """`outputs` as a function of the values of `z` and `data`."""

    def __init__(self, z: Tensor, data: Tensor, outputs: Sequence[Tensor]) -> None:
        self._constants: list[Any] = [None, None]
        self._places: dict[Any, int] = {}
        self._of_z, self._z_steps, self._data_steps = {0}, list[Step](), list[Step]()
        self._outputs = self._add_graph({z: 0, data: 1}, outputs)
        self._bound: tuple[Any, list[Any]] = None, []

    def _place(self, key: Any, constant: Any = None) -> int:
        if key not in self._places:
            self._places[key] = len(self._constants)
            self._constants.append(constant)
        return self._places[key]

    def _add_step(self, what: Any, function: Callable[..., Any], arguments: Sequence[int]) -> int:
        """A step that repeats an earlier one is left out."""
        key = (what, *arguments)
        if key not in self._places:
            place, varies = self._place(key), not self._of_z.isdisjoint(arguments)
            steps = self._z_steps if varies else self._data_steps
            steps.append((function, tuple(arguments), place))
            if varies:
                self._of_z.add(place)
        return self._places[key]

    def _add_node(self, node: Apply, arguments: list[int]) -> list[int]:
        op = node.op
        core_op = op.core_op if isinstance(op, Blockwise) else op
        if isinstance(op, CheckParameterValue) or isinstance(core_op, DisconnectedGrad):
            return arguments[:1]
        if isinstance(op, OpFromGraph):
            inner = dict(zip(op.inner_inputs, arguments, strict=True))
            return self._add_graph(inner, op.inner_outputs)
        if function := _by_numpy(node):
            return [self._add_step(op, function, arguments)]
        results = self._add_step(op, by_perform(node), arguments)
        numbers = range(len(node.outputs))
        return [self._add_step(k, operator.itemgetter(k), [results]) for k in numbers]

    def _add_graph(self, places: dict[Tensor, int], outputs: Sequence[Tensor]) -> list[int]:
        def place_of(variable: Tensor) -> int:
            if variable in places:
                return places[variable]
            if isinstance(variable, Constant):
                return self._place(variable.signature(), variable.data)
            return self._place(variable, variable.get_value())  # a shared variable

        for node in toposort(outputs, blockers=list(places)):
            found = self._add_node(node, [place_of(variable) for variable in node.inputs])
            places.update(zip(node.outputs, found, strict=True))
        return [place_of(variable) for variable in outputs]

    @staticmethod
    def _run(steps: list[Step], values: list[Any]) -> list[Any]:
        with np.errstate(all="ignore"):  # a branch that `switch` discards may overflow
            for function, arguments, place in steps:
                values[place] = function(*[values[k] for k in arguments])
        return values

    def __call__(self, z: np.ndarray, data: np.ndarray) -> list[np.ndarray]:
        """`data` is known again by its identity, so it must not be changed in place."""
        bound_to, values = self._bound
        if data is not bound_to:
            values = self._run(self._data_steps, [None, data, *self._constants[2:]])
            self._bound = data, values
        values = self._run(self._z_steps, [z, *values[1:]])
        return [np.array(values[place]) for place in self._outputs]
