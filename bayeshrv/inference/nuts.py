"""NUTS through nutpie, in coordinates whitened by the Gaussian approximation at the mode."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeshrv.inference.density import soft_clip
from bayeshrv.inference.target import Target

TUNE = 300
MAX_DEPTH = 7
_STATS = {"diverging": "diverging", "energy": "energy", "logp": "lp", "depth": "tree_depth"}


@dataclass(frozen=True)
class Chains:
    """Draws on the link scale (chain, draw, coordinate) and the sampler's statistics."""

    draws: np.ndarray
    stats: dict[str, np.ndarray]


def run_nutpie(
    model: Any, *, draws: int, chains: int, tune: int, **settings: Any
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The draws (chain, draw, coordinate) of a model's one variable "z", and the statistics."""
    import nutpie
    import pyarrow

    settings |= {"progress_bar": False, "return_raw_trace": True}
    trace = nutpie.sample(model, draws=draws, chains=chains, tune=tune, **settings)
    draw_batches, stat_batches = trace.get_arrow_trace()
    if len(draw_batches) < chains or any(b.num_rows < tune + draws for b in draw_batches):
        raise KeyboardInterrupt  # nutpie swallows it and returns what it has
    z = np.array([pyarrow.array(b.column("z")).flatten().to_numpy() for b in draw_batches])
    stats = {
        name: np.stack([np.asarray(pyarrow.array(b.column(key)))[-draws:] for b in stat_batches])
        for key, name in _STATS.items()
    }
    return z.reshape(chains, tune + draws, -1)[:, -draws:], stats


def closed_ranges(target: Target, guide: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which coordinates have a bound, and their ranges. An open side ends far beyond any mass."""
    low = np.where(np.isfinite(target.lower), target.lower, guide.min(axis=0) - 30 * target.units)
    high = np.where(np.isfinite(target.upper), target.upper, guide.max(axis=0) + 30 * target.units)
    return np.isfinite(target.lower) | np.isfinite(target.upper), low, high


def sample_nuts(
    target: Target, guide: np.ndarray, *, draws: int, chains: int, seed: int, careful: bool = False
) -> Chains:
    """Sample the posterior. `guide` holds rough draws that set the metric and the starts.

    `careful` tunes longer, with a low-rank metric and smaller steps.
    """
    from bayeshrv.engine.native import family_model

    bounded, low, high = closed_ranges(target, guide)
    softness = guide.std(axis=0)
    above, below = (np.maximum(room / softness, 1e-6) for room in (guide - low, high - guide))
    unclipped = guide + softness * np.log(np.expm1(-above) / np.expm1(-below))
    guide = np.where(bounded, unclipped, guide)
    shift, size = guide.mean(axis=0), guide.shape[1]
    matrix = np.linalg.cholesky(np.atleast_2d(np.cov(guide.T)) + 1e-18 * np.eye(size))
    frame = np.stack([shift, low, high, softness * bounded])
    model = family_model(*target.reparameterised(matrix, frame))
    settings: dict[str, Any] = {"tune": TUNE, "maxdepth": MAX_DEPTH, "target_accept": 0.85}
    if careful:
        settings = {"tune": 600, "maxdepth": 8, "adaptation": "low_rank", "target_accept": 0.95}
    z, stats = run_nutpie(model, draws=draws, chains=chains, seed=seed, **settings)
    y = shift + z @ matrix.T
    clipped = soft_clip(y, low, high, softness, lambda x: np.logaddexp(0, x), np.clip)
    return Chains(np.where(bounded, clipped, y), stats)
