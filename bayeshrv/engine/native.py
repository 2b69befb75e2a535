"""Hands a compiled log posterior to nutpie as a C callback, so that chains run without Python.

`nutpie.compile_pymc_model` would spend seconds per model and process on compiling its own
callback. All families' densities share one signature, and the models of groups another, so two
cached callbacks serve them all. Each finds the density's address and arguments in a buffer.
"""

from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic
from nutpie.compile_pymc import CompiledPyMCModel

from bayeshrv.inference.density import ARGUMENTS, LogPosterior

_RESULT = types.Tuple((types.Array(types.float64, 0, "C"), types.float64[:], types.float64[:]))
_DOUBLES = types.CPointer(types.float64)
_CALLBACK = types.int64(types.int64, _DOUBLES, _DOUBLES, _DOUBLES, _DOUBLES)
FLAT_ARGUMENTS = types.UniTuple(types.float64[::1], 2)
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
def _hand_over(density: float, gradient: np.ndarray, gradient_out: Any, density_out: Any) -> int:
    density_out[0] = density
    for i in range(gradient.size):
        gradient_out[i] = gradient[i]
    return 0 if np.isfinite(density + gradient.sum()) else _NOT_FINITE


@numba.cfunc(_CALLBACK, cache=True)
def _family_density(size: Any, z: Any, gradient_out: Any, density_out: Any, buffer: Any) -> int:
    data = numba.carray(buffer, (int(buffer[5]),))
    density, gradient = _evaluate(numba.carray(z, (int(size),)), data)
    return _hand_over(density, gradient, gradient_out, density_out)


@numba.cfunc(_CALLBACK, cache=True)
def _flat_density(size: Any, z: Any, gradient_out: Any, density_out: Any, buffer: Any) -> int:
    data = numba.carray(buffer, (int(buffer[1]) + 2,))[2:]
    density, gradient, _ = _call(int(buffer[0]), (numba.carray(z, (int(size),)), data))
    return _hand_over(density.item(), gradient, gradient_out, density_out)


@numba.cfunc(types.int64(types.int64, types.int64, _DOUBLES, _DOUBLES, _DOUBLES), cache=True)
def _record(size: Any, _: Any, z: Any, out: Any, buffer: Any) -> int:
    for i in range(size):
        out[i] = z[i]
    return 0


def _address(function: Any, arguments: Any) -> int:
    compiled = function.overloads[(arguments,)]
    returned = compiled.signature.return_type
    if [(t.dtype, t.ndim) for t in returned] != [(t.dtype, t.ndim) for t in _RESULT]:
        raise TypeError(f"The compiled density returns {returned}, and not {_RESULT}.")
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def _pack(function: LogPosterior, arguments: tuple[np.ndarray, ...]) -> np.ndarray:
    """A family's density and its arguments in one buffer, valid in this process alone."""
    matrix, frame, components, edges, counts, reference, nodes, weights = arguments
    body = np.concatenate([matrix.ravel(), frame.ravel(), edges, counts, reference, nodes, weights])
    sizes = [int(components), len(matrix), edges.size, nodes.size, _HEADER + body.size]
    return np.concatenate([[_address(function, ARGUMENTS), *sizes], body], dtype=float)


def _nutpie_model(callback: Any, buffer: np.ndarray, size: int, start: Any) -> CompiledPyMCModel:
    return CompiledPyMCModel(
        dims={},
        compiled_logp_func=callback,
        compiled_expand_func=_record,
        initial_point_func=lambda seed: start(np.random.default_rng(seed), size),
        shared_data={},
        shared_var_keys={},
        user_data=buffer,
        n_expanded=size,
        shape_info=(["z"], [slice(0, size)], [(size,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=size,
        _shapes={"z": (size,)},
        _coords={},
    )


def family_model(function: LogPosterior, arguments: tuple[np.ndarray, ...]) -> CompiledPyMCModel:
    """A model with one whitened variable, "z", whose density is `function(z, *arguments)`."""
    buffer, size = _pack(function, arguments), arguments[0].shape[1]
    return _nutpie_model(_family_density, buffer, size, lambda rng, n: rng.normal(size=n))


def flat_model(function: Any, data: np.ndarray, size: int) -> CompiledPyMCModel:
    """A model with one variable, "z", whose density is `function(z, data)`."""
    buffer = np.concatenate([[_address(function, FLAT_ARGUMENTS), data.size], data], dtype=float)
    return _nutpie_model(_flat_density, buffer, size, lambda rng, n: rng.uniform(-1, 1, n))
