"""Which labels of a recording matter most: each one's expected effect on RMSSD if it is wrong.

Let S be the sum of the N squared differences between successive normal intervals. Masking a normal
interval takes its differences out of S. Accepting a masked one adds its differences, each weighted
by the neighbour's probability of being normal. Either changes log RMSSD = log(S / N) / 2 by
`effect`. The priority is `p_wrong` times the size of that effect.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayeshrv.recording import Recording
from bayeshrv.recording.kinds import KINDS, NORMAL
from bayeshrv.signals.derive import longest_interval_ms

_REAL_PAUSE = 0.05  # timing alone cannot tell a pause from a missed detection, but the ECG can
_FILE_ERROR_RATE = 1e-3  # so that under a file's own labels, the largest differences come first


def _p_wrong(recording: Recording, is_normal: np.ndarray) -> np.ndarray:
    """The probability that each label is wrong.

    The model is calibrated where it calls an interval normal. Its exclusions are overconfident: on
    labelled records, about sqrt(p_normal / 2) of them were wrong.
    """
    p_normal = recording.labelling.verdicts.p_normal
    p_wrong = np.where(is_normal, 1 - p_normal, np.sqrt(p_normal / 2))
    if recording.ecg:
        may_be_pause = np.isin(
            recording.labelling.verdicts.kind, [*map(KINDS.index, ("missed", "artefact"))]
        )
        p_wrong = np.maximum(p_wrong, _REAL_PAUSE * may_be_pause)
    elif recording.labelling.has_own_labels:
        p_wrong = np.maximum(p_wrong, _FILE_ERROR_RATE * is_normal)
    return p_wrong if recording.reviewed is None else np.where(recording.reviewed, 0.0, p_wrong)


@dataclass(frozen=True, eq=False)
class Doubts:
    """`squares` has each interval's squared difference from the one before, or NaN if none counts.

    `total` and `pairs` are S and N.
    """

    is_normal: np.ndarray
    p_wrong: np.ndarray
    squares: np.ndarray
    total: float
    pairs: int

    @classmethod
    def of(cls, recording: Recording) -> Self:
        rr_ms, is_normal = recording.rr_ms, recording.labelling.verdicts.kind == NORMAL
        can_count = recording.labelling.selected & (
            rr_ms <= longest_interval_ms("rr", rr_ms[is_normal])
        )
        follows = can_count & np.r_[False, can_count[:-1]] & ~recording.gap_before
        squares = np.where(follows, np.diff(rr_ms, prepend=np.nan) ** 2, np.nan)
        counted = squares[follows & is_normal & np.r_[False, is_normal[:-1]]]
        return cls(is_normal, _p_wrong(recording, is_normal), squares, counted.sum(), counted.size)

    def _change(self, total: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """The change in log RMSSD when these are added to S and N. It is 0 with no RMSSD."""
        with np.errstate(divide="ignore", invalid="ignore"):
            change = (np.log1p(total / self.total) - np.log1p(pairs / self.pairs)) / 2
        return np.where(np.isfinite(change), change, 0.0)

    @property
    def effect(self) -> np.ndarray:
        """The change in log RMSSD if an interval's label alone were reversed."""
        p_normal = np.where(self.is_normal, 1 - self.p_wrong, self.p_wrong)
        follows, squares = np.isfinite(self.squares), np.nan_to_num(self.squares)
        before, after = (
            np.where(self.is_normal, np.roll(self.is_normal, lag), np.roll(p_normal, lag)) * joined
            for lag, joined in ((1, follows), (-1, np.roll(follows, -1)))
        )
        sign = np.where(self.is_normal, -1, 1)
        total = before * squares + after * np.roll(squares, -1)
        return self._change(sign * total, sign * (before + after))

    def effect_of_including(self, rows: slice) -> float:
        """The change in log RMSSD if a whole run of excluded intervals were normal."""
        squares = self.squares[rows][1:]
        return float(self._change(np.nansum(squares), np.isfinite(squares).sum()))

    @property
    def priority(self) -> np.ndarray:
        return self.p_wrong * np.abs(self.effect)
