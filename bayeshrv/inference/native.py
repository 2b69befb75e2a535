"""Hands a compiled log posterior to nutpie as a C callback, so that chains run without Python.

`nutpie.compile_pymc_model` would spend seconds per model and process on compiling its own
callback. All of our densities share one signature, so one cached callback serves them all: it
finds the density's address and its arguments in a packed buffer.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic
from nutpie.compile_pymc import CompiledPyMCModel

from bayeshrv.inference.compiled import ARGUMENTS, LogPosterior

_RESULT = types.Tuple((types.Array(types.float64, 0, "C"), types.float64[:], types.float64[:]))
_DOUBLES = types.CPointer(types.float64)
_HEADER = 6
_NOT_FINITE = 4  # a positive code tells nutpie to count a divergence and go on


def _emit_call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call the density at `address` by Numba's own calling convention."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, packed = context.call_conv, [signature.args[1]]
        kind = convention.get_function_type(_RESULT, packed).as_pointer()
        density = builder.inttoptr(values[0], kind)
        status, result = convention.call_function(builder, density, _RESULT, packed, [values[1]])
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return result

    return _RESULT(address, arguments), generate


_call: Any = intrinsic(_emit_call)


@numba.njit(cache=True)
def _evaluate(z: np.ndarray, data: np.ndarray) -> tuple[float, np.ndarray]:
    n, rows, edges, nodes = z.size, int(data[2]), int(data[3]), int(data[4])
    a = _HEADER + rows * n
    b = a + 4 * rows
    c = b + 2 * edges - 1
    arguments = (
        z,
        data[_HEADER:a].reshape((rows, n)),
        data[a:b].reshape((4, rows)),
        np.array(int(data[1])),
        data[b : b + edges],
        data[b + edges : c],
        data[c : c + 2],
        data[c + 2 : c + 2 + nodes],
        data[c + 2 + nodes : c + 2 + 2 * nodes],
    )
    density, gradient, _ = _call(int(data[0]), arguments)
    return density.item(), gradient


@numba.njit(cache=True)
def evaluate_rows(z: np.ndarray, packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log density and its gradient at each row of `z`, for the same row of packed data."""
    densities, gradients = np.empty(len(z)), np.empty(z.shape)
    for row in range(len(z)):
        densities[row], gradient = _evaluate(z[row].copy(), packed[row].copy())
        for i in range(gradient.size):
            gradients[row, i] = gradient[i]
    return densities, gradients


@numba.cfunc(types.int64(types.int64, _DOUBLES, _DOUBLES, _DOUBLES, _DOUBLES), cache=True)
def _density(size: Any, z: Any, gradient_out: Any, density_out: Any, buffer: Any) -> int:
    data = numba.carray(buffer, (int(buffer[5]),))
    density_out[0], gradient = _evaluate(numba.carray(z, (int(size),)), data)
    for i in range(size):
        gradient_out[i] = gradient[i]
    return 0 if np.isfinite(density_out[0] + gradient.sum()) else _NOT_FINITE


@numba.cfunc(types.int64(types.int64, types.int64, _DOUBLES, _DOUBLES, _DOUBLES), cache=True)
def _record(size: Any, _: Any, z: Any, out: Any, buffer: Any) -> int:
    for i in range(size):
        out[i] = z[i]
    return 0


def pack(function: LogPosterior, arguments: tuple[np.ndarray, ...]) -> np.ndarray:
    """The density's address and its arguments in one buffer, valid in this process alone."""
    matrix, frame, components, edges, counts, reference, nodes, weights = arguments
    compiled = function.overloads[(ARGUMENTS,)]  # type: ignore[attr-defined]
    returned = compiled.signature.return_type
    if [(t.dtype, t.ndim) for t in returned] != [(t.dtype, t.ndim) for t in _RESULT]:
        raise TypeError(f"The compiled density returns {returned}, and not {_RESULT}.")
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    body = np.concatenate([matrix.ravel(), frame.ravel(), edges, counts, reference, nodes, weights])
    header = [address, components, len(matrix), edges.size, nodes.size, _HEADER + body.size]
    return np.concatenate([header, body], dtype=float)


def nutpie_model(
    function: LogPosterior, arguments: tuple[np.ndarray, ...], start: Callable[[Any], np.ndarray]
) -> CompiledPyMCModel:
    """A model with one variable, "z", whose density is `function(z, *arguments)`."""
    size = arguments[0].shape[1]
    return CompiledPyMCModel(
        dims={},
        compiled_logp_func=_density,
        compiled_expand_func=_record,
        initial_point_func=start,
        shared_data={},
        shared_var_keys={},
        user_data=pack(function, arguments),
        n_expanded=size,
        shape_info=(["z"], [slice(0, size)], [(size,)]),
        logp_func=function,
        expand_func=None,
        _n_dim=size,
        _shapes={"z": (size,)},
        _coords={},
    )
