"""The places that are left to check, in order of their expected effect on RMSSD."""

from dataclasses import dataclass

import numpy as np

from bayeshrv.conventional.priority import Doubts
from bayeshrv.recording import Recording
from bayeshrv.recording.kinds import KINDS

SETTLED = 0.02  # in log RMSSD
_MOST_PLACES = 50
# Nothing is known of an unclassified stretch, so it is given an even chance of holding sinus beats
# whose squared differences are twice the usual.
_P_HIDDEN, _HIDDEN_EXCESS = 0.5, 1.0


@dataclass(frozen=True)
class Place:
    """A stretch to look at, with the beat at `time_s`, or its middle, in focus.

    `what` is its label now: one of `KINDS`, or "unclassified". `effect` is the change in log RMSSD
    if that label is wrong, which has the probability `p_wrong`.
    """

    start_s: float
    end_s: float
    time_s: float
    what: str
    p_wrong: float
    effect: float

    @property
    def priority(self) -> float:
        return self.p_wrong * abs(self.effect)


@dataclass(frozen=True)
class Queue:
    """`reach` bounds the error left in log RMSSD, and `unclassified` counts unseen stretches."""

    places: list[Place]
    reach: float
    unclassified: int

    @property
    def is_settled(self) -> bool:
        return self.reach < SETTLED


def _unclassified(recording: Recording, seen_s: tuple[tuple[float, float], ...]) -> list[Place]:
    gaps = recording.ecg.unclassified(recording.mean_ms) if recording.ecg else []
    places, (begins, ends) = [], np.reshape(seen_s, (-1, 2)).T
    for gap in gaps:
        middle_s, share = (gap.start_s + gap.end_s) / 2, gap.duration_s / recording.duration_s
        if not ((begins <= middle_s) & (middle_s <= ends)).any():
            effect = float(np.log1p(_HIDDEN_EXCESS * share) / 2)
            places.append(Place(gap.start_s, gap.end_s, middle_s, gap.kind, _P_HIDDEN, effect))
    return places


def _fibrillation(recording: Recording, doubts: Doubts) -> list[tuple[slice, Place]]:
    """An episode that the model found is right or wrong as a whole, so it is one place."""
    if recording.labelling.has_rhythm_notes:
        return []
    found = []
    for episode in recording.labelling.af_episodes:
        start_s, end_s = episode["start_s"], episode["end_s"]
        last = int(np.searchsorted(recording.end_s, end_s)) + 1
        rows = slice(last - int(episode["n_intervals"]), last)
        chances = float(doubts.p_wrong[rows].mean()), doubts.effect_of_including(rows)
        found.append((rows, Place(start_s, end_s, (start_s + end_s) / 2, "fibrillation", *chances)))
    return found


def _blames_opening(what: str, before_ms: float, own_ms: float, after_ms: float) -> bool:
    """Whether an interval's opening beat is the likelier one to need an edit."""
    if what == "extra":
        return before_ms < after_ms
    return what != "missed" and own_ms - before_ms > after_ms - own_ms  # it is the more premature


def make_queue(recording: Recording, seen_s: tuple[tuple[float, float], ...] = ()) -> Queue:
    """A place is a doubtful interval with its two neighbours, an episode of AF, or a gap.

    With the labels' errors as independent Bernoulli variables, the reach is the mean of their
    total effect plus twice its standard deviation. Upward and downward effects are summed apart,
    since they need not cancel.
    """
    doubts = Doubts.of(recording)
    p_wrong, effect = doubts.p_wrong.copy(), doubts.effect
    stretches = _unclassified(recording, seen_s)
    unclassified = len(stretches)
    for rows, episode in _fibrillation(recording, doubts):
        p_wrong[rows] = 0.0
        stretches += [episode] if episode.p_wrong else []

    p = np.r_[p_wrong, [one.p_wrong for one in stretches]]
    e = np.r_[effect, [one.effect for one in stretches]]
    reach = max(
        p[side] @ np.abs(e[side]) + 2 * np.sqrt((p * (1 - p) * e**2)[side].sum())
        for side in (e > 0, e < 0)
    )

    priority, places, taken = p_wrong * np.abs(effect), list[Place](), set[int]()
    opening_s, end_s = recording.end_s - recording.rr_ms / 1000, recording.end_s
    joined = np.r_[False, ~recording.gap_before[1:], False]
    for row in np.argsort(-priority)[: 3 * _MOST_PLACES].tolist():
        if row in taken or not priority[row]:
            continue
        first, last = row - joined[row], row + joined[row + 1]
        taken.update(range(first, last + 1))
        what, chances = KINDS[recording.labelling.verdicts.kind[row]], (p_wrong[row], effect[row])
        focus = first if _blames_opening(what, *recording.rr_ms[[first, row, last]]) else row
        places.append(Place(opening_s[first], end_s[last], end_s[focus], what, *chances))
    ranked = sorted(places + stretches, key=lambda place: -place.priority)
    kept = [one for k, one in enumerate(ranked) if k < _MOST_PLACES or one.what == "unclassified"]
    return Queue(kept[: 2 * _MOST_PLACES], float(reach), unclassified)
