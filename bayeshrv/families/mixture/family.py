"""K Gaussians with Dirichlet weights (Costa, Boccignone and Ferraro 2012), started by greedy EM."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import islice, tee
from threading import get_ident

import numpy as np

from bayeshrv.families.base import (
    COMPONENT_SCALE,
    WEIGHT,
    Family,
    Values,
    draw_components,
    location,
)
from bayeshrv.families.bin_probability import gaussian_mixture
from bayeshrv.families.mixture.greedy_em import GaussianMixture, greedy_sequence
from bayeshrv.signals import Histogram


@lru_cache(maxsize=1)
def _sequence(histogram: Histogram, thread: int) -> Iterator[GaussianMixture]:
    """Copies of it replay what has been grown, so a search over K runs greedy EM once."""
    return tee(greedy_sequence(histogram, seed=0), 1)[0]


def em_start(histogram: Histogram, components: int) -> Values:
    try:
        best = next(islice(tee(_sequence(histogram, get_ident()))[1], components - 1, None))
    except BaseException:  # an interrupted generator cannot go on
        _sequence.cache_clear()
        raise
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
