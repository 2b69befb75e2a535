"""Zero-mean Gaussians with Dirichlet weights: the fitted form of Sassi's RMSSD mixture."""

import numpy as np
import pytensor.tensor as pt

from bayeshrv.families.base import COMPONENT_SCALE, WEIGHT, Family, Values, draw_components
from bayeshrv.families.bin_probability import gaussian_mixture
from bayeshrv.families.scale_mixture.rmssd import rmssd_levels
from bayeshrv.signals import Histogram

RMSSD_BLOCK = 500


def _rmssd_start(histogram: Histogram, components: int) -> Values:
    """The RMSSD construction with K bins, from the histogram's blocks merged to about 500."""
    blocks = histogram.block_counts
    step = max(1, round(RMSSD_BLOCK * len(blocks) / histogram.n))
    merged = np.add.reduceat(blocks, np.arange(0, len(blocks), step))
    rmssd = np.sqrt(merged @ histogram.midpoints**2 / merged.sum(axis=1))
    counts, centres = rmssd_levels(np.maximum(rmssd, 0.25 * histogram.spread), components)
    sigma = np.maximum(centres, 0.25 * histogram.spread)
    return {"weight": (counts + 0.5) / (counts + 0.5).sum(), "sigma": sigma}


def _start(histogram: Histogram, components: int) -> list[Values]:
    # Block averages hide single large increments, so a geometric ladder of widths competes.
    ladder = histogram.spread * np.geomspace(0.6, 5.0, components)
    weight = np.geomspace(1.0, 0.1, components)
    return [_rmssd_start(histogram, components), {"weight": weight / weight.sum(), "sigma": ladder}]


def _draw(p: Values, n: int, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(0.0, np.asarray(p["sigma"])[draw_components(p, n, rng)])


SCALE_MIXTURE = Family(
    name="scale-mixture",
    title="Gaussian scale mixture",
    default_signal="increments",
    parameters=(WEIGHT, COMPONENT_SCALE),
    log_bin_probability=lambda p, bins: gaussian_mixture(
        p["weight"], pt.zeros_like(p["sigma"]), p["sigma"], bins.edges
    ),
    draw=_draw,
    start=_start,
    signals=("increments", "lf", "hf"),
    order_by="sigma",
    default_components=3,
    symmetric=True,
)
