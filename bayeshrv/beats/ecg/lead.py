"""One lead of an ECG, read a piece at a time, and what is found in it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

type Read = Callable[[int, int], np.ndarray]

GAP_KINDS = ("no signal", "noise", "unclassified")


@dataclass(frozen=True, eq=False)
class Lead:
    """`read(first, last)` gives those samples as floats in any unit, with NaN where one is missing.

    `breaks` lists the discontinuities in order: the first sample after each, and the seconds lost.
    A lead is sent to other processes, so `read` cannot be a closure.
    """

    read: Read
    n_samples: int
    rate_hz: float
    name: str = ""
    breaks: tuple[tuple[int, float], ...] = ()

    @classmethod
    def from_array(
        cls,
        samples: np.ndarray,
        rate_hz: float,
        name: str = "",
        breaks: tuple[tuple[int, float], ...] = (),
    ) -> Self:
        return cls(partial(_read_array, samples), samples.size, rate_hz, name, breaks)

    def minus(self, reference: Self) -> Self:
        """The bipolar derivation of two electrodes that share their unit and their clock."""
        return replace(
            self,
            read=partial(_read_difference, self.read, reference.read),
            n_samples=min(self.n_samples, reference.n_samples),
            name=f"{self.name} - {reference.name}",
        )

    def seconds(self, sample: np.ndarray) -> np.ndarray:
        """The time of a place in the signal, which may lie between two samples."""
        starts, lost_s = np.reshape(self.breaks, (-1, 2)).T
        before = np.r_[0.0, np.cumsum(lost_s)][np.searchsorted(starts, sample, side="right")]
        return sample / self.rate_hz + before

    @property
    def duration_s(self) -> float:
        """With the time that is lost in breaks."""
        return float(self.seconds(np.array(self.n_samples)))

    def sample_at(self, time_s: float) -> float:
        """The inverse of `seconds`. A time in a break gives the first sample after it."""
        starts = np.array([0, *(sample for sample, _ in self.breaks), self.n_samples])
        starts_s = self.seconds(starts[:-1])
        k = max(int(np.searchsorted(starts_s, time_s, side="right")) - 1, 0)
        return float(np.clip(starts[k] + (time_s - starts_s[k]) * self.rate_hz, 0, starts[k + 1]))

    def between(self, start_s: float, end_s: float) -> tuple[np.ndarray, np.ndarray]:
        """The times and values between two times, with NaN where the signal breaks off."""
        first, last = int(self.sample_at(start_s)), int(self.sample_at(end_s))
        samples = np.arange(first, last)
        is_break = np.isin(samples, [sample for sample, _ in self.breaks])
        return self.seconds(samples), np.where(is_break, np.nan, self.read(first, last))


def _read_array(samples: np.ndarray, first: int, last: int) -> np.ndarray:
    return np.asarray(samples[first:last], dtype=float)


def _read_difference(active: Read, reference: Read, first: int, last: int) -> np.ndarray:
    return active(first, last) - reference(first, last)


class Gap(NamedTuple):
    """A stretch of a lead's samples that yields no intervals. `kind` is one of `GAP_KINDS`."""

    first: float
    last: float
    kind: str


@dataclass(frozen=True, eq=False)
class Detection:
    """The intervals that lie wholly in usable signal, by the places of their two R peaks.

    `kinds` holds each one's probability of being normal, ectopic, missed, extra or an artefact, if
    it is not in atrial fibrillation, and `p_af` the probability that it is. `closes_ectopic` says
    that its closing beat has an ectopic shape. `usable_share` is the share of the samples that
    intervals fill, and `gaps` says what the others hold. `paced_share` is that of the beats that
    follow a pacing spike, and `periodic_share` that of all peaks that were left out as a device's.
    """

    opening_sample: np.ndarray
    closing_sample: np.ndarray
    kinds: np.ndarray
    p_af: np.ndarray
    closes_ectopic: np.ndarray
    usable_share: float
    gaps: tuple[Gap, ...]
    paced_share: float
    periodic_share: float


class NotAnECG(ValueError):
    """The signal shows no heartbeats. The message says what was seen."""
