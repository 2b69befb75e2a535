"""Sampling a mixed model, which is compiled once for all data and formulas."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayeshrv.engine.density import cache_key
from bayeshrv.engine.model import CompiledModel, compile_model
from bayeshrv.hierarchy.likelihood import Arrays
from bayeshrv.inference.diagnostics import Diagnostics, diagnose, scalar_columns

DRAWS, CHAINS = 1000, 4
_CAREFUL_RUNS: tuple[dict[str, Any], ...] = (
    {"tune": 1000, "target_accept": 0.98},
    {"tune": 2000, "target_accept": 0.998},  # for a condition that only one or two people have
)
# Many records make each step slow, and the posterior so nearly Gaussian that few draws do.
_LARGE, _SHORT_RUN = 1000, {"tune": 200, "draws": 500, "target_accept": 0.8}
_GRAPH_FILES = ("kalman.py", "likelihood.py", "paired.py", "sampler.py", "../engine/loop.py")
_compiled: dict[str, CompiledModel] = {}


@dataclass(frozen=True)
class MixedModel:
    """`define(data, sizes)` fills a PyMC model, and gives the vectors that are `kept`.

    `sizes` has the lengths of the free variables, and `kept` those of the vectors. Models of one
    `name` share their graph. Only the `checked` vectors must converge.
    """

    name: str
    define: Callable[[Arrays, Arrays], Arrays]
    data: dict[str, np.ndarray]
    sizes: dict[str, int]
    kept: dict[str, int]
    checked: tuple[str, ...]
    records: int
    remedy: str
    target_accept: float = 0.85


@dataclass(frozen=True)
class Sampled:
    """Draws by (chain, draw, entry)."""

    draws: dict[str, np.ndarray]
    diverging: np.ndarray
    diagnostics: Diagnostics

    def thinned(self, every: int) -> list[dict[str, np.ndarray]]:
        flat = {k: v.reshape(self.diverging.size, -1)[::every] for k, v in self.draws.items()}
        return [dict(zip(flat, row, strict=True)) for row in zip(*flat.values(), strict=True)]

    def summary(self) -> dict[str, Any]:
        return {
            "converged": not self.diagnostics.problems,
            "r_hat": max(self.diagnostics.r_hat.values()),
            "ess_bulk": min(self.diagnostics.ess_bulk.values()),
            "divergences": int(self.diverging.sum()),
        }

    def tree(self, coords: dict[str, Any], **groups: dict[str, Any]) -> xr.DataTree:
        """ArviZ's layout. A variable is a pair of its further dimensions and its draws."""
        steps = ("chain", "draw")
        coords = coords | dict(zip(steps, map(np.arange, self.diverging.shape), strict=True))
        datasets = {}
        for name, group in (groups | {"sample_stats": {"diverging": ((), self.diverging)}}).items():
            dataset = xr.Dataset({k: ((*steps, *dims), v) for k, (dims, v) in group.items()})
            datasets[name] = dataset.assign_coords({dim: coords[str(dim)] for dim in dataset.dims})
        return xr.DataTree.from_dict(datasets)


def _compiled_for(model: MixedModel) -> CompiledModel:
    def define(data: Arrays, sizes: Arrays) -> list[Any]:
        vectors = model.define(data, sizes)
        return [vectors[name] for name in model.kept]

    if model.name not in _compiled:
        files = [Path(__file__).parent / name for name in _GRAPH_FILES]
        key = cache_key(model.name, [Path(inspect.getfile(model.define)), *files])
        _compiled[model.name] = compile_model(model.name, define, model.data, model.sizes, key)
    return _compiled[model.name]


def sample(model: MixedModel, seed: int) -> Sampled:
    """A quick run, and a more careful one in its place as long as a run fails its checks."""
    compiled, own_seed = _compiled_for(model), int(np.random.default_rng(seed).integers(1, 2**31))
    first = {"tune": 400, "target_accept": model.target_accept}
    for settings in (_SHORT_RUN if model.records > _LARGE else first, *_CAREFUL_RUNS):
        kept, stats = compiled.sample(
            model.data, model.sizes, chains=CHAINS, seed=own_seed, **{"draws": DRAWS} | settings
        )
        parts = np.split(kept, np.cumsum(list(model.kept.values()))[:-1], axis=-1)
        draws = dict(zip(model.kept, parts, strict=True))
        columns = scalar_columns({name: draws[name] for name in model.checked}, 2)
        diagnostics = diagnose(columns, stats["diverging"], remedy=model.remedy)
        if not diagnostics.problems:
            break
    return Sampled(draws, stats["diverging"], diagnostics)
