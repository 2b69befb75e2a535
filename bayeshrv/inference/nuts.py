"""NUTS through nutpie, in coordinates whitened by the Gaussian approximation at the mode."""

from typing import Any

import numpy as np

from bayeshrv._progress import chains_progress
from bayeshrv.engine.sampling import Trace, run_nuts
from bayeshrv.inference.density import soft_clip
from bayeshrv.inference.target import Target

TUNE = 300
MAX_DEPTH = 7
# Each step is slow there, and the whitened posterior so nearly Gaussian that three steps cross it.
_LONG_SEQUENCE = {"tune": 100, "maxdepth": 2, "target_accept": 0.8}


def closed_ranges(target: Target, guide: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which coordinates have a bound, and their ranges. An open side ends far beyond any mass."""
    low = np.where(np.isfinite(target.lower), target.lower, guide.min(axis=0) - 30 * target.units)
    high = np.where(np.isfinite(target.upper), target.upper, guide.max(axis=0) + 30 * target.units)
    return np.isfinite(target.lower) | np.isfinite(target.upper), low, high


def sample_nuts(
    target: Target,
    guide: np.ndarray,
    *,
    draws: int,
    chains: int,
    seed: int,
    careful: bool = False,
    progress: bool = False,
) -> Trace:
    """Draws on the link scale (chain, draw, coordinate), and the sampler's statistics.

    `guide` holds rough draws that set the metric and the starts. `careful` tunes longer, with a
    low-rank metric and smaller steps.
    """
    bounded, low, high = closed_ranges(target, guide)
    softness = guide.std(axis=0)
    above, below = (np.maximum(room / softness, 1e-6) for room in (guide - low, high - guide))
    unclipped = guide + softness * np.log(np.expm1(-above) / np.expm1(-below))
    guide = np.where(bounded, unclipped, guide)
    shift, size = guide.mean(axis=0), guide.shape[1]
    matrix = np.linalg.cholesky(np.atleast_2d(np.cov(guide.T)) + 1e-18 * np.eye(size))
    frame = np.stack([shift, low, high, softness * bounded])
    settings: dict[str, Any] = {"tune": TUNE, "maxdepth": MAX_DEPTH, "target_accept": 0.85}
    if target.is_long:
        settings = _LONG_SEQUENCE.copy()
    if careful:
        settings = {"tune": 600, "maxdepth": 8, "adaptation": "low_rank", "target_accept": 0.95}
    settings |= {"draws": draws, "chains": chains, "seed": seed}
    if progress:
        settings["progress_callback"] = chains_progress(f"Sampling {target.family.name}")
    density, packed = target.reparameterised(matrix, frame)
    z, stats = run_nuts(density, packed, size, lambda rng: rng.normal(size=(size,)), **settings)
    y = shift + z @ matrix.T
    clipped = soft_clip(y, low, high, softness, lambda x: np.logaddexp(0, x), np.clip)
    return np.where(bounded, clipped, y), stats
