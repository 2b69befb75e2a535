"""`BeatSequence`: increments in their order, for a model that predicts each from the past."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayeshrv.errors import BayesHRVError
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

    def rows(self, typical_ms: float) -> np.ndarray:
        """The two intervals, and the beats that passed unseen before each value (0 if none)."""
        elapsed = np.diff(self.time_s, prepend=self.time_s[0]) * 1000 / typical_ms
        unseen = np.where(self.follows, 0.0, np.maximum(elapsed - 1, 1.0))
        return np.column_stack([self.before_ms, self.after_ms, unseen])
