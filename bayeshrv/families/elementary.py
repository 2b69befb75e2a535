"""Gaussian, Laplace and Cauchy: location and scale alone, as baselines for the other families."""

import math
from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt

from bayeshrv.families.base import Family, Tensor, location, scale
from bayeshrv.families.bin_probability import from_symmetric_tail, log_normal_tail


def _location_scale(
    title: str,
    log_tail: Callable[[Tensor], Tensor],
    standard: Callable[[np.random.Generator, int], np.ndarray],
) -> Family:
    return Family(
        name=title.lower(),
        title=title,
        default_signal="increments",
        parameters=(scale(), location()),
        log_bin_probability=lambda p, bins: from_symmetric_tail(
            (bins.edges - p["mu"]) / p["sigma"], log_tail
        ),
        draw=lambda p, n, rng: p["mu"] + p["sigma"] * standard(rng, n),
        start=lambda histogram, _: [{"sigma": histogram.spread, "mu": histogram.centre}],
        symmetric=True,
    )


GAUSSIAN = _location_scale("Gaussian", log_normal_tail, lambda rng, n: rng.normal(size=n))
LAPLACE = _location_scale("Laplace", lambda z: -z - math.log(2), lambda rng, n: rng.laplace(size=n))
CAUCHY = _location_scale(
    "Cauchy", lambda z: pt.log(pt.arctan2(1.0, z) / math.pi), lambda rng, n: rng.standard_cauchy(n)
)
