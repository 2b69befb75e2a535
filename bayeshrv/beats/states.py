"""The states of an interval, which of them may follow which, and the law of RR in each.

A disturbance is known by what follows it. A ventricular beat leaves the sinus node alone, so its
two intervals sum to two cycles. An atrial beat resets the node, so about one cycle follows. A
false detection splits one cycle, and a missed beat joins whole cycles.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum, auto

import numpy as np

from bayeshrv.beats.series import Series
from bayeshrv.beats.sinus import Forecast


class State(IntEnum):
    SINUS = 0
    OPENING = auto()  # sinus, with no sinus beat shortly before it
    AFTER_ONE = auto()  # sinus, after one disturbed interval
    AFTER_TWO = auto()
    SLOWING = auto()  # a sudden vagal lengthening, which is true variability
    RECOVERY = auto()
    PREMATURE = auto()
    BIGEMINAL = auto()  # premature, straight after another disturbance
    COMPENSATORY = auto()
    RESET = auto()
    SLIGHT = auto()  # barely premature, which only an exact compensation can show
    SLIGHT_PAUSE = auto()
    RUN = auto()
    TACHYCARDIA = auto()  # a run that has settled, and is as regular as sinus rhythm
    RUN_END = auto()
    LATE = auto()
    CATCHING_UP = auto()
    MISSED = auto()
    SPLIT = auto()
    REMAINDER = auto()
    ARTEFACT = auto()


S = State
STATES_OF = {
    "normal": slice(S.SINUS, S.PREMATURE),
    "ectopic": slice(S.PREMATURE, S.MISSED),
    "missed": slice(S.MISSED, S.SPLIT),
    "extra": slice(S.SPLIT, S.ARTEFACT),
    "artefact": slice(S.ARTEFACT, None),
}
type Odds = Mapping[State, float]

_CALM = {S.SINUS: 1, S.SLOWING: 1e-3, S.PREMATURE: 3e-3, S.MISSED: 3e-4} | dict.fromkeys(
    (S.SLIGHT, S.LATE, S.SPLIT, S.ARTEFACT), 1e-4
)
_WARY = _CALM | {S.PREMATURE: 0.05} | dict.fromkeys((S.MISSED, S.SPLIT, S.ARTEFACT), 0.01)
_EARLY = {S.COMPENSATORY: 45, S.RESET: 45, S.RUN: 8, S.ARTEFACT: 2}
_PAUSED = {S.AFTER_TWO: 90, S.BIGEMINAL: 9, S.SLIGHT: 0.1, S.MISSED: 0.5, S.ARTEFACT: 0.5}
_MISPLACED = {S.AFTER_TWO: 90, S.BIGEMINAL: 3, S.SPLIT: 3, S.MISSED: 2, S.ARTEFACT: 2}
# Prior odds of the next state. Each recording's own counts soon outweigh them.
_ODDS: dict[State, Odds] = {
    S.SINUS: _CALM,
    S.OPENING: _WARY,
    S.AFTER_ONE: _WARY,
    S.AFTER_TWO: _WARY,
    S.SLOWING: {S.RECOVERY: 9, S.SLOWING: 1},
    S.RECOVERY: _CALM,
    S.PREMATURE: _EARLY,
    S.BIGEMINAL: _EARLY,
    S.COMPENSATORY: _PAUSED,
    S.RESET: _PAUSED,
    S.SLIGHT: {S.SLIGHT_PAUSE: 1},
    S.SLIGHT_PAUSE: {S.AFTER_TWO: 96, S.BIGEMINAL: 2, S.SLIGHT: 2},
    S.RUN: {S.RUN: 50, S.RESET: 30, S.RUN_END: 7, S.TACHYCARDIA: 10, S.ARTEFACT: 3},
    S.TACHYCARDIA: {S.TACHYCARDIA: 95, S.RUN_END: 4, S.RUN: 1},
    S.RUN_END: {S.OPENING: 90, S.BIGEMINAL: 9, S.ARTEFACT: 1},
    S.LATE: {S.CATCHING_UP: 1},
    S.CATCHING_UP: _MISPLACED,
    S.MISSED: {S.AFTER_ONE: 85, S.MISSED: 8, S.ARTEFACT: 5, S.BIGEMINAL: 2},
    S.SPLIT: {S.REMAINDER: 1},
    S.REMAINDER: _MISPLACED,
    S.ARTEFACT: {S.AFTER_ONE: 55, S.ARTEFACT: 35, S.MISSED: 5, S.BIGEMINAL: 5},
}


def _shares(odds: Odds) -> np.ndarray:
    return np.array([odds.get(state, 0.0) for state in State]) / sum(odds.values())


START = _shares(
    {S.OPENING: 200} | dict.fromkeys((S.BIGEMINAL, S.RESET, S.MISSED, S.SPLIT, S.ARTEFACT), 1)
)
PRIOR_TRANSITION = np.array([_shares(_ODDS[state]) for state in State])

# Prematurity is log RR less its forecast, and its law is a histogram on this grid. Earliness alone
# cannot tell a beat under about a tenth early from sinus arrhythmia, so the law fades out there.
PREMATURITY_STEP, PREMATURITY_BINS = 0.02, 75
_GRID = PREMATURITY_STEP * (np.arange(PREMATURITY_BINS) + 0.5 - PREMATURITY_BINS)
EARLY_ENOUGH = 1 / (1 + np.exp((_GRID + 0.1) / 0.01))
_USUAL = (np.exp(-(((_GRID + 0.36) / 0.2) ** 2) / 2) + 0.02) * EARLY_ENOUGH
PRIOR_PREMATURITY = _USUAL / _USUAL.sum()
PRIOR_RESET = 0.08
_SLIGHTEST, _SLIGHT = 0.03, 0.13  # the range of a slight prematurity
_MISJUDGED = 0.02  # how often a sinus beat has an odd shape, or a false detection a usual one


@dataclass(frozen=True)
class Habits:
    """What is learnt from each recording.

    `reset` is how much longer than a cycle an atrial beat's pause is, in log RR. `clustering`
    multiplies the odds of a premature beat by how common they are in the minutes around it.
    """

    transition: np.ndarray
    prematurity: np.ndarray
    reset: float
    clustering: np.ndarray | float


PRIOR_HABITS = Habits(PRIOR_TRANSITION, PRIOR_PREMATURITY, PRIOR_RESET, 1.0)


def prematurity_bin(error: np.ndarray) -> np.ndarray:
    """Counted from 1, with 0 and `PREMATURITY_BINS` + 1 for what lies outside the grid."""
    place = error / PREMATURITY_STEP + PREMATURITY_BINS + 1
    return np.clip(place, 0, PREMATURITY_BINS + 1).astype(np.intp)


def _student(error: np.ndarray, scale: np.ndarray | float, nu: int = 5) -> np.ndarray:
    """The Student-t density for odd `nu`, where it needs no logarithm."""
    constant = math.gamma((nu + 1) / 2) / math.gamma(nu / 2) / math.sqrt(nu * math.pi)
    base = 1 / (1 + (error / scale) ** 2 / nu)
    return math.prod([base] * ((nu - 1) // 2), start=base * (constant / scale))


def densities(series: Series, sinus: Forecast, habits: Habits) -> np.ndarray:
    """The density of each interval's log RR in each state: (interval, state)."""
    x, error, strayed = series.x, series.x - sinus.following, series.x - sinus.cycle
    cycle_before, previous = series.lagged(sinus.cycle), series.lagged(x)
    late_by, step = x - cycle_before, x - previous
    pair = series.rr + series.lagged(series.rr)
    pair_error, pair_slope = np.log(pair) - cycle_before, series.rr / pair
    cycles = np.clip(np.round(np.exp(strayed)), 2, 6)
    histogram = np.r_[0.0, habits.prematurity / PREMATURITY_STEP, 0.0]
    variance = sinus.cycle_scale**2

    def widened(extra: np.ndarray | float, share: float = 1.0) -> np.ndarray:
        return np.sqrt(share**2 * variance + extra**2)

    e = np.empty((len(State), x.size))
    e[S.SINUS] = _student(error, sinus.scale)
    e[S.OPENING] = _student(x - sinus.upcoming, widened(0.03))
    e[S.AFTER_ONE] = _student(late_by, widened(0.01))
    e[S.AFTER_TWO] = _student(x - series.lagged(cycle_before), widened(0.02))
    e[S.SLOWING] = ((error > 0) & (error < 0.55)) * np.exp(-np.abs(error) / 0.15) / 0.15
    jump = previous - cycle_before
    e[S.RECOVERY] = _student(late_by - 0.6 * jump, widened(0.3 * jump))

    e[S.PREMATURE] = histogram[prematurity_bin(error)] * habits.clustering
    e[S.BIGEMINAL] = histogram[prematurity_bin(strayed)]
    e[S.COMPENSATORY] = _student(pair_error - math.log(2), widened(0.02, 0.7), 3) * pair_slope
    e[S.RESET] = _student(late_by - habits.reset, widened(0.07), 3)
    two_cycles = _student(pair_error - math.log(2), widened(0.0, 0.5)) * pair_slope
    slight = (strayed < -_SLIGHTEST) & (strayed > -_SLIGHT)
    e[S.SLIGHT] = slight * habits.clustering / (_SLIGHT - _SLIGHTEST)
    e[S.SLIGHT_PAUSE] = (late_by > _SLIGHTEST) * two_cycles
    fast = x < np.maximum(cycle_before, series.wide_level) - 0.15
    e[S.RUN] = fast * (_student(step, 0.08, 3) + histogram[prematurity_bin(late_by)]) / 2
    e[S.TACHYCARDIA] = fast * _student(step, sinus.scale, 3)
    e[S.RUN_END] = (step > 0.2) * _student(x - sinus.upcoming - 0.1, widened(0.12), 3)
    e[S.LATE] = ((error > 0.12) & (error < 0.6)) / 0.48
    e[S.CATCHING_UP] = (late_by < -0.1) * two_cycles

    e[S.MISSED] = _student(strayed - np.log(cycles), widened(0.01)) * np.exp2(1 - cycles)
    e[S.SPLIT] = (strayed < -0.1) * np.exp(np.minimum(strayed, 0))  # uniform within the cycle
    e[S.REMAINDER] = _student(pair_error - 0.02, widened(0.03)) * pair_slope
    e[S.ARTEFACT] = _student(strayed, 0.6, 1)
    return e.T


def shape_evidence(shapes: np.ndarray) -> np.ndarray:
    """What the shapes of an interval's beats multiply each density by: (interval, state).

    `shapes` has three columns: the probabilities that the opening and the closing beat do not look
    conducted, and the likelihood ratio, ectopic to sinus, of the closing beat's P wave. An odd
    shape counts against the states that need a sinus beat at that end. A usual one does not count
    against ectopy, since an atrial beat has it, but does against a false detection.
    """
    opening, closing = 1 - (1 - _MISJUDGED) * shapes.T[:2]
    e = np.ones((len(State), opening.size))
    e[STATES_OF["normal"]] = e[S.MISSED] = opening * closing
    e[[S.PREMATURE, S.BIGEMINAL, S.SLIGHT, S.LATE]] = opening
    e[[S.COMPENSATORY, S.RESET, S.SLIGHT_PAUSE, S.RUN_END, S.CATCHING_UP]] = closing
    e[[S.PREMATURE, S.BIGEMINAL, S.SLIGHT, S.RUN, S.TACHYCARDIA]] *= shapes[:, 2]
    e[S.SPLIT] = np.maximum(shapes[:, 1], _MISJUDGED)
    return e.T
