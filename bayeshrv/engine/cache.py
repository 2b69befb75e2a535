"""Keeping a compiled density between runs, so that a later process builds no graph.

PyTensor finds cached machine code only after it has built and rewritten the graph, which takes
longer than a fit. So each density gets a second entry in the same cache, under a key that is known
beforehand: the libraries' versions, the source that defines the graph, and the priors.
"""

import hashlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import filelock
import numba
import numpy as np
import pymc as pm
import pytensor
import scipy
from pytensor.link.numba.cache import NUMBA_CACHE_PATH, compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit

_GRAPH_FILES = (
    "distributions/*.py",
    "families/*.py",
    *(f"inference/{name}.py" for name in ("cache", "compiled", "model", "priors")),
)
_LONGEST_WAIT_S = 300
_FLAGS_LOCK = threading.RLock()  # PyTensor's flags are shared by all threads


@cache
def _fingerprint() -> bytes:
    package = Path(__file__).parents[1]
    files = sorted(path for pattern in _GRAPH_FILES for path in package.glob(pattern))
    versions = [module.__version__ for module in (numba, np, pm, pytensor, scipy)]
    facts = [sys.version_info[:2], *versions, pytensor.config.floatX]
    return hashlib.sha256(b"".join([repr(facts).encode(), *map(Path.read_bytes, files)])).digest()


def _key(description: str) -> str:
    return "bayeshrv_" + hashlib.sha256(_fingerprint() + description.encode()).hexdigest()[:40]


@contextmanager
def _one_at_a_time() -> Iterator[None]:
    """Numba's index of cached files is not safe from two writers. Waiting also saves the work."""
    with ExitStack() as stack:
        with suppress(OSError):  # a read-only folder, or a holder that hangs
            stack.enter_context(
                filelock.FileLock(NUMBA_CACHE_PATH / "bayeshrv.lock", timeout=_LONGEST_WAIT_S)
            )
        yield


@contextmanager
def _strict_arithmetic() -> Iterator[None]:
    """Turn off fast-math, so that a density gives the same bits whether compiled or loaded.

    Numba links a copy of each inner function into every caller and optimises it again there, and
    a process runs whichever copy it met first. That depends on what the cache held. Fast-math lets
    each copy order its sums and products differently, whereas strict copies all round alike.
    Numba compiles lazily, so this must cover the compilation as well as the building of the graph.
    """
    with _FLAGS_LOCK, pytensor.config.change_flags(numba__fastmath=False):
        yield


def _announce(what: str) -> None:
    message = f"{what}: compiling, first run only."
    if folder := os.environ.get("BAYESHRV_UNWRITABLE_CACHE"):
        message = (
            f"{what}: compiling, as on every run, because {folder} cannot be written. "
            "Set PYTENSOR_FLAGS=base_compiledir=FOLDER to keep the result."
        )
    print(message, file=sys.stderr, flush=True)


def _entry(key: str | None, built: Any = None) -> Any:
    """Without `built` it cannot be compiled, only loaded."""
    source = "def density(*args): return inner(*args)"
    scope = {"__name__": __name__} | ({"inner": numba_njit(built.py_func)} if built else {})
    function = compile_numba_function_src(source, "density", global_env=scope, cache_key=key)
    return numba_njit(function, final_function=True, nogil=True, cache=key is not None)


def _load(key: str, signature: Any) -> Any:
    with suppress(Exception):  # absent or damaged: either way it is built again
        function = _entry(key)
        function.compile(signature)
        return function
    return None


@_strict_arithmetic()
def load_or_compile(what: str, description: str | None, signature: Any, build: Callable[[], Any]) -> Any:
    """The Numba function that `build` gives, from the cache if `description` identifies it."""
    if description is None or not pytensor.config.numba__cache:
        function = _entry(None, build())
        function.compile(signature)
        return function
    key = _key(description)
    if function := _load(key, signature):
        return function
    with _one_at_a_time():
        if function := _load(key, signature):
            return function
        _announce(what)
        try:
            for path in NUMBA_CACHE_PATH.glob(f"*{key}*"):
                path.unlink()
            function = _entry(key, build())
            function.compile(signature)
        except Exception:  # PyTensor's own entries are damaged, or the disk is full
            with pytensor.config.change_flags(numba__cache=False):
                built = build()
            function = _entry(key, built)
            with suppress(OSError):  # Numba saves last, and keeps what it compiled if that fails
                function.compile(signature)
        return function
