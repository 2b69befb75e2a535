"""Keeping a compiled density between runs, so that a later process builds no graph.

PyTensor finds cached machine code only after it has built and rewritten the graph, which takes
longer than a fit. So each density gets a second entry in the same cache, under a key that is known
beforehand.
"""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import filelock
import pytensor
from pytensor.link.numba.cache import NUMBA_CACHE_PATH, compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit

_LONGEST_WAIT_S = 300


@contextmanager
def _one_at_a_time() -> Iterator[None]:
    """Numba's index of cached files is not safe from two writers. Waiting also saves the work."""
    with ExitStack() as stack:
        with suppress(OSError):  # a read-only folder, or a holder that hangs
            stack.enter_context(
                filelock.FileLock(NUMBA_CACHE_PATH / "bayeshrv.lock", timeout=_LONGEST_WAIT_S)
            )
        yield


@cache
def announce(what: str, key: str) -> None:
    """Once for each density, whichever process comes to compile it."""
    message = f"{what}: compiling, first run only."
    if folder := os.environ.get("BAYESHRV_UNWRITABLE_CACHE"):
        message = (
            f"{what}: compiling, as on every run, because {folder} cannot be written. "
            "Set PYTENSOR_FLAGS=base_compiledir=FOLDER to keep the result."
        )
    print(message, file=sys.stderr, flush=True)


def _entry(key: str | None, signature: Any, built: Any = None) -> Any:
    """Without `built` it cannot be compiled, only loaded. Inlining saves compiling it twice."""
    arguments = ", ".join(f"args[{k}]" for k in range(len(signature[0])))
    source = f"def density(*args): return inner({arguments})"
    scope = {"__name__": __name__, "inner": built and numba_njit(built.py_func, inline="always")}
    function = compile_numba_function_src(source, "density", global_env=scope, cache_key=key)
    return numba_njit(function, final_function=True, nogil=True, cache=key is not None)


def _files(key: str) -> list[Path]:
    return list(NUMBA_CACHE_PATH.glob(f"*{key}*"))


def load(key: str | None, signature: Any) -> Any:
    """The Numba function that was kept under `key`, or None."""
    with suppress(Exception):  # a damaged entry is built again, like an absent one
        if key and pytensor.config.numba__cache and _files(key):
            function = _entry(key, signature)
            function.compile(signature)
            return function
    return None


def load_or_compile(what: str, key: str | None, signature: Any, build: Callable[[], Any]) -> Any:
    """The Numba function that `build` gives, from the cache if `key` identifies it."""
    if key is None or not pytensor.config.numba__cache:
        function = _entry(None, signature, build())
        function.compile(signature)
        return function
    if function := load(key, signature):
        return function
    with _one_at_a_time():
        if function := load(key, signature):
            return function
        announce(what, key)
        try:
            for path in _files(key):
                path.unlink()
            function = _entry(key, signature, build())
            function.compile(signature)
        except Exception:  # PyTensor's own entries are damaged, or the disk is full
            with pytensor.config.change_flags(numba__cache=False):
                built = build()
            function = _entry(key, signature, built)
            with suppress(OSError):  # Numba saves last, and keeps what it compiled if that fails
                function.compile(signature)
        return function
