"""A Gaussian on the link scale, truncated to the parameters' ranges, and maps between two of them.

The coordinate whose bound is nearest is truncated exactly, and the others are Gaussian given it.
Only a user's prior can bring a second bound near; draws are reflected at that one.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

NEAR_SDS = 6.0


def _log_mass(low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    """log(Phi(high) - Phi(low)), accurate where both lie in the lower tail."""
    top = log_ndtr(high)
    return top + np.log(-np.expm1(np.minimum(log_ndtr(low) - top, -1e-16)))


@dataclass(frozen=True)
class TruncatedGaussian:
    mean: np.ndarray
    covariance: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def pivot(self) -> int | None:
        """The coordinate whose bound is nearest, if that is within `NEAR_SDS`."""
        room = np.minimum(self.mean - self.lower, self.upper - self.mean)
        room = room / np.sqrt(np.diag(self.covariance))
        return int(room.argmin()) if room.min() < NEAR_SDS else None

    def _factor(self, pivot: int) -> np.ndarray:
        """A square root of the covariance whose first column alone moves the pivot."""
        order = np.r_[pivot, np.delete(np.arange(self.mean.size), pivot)]
        factor = np.empty_like(self.covariance)
        factor[order] = np.linalg.cholesky(self.covariance[np.ix_(order, order)])
        return factor

    def _limits(self, pivot: int) -> tuple[float, float, float]:
        """The pivot's standardised range, mirrored if need be so that its middle is negative."""
        sd = np.sqrt(self.covariance[pivot, pivot])
        low, high = ((bound[pivot] - self.mean[pivot]) / sd for bound in (self.lower, self.upper))
        return (1.0, low, high) if low < -high else (-1.0, -high, -low)

    def to_normal(self, draws: np.ndarray, pivot: int) -> np.ndarray:
        """The Rosenblatt transformation to independent standard normals, the pivot first."""
        normal = np.linalg.solve(self._factor(pivot), (draws - self.mean).T).T
        sign, low, high = self._limits(pivot)
        log_share = _log_mass(low, sign * normal[:, 0]) - _log_mass(low, high)
        # Past 5 SD the share above a draw is lost to rounding, and the bound no longer matters.
        quantile = ndtri_exp(np.minimum(log_share, log_ndtr(5.0)))
        normal[:, 0] = sign * quantile
        return normal

    def from_normal(self, normal: np.ndarray, pivot: int) -> np.ndarray:
        """The inverse of `to_normal`."""
        sign, low, high = self._limits(pivot)
        log_share = log_ndtr(sign * normal[:, 0]) + _log_mass(low, high)
        first = sign * ndtri_exp(np.minimum(np.logaddexp(log_ndtr(low), log_share), -1e-16))
        return self.inside(self.mean + np.c_[first, normal[:, 1:]] @ self._factor(pivot).T)

    def inside(self, draws: np.ndarray) -> np.ndarray:
        """Reflected at any bound that they have passed."""
        excess = np.maximum(draws - self.upper, 0) - np.maximum(self.lower - draws, 0)
        return np.clip(draws - 2 * excess, self.lower, self.upper)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """A Latin hypercube of n draws, whose quantiles carry little Monte Carlo error."""
        grid = np.tile(ndtri((np.arange(n) + 0.5) / n)[:, None], self.mean.size)
        return self.from_normal(rng.permuted(grid, axis=0), self.pivot() or 0)

    def widened(
        self, covariance: np.ndarray, mode: np.ndarray, at_bound: np.ndarray
    ) -> "TruncatedGaussian":
        """The law with another covariance and the same mode.

        Where the mode lies on a bound the mean lies beyond it, often far. New correlations about
        that mean would carry the other coordinates away from their estimates.
        """
        if not at_bound.any():
            return replace(self, covariance=covariance)
        beyond = (self.mean - mode)[at_bound]
        gradient = np.linalg.solve(covariance[np.ix_(at_bound, at_bound)], beyond)
        return replace(self, mean=mode + covariance[:, at_bound] @ gradient, covariance=covariance)

    def transport(self, draws: np.ndarray, onto: "TruncatedGaussian") -> np.ndarray:
        """Map draws that roughly follow this law to `onto`, keeping their non-Gaussian shape.

        Away from bounds this is the linear map of the open-faced sandwich (Shaby 2014). Near one,
        the bounded coordinate goes by its quantile, so that no draw leaves the range.
        """
        pivot = onto.pivot()
        if pivot is not None:
            return onto.from_normal(self.to_normal(draws, pivot), pivot)
        root = np.linalg.cholesky(self.covariance)
        whiten = np.linalg.inv(root)
        values, vectors = np.linalg.eigh(whiten @ onto.covariance @ whiten.T)
        stretch = root @ (vectors * np.sqrt(values)) @ vectors.T @ whiten
        return onto.inside(onto.mean + (draws - self.mean) @ stretch.T)
