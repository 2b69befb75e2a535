"""The posterior of `dynamic` on one sequence, as plain functions of a vector on the link scale."""

from functools import cached_property
from typing import NoReturn, Self

import numpy as np
from scipy import stats
from scipy.special import stdtr

from bayeshrv.errors import BayesHRVError
from bayeshrv.families.dynamic import recursion
from bayeshrv.families.dynamic.family import as_point, draw_beats
from bayeshrv.inference.mode import RELATIVE_STEP, newton_ascent, stacked
from bayeshrv.inference.target import Target
from bayeshrv.observation.sequence import Intervals
from bayeshrv.signals import Histogram

_MOST_SCORES = 50_000
_LONG_RUN, _FORECASTS = 200_000, 1500


def bin_scores(
    histogram: Histogram, values: np.ndarray, centre: np.ndarray, scale: np.ndarray, nu: float
) -> np.ndarray:
    """The log probability of each value's bin under its Student-t forecast."""
    above = np.searchsorted(histogram.edges, values).clip(1, histogram.counts.size)
    low, high = ((histogram.edges[k] - centre) / scale for k in (above - 1, above))
    flip = np.where(low + high > 0, -1.0, 1.0)  # the nearer tail keeps the digits
    return np.log(np.maximum(flip * (stdtr(nu, flip * high) - stdtr(nu, flip * low)), 1e-300))


class SequenceTarget(Target):
    observation: Intervals

    @cached_property
    def is_long(self) -> bool:  # type: ignore[override]
        return self.observation.is_long

    def with_counts(self, counts: np.ndarray) -> NoReturn:
        raise BayesHRVError(
            "dynamic is fitted to beats in their order, so its records cannot be pooled by "
            "their counts. Leave --joint out."
        )

    def without(self, blocks: np.ndarray) -> Self:
        """The marked blocks become gaps."""
        whole = self.observation
        rest = whole.sequence.without(np.repeat(blocks, whole.block_sizes))
        return self._with(sequence=rest, given_heart=whole.heart)

    def _tape(self, eta: np.ndarray, **changes: np.ndarray) -> np.ndarray:
        data = self.observation.data | changes
        arrays = (data[name] for name in ("rows", "clock", "rule"))
        return recursion.forward(as_point(self.from_link(eta)), *arrays)

    def forecasts(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The centre and the scale, in ms, of each increment given the beats before it."""
        tape = self._tape(eta, rule=np.empty((2, 0)))  # only the likelihood needs quadrature
        centre = tape[:, recursion.MEAN] - self.observation.sequence.before_ms
        return centre, np.sqrt(tape[:, recursion.VARIANCE])

    def pointwise(self, eta: np.ndarray) -> np.ndarray:
        at_zero = stats.t.logpdf(0.0, 1 / self.from_link(eta)["inv_nu"])
        return self._tape(eta)[:, recursion.LOG_KERNEL] + at_zero

    def terms(self, eta: np.ndarray) -> np.ndarray:
        return self.histogram.sum_by_block(self.pointwise(eta))

    @property
    def term_counts(self) -> np.ndarray:
        return np.eye(len(self.histogram.block_counts))

    def block_scores(self, eta: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """A forecast uses the beats before it, whichever block they are in, and none after it."""
        rows, scores = np.repeat(blocks, self.observation.block_sizes), np.zeros(self.histogram.n)
        values, centre, scale = (
            column[rows] for column in (self.observation.sequence.increments, *self.forecasts(eta))
        )
        nu = 1 / self.from_link(eta)["inv_nu"].item()
        scores[rows] = bin_scores(self.histogram, values, centre, scale, nu)
        return self.histogram.sum_by_block(scores)[blocks]

    def log_bin_probability(self, eta: np.ndarray, edges: np.ndarray | None = None) -> np.ndarray:
        """In the long run. Each point takes a simulation."""
        edges = self.histogram.edges if edges is None else np.asarray(edges)
        return np.array([self._long_run(point, edges) for point in np.atleast_2d(eta)])

    def _long_run(self, eta: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """The mean of the forecasts in a long simulation, which is smoother than its histogram."""
        values, step = self.from_link(eta), _LONG_RUN // _FORECASTS
        rng = np.random.default_rng(0)
        beats = draw_beats(values, _LONG_RUN, rng, self.observation.heart)
        before, _, mean, scale = beats[np.argsort(beats[:, 3])][step // 2 :: step].T
        z = (edges - self.observation.record(mean - before, rng)[:, None]) / scale[:, None]
        tail = stdtr(1 / values["inv_nu"], -np.abs(z))
        mass = np.diff(np.where(z < 0, tail, -tail)) + np.diff(z >= 0)
        return np.log(np.maximum(mass.mean(axis=0), 1e-300))

    def rough_curvature(self, eta: np.ndarray) -> np.ndarray:
        """The outer product of single beats' scores (BHHH), at half the cost of the Hessian."""
        every = -(-self.observation.sequence.follows.size // _MOST_SCORES)
        here, moved = self.pointwise(eta)[::every], eta + RELATIVE_STEP * np.eye(eta.size)
        scores = stacked(lambda at: self.pointwise(at)[::every] - here, moved, self.is_long)
        return every * scores @ scores.T / RELATIVE_STEP**2 + 2 * np.eye(eta.size)

    def starts(self) -> list[np.ndarray]:
        """A point so near the mode that one Newton step confirms it, as those steps are slow."""
        [values] = self.family.start(self.observation.fine, self.components)
        values = {**values, "slow_minutes": self.observation.data["reference"][0]}  # less the gaps
        start = np.clip(self.to_link(values), self.lower, self.upper)
        return [newton_ascent(self, start, self.rough_curvature(start)).point]
