"""Each record's likelihood for a parameter: N(eta; centre, sd^2) on the link scale.

Under a flat prior, the record's posterior is that normal, truncated at the nearest bound. If the
centre lies r SDs inside that bound, the posterior's p-quantile lies at the distance

    sd (r - Phi^-1(p Phi(r)))

from the bound, with p counted from the far side. The mean of these distances over the stored levels
p, divided by their SD, depends on r alone. Matching that ratio to the stored quantiles gives r,
their SD gives sd, and their mean the centre. With a negative r, the centre lies beyond the bound.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from bayeshrv.hierarchy.links import Link

_R_GRID = np.linspace(-4.0, 5.0, 181)  # values of r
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

    distances = _R_GRID[:, None] - ndtri(levels * ndtr(_R_GRID)[:, None])
    ratio = side * (bound - mean) / spread
    r = np.interp(ratio, distances.mean(axis=1) / distances.std(axis=1), _R_GRID)
    sd = spread / np.interp(r, _R_GRID, distances.std(axis=1))
    centre = mean + side * sd * np.interp(r, _R_GRID, distances.mean(axis=1) - _R_GRID)
    return Evidence(
        link, origin, unit, (centre - origin) / unit, sd / unit, (bound - origin) / unit, side
    )
