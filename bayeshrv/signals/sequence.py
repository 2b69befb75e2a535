"""`BeatSequence`: increments in their order, for a model that predicts each from the past."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.recording import Recording
from bayeshrv.signals.signal import Signal

NEEDS_ORDER = (
    "dynamic describes intervals in their order, which counts or bare increments do not keep. "
    "Pass the recording, or the result of make_signal."
)


@dataclass(frozen=True, eq=False)
class BeatSequence:
    """For each increment: the two intervals, its time, and whether it continues the one before."""

    before_ms: np.ndarray
    after_ms: np.ndarray
    time_s: np.ndarray
    follows: np.ndarray

    @classmethod
    def of(cls, signal: Signal | None) -> Self:
        if signal is None or signal.ends_ms is None or signal.follows is None:
            raise BayesHRVError(NEEDS_ORDER)
        follows = np.r_[False, signal.follows[1:]]  # a window's first value has lost its past
        return cls(signal.ends_ms - signal.values, signal.ends_ms, signal.time_s, follows)

    @property
    def increments(self) -> np.ndarray:
        return self.after_ms - self.before_ms

    def without(self, dropped: np.ndarray) -> Self:
        """The same, with gaps in place of the values that `dropped` marks."""
        whole = replace(self, follows=self.follows & ~np.r_[True, dropped[:-1]])
        return type(self)(*(values[~dropped] for values in vars(whole).values()))

    @property
    def _places(self) -> np.ndarray:
        """Of each `after_ms` among the distinct intervals. A run has one more at its start."""
        return np.cumsum(2 - self.follows) - 1

    def as_recording(self, tick_ms: float) -> Recording:
        """The distinct intervals, with a gap before each run."""
        size, places = self._places[-1] + 1, self._places
        rr_ms, end_s, opens = np.empty(size), np.empty(size), np.ones(size, dtype=bool)
        rr_ms[places - 1], end_s[places - 1] = self.before_ms, self.time_s - self.after_ms / 1000
        rr_ms[places], end_s[places] = self.after_ms, self.time_s
        opens[0] = opens[places] = False
        return Recording("sequence", rr_ms, end_s, opens, np.full(size, ""), tick_ms, "ms")

    def with_intervals(self, rr_ms: np.ndarray) -> Self:
        """The same, with other values for the intervals of `as_recording`."""
        return replace(self, before_ms=rr_ms[self._places - 1], after_ms=rr_ms[self._places])

    def rows(self, typical_ms: float) -> np.ndarray:
        """The two intervals, and the beats that passed unseen before each value (0 if none)."""
        elapsed = np.diff(self.time_s, prepend=self.time_s[0]) * 1000 / typical_ms
        unseen = np.where(self.follows, 0.0, np.maximum(elapsed - 1, 1.0))
        return np.column_stack([self.before_ms, self.after_ms, unseen])
