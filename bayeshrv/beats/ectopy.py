"""Fitting the hidden Markov chain of `states` to a recording that is free of fibrillation.

A few rounds alternate, as in expectation-maximisation: the states' posterior gives the sinus
forecast and the recording's habits, and those give the posterior again.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.special import expit

from bayeshrv.beats import states
from bayeshrv.beats.chain import forward_backward
from bayeshrv.beats.series import Series, overlapping_parts
from bayeshrv.beats.sinus import Forecast, first_guess, forecast
from bayeshrv.beats.states import STATES_OF, Habits, State

ROUNDS = 3
# A longer recording is fitted in parts of about a day, which bounds the memory.
PART, OVERLAP = 150_000, 500
_PRIOR_EVENTS, _PRIOR_SINUS_BEATS = 20, 1000
_CLUSTER_BEATS = 201


def _learn(series: Series, sinus: Forecast, posterior: np.ndarray, moves: np.ndarray) -> Habits:
    """Each habit is the recording's expected count plus the prior's, in a few imagined events."""
    moves = moves + _PRIOR_EVENTS * states.PRIOR_TRANSITION
    moves[State.SINUS] += _PRIOR_SINUS_BEATS * states.PRIOR_TRANSITION[State.SINUS]

    early, bigeminal, reset = posterior.T[[State.PREMATURE, State.BIGEMINAL, State.RESET]]
    counts = sum(
        np.bincount(states.prematurity_bin(series.x - mean), weight, states.PREMATURITY_BINS + 2)
        for mean, weight in ((sinus.following, early), (sinus.cycle, bigeminal))
    )
    prematurity = gaussian_filter1d(np.asarray(counts)[1:-1], 1.5) * states.EARLY_ENOUGH
    prematurity += _PRIOR_EVENTS * states.PRIOR_PREMATURITY

    pause = np.clip(series.x - series.lagged(sinus.cycle), -0.2, 0.4)
    delay = (reset * pause).sum() + _PRIOR_EVENTS * states.PRIOR_RESET
    early = early + posterior[:, State.SLIGHT]
    others = uniform_filter1d(early, _CLUSTER_BEATS) * _CLUSTER_BEATS - early
    return Habits(
        transition=moves / moves.sum(axis=1, keepdims=True),
        prematurity=prematurity / prematurity.sum(),
        reset=max(delay / (reset.sum() + _PRIOR_EVENTS), 0.0),
        clustering=(np.maximum(others, 0) + 1) / (early.mean() * _CLUSTER_BEATS + 1),
    )


def _fit(series: Series, shapes: np.ndarray | None) -> np.ndarray:
    evidence = None if shapes is None else states.shape_evidence(shapes)
    (normal, scale), habits = first_guess(series), states.PRIOR_HABITS
    for remaining in reversed(range(ROUNDS)):
        sinus = forecast(series, normal, scale)
        density = states.densities(series, sinus, habits)
        if evidence is not None:
            density *= evidence
        posterior, moves = forward_backward(density, habits.transition, states.START, series.first)
        if remaining:
            normal, scale = posterior[:, STATES_OF["normal"]].sum(axis=1).clip(0, 1), sinus.scale
            habits = _learn(series, sinus, posterior, moves)
    return np.add.reduceat(posterior, [kind.start for kind in STATES_OF.values()], axis=1)


def _tempered(kinds: np.ndarray) -> np.ndarray:
    """The chain takes its forecasts as known, and so is too sure of its doubtful calls.

    This shrinks the log odds of being normal, by a curve that was set on labelled Holter records.
    It moves no interval across one half.
    """
    others = np.maximum(kinds[:, 1:], 1e-30)
    rest = others.sum(axis=1)
    log_odds = np.log(np.maximum(kinds[:, 0], 1e-30) / rest)
    normal = expit(log_odds * (0.33 + 0.025 * np.abs(log_odds)))
    return np.column_stack([normal, others * ((1 - normal) / rest)[:, None]])


def kind_probabilities(
    rr_ms: np.ndarray, gap_before: np.ndarray, tick_ms: float, shapes: np.ndarray | None = None
) -> np.ndarray:
    """(interval, kind) probabilities, with the kinds in the order of `STATES_OF`.

    `shapes` is what an ECG shows of each interval's beats. It multiplies the states' densities, as
    `states.shape_evidence` says.
    """
    result = np.empty((rr_ms.size, len(STATES_OF)))
    for own, part, inner in overlapping_parts(rr_ms.size, PART, OVERLAP):
        shown = None if shapes is None else shapes[part]
        fitted = _fit(Series(rr_ms[part], gap_before[part], tick_ms), shown)
        result[own] = _tempered(fitted[inner])
    return result
