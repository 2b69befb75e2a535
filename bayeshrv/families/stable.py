"""The symmetric stable law, with characteristic function exp(-|scale q|^alpha) (Sassi).

At alpha = 2 it is Gaussian with SD scale * sqrt(2).
"""

import numpy as np
import pymc as pm

from bayeshrv.distributions.stable import ALPHA_MIN, draw_stable, log_tail
from bayeshrv.families.base import Bins, Family, Parameter, Tensor, Values, location, scale
from bayeshrv.families.bin_probability import from_symmetric_tail


def _log_bin_probability(p: Values, bins: Bins) -> Tensor:
    z = (bins.edges - p["mu"]) / p["scale"]
    return from_symmetric_tail(z, lambda size: log_tail(p["alpha"], size))


def _draw(p: Values, n: int, rng: np.random.Generator) -> np.ndarray:
    return p["mu"] + p["scale"] * draw_stable(p["alpha"], n, rng)


STABLE = Family(
    name="stable",
    title="Symmetric stable",
    default_signal="increments",
    parameters=(
        Parameter(
            "alpha", lambda *_: pm.Uniform.dist(ALPHA_MIN, 2.0), "identity", (ALPHA_MIN, 2.0)
        ),
        scale("scale"),
        location(),
    ),
    log_bin_probability=_log_bin_probability,
    draw=_draw,
    start=lambda h, _: [{"alpha": 1.6, "scale": 0.7 * h.spread, "mu": h.centre}],
    symmetric=True,
)
