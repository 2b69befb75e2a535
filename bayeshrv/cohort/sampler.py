"""Sampling a PyMC model that is compiled once, whatever the number of records, groups or terms.

`nutpie.compile_pymc_model` fixes the shapes and takes half a minute in every process. Here the data
and the sizes of the variables are arguments, so the function can be kept between runs.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from bayeshrv.engine.cache import load_or_compile
from bayeshrv.inference.density import numba_function
from bayeshrv.inference.diagnostics import Diagnostics, diagnose, scalar_columns
from bayeshrv.inference.nuts import run_nutpie

DRAWS, CHAINS = 1000, 4
_RUNS: tuple[dict[str, Any], ...] = (
    {"tune": 400, "target_accept": 0.85},
    {"tune": 1000, "target_accept": 0.98},
)
_GRAPH_FILES = ("sampler.py", "population.py", "marginal.py")
_functions: dict[Any, Any] = {}

# From the data and each free variable's length, it fills the model and gives what is to be kept.
type Definition = Callable[[dict[str, Any], dict[str, Any]], dict[str, Any]]


@dataclass(frozen=True)
class Sampled:
    """Draws by (chain, draw, entry)."""

    draws: dict[str, np.ndarray]
    diverging: np.ndarray
    diagnostics: Diagnostics

    def each(self, every: int) -> list[dict[str, np.ndarray]]:
        flat = {k: v.reshape(CHAINS * DRAWS, -1)[::every] for k, v in self.draws.items()}
        return [dict(zip(flat, row, strict=True)) for row in zip(*flat.values(), strict=True)]


def _flatten(arrays: list[np.ndarray]) -> np.ndarray:
    """One vector: the start, rows and columns of each array, and then their values."""
    starts = 3 * len(arrays) + np.cumsum([0, *(array.size for array in arrays[:-1])])
    header = [(start, *array.shape, 1)[:3] for start, array in zip(starts, arrays, strict=True)]
    return np.concatenate([np.ravel(header), *(array.ravel() for array in arrays)], dtype=float)


def _unflatten(flat: Any, examples: list[np.ndarray]) -> Iterator[Any]:
    for k, example in enumerate(examples):
        start, rows, columns = (flat[3 * k + i].astype("int64") for i in range(3))
        values = flat[start : start + rows * columns].astype(example.dtype.name)
        yield values.reshape((rows, columns)) if example.ndim == 2 else values


def _build(define: Definition, data: dict[str, np.ndarray], names: list[str]) -> Any:
    """f(z, flat data) -> (log density, its gradient, the kept values end to end)."""
    z, flat = pt.dvector("z"), pt.dvector("flat")
    inputs = dict(zip(data, _unflatten(flat, list(data.values())), strict=True))
    sizes = inputs["sizes"]
    with pm.Model(model=None) as model:
        wanted = define(inputs, {name: sizes[k] for k, name in enumerate(names)})
    values = model.replace_rvs_by_values(list(wanted.values()))
    parts = pt.split(z, sizes, n_splits=len(names))
    replace = {model.rvs_to_values[model[name]]: parts[k] for k, name in enumerate(names)}
    density, joined = graph_replace([model.logp(), pt.concatenate(values)], replace)
    return numba_function([z, flat], [density, pt.grad(density, z), joined])


def sample(
    what: str,
    define: Definition,
    data: dict[str, np.ndarray],
    sizes: dict[str, int],
    outputs: dict[str, int],
    seed: int,
) -> Sampled:
    """A quick run, and a careful one in its place if the quick one fails its checks.

    `sizes` and `outputs` give the lengths of the free variables and of what `define` returns.
    """
    from bayeshrv.engine.native import FLAT_ARGUMENTS, flat_model

    data = data | {"sizes": np.array(list(sizes.values()))}
    if what not in _functions:
        source = "".join((Path(__file__).parent / f).read_text("utf-8") for f in _GRAPH_FILES)
        _functions[what] = load_or_compile(
            what, what + source, (FLAT_ARGUMENTS,), lambda: _build(define, data, list(sizes))
        )
    function, flat = _functions[what], _flatten(list(data.values()))
    model = flat_model(function, flat, sum(sizes.values()))
    for settings in _RUNS:
        own_seed = int(np.random.default_rng(seed).integers(1, 2**31))
        z, stats = run_nutpie(model, draws=DRAWS, chains=CHAINS, seed=own_seed, **settings)
        joined = np.array([[function(np.array(p), flat)[2] for p in chain] for chain in z])
        parts = np.split(joined, np.cumsum(list(outputs.values()))[:-1], axis=-1)
        draws = dict(zip(outputs, parts, strict=True))
        columns = scalar_columns(draws, 2)
        diagnostics = diagnose(columns, stats["diverging"], remedy="Add records to small groups.")
        if not diagnostics.problems:
            break
    return Sampled(draws, stats["diverging"], diagnostics)
