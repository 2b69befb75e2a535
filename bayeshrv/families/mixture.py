"""K Gaussians with Dirichlet weights (Costa, Boccignone and Ferraro 2012), started by greedy EM."""

import numpy as np

from bayeshrv.classical.greedy_em import greedy_em
from bayeshrv.families.base import (
    COMPONENT_SCALE,
    WEIGHT,
    Family,
    Values,
    draw_components,
    location,
)
from bayeshrv.families.bin_probability import gaussian_mixture
from bayeshrv.signals import Histogram


def em_start(histogram: Histogram, components: int) -> Values:
    best = greedy_em(histogram, max_components=components)[-1]
    return {"weight": best.weight, "mu": best.mu, "sigma": best.sigma}


def draw_mixture(p: Values, n: int, rng: np.random.Generator) -> np.ndarray:
    k = draw_components(p, n, rng)
    return rng.normal(np.asarray(p["mu"])[k], np.asarray(p["sigma"])[k])


MIXTURE = Family(
    name="mixture",
    title="Gaussian mixture",
    default_signal="hr",
    parameters=(WEIGHT, location(per_component=True), COMPONENT_SCALE),
    log_bin_probability=lambda p, bins: gaussian_mixture(
        p["weight"], p["mu"], p["sigma"], bins.edges
    ),
    draw=draw_mixture,
    start=lambda histogram, components: [em_start(histogram, components)],
    order_by="mu",
    default_components=3,
)
