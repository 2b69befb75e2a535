"""From the PyTensor graph of a mixed model's log density, with given data, to a Wengert list.

This is partial evaluation. What depends on the data alone is computed now, by the graph's own ops.
Every other number is a constant factor times a register of `wengert`. Indexing and multiplying by
data then need no instruction, and terms that the data switch off vanish.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph.basic import Apply, Constant
from pytensor.tensor.elemwise import Elemwise

from bayeshrv.engine.density import pack
from bayeshrv.engine.graph import Tensor
from bayeshrv.engine.interpreter import by_perform
from bayeshrv.engine.loop import Loop
from bayeshrv.hierarchy import wengert

# By the names of the ops. These only move their first input's entries, or those of all inputs.
_INDEXING = {"DimShuffle", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Reshape"}
_REARRANGING = {*_INDEXING, "Alloc", "Join", "MakeVector", "SpecifyShape"}
_FUNCTIONS = ("Sqrt", "Exp", "Log", "Log1p", "Softplus", "Tanh")


@dataclass(frozen=True)
class Traced:
    """An array whose entries are factor * v[register]."""

    register: np.ndarray
    factor: np.ndarray

    def map(self, rearrange: Callable[[np.ndarray], np.ndarray]) -> "Traced":
        return Traced(rearrange(self.register), rearrange(self.factor))

    def __neg__(self) -> "Traced":
        return Traced(self.register, -self.factor)


def _traced(x: Any) -> Traced:
    """A constant is a multiple of register 0."""
    return x if isinstance(x, Traced) else Traced(np.zeros(np.shape(x), int), np.array(x, float))


def _broadcast(*values: Any) -> list[Traced]:
    arrays = [_traced(x) for x in values]
    shape = np.broadcast_shapes(*(x.factor.shape for x in arrays))
    return [x.map(partial(np.broadcast_to, shape=shape)) for x in arrays]


def _registers(numbers: np.ndarray) -> Traced:
    return Traced(numbers, np.ones(numbers.shape))


def _distinct(*arrays: Any) -> tuple[np.ndarray, np.ndarray]:
    """The distinct combinations of the arrays' entries, as columns, and which one each entry is."""
    stacked = np.array(np.broadcast_arrays(*arrays), float)
    columns, which = np.unique(stacked.reshape(len(arrays), -1), axis=1, return_inverse=True)
    return columns, which.reshape(stacked.shape[1:])


class _Recorder:
    """Arithmetic on traced arrays, which writes down its instructions."""

    def __init__(self) -> None:
        self.size, self.rows = 1, [np.empty((0, 5))]

    def allocate(self, count: int) -> np.ndarray:
        self.size += count
        return np.arange(self.size - count, self.size)

    def _write(self, *columns: Any) -> None:
        self.rows.append(np.column_stack(np.broadcast_arrays(*columns)))

    def store(self, x: Traced) -> int:
        """Copy a vector to consecutive registers, and give the first."""
        copies, is_used = self.allocate(x.factor.size), x.factor != 0
        self._write(wengert.PRODUCT, copies[is_used], x.register[is_used], 0, x.factor[is_used])
        return int(copies[0])

    def apply(self, operation: int, x: Traced, b: Any = 0) -> Traced:
        """One instruction for each distinct entry."""
        distinct, which = _distinct(x.register, b, x.factor)
        results = self.allocate(distinct.shape[1])
        self._write(operation, results, *distinct)
        return _registers(results[which])

    def multiply(self, x: Traced, y: Traced) -> Traced:
        factor, register = x.factor * y.factor, np.array(x.register + y.register)
        both = (x.register > 0) & (y.register > 0) & (factor != 0)
        product = self.apply(wengert.PRODUCT, _registers(x.register[both]), y.register[both])
        register[both] = product.register
        return Traced(np.where(factor != 0, register, 0), factor)

    def scatter_add(self, shape: tuple[int, ...], *parts: tuple[Traced, np.ndarray]) -> Traced:
        """The sums of terms that each come with a flat index into an array of this shape."""
        columns = [np.broadcast_arrays(x.register, x.factor, index) for x, index in parts]
        flat = [np.concatenate([one[k].ravel() for one in columns]) for k in range(3)]
        register, factor, index = (column[flat[1] != 0] for column in flat)
        total = _traced(np.zeros(int(np.prod(shape))))
        total.register[index], total.factor[index] = register, factor  # right for lone terms
        is_sum = np.bincount(index, minlength=total.factor.size) > 1
        total.register[is_sum], total.factor[is_sum] = self.allocate(int(is_sum.sum())), 1.0
        terms = is_sum[index]
        self._write(
            wengert.PRODUCT, total.register[index[terms]], register[terms], 0, factor[terms]
        )
        return total.map(lambda array: array.reshape(shape))

    def add(self, *terms: Traced) -> Traced:
        """One sum for each distinct entry, since the records of a group share most of theirs."""
        distinct, which = _distinct(*(x.register for x in terms), *(x.factor for x in terms))
        registers, factors = np.split(distinct, 2)
        shape = registers.shape[1:]
        sums = self.scatter_add(shape, (Traced(registers.astype(int), factors), _flat_index(shape)))
        return sums.map(lambda array: np.asarray(array[which]))

    def is_greater(self, x: Traced, y: Traced) -> Traced:
        return self.apply(wengert.IS_POSITIVE, self.add(x, -y))

    def negate(self, condition: Traced) -> Traced:
        return self.add(*_broadcast(1, -condition))

    def switch(self, condition: Traced, x: Traced, y: Traced) -> Traced:
        if not condition.register.any():
            pairs = (x.register, y.register), (x.factor, y.factor)
            return Traced(*(np.where(condition.factor, *pair) for pair in pairs))
        gates = [self.apply(wengert.IS_POSITIVE, c) for c in (condition, self.negate(condition))]
        branches = zip((x, y), gates, strict=True)
        return self.add(*(self.apply(wengert.GATE, one, gate.register) for one, gate in branches))

    def elementwise(self, name: str, values: list[Any]) -> Traced:
        """`name` is that of PyTensor's scalar op."""
        match name, _broadcast(*values):
            case "Identity" | "Cast" | "Second", [*_, x]:
                return x
            case "Add", terms:
                return self.add(*terms)
            case "Sub", [x, y]:
                return self.add(x, -y)
            case "Neg", [x]:
                return -x
            case "Mul" | "AND", factors:
                return reduce(self.multiply, factors)
            case "TrueDiv", [x, y] if not y.register.any():
                return Traced(x.register, x.factor / y.factor)
            case "TrueDiv", [x, y]:
                return self.multiply(x, self.apply(wengert.RECIPROCAL, y))
            case "Pow", [x, _] if np.all(values[1] == 2):
                return self.multiply(x, x)
            case "Pow", [x, _] if np.all(values[1] == 0.5):
                return self.apply(wengert.SQRT, x)
            case _, [x] if name in _FUNCTIONS:
                return self.apply(getattr(wengert, name.upper()), x)
            case "Sigmoid", [x]:
                return self.apply(wengert.EXP, -self.apply(wengert.SOFTPLUS, -x))
            case ("GT", [x, y]) | ("LT", [y, x]):
                return self.is_greater(x, y)
            case ("LE", [x, y]) | ("GE", [y, x]):
                return self.negate(self.is_greater(x, y))
            case "OR", [x, y]:
                return self.is_greater(x, -y)
            case "Maximum", [x, y]:
                return self.switch(self.is_greater(x, y), x, y)
            case "Switch", [condition, x, y]:
                return self.switch(condition, x, y)
        raise NotImplementedError(f"{name} has no instruction")


def _flat_index(shape: tuple[int, ...]) -> np.ndarray:
    return np.arange(int(np.prod(shape))).reshape(shape)


def _perform(node: Apply, values: list[Any]) -> Any:
    return by_perform(node)(*values)[0]


def _rearranged(node: Apply, values: list[Any]) -> Traced:
    """The op moves registers as it moves factors. Its integer inputs are indices or shapes."""
    is_moved = [one.type.dtype.startswith("float") for one in node.inputs]
    inputs = [_traced(x) if moved else x for x, moved in zip(values, is_moved, strict=True)]
    registers = [x.register.astype(float) if isinstance(x, Traced) else x for x in inputs]
    factors = [x.factor if isinstance(x, Traced) else x for x in inputs]
    return Traced(np.array(_perform(node, registers), int), np.array(_perform(node, factors)))


class _Tracer:
    """Evaluates the variables of a graph on demand, each to a NumPy array or a `Traced`."""

    def __init__(self, recorder: _Recorder, known: Mapping[Tensor, Any]) -> None:
        self.recorder, self.known = recorder, dict(known)
        self.before_filter = np.empty(0)
        self.filter_data, self.filter_starts = list[np.ndarray](), list[int]()

    def value(self, variable: Tensor) -> Any:
        if isinstance(variable, Constant):
            return self.known.setdefault(variable.signature(), variable.data)
        if variable not in self.known:
            self.known[variable] = self._merged(variable.owner)
        return self.known[variable]

    def _merged(self, node: Apply) -> Any:
        """PyMC copies the graph for the outputs, so a node that repeats another takes its value."""
        if isinstance(node.op, CheckParameterValue):  # the transforms keep parameters in range
            return self.value(node.inputs[0])
        values = [self.value(one) for one in node.inputs]
        if (key := (node.op, *map(id, values))) not in self.known:
            x = self._result(node, values)
            is_constant = isinstance(x, Traced) and not x.register.any()
            self.known[key] = x.factor.astype(node.outputs[0].type.dtype) if is_constant else x
        return self.known[key]

    def _filter(self, point: Traced, data: list[np.ndarray]) -> Traced:
        if self.filter_data:
            raise NotImplementedError("the graph has a second Kalman filter")
        recorder = self.recorder
        first, densities = recorder.store(point), recorder.allocate(len(data[0]))
        self.before_filter, recorder.rows = np.vstack(recorder.rows), []
        self.filter_data, self.filter_starts = data, [first, densities[0]]
        return _registers(densities)

    def _result(self, node: Apply, values: list[Any]) -> Any:
        op, name = node.op, type(node.op).__name__
        if not any(isinstance(x, Traced) for x in values):
            return _perform(node, values)
        if isinstance(op, Elemwise):
            return self.recorder.elementwise(type(op.scalar_op).__name__, values)
        if isinstance(op, Loop):
            return self._filter(values[0], values[1:])
        if name in _REARRANGING or getattr(op, "set_instead_of_inc", False):
            return _rearranged(node, values)
        x = _traced(values[0])
        shape = x.factor.shape
        if name in ("Shape", "Shape_i"):
            return _perform(node, [x.factor])
        if name == "Sum":
            sums = x.factor.sum(axis=op.axis, keepdims=True).shape
            return self.recorder.scatter_add(x.factor.sum(op.axis).shape, (x, _flat_index(sums)))
        if name.startswith("AdvancedIncSubtensor") and len(shape) == 1:
            parts = (x, _flat_index(shape)), (_traced(values[1]), values[2])
            return self.recorder.scatter_add(shape, *parts)
        raise NotImplementedError(f"{name} has no instruction")


def trace(results: Tensor, free: Mapping[Tensor, int], data: Mapping[Tensor, Any]) -> np.ndarray:
    """The packed data with which `wengert_density` computes `results`.

    That vector holds the log density and then the outputs, and its graph has one Kalman filter.
    `free` gives the length of each part of the point.
    """
    recorder = _Recorder()
    point = {variable: _registers(recorder.allocate(size)) for variable, size in free.items()}
    tracer = _Tracer(recorder, {**point, **data})
    with np.errstate(all="ignore"):  # a branch that `switch` discards may overflow
        at_results = recorder.store(tracer.value(results))
    starts = np.array([*tracer.filter_starts, at_results, recorder.size])
    return pack([starts, tracer.before_filter, np.vstack(recorder.rows), *tracer.filter_data])
