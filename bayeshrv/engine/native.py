"""Hands a compiled density to nutpie as a C callback, so that chains run without Python.

`nutpie.compile_pymc_model` would spend seconds per model and process on compiling its own
callback. All our densities share one signature, so one cached callback serves them all. It finds
what it needs in a buffer: the density's address, the length of the data, the rows of the table of
`whitening`, a flag for an error, room for the z at which that came, the table, and the data.
"""

import ctypes
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import nutpie
import pyarrow
from numba import types
from numba.extending import intrinsic
from nutpie.compile_pymc import CompiledPyMCModel

from bayeshrv.engine.density import ARGUMENTS
from bayeshrv.engine.whitening import MATRIX, Start, Whitened, pull_back, unwhiten

# A changed C signature would crash and not raise, so only a nutpie that was checked is trusted.
CHECKED_NUTPIE = "0.16."
_RESULT = types.Tuple((types.Array(types.float64, 0, "C"), types.float64[:], types.float64[:]))
_DOUBLES = types.CPointer(types.float64)
_ADDRESS, _LENGTH, _ROWS, _RAISED, _HEADER = range(5)
_NOT_FINITE = 4  # a positive code tells nutpie to count a divergence and go on
_FATAL = -1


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


@numba.njit(cache=True, no_cpython_wrapper=True)  # type: ignore[call-overload]
def _evaluate(size: int, point: Any, gradient_out: Any, density_out: Any, memory: Any) -> int:
    rows, z, out = int(memory[_ROWS]), numba.carray(point, size), numba.carray(gradient_out, size)
    first = _HEADER + size + rows * (MATRIX + size)
    buffer = numba.carray(memory, first + int(memory[_LENGTH]))
    table, x, slopes = buffer[_HEADER + size : first], np.empty(rows), np.empty(2 * rows)
    total = unwhiten(z, table, x, slopes)
    density, gradient, _ = _call(int(memory[_ADDRESS]), (x if rows else z, buffer[first:]))
    density_out[0] = total = total + density.item()
    if rows:
        pull_back(gradient, table, slopes, out)
    for i in range(size):
        out[i] = out[i] if rows else gradient[i]
        total += out[i]
    return 0 if np.isfinite(total) else _NOT_FINITE


@numba.cfunc(types.int64(types.int64, _DOUBLES, _DOUBLES, _DOUBLES, _DOUBLES), cache=True)
def _log_density(size: Any, z: Any, gradient_out: Any, density_out: Any, memory: Any) -> int:
    # Numba makes a C callback that raises return 0, which nutpie would take for success.
    try:
        return _evaluate(size, z, gradient_out, density_out, memory)
    except Exception:
        memory[_RAISED] = 1.0
        for i in range(size):
            memory[_HEADER + i] = z[i]
        return _FATAL


@numba.cfunc(types.int64(types.int64, types.int64, _DOUBLES, _DOUBLES, _DOUBLES), cache=True)
def _record(size: Any, _: Any, z: Any, out: Any, memory: Any) -> int:
    for i in range(size):
        out[i] = z[i]
    return 0


def _address(function: Any) -> int:
    compiled = function.overloads[(ARGUMENTS,)]
    returned = compiled.signature.return_type
    if [(t.dtype, t.ndim) for t in returned] != [(t.dtype, t.ndim) for t in _RESULT]:
        raise TypeError(f"the compiled density returns {returned}, and not {_RESULT}")
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


class NativeModel:
    """A density on its data, valid in this process alone."""

    def __init__(self, posterior: Whitened, size: int, start: Start) -> None:
        if not nutpie.__version__.startswith(CHECKED_NUTPIE):
            raise RuntimeError(f"nutpie {nutpie.__version__} has not been checked")
        density, packed, table = posterior
        header = [_address(density.evaluate), packed.size, len(table), 0]
        self._buffer = np.concatenate([header, np.zeros(size), table.ravel(), packed], dtype=float)
        self._size, self._start, self._posterior = size, start, posterior

    @property
    def failed_at(self) -> np.ndarray | None:
        """The point at which the density raised an error, if it did."""
        return self._buffer[_HEADER : _HEADER + self._size] if self._buffer[_RAISED] else None

    def _check_callback(self) -> None:
        """The callback must give the numbers that a call from Python gives."""
        z = np.array(self._start(np.random.default_rng(0)), dtype=float)
        gradient, value = np.empty(self._size), np.empty(1)
        arrays = (z, gradient, value, self._buffer)
        pointers = [array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in arrays]
        if _log_density.ctypes(self._size, *pointers) == _FATAL:
            raise RuntimeError("the density raised an error")
        expected = np.r_[*self._posterior.evaluate(z)]
        if not np.allclose(np.r_[value, gradient], expected, rtol=1e-9, equal_nan=True):
            raise RuntimeError("the callback disagrees with the density")

    def sample(
        self, stats: Sequence[str], *, draws: int, chains: int, tune: int, **settings: Any
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The draws (chain, draw, coordinate) and the named statistics, from the raw trace."""
        self._check_callback()
        size = self._size
        model = CompiledPyMCModel(
            dims={},
            compiled_logp_func=_log_density,
            compiled_expand_func=_record,
            initial_point_func=lambda seed: self._start(np.random.default_rng(seed)),
            shared_data={},
            shared_var_keys={},
            user_data=self._buffer,
            n_expanded=size,
            shape_info=(["z"], [slice(0, size)], [(size,)]),
            logp_func=None,
            expand_func=None,
            _n_dim=size,
            _shapes={"z": (size,)},
            _coords={},
        )
        settings |= {"progress_bar": False, "return_raw_trace": True}
        trace = nutpie.sample(model, draws=draws, chains=chains, tune=tune, **settings)
        draw_batches, stat_batches = trace.get_arrow_trace()
        if len(draw_batches) < chains or any(b.num_rows < tune + draws for b in draw_batches):
            raise KeyboardInterrupt  # nutpie swallows it and returns what it has
        z = np.array([pyarrow.array(b.column("z")).flatten().to_numpy() for b in draw_batches])
        found = {
            name: np.stack(
                [np.asarray(pyarrow.array(b.column(name)))[-draws:] for b in stat_batches]
            )
            for name in stats
        }
        return z.reshape(chains, tune + draws, -1)[:, -draws:], found
