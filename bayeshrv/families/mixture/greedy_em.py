"""Greedy EM for Gaussian mixtures (Verbeek, Vlassis and Kroese 2003), on counts.

It maximises sum_i share[i] log f(x[i]), where each bin stands for its share of the values at its
midpoint x[i]. The mixture f of K components grows into one of K + 1 in three steps:

1. Candidate components g come from random splits of each component's bins, and from a fixed grid.
2. Partial EM fits each g and its weight a in (1 - a) f + a g, with f held fixed.
3. The best candidates, and f with each of its components split in two, get full EM. The mixture
   with the highest likelihood is kept.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np
from scipy.special import log_ndtr, logsumexp

from bayeshrv.errors import require_count
from bayeshrv.recording import Recording
from bayeshrv.signals import Histogram, Signal, make_histogram, make_signal

CANDIDATES_PER_PART = 10
FULL_FITS = 12


@dataclass(frozen=True, eq=False)
class GaussianMixture:
    """`log_likelihood` is that of the counts in the bins on which it was fitted, if it was."""

    weight: np.ndarray
    mu: np.ndarray
    sigma: np.ndarray
    log_likelihood: float = np.nan

    def _standardise(self, x: np.ndarray) -> np.ndarray:
        return (np.asarray(x, dtype=float)[..., None] - self.mu) / self.sigma

    def logpdf(self, x: np.ndarray) -> np.ndarray:
        height = self.weight / (self.sigma * np.sqrt(2 * np.pi))
        return logsumexp(-0.5 * self._standardise(x) ** 2, b=height, axis=-1)

    def log_bin_probability(self, edges: np.ndarray) -> np.ndarray:
        z = self._standardise(edges)
        above = z[:-1] > 0  # mirrored, so that both areas are small and their difference exact
        top, bottom = (
            log_ndtr(np.where(above, -z[:-1], z[1:])),
            log_ndtr(np.where(above, -z[1:], z[:-1])),
        )
        return logsumexp(
            top + np.log(-np.expm1(np.minimum(bottom - top, -1e-16))), b=self.weight, axis=-1
        )

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        k = rng.choice(self.weight.size, size=n, p=self.weight)
        return rng.normal(self.mu[k], self.sigma[k])


@dataclass(frozen=True)
class _Counts:
    """The occupied bins. `theta` has the axes (mixture, weight or mu or variance, component)."""

    x: np.ndarray
    share: np.ndarray
    widths: np.ndarray

    def densities(self, theta: np.ndarray) -> np.ndarray:
        weight, mu, variance = (theta[:, i, :, None] for i in range(3))
        return weight / np.sqrt(2 * np.pi * variance) * np.exp(-0.5 * (self.x - mu) ** 2 / variance)

    def moments(self, mass: np.ndarray) -> np.ndarray:
        """The M step, from each component's responsibilities times the bins' shares."""
        weight = mass.sum(axis=-1) + 1e-300
        mu = mass @ self.x / weight
        # No narrower than the bin that it sits in allows, so that none collapses onto a tick.
        floor = (0.6 * np.interp(mu, self.x, self.widths)) ** 2
        return np.stack([weight, mu, np.maximum(mass @ self.x**2 / weight - mu**2, floor)], axis=1)

    def step(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One EM step, and the mean log density before it."""
        parts = self.densities(theta) + 1e-300
        total = parts.sum(axis=1, keepdims=True)
        return self.moments(parts * (self.share / total)), np.log(total[:, 0]) @ self.share

    def converge(self, theta: np.ndarray, cycles: int) -> tuple[np.ndarray, np.ndarray]:
        """EM accelerated by SQUAREM (Varadhan and Roland 2008), since plain EM is slow."""
        score = np.full(len(theta), -np.inf)
        for _ in range(cycles):
            one, _ = self.step(theta)
            two, plain = self.step(one)
            r, v = one - theta, two - 2 * one + theta
            size = np.sqrt((r**2).sum(axis=(1, 2)) / ((v**2).sum(axis=(1, 2)) + 1e-300))
            size = np.clip(size, 1, 100)[:, None, None]
            jump = theta + 2 * size * r + size**2 * v
            valid = (jump[:, ::2] > 0).all(axis=(1, 2))
            three, jumped = self.step(np.where(valid[:, None, None], jump, two))
            theta = np.where((jumped >= plain)[:, None, None], three, two)
            previous, score = score, np.maximum(jumped, plain)
            if (score - previous).max() < 1e-9:
                break
        return theta, score


def _lattice(counts: _Counts) -> np.ndarray:
    """Narrow and wide candidates at fixed quantiles, so that the seed matters little."""
    levels = np.r_[0.001, 0.005, np.linspace(0.02, 0.98, 17), 0.995, 0.999]
    mu = np.interp(levels, np.cumsum(counts.share) - counts.share / 2, counts.x)
    return np.array([[[0.03], [m], [sd**2]] for m in mu for sd in (0.12, 0.5)])


def _insertions(counts: _Counts, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The present mixture with each of the most promising candidates added."""
    parts = counts.densities(theta[None])[0]
    owner, present = parts.argmax(axis=0), parts.sum(axis=0) + 1e-300
    halves = [counts.share / 2]
    for k in np.unique(owner):
        mass = counts.share * (owner == k)
        for _ in range(CANDIDATES_PER_PART // 2 if np.count_nonzero(mass) > 1 else 0):
            cut = rng.choice(counts.x, 2, replace=False, p=mass / mass.sum()).mean()
            sides = (mass * (counts.x <= cut), mass * (counts.x > cut))
            halves += [side * theta[0, k] / (2 * side.sum()) for side in sides]
    new = np.concatenate([counts.moments(np.array(halves)[:, None]), _lattice(counts)])
    for _ in range(15):
        own = counts.densities(new)
        total = own + (1 - new[:, :1]) * present + 1e-300
        new = counts.moments(own * counts.share / total)
    ranked = new[np.argsort(-np.log(total[:, 0]) @ counts.share, kind="stable")]
    # Many candidates converge to the same mean, so only the best at each mean is kept.
    _, first = np.unique(np.round(8 * ranked[:, 1, 0]), return_index=True)
    new = ranked[np.sort(first)[:FULL_FITS]]
    added = np.concatenate([np.broadcast_to(theta, (len(new), *theta.shape)), new], axis=2)
    added[:, 0, :-1] *= 1 - new[:, 0]
    # A component that hides two modes is better split than joined by a third.
    splits = np.repeat(np.concatenate([theta, theta[:, :1]], axis=1)[None], theta.shape[1], axis=0)
    for k, (weight, mu, variance) in enumerate(theta.T):
        for column, side in ((k, -0.7), (-1, 0.7)):
            splits[k, :, column] = weight / 2, mu + side * np.sqrt(variance), variance / 2
    return np.concatenate([added, splits])


def _histogram(data: Histogram | Signal | Recording) -> Histogram:
    if isinstance(data, Histogram):
        return data
    return make_histogram(data if isinstance(data, Signal) else make_signal(data, "hr"))


def greedy_em(
    data: Histogram | Signal | Recording, *, max_components: int = 10, seed: int = 0
) -> list[GaussianMixture]:
    """The mixtures of 1 to `max_components` Gaussians, each ordered by its means.

    They describe the signal that is given, or a recording's heart rate in bpm.
    """
    require_count("max_components", max_components, 1)
    require_count("seed", seed, 0)
    return list(islice(greedy_sequence(_histogram(data), seed), max_components))


def greedy_sequence(histogram: Histogram, seed: int) -> Iterator[GaussianMixture]:
    """The mixtures of 1, 2, 3, ... Gaussians, each grown from the last."""
    occupied, centre, spread = histogram.counts > 0, histogram.centre, histogram.spread
    counts = _Counts(
        (histogram.midpoints[occupied] - centre) / spread,
        histogram.counts[occupied] / histogram.n,
        histogram.widths[occupied] / spread,
    )
    rng = np.random.default_rng(seed)
    theta = counts.moments(counts.share[None, None])[0]
    for k in count():
        if k:
            rivals, scores = counts.converge(_insertions(counts, theta, rng), 20)
            rivals, scores = counts.converge(rivals[np.argsort(-scores)[:3]], 100)
            theta = rivals[scores.argmax()]
        weight, mu, variance = theta[:, np.argsort(theta[1])]
        mixture = GaussianMixture(
            weight / weight.sum(), centre + spread * mu, spread * np.sqrt(variance)
        )
        score = float(histogram.counts @ mixture.log_bin_probability(histogram.edges))
        yield replace(mixture, log_likelihood=score)
