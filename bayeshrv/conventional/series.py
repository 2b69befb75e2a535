"""The NN intervals that the indices are defined on."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from bayeshrv.conventional.uncertainty import Length
from bayeshrv.errors import BayesHRVError
from bayeshrv.recording import Recording
from bayeshrv.signals.derive import RESAMPLING_HZ, usable_intervals

LONGEST_HOLE_S = 30.0


def choose_beats(recording: Recording, clean: bool) -> Recording:
    """Sinus beats only; or else every beat, ectopic ones too, though no artefact."""
    if not clean:
        masks = recording.labelling.file_masks
        return replace(recording, excluded=np.where(masks == "ectopic", "", masks), cleaned=False)
    try:
        return recording if recording.cleaned else recording.clean()
    except BayesHRVError as error:
        if not recording.is_af:
            raise
        raise BayesHRVError(
            f"{recording.name}: the indices are defined on sinus beats, and "
            f"{recording.af_share:.0%} of the intervals are in what "
            f"{'is' if recording.labelling.has_rhythm_notes else 'looks like'} atrial "
            "fibrillation. "
            "--no-clean (clean=False) takes all beats."
        ) from error


def successive_runs(values: np.ndarray, follows: np.ndarray, length: int) -> np.ndarray:
    """A row for each run of `length` intervals without a hole between them. The runs overlap."""
    breaks = np.cumsum(~follows)
    starts = np.flatnonzero(breaks[length - 1 :] == breaks[: 1 - length])
    return np.array([values[starts + k] for k in range(length)]).T


@dataclass(frozen=True)
class NNSeries:
    """`follows` marks an interval that opens with the beat which closed the one before it.

    `hole_s` is the time that is missing before each of the others. `values` is `rr_ms`, less any
    trend. `apart` marks the first interval of a later episode, across which nothing is imputed.
    `end_s` is the time of each closing beat.
    """

    rr_ms: np.ndarray
    values: np.ndarray
    follows: np.ndarray
    hole_s: np.ndarray
    apart: np.ndarray
    end_s: np.ndarray

    @classmethod
    def of(cls, recording: Recording) -> Self:
        keep = usable_intervals(recording, "rr")[0]
        follows = (np.r_[False, keep[:-1]] & ~recording.gap_before)[keep]
        rr_ms, end_s = recording.rr_ms[keep].astype(float), recording.end_s[keep]
        missing = np.diff(end_s, prepend=end_s[:1]) - rr_ms / 1000
        hole_s = np.where(follows, 0.0, np.maximum(missing, 0.0))
        episode = np.zeros(rr_ms.size) if recording.episode is None else recording.episode[keep]
        apart = np.diff(episode, prepend=episode[:1]) > 0
        return cls(rr_ms, rr_ms, follows, hole_s, apart, end_s)

    @property
    def length(self) -> Length:
        """Episodes that were picked from a day do not hold its whole rhythm."""
        return Length(self.end_s.size) if self.apart.any() else Length.of(self.end_s)

    def runs(self, length: int) -> np.ndarray:
        return successive_runs(self.values, self.follows, length)

    def raw_runs(self, length: int) -> np.ndarray:
        """The same with any trend left in."""
        return successive_runs(self.rr_ms, self.follows, length)

    def parts(self) -> list[slice]:
        """The stretches between long holes and the ends of episodes."""
        cuts = [0, *np.flatnonzero((self.hole_s > LONGEST_HOLE_S) | self.apart), self.values.size]
        return [slice(*ends) for ends in pairwise(cuts)]

    def detrended(self, smoothness: float) -> Self:
        """By smoothness priors (Tarvainen et al. 2002), with lambda meant for a rate of 4 Hz."""
        values, time_s = self.rr_ms.copy(), np.cumsum(self.rr_ms / 1000 + self.hole_s)
        for part in self.parts() if values.size else ():
            grid = np.arange(time_s[part][0], time_s[part][-1] + 1, 1 / RESAMPLING_HZ)
            trend = smooth_trend(np.interp(grid, time_s[part], values[part]), smoothness)
            values[part] -= np.interp(time_s[part], grid, trend)
        return replace(self, values=values)


def smooth_trend(values: np.ndarray, smoothness: float) -> np.ndarray:
    """The solution of (I + lambda^2 D'D) trend = values, where D takes second differences."""
    from scipy.linalg import solveh_banded

    rows, bands = np.ones(values.size - 2), np.zeros((3, values.size))
    bands[0, 2:] = rows
    bands[1, 1:] = np.convolve(rows, [-2, -2])
    bands[2] = np.convolve(rows, [1, 4, 1])
    bands *= smoothness**2
    bands[2] += 1
    return values.mean() + solveh_banded(bands, values - values.mean(), overwrite_ab=True)
