"""A density that is compiled only once that pays.

Compiling takes some 15 s. A mode needs a few hundred evaluations, which NumPy does in a fraction
of a second. So a density is interpreted until it is sampled or has been used heavily, unless its
machine code is in the cache already. The two ways agree to within rounding.
"""

import os
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cached_property
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from loky import cpu_count
from pytensor.graph import clone_replace, rewrite_graph, vectorize_graph

from bayeshrv.engine.density import Builder, Density, build_graph, compile_density, load_density
from bayeshrv.engine.graph import Tensor
from bayeshrv.engine.interpreter import Program
from bayeshrv.engine.sampling import import_sampler

PATIENCE_S = 8.0  # of processor time for interpreting, about half of what compiling takes
_CELLS_AT_ONCE = 40_000  # points times data; every intermediate array is kept until the end
_always_compiled = ContextVar("always_compiled", default=False)


@contextmanager
def always_compiled(wanted: bool = True) -> Iterator[None]:
    """For work whose every bit must be the same whatever the cache held."""
    token = _always_compiled.set(wanted or _always_compiled.get())
    try:
        yield
    finally:
        _always_compiled.reset(token)


class DeferredDensity:
    """The first four arguments are those of `compile_density`.

    `is_stable` says that the graph and its gradient are accurate as they are written. Otherwise
    they first get the rewrites by which PyTensor avoids overflow and NaN, which takes a second.
    """

    def __init__(
        self,
        name: str,
        build: Builder,
        example: Mapping[str, np.ndarray],
        key: str | None,
        *,
        is_stable: bool = False,
    ) -> None:
        self._name, self._build, self._example, self._key = name, build, example, key
        self._is_stable, self._looked_in_cache, self._spent_s = is_stable, False, 0.0
        self._compiled: Density | None = None

    def compiled(self) -> Density:
        if self._compiled is None:
            self._compiled = compile_density(self._name, self._build, self._example, self._key)
        return self._compiled

    def _machine_code(self) -> Density | None:
        """None while it is better to interpret."""
        if _always_compiled.get() or self._spent_s >= PATIENCE_S:
            return self.compiled()
        return self._cached()

    def _cached(self) -> Density | None:
        if self._compiled is None and not self._looked_in_cache:
            self._compiled, self._looked_in_cache = load_density(self._name, self._key), True
        return self._compiled

    @contextmanager
    def compiling_meanwhile(self, script: str) -> Iterator[None]:
        """Have a spare core run a Python `script` that compiles this density into the cache.

        Whoever needs the density waits for the cache's lock. If the script fails, nothing is lost
        but time, as the density is then compiled here.
        """
        with ExitStack() as stack:
            can_share = self._key and pytensor.config.numba__cache and cpu_count() > 1
            if can_share and not self._cached():
                with suppress(ImportError, OSError):
                    from bayeshrv.engine.cache import announce

                    process = subprocess.Popen(
                        [sys.executable, "-P", "-c", script],
                        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                        stdout=subprocess.DEVNULL,
                        stderr=subprocess.DEVNULL,
                    )
                    stack.enter_context(process)
                    stack.callback(process.kill)
                    announce(self._name, self._key)
                    import_sampler()
            yield

    def _interpret(self, program: Program, z: np.ndarray, packed: np.ndarray) -> list[np.ndarray]:
        began = time.thread_time()
        results = program(z, packed)
        self._spent_s += time.thread_time() - began
        return results

    @cached_property
    def _graph(self) -> tuple[Tensor, ...]:
        return build_graph(self._build, self._example)

    def _stabilised(self, *outputs: Tensor) -> list[Tensor]:
        if self._is_stable:
            return list(outputs)
        stages = ("canonicalize", "stabilize", "specialize")
        unwanted = ("inplace", "BlasOpt", "cxx_only")
        copies = clone_replace(list(outputs))  # of all but the inputs; rewriting works in place
        rewritten: Any = rewrite_graph(copies, include=stages, exclude=unwanted, clone=False)
        return list(rewritten)

    @cached_property
    def _at_one_point(self) -> Program:
        z, packed, density, outputs = self._graph
        return Program(z, packed, self._stabilised(density, pytensor.grad(density, z), outputs))

    @cached_property
    def _at_many_points(self) -> Program:
        z, packed, _, outputs = self._graph
        points = pt.dmatrix("points")
        return Program(points, packed, vectorize_graph(self._stabilised(outputs), {z: points}))

    def evaluate(self, z: np.ndarray, packed: np.ndarray) -> list[np.ndarray]:
        """The log density, its gradient in z, and the outputs."""
        if density := self._machine_code():
            return density.evaluate(z, packed)
        return self._interpret(self._at_one_point, z, packed)

    def outputs(self, points: np.ndarray, packed: np.ndarray) -> np.ndarray:
        """The outputs alone, with a row for each row of `points`."""
        if len(points) == 1 or self._machine_code():
            return np.array([self.evaluate(np.array(z), packed)[2] for z in points])
        step = max(_CELLS_AT_ONCE // packed.size, 1)
        parts = [points[first : first + step] for first in range(0, len(points), step)]
        return np.concatenate([self._interpret(self._at_many_points, z, packed)[0] for z in parts])
