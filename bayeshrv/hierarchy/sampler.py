"""Sampling the model of groups."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayeshrv.engine.density import cache_key
from bayeshrv.engine.model import CompiledModel, compile_model
from bayeshrv.hierarchy.arrays import has_closed_form, is_paired
from bayeshrv.hierarchy.population import define_population, kept_sizes, population_sizes
from bayeshrv.inference.diagnostics import Diagnostics, diagnose, scalar_columns

DRAWS, CHAINS = 1000, 4
_RUNS: tuple[dict[str, Any], ...] = (
    {"tune": 400, "target_accept": 0.85},
    {"tune": 1000, "target_accept": 0.98},
    {"tune": 2000, "target_accept": 0.998},  # for a condition that only one or two people have
)
# Many records make each step slow, and the posterior so nearly Gaussian that few draws do.
_LARGE, _SHORT_RUN = 1000, {"tune": 150, "draws": 300, "target_accept": 0.8}
_GRAPH_FILES = (
    "hierarchy/population.py",
    "hierarchy/paired.py",
    "hierarchy/marginal.py",
    "hierarchy/arrays.py",
    "families/bin_probability.py",
    "distributions/shared.py",
)
_CHECKED = ("centre", "spread", "slope", "share", "tau")
_compiled: dict[str, CompiledModel] = {}


@dataclass(frozen=True)
class Sampled:
    """Draws by (chain, draw, entry)."""

    draws: dict[str, np.ndarray]
    diverging: np.ndarray
    diagnostics: Diagnostics

    def thinned(self, every: int) -> list[dict[str, np.ndarray]]:
        flat = {k: v.reshape(self.diverging.size, -1)[::every] for k, v in self.draws.items()}
        return [dict(zip(flat, row, strict=True)) for row in zip(*flat.values(), strict=True)]


def _compiled_for(data: dict[str, np.ndarray]) -> CompiledModel:
    name = "The model of paired records" if is_paired(data) else "The model of groups"
    name += " with bounds or counts" * (is_paired(data) and not has_closed_form(data))
    if name not in _compiled:
        key = cache_key(name, (Path(__file__).parents[1] / file for file in _GRAPH_FILES))
        _compiled[name] = compile_model(name, define_population, data, population_sizes(data), key)
    return _compiled[name]


def sample_population(data: dict[str, np.ndarray], seed: int, chains: int = CHAINS) -> Sampled:
    """A quick run, and a more careful one in its place as long as a run fails its checks."""
    model, sizes, lengths = _compiled_for(data), population_sizes(data), kept_sizes(data)
    own_seed = int(np.random.default_rng(seed).integers(1, 2**31))
    is_large = data["bound"].size > _LARGE
    for settings in (_SHORT_RUN, *_RUNS[1:]) if is_large else _RUNS:
        kept, stats = model.sample(
            data, sizes, chains=chains, seed=own_seed, **{"draws": DRAWS} | settings
        )
        parts = np.split(kept, np.cumsum(list(lengths.values()))[:-1], axis=-1)
        draws = dict(zip(lengths, parts, strict=True))
        columns = scalar_columns({name: draws[name] for name in _CHECKED if name in draws}, 2)
        diagnostics = diagnose(columns, stats["diverging"], remedy="Add records to small groups.")
        if not diagnostics.problems:
            break
    return Sampled(draws, stats["diverging"], diagnostics)
