"""Sampling the parameters of a mixed model by NUTS, with its random effects integrated out.

The target is PyMC's log density on the unconstrained scale, with the Jacobians. Four chains start
uniformly in (-1, 1), tune for 400 steps and keep 1,000 draws each; with over 1,000 records, 200 and
500. A run fails if a checked quantity has an R-hat above 1.01 or a bulk ESS below 400, or if a step
diverges. It is then replaced, at most twice, by one with longer tuning and a smaller step size.

The density runs as a Wengert list (`tracing`, `wengert`), so no model needs compiling of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayeshrv.engine.density import Density, announce_fallback, compile_density, pack
from bayeshrv.engine.graph import Tensor, log_density_at
from bayeshrv.engine.sampling import run_nuts
from bayeshrv.hierarchy.likelihood import Arrays
from bayeshrv.hierarchy.tracing import trace
from bayeshrv.hierarchy.wengert import wengert_density
from bayeshrv.inference.diagnostics import Diagnostics, diagnose, scalar_columns

DRAWS, CHAINS = 1000, 4
_CAREFUL_RUNS: tuple[dict[str, Any], ...] = (
    {"tune": 1000, "target_accept": 0.98},
    {"tune": 2000, "target_accept": 0.998},  # for a condition that only one or two people have
)
# Many records make each step slow, and the posterior so nearly Gaussian that few draws do.
_LARGE, _SHORT_RUN = 1000, {"tune": 200, "draws": 500, "target_accept": 0.8}
_graphs: dict[str, "_Graph"] = {}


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
class MixedDraws:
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


class _Graph(NamedTuple):
    """`results` holds the log density, and then the kept vectors end to end."""

    free: dict[str, Tensor]
    data: dict[str, Tensor]
    results: Tensor


def _results(model: MixedModel, free: Arrays, data: Arrays) -> Tensor:
    """`free` holds the free variables on PyMC's unconstrained scale."""
    with pm.Model(model=None) as pymc_model:
        vectors = model.define(data, {name: value.shape[0] for name, value in free.items()})
    kept = pt.concatenate([vectors[name] for name in model.kept])
    density, kept = log_density_at(pymc_model, free, kept, transformed=True)
    return pt.concatenate([density[None], kept])


def traced_density(model: MixedModel) -> tuple[Density, np.ndarray]:
    """The model's density and packed data, as a Wengert list."""
    if model.name not in _graphs:
        free = {name: pt.dvector() for name in model.sizes}
        data = {k: pt.tensor(dtype=x.dtype, shape=(None,) * x.ndim) for k, x in model.data.items()}
        _graphs[model.name] = _Graph(free, data, _results(model, free, data))
    free, data, results = _graphs[model.name]
    sizes = {free[name]: size for name, size in model.sizes.items()}
    packed = trace(results, sizes, {data[k]: x for k, x in model.data.items()})
    return wengert_density(model.name), packed


def density_and_outputs(model: MixedModel, z: Tensor, data: Arrays) -> tuple[Tensor, Tensor]:
    """The graphs as `compile_density` takes them, which needs a minute but knows every op."""
    ends = np.cumsum(list(model.sizes.values())).tolist()
    free = {k: z[end - n : end] for (k, n), end in zip(model.sizes.items(), ends, strict=True)}
    results = _results(model, free, data)
    return results[0], results[1:]


def sample(model: MixedModel, seed: int) -> MixedDraws:
    """A quick run, and a more careful one in its place as long as a run fails its checks."""
    try:
        density, packed = traced_density(model)
    except Exception as error:  # a fault of the model itself is raised again below
        density = compile_density(model.name, partial(density_and_outputs, model), model.data, None)
        packed = pack(model.data.values())
        announce_fallback("PyMC or PyTensor", error)
    size, own_seed = sum(model.sizes.values()), int(np.random.default_rng(seed).integers(1, 2**31))
    first = {"tune": 400, "target_accept": model.target_accept}
    for run in (_SHORT_RUN if model.records > _LARGE else first, *_CAREFUL_RUNS):
        settings = {"draws": DRAWS, "chains": CHAINS, "seed": own_seed} | run
        z, stats = run_nuts(density, packed, size, lambda rng: rng.uniform(-1, 1, size), **settings)
        # The outputs are a view of all the registers, which a copy lets go.
        kept = np.array([[density.evaluate(p.copy(), packed)[2].copy() for p in c] for c in z])
        parts = np.split(kept, np.cumsum(list(model.kept.values()))[:-1], axis=-1)
        draws = dict(zip(model.kept, parts, strict=True))
        columns = scalar_columns({name: draws[name] for name in model.checked}, 2)
        diagnostics = diagnose(columns, stats["diverging"], remedy=model.remedy)
        if not diagnostics.problems:
            break
    return MixedDraws(draws, stats["diverging"], diagnostics)
