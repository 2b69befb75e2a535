"""Fitting the hidden Markov model of `states` to RR intervals that are free of fibrillation.

As in expectation-maximisation, the forward-backward algorithm gives the states' posterior, and
that updates the sinus forecast and the model's parameters. The last posterior is summed by kind.

The model takes its forecasts as known, and so is overconfident in doubtful cases. The log odds L of
being normal are therefore recalibrated to L (0.33 + 0.025 |L|), a curve that was set on labelled
Holter records. It moves no interval across one half, and the other kinds keep their proportions.
"""

import numpy as np
from scipy.special import expit

from bayeshrv.beats import states
from bayeshrv.beats.hmm import forward_backward, overlapping_parts
from bayeshrv.beats.sinus import LogRR, first_guess, forecast
from bayeshrv.beats.states import STATES_OF

ROUNDS = 3
# A longer recording is fitted in parts of about a day, which bounds the memory.
PART, OVERLAP = 150_000, 500


def _fit(series: LogRR, shapes: np.ndarray | None) -> np.ndarray:
    by_shape = None if shapes is None else states.shape_likelihood(shapes)
    (normal, scale), parameters = first_guess(series), states.PRIOR_PARAMETERS
    for remaining in reversed(range(ROUNDS)):
        sinus = forecast(series, normal, scale)
        density = states.densities(series, sinus, parameters)
        if by_shape is not None:
            density *= by_shape
        posterior, counts = forward_backward(
            density, parameters.transition, states.START, series.first
        )
        if remaining:
            normal, scale = posterior[:, STATES_OF["normal"]].sum(axis=1).clip(0, 1), sinus.scale
            parameters = states.estimate_parameters(series, sinus, posterior, counts)
    return np.add.reduceat(posterior, [kind.start for kind in STATES_OF.values()], axis=1)


def _calibrated(kinds: np.ndarray) -> np.ndarray:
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
    `states.shape_likelihood` says.
    """
    result = np.empty((rr_ms.size, len(STATES_OF)))
    for own, part, inner in overlapping_parts(rr_ms.size, PART, OVERLAP):
        shown = None if shapes is None else shapes[part]
        fitted = _fit(LogRR(rr_ms[part], gap_before[part], tick_ms), shown)
        result[own] = _calibrated(fitted[inner])
    return result
