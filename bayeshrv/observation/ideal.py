"""Observations on the ideal clock, from a recording on a coarse one.

The likelihood is that of the fine values, which are estimated: counts by deconvolution, and a
sequence by multiple imputation. `histogram` stays the recorded one, and replicates are rounded.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayeshrv.families.base import Family
from bayeshrv.observation.base import Data, Observation, Source
from bayeshrv.observation.counts import Counts
from bayeshrv.observation.deconvolution import Deconvolution, deconvolve
from bayeshrv.observation.rounding import Rounding, strata
from bayeshrv.observation.sequence import Intervals
from bayeshrv.recording.clock import IDEAL_TICK_MS
from bayeshrv.signals import Histogram, Signal
from bayeshrv.signals.histogram import make_histogram
from bayeshrv.signals.imputation import impute_beat_times
from bayeshrv.signals.sequence import BeatSequence

_IMPUTATIONS, _IMPUTATIONS_IF_LONG = 8, 4  # those of a day hardly differ


def _centre_and_spread(edges: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    q1, median, q3 = np.interp([1, 2, 3], np.r_[0, 4 * counts.cumsum() / counts.sum()], edges)
    return float(median), float(q3 - q1) / 1.349


class OnIdealClock(Observation):
    @classmethod
    def roughly(cls, family: Family, histogram: Histogram, source: Source) -> Self:
        """Like `of`, where only the size of the correction is wanted."""
        return cls.of(family, histogram, source)

    @cached_property
    def rounding(self) -> Rounding:
        return Rounding.of(self.histogram)

    @cached_property
    def signal_to_noise(self) -> float:
        """The heart's robust spread over the SD of the rounding error."""
        centre, spread = _centre_and_spread(self.fine.edges, self.fine.counts)
        return self.rounding.unit * spread / self.rounding.sd_at(centre)

    def record(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.rounding.record(values, rng)


@dataclass(frozen=True, eq=False)
class DeconvolvedCounts(OnIdealClock, Counts):
    """Here `counts` is a sum of the rows of `by_stratum`."""

    @cached_property
    def by_stratum(self) -> np.ndarray:
        """Each block's counts, in a row that holds the bins once for each stratum."""
        counts = self.histogram.block_counts
        return np.hstack([counts * own[:, None] for own in strata(self.histogram)])

    @cached_property
    def deconvolution(self) -> Deconvolution:
        histogram, members = self.histogram, strata(self.histogram)
        counts = members @ histogram.block_counts if self.counts is None else self.counts
        kernels = [Rounding.of(histogram, own) for own in members]
        return deconvolve(histogram, kernels, counts.reshape(len(kernels), -1))

    @cached_property
    def fine(self) -> Histogram:
        """The expected counts, as one block."""
        recorded, (edges, counts, *_) = self.histogram, self.deconvolution
        centre, spread = _centre_and_spread(edges, counts)
        tick = recorded.tick and recorded.tick * IDEAL_TICK_MS / recorded.tick_ms
        return replace(
            recorded,
            edges=edges,
            block_counts=counts[None],
            centre=0.0 if recorded.signal == "increments" else centre,
            spread=max(spread, tick),
            tick=tick,
            block_time_s=None,
            rounding_sd=None,
            ideal_sd=None,
        )

    @cached_property
    def data(self) -> Data:
        return Counts(self.family, self.fine).data


@dataclass(frozen=True, eq=False)
class ImputedIntervals(OnIdealClock, Intervals):
    """`sequence` is the first imputation. A fit keeps neither the `others` nor the `recorded`."""

    others: tuple[BeatSequence, ...] = field(default=(), kw_only=True)
    recorded: Intervals | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, family: Family, histogram: Histogram, source: Source) -> Self:
        if isinstance(source, BeatSequence):  # a fit's own, so it is imputed already
            return cls(family, histogram, source)
        recorded = Intervals.of(family, histogram, source)
        return cls._imputed(recorded, _IMPUTATIONS_IF_LONG if recorded.is_long else _IMPUTATIONS)

    @classmethod
    def roughly(cls, family: Family, histogram: Histogram, source: Source) -> Self:
        return cls._imputed(Intervals.of(family, histogram, source), 1, rough=True)

    @classmethod
    def _imputed(cls, recorded: Intervals, n: int, rough: bool = False) -> Self:
        sequence, histogram = recorded.sequence, recorded.histogram
        drawn = impute_beat_times(sequence.as_recording(histogram.tick), n, rough=rough)
        first, *others = (sequence.with_intervals(one.rr_ms) for one in drawn)
        return cls(recorded.family, histogram, first, others=tuple(others), recorded=recorded)

    @cached_property
    def fine(self) -> Histogram:
        values, time_s, own = self.sequence.increments, self.sequence.time_s, self.histogram
        return make_histogram(
            Signal("increments", values, time_s, own.record, IDEAL_TICK_MS, own.n_beats)
        )
