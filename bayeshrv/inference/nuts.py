"""NUTS through nutpie, in coordinates whitened by the Gaussian approximation at the mode."""

from typing import Any

import numpy as np

from bayeshrv._progress import chains_progress
from bayeshrv.engine.sampling import Trace
from bayeshrv.engine.whitening import whitening
from bayeshrv.inference.target import Target

TUNE = 300
MAX_DEPTH = 7
# Each step is slow there, and the whitened posterior so nearly Gaussian that three steps cross it.
_LONG_SEQUENCE = {"tune": 100, "maxdepth": 2, "target_accept": 0.8}


def _closed_ranges(target: Target, guide: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A range with one bound gets a second, far beyond any mass."""
    has_low, has_high, far = np.isfinite(target.lower), np.isfinite(target.upper), 30 * target.units
    low = np.where(has_high & ~has_low, guide.min(axis=0) - far, target.lower)
    return low, np.where(has_low & ~has_high, guide.max(axis=0) + far, target.upper)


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
    settings: dict[str, Any] = {"tune": TUNE, "maxdepth": MAX_DEPTH, "target_accept": 0.85}
    if target.is_long:
        settings = _LONG_SEQUENCE.copy()
    if careful:
        settings = {"tune": 600, "maxdepth": 8, "adaptation": "low_rank", "target_accept": 0.95}
    settings |= {"draws": draws, "chains": chains, "seed": seed}
    if progress:
        settings["progress_callback"] = chains_progress(f"Sampling {target.family.name}")
    return target.sample(whitening(guide, *_closed_ranges(target, guide)), **settings)
