"""The posterior of `dynamic` on one sequence, as plain functions of a vector on the link scale."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from bayeshrv.engine.density import Density
from bayeshrv.engine.packing import pack
from bayeshrv.families.dynamic import recursion
from bayeshrv.families.dynamic.family import DYNAMIC, Heart, as_point, start_values
from bayeshrv.inference.dynamic.model import log_posterior, sequence_data
from bayeshrv.inference.mode import RELATIVE_STEP, newton_ascent
from bayeshrv.inference.priors import Priors
from bayeshrv.inference.target import Target
from bayeshrv.signals import Histogram, Signal, make_histogram
from bayeshrv.signals.sequence import BeatSequence

_MOST_SCORES, _LONG = 50_000, 20_000


class SequenceTarget(Target):
    """The histogram holds the same values, and gives the clock and the blocks of time."""

    def __init__(
        self,
        priors: Priors,
        histogram: Histogram,
        sequence: BeatSequence,
        heart: Heart | None = None,
    ) -> None:
        super().__init__(DYNAMIC, priors, histogram, recursion.LAGS)
        self.sequence, self.heart = sequence, heart or Heart.of(sequence.after_ms, histogram.tick)
        self.is_long = histogram.n > _LONG

    def on(self, signal: Signal) -> "SequenceTarget":
        return SequenceTarget(self.priors, make_histogram(signal), BeatSequence.of(signal))

    @cached_property
    def data(self) -> dict[str, np.ndarray]:
        return sequence_data(self.sequence, self.heart, self.histogram.spread)

    def reparameterised(self, matrix: np.ndarray, frame: np.ndarray) -> tuple[Density, np.ndarray]:
        return log_posterior(self.priors).compiled(), self._packed(matrix, frame, self.data)

    def _packed(
        self, matrix: np.ndarray, frame: np.ndarray, data: dict[str, np.ndarray]
    ) -> np.ndarray:
        return pack([matrix, frame, *data.values()])

    @cached_property
    def evaluate(self) -> Callable[[np.ndarray], Any]:
        density, packed = (
            log_posterior(self.priors),
            self._packed(self._embed, self._no_frame, self.data),
        )
        return lambda eta: density.evaluate(eta, packed)

    def _tape(self, eta: np.ndarray) -> np.ndarray:
        arrays = (self.data[name] for name in ("rows", "clock", "rule"))
        return recursion.forward(as_point(self.from_link(eta)), *arrays)

    def forecasts(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The centre and the scale, in ms, of each increment given the beats before it."""
        tape = self._tape(eta)
        centre = tape[:, recursion.MEAN] - self.sequence.before_ms
        return centre, np.sqrt(tape[:, recursion.VARIANCE])

    def pointwise(self, eta: np.ndarray) -> np.ndarray:
        at_zero = stats.t.logpdf(0.0, 1 / self.from_link(eta)["inv_nu"])
        return self._tape(eta)[:, recursion.LOG_KERNEL] + at_zero

    def terms(self, eta: np.ndarray) -> np.ndarray:
        return self.histogram.sum_by_block(self.pointwise(eta))

    @property
    def term_counts(self) -> np.ndarray:
        return np.eye(len(self.histogram.block_counts))

    def information(self, eta: np.ndarray) -> np.ndarray:
        """A rough curvature, from the scores of single beats, at half the cost of the true one."""
        every = -(-self.sequence.follows.size // _MOST_SCORES)
        here, steps = self.pointwise(eta)[::every], RELATIVE_STEP * np.eye(eta.size)
        scores = np.array([self.pointwise(eta + step)[::every] - here for step in steps])
        return every * scores @ scores.T / RELATIVE_STEP**2 + 2 * np.eye(eta.size)

    def starts(self) -> list[np.ndarray]:
        """A point so near the mode that one Newton step confirms it, as those steps are dear."""
        spell_minutes, spread = self.data["reference"]
        start = np.clip(self.to_link(start_values(spread, spell_minutes)), self.lower, self.upper)
        return [newton_ascent(self, start, self.information(start)).point]
