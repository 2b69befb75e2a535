"""What each record says about a parameter: a Gaussian likelihood on the link scale.

It is matched to the quantiles of the record's posterior. Near a bound that posterior is a
truncated Gaussian, whose centre may lie beyond the bound.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from bayeshrv.hierarchy.links import Link

_ROOM = np.linspace(-4.0, 5.0, 181)  # from the centre to the bound, in SDs
_FAR = 1e3


@dataclass(frozen=True)
class Kernels:
    """Likelihoods as weighted sums of Gaussians (record, kernel), and their log on the bound."""

    centre: np.ndarray
    sd: np.ndarray
    log_weight: np.ndarray
    on_bound: np.ndarray


@dataclass(frozen=True)
class Evidence:
    """In units of `unit` from `origin` on the link scale.

    `bound` is the one nearest to each record, and `side` is 1 if it lies above and -1 if below.
    """

    link: Link
    origin: float
    unit: float
    centre: np.ndarray
    sd: np.ndarray
    bound: np.ndarray
    side: np.ndarray
    exact: Kernels | None = None

    @property
    def kernels(self) -> Kernels:
        """The `exact` likelihoods if there are any, and otherwise one Gaussian for each record."""
        on_bound = -0.5 * ((self.centre - self.bound) / self.sd) ** 2 - np.log(self.sd)
        centre, sd = self.centre[:, None], self.sd[:, None]
        return self.exact or Kernels(centre, sd, np.zeros_like(sd), on_bound)

    @property
    def is_gaussian(self) -> bool:
        return self.exact is None and not self.link.is_censored

    @property
    def peak(self) -> np.ndarray:
        """The most likely value within the range."""
        return self.side * np.minimum(self.side * self.centre, self.side * self.bound)

    def take(self, rows: np.ndarray) -> "Evidence":
        """Some of the records, in units that owe nothing to the others."""
        peak, sd = self.peak[rows], self.sd[rows]
        shift, scale = peak.mean(), np.sqrt(peak.var() + (sd**2).mean())
        exact = self.exact and Kernels(
            (self.exact.centre[rows] - shift) / scale,
            self.exact.sd[rows] / scale,
            self.exact.log_weight[rows],
            self.exact.on_bound[rows] + np.log(scale),
        )
        centre, bound = ((values[rows] - shift) / scale for values in (self.centre, self.bound))
        origin, unit = self.origin + self.unit * shift, self.unit * scale
        return Evidence(self.link, origin, unit, centre, sd / scale, bound, self.side[rows], exact)

    def value(self, standard: np.ndarray) -> np.ndarray:
        return self.link.inverse(self.origin + self.unit * standard)

    def clip(self, standard: np.ndarray) -> np.ndarray:
        low, high = ((bound - self.origin) / self.unit for bound in (self.link.low, self.link.high))
        return np.clip(standard, low, high)


def from_quantiles(quantiles: np.ndarray, levels: np.ndarray, link: Link) -> Evidence:
    """`quantiles` is (record, level), in the parameter's own unit."""
    eta = link.forward(quantiles)
    mean = eta.mean(axis=1)
    spread = np.maximum(eta.std(axis=1), 1e-9 * (1 + np.abs(mean)))
    side = np.where(link.high - mean <= mean - link.low, 1.0, -1.0)
    origin, unit = float(mean.mean()), float(np.sqrt(mean.var() + (spread**2).mean()))
    bound = np.where(side > 0, link.high, link.low)
    bound = np.where(np.isfinite(bound), bound, mean + side * _FAR * unit)

    # The mean distance to the bound over its SD tells how much of the Gaussian is cut off.
    distances = _ROOM[:, None] - ndtri(levels * ndtr(_ROOM)[:, None])
    ratio = side * (bound - mean) / spread
    room = np.interp(ratio, distances.mean(axis=1) / distances.std(axis=1), _ROOM)
    sd = spread / np.interp(room, _ROOM, distances.std(axis=1))
    centre = mean + side * sd * np.interp(room, _ROOM, distances.mean(axis=1) - _ROOM)
    return Evidence(
        link, origin, unit, (centre - origin) / unit, sd / unit, (bound - origin) / unit, side
    )
