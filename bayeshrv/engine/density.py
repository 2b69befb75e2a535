"""Compiling a log density once, for data of any size.

The point z and the data are arguments, so nothing compiles for a new record. The data may be
counts, a sequence, or any other arrays. They are packed into one vector, so that every density has
one signature: it opens with the start, rows and columns of each array, and then has their values.
"""

import hashlib
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import scipy
from pytensor.compile import get_mode

from bayeshrv.engine.graph import Tensor
from bayeshrv.errors import BayesHRVWarning

# From z and the data by name, the log density and a vector of whatever else is wanted.
type Builder = Callable[[Tensor, dict[str, Tensor]], tuple[Tensor, Tensor]]

ARGUMENTS = numba.types.UniTuple(numba.types.float64[::1], 2)
_GRAPH_FILES = ("cache.py", "density.py", "graph.py")
_FLAGS_LOCK = threading.RLock()  # PyTensor's flags are shared by all threads
_announced: set[str] = set()


def pack(arrays: Iterable[np.ndarray]) -> np.ndarray:
    """Vectors and matrices, in the order of the example that the density was compiled with."""
    arrays = list(arrays)
    starts = 3 * len(arrays) + np.cumsum([0, *(array.size for array in arrays[:-1])])
    header = [(start, *array.shape, 1)[:3] for start, array in zip(starts, arrays, strict=True)]
    return np.concatenate([np.ravel(header), *(array.ravel() for array in arrays)], dtype=float)


def unpack(packed: Any, example: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """The arrays of a symbolic vector. `example` gives their names, types and numbers of axes."""
    header, arrays = packed[: 3 * len(example)].astype("int64"), {}
    for k, (name, like) in enumerate(example.items()):
        start, rows, columns = (header[3 * k + i] for i in range(3))
        size = rows * columns if like.ndim == 2 else rows
        values = packed[start : start + size].astype(like.dtype.name)
        arrays[name] = values.reshape((rows, columns)) if like.ndim == 2 else values
    return arrays


def announce_fallback(library: str, error: Exception) -> None:
    """Warn, once in each process, that a fast path has given way to a library's public one."""
    if library not in _announced:
        _announced.add(library)
        warnings.warn(
            f"This version of {library} does not fit bayeshrv's fast path "
            f"({type(error).__name__}: {str(error)[:200]}), so its public interface is used. "
            "Results are as right, but come more slowly. A newer bayeshrv may mend that.",
            BayesHRVWarning,
            stacklevel=2,
        )


@dataclass(frozen=True)
class Density:
    """`evaluate(z, packed data)` gives the log density, its gradient in z, and the outputs.

    If `is_native`, it is a Numba function, which the sampler can call without Python.
    """

    name: str
    evaluate: Callable[[np.ndarray, np.ndarray], Any]
    is_native: bool


def cache_key(description: str, sources: Iterable[Path]) -> str:
    """Names a density before it is built: by the versions, and the source that defines it."""
    versions = [module.__version__ for module in (numba, np, pm, pytensor, scipy)]
    facts = [sys.version_info[:2], *versions, pytensor.config.floatX, description]
    files = [*(Path(__file__).with_name(name) for name in _GRAPH_FILES), *sources]
    digest = hashlib.sha256(b"".join([repr(facts).encode(), *map(Path.read_bytes, files)]))
    return "bayeshrv_" + digest.hexdigest()[:40]


def build_graph(build: Builder, example: Mapping[str, np.ndarray]) -> tuple[Tensor, ...]:
    """z and the packed data, and from them the log density and the outputs."""
    z, packed = pt.dvector("z"), pt.dvector("packed")
    return z, packed, *build(z, unpack(packed, example))


def _pytensor_function(build: Builder, example: Mapping[str, np.ndarray], is_ours: bool) -> Any:
    """The callers keep every parameter in range, so none is checked.

    Our own graphs assert only that shapes agree, which would take a second more to compile.
    """
    z, packed, density, outputs = build_graph(build, example)
    mode = get_mode("NUMBA").including("local_remove_check_parameter")
    mode = mode.including("local_remove_all_assert") if is_ours else mode
    with warnings.catch_warnings():  # without a C compiler PyTensor fuses less, which is harmless
        warnings.filterwarnings("ignore", "Loop fusion failed")
        results = [density, pytensor.grad(density, z), outputs]
        return pytensor.function([z, packed], results, mode=mode, on_unused_input="ignore")


def _one_thread_at_a_time(function: Any) -> Callable[[np.ndarray, np.ndarray], Any]:
    """A PyTensor function keeps its inputs in shared storage, and chains run in threads."""
    lock = threading.Lock()

    def evaluate(z: np.ndarray, packed: np.ndarray) -> Any:
        with lock:
            return function(z, packed)

    return evaluate


def load_density(name: str, key: str | None) -> Density | None:
    """What an earlier run compiled under `key`, if anything."""
    with _FLAGS_LOCK, pytensor.config.change_flags(numba__fastmath=False), suppress(ImportError):
        from bayeshrv.engine.cache import load

        if machine_code := load(key, (ARGUMENTS,)):
            return Density(name, machine_code, is_native=True)
    return None


def compile_density(
    name: str, build: Builder, example: Mapping[str, np.ndarray], key: str | None
) -> Density:
    """Compile what `build` defines. With a `key` from `cache_key`, a later run builds no graph.

    Fast-math is off, so that a density gives the same bits whether compiled or loaded. Numba
    links a copy of each inner function into every caller and optimises it again there, and a
    process runs whichever copy it met first. Under fast-math the copies would round differently.
    """
    function = partial(_pytensor_function, build, example, is_ours=key is not None)
    with _FLAGS_LOCK, pytensor.config.change_flags(numba__fastmath=False):
        try:
            from pytensor.link.numba.dispatch import numba_funcify

            from bayeshrv.engine.cache import load_or_compile

            # PyTensor's own function wraps this one, and Numba would compile the whole again.
            machine_code = load_or_compile(
                name, key, (ARGUMENTS,), lambda: numba_funcify(function().maker.fgraph)
            )
            return Density(name, machine_code, is_native=True)
        except Exception as error:
            # If the fault lies in the graph and not in a library, it is raised again here.
            evaluate = _one_thread_at_a_time(function())
            announce_fallback("PyTensor or Numba", error)
            return Density(name, evaluate, is_native=False)
