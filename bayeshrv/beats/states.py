"""The hidden Markov model of ectopic beats and artefacts: its states, densities and parameters.

Each RR interval has one hidden state, and a disturbance is recognised by what follows it. A
ventricular beat leaves the sinus node alone, so its two intervals sum to two cycles (a compensatory
pause). An atrial beat resets the node, so about one cycle follows. A false detection splits one
cycle, and a missed beat joins whole cycles. The model is this package's own.

The observation is x_t = log r_t, where r_t is RR over its median. Lags stop at the last gap. The
module `sinus` forecasts x_t in sinus rhythm, and its forecasts enter as known covariates:

    f_t, s_t       an AR(2) forecast that takes the last interval as normal, and its error's scale
    c_t, sigma_t   the sinus cycle, a forecast that discounts disturbed intervals, and that scale
    u_t            the level of the normal intervals just after t
    m_t            a running median of x over 201 intervals

Write x for x_t, T_nu(e; s) for the Student-t density of e with the scale s, and [ ] for an
indicator. Let w(a) = sqrt(sigma_t^2 + a^2). The sum of two intervals enters as
y = log(r_t + r_{t-1}) - c_{t-1}, with the Jacobian J = dy/dx = r_t / (r_t + r_{t-1}). The emission
densities of x, which are not renormalised after truncation, are by kind of interval:

    normal     SINUS         T_5(x - f_t; s_t)
               OPENING       T_5(x - u_t; w(0.03))
               AFTER_ONE     T_5(x - c_{t-1}; w(0.01))
               AFTER_TWO     T_5(x - c_{t-2}; w(0.02))
               SLOWING       [0 < x - f_t < 0.55] exp(-(x - f_t) / 0.15) / 0.15
               RECOVERY      T_5(x - c_{t-1} - 0.6 j; w(0.3 j)), where j = x_{t-1} - c_{t-1}
    ectopic    PREMATURE     kappa_t h(x - f_t)
               BIGEMINAL     h(x - c_t)
               COMPENSATORY  J T_3(y - log 2; sqrt((0.7 sigma_t)^2 + 0.02^2))
               RESET         T_3(x - c_{t-1} - rho; w(0.07))
               SLIGHT        kappa_t [-0.13 < x - c_t < -0.03] / 0.1
               SLIGHT_PAUSE  [x - c_{t-1} > 0.03] J T_5(y - log 2; sigma_t / 2)
               RUN           [fast] (T_3(x - x_{t-1}; 0.08) + h(x - c_{t-1})) / 2
               TACHYCARDIA   [fast] T_3(x - x_{t-1}; s_t)
               RUN_END       [x - x_{t-1} > 0.2] T_3(x - u_t - 0.1; w(0.12))
               LATE          [0.12 < x - f_t < 0.6] / 0.48
               CATCHING_UP   [x - c_{t-1} < -0.1] J T_5(y - log 2; sigma_t / 2)
    missed     MISSED        2^(1 - n) T_5(x - c_t - log n; w(0.01))
    extra      SPLIT         [x - c_t < -0.1] exp(x - c_t), which is uniform in RR
               REMAINDER     J T_5(y - 0.02; w(0.03))
    artefact   ARTEFACT      T_1(x - c_t; 0.6)

"fast" means x < max(c_{t-1}, m_t) - 0.15, and n is exp(x - c_t) rounded to a whole number from 2
to 6. With an ECG, each density is multiplied by the factor of `shape_likelihood`.

Four parameters are estimated for each recording, by an approximate M step with pseudo-counts.
With gamma_t the posterior of the states and N the expected transition counts:

    A      the transition matrix. Row i is proportional to N_i + 20 A0_i, with 1,020 in place of 20
           for SINUS. A0 is `_PRIOR_WEIGHTS` with its rows normalised.
    h      the density of prematurity, in 75 bins from -1.5 to 0. It is proportional to g H + 20 h0.
           H is the histogram of x - f_t weighted by gamma_t(PREMATURE), plus that of x - c_t
           weighted by gamma_t(BIGEMINAL), smoothed by a Gaussian kernel with an SD of 1.5 bins.
           g(e) = 1 / (1 + exp((e + 0.1) / 0.01)) is a taper, and the prior h0 is
           g(e) (exp(-((e + 0.36) / 0.2)^2 / 2) + 0.02), normalised to sum to 1 over the bins.
    rho    the excess of an atrial beat's pause over one cycle. It is the mean of x - c_{t-1},
           clipped to [-0.2, 0.4] and weighted by gamma_t(RESET), with 20 pseudo-observations at
           0.08. It is at least 0.
    kappa  the local rate of premature beats, relative to the recording's. With p_t =
           gamma_t(PREMATURE) + gamma_t(SLIGHT), kappa_t is (1 + the sum of p over the 100 intervals
           on each side of t) / (1 + 201 mean(p)).

The fit starts from A0, h0, rho = 0.08 and kappa = 1, and the chain starts from `START` after each
gap. The module `ectopy` runs three forward-backward passes, updates the forecasts and parameters
between them, and sums the last posterior over the states of each kind.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum, auto

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from bayeshrv.beats.sinus import LogRR, SinusForecast


class State(IntEnum):
    SINUS = 0
    OPENING = auto()  # sinus, with no sinus beat shortly before it
    AFTER_ONE = auto()  # sinus, after one disturbed interval
    AFTER_TWO = auto()  # sinus, after two
    SLOWING = auto()  # a sudden vagal lengthening, which is true variability
    RECOVERY = auto()  # the return from that
    PREMATURE = auto()  # it ends in a premature beat
    BIGEMINAL = auto()  # premature, straight after another disturbance
    COMPENSATORY = auto()  # the full pause after a ventricular beat
    RESET = auto()  # the shorter pause after an atrial beat
    SLIGHT = auto()  # barely premature, which only an exact compensation can show
    SLIGHT_PAUSE = auto()  # that compensation
    RUN = auto()  # between two ectopic beats
    TACHYCARDIA = auto()  # a run that has settled, and is as regular as sinus rhythm
    RUN_END = auto()  # the pause after a run
    LATE = auto()  # the long half of a long-short pair
    CATCHING_UP = auto()  # its short half
    MISSED = auto()  # it spans beats that were not detected
    SPLIT = auto()  # it ends in a false detection
    REMAINDER = auto()  # the rest of that cycle
    ARTEFACT = auto()


S = State
STATES_OF = {
    "normal": slice(S.SINUS, S.PREMATURE),
    "ectopic": slice(S.PREMATURE, S.MISSED),
    "missed": slice(S.MISSED, S.SPLIT),
    "extra": slice(S.SPLIT, S.ARTEFACT),
    "artefact": slice(S.ARTEFACT, None),
}
type Weights = Mapping[State, float]

_AFTER_SINUS = {S.SINUS: 1, S.SLOWING: 1e-3, S.PREMATURE: 3e-3, S.MISSED: 3e-4} | dict.fromkeys(
    (S.SLIGHT, S.LATE, S.SPLIT, S.ARTEFACT), 1e-4
)
_AFTER_RESUMING = (
    _AFTER_SINUS | {S.PREMATURE: 0.05} | dict.fromkeys((S.MISSED, S.SPLIT, S.ARTEFACT), 0.01)
)
_AFTER_PREMATURE = {S.COMPENSATORY: 45, S.RESET: 45, S.RUN: 8, S.ARTEFACT: 2}
_AFTER_PAUSE = {S.AFTER_TWO: 90, S.BIGEMINAL: 9, S.SLIGHT: 0.1, S.MISSED: 0.5, S.ARTEFACT: 0.5}
_AFTER_PAIR = {S.AFTER_TWO: 90, S.BIGEMINAL: 3, S.SPLIT: 3, S.MISSED: 2, S.ARTEFACT: 2}
# The rows of the prior transition matrix, up to a factor. Other transitions are impossible.
_PRIOR_WEIGHTS: dict[State, Weights] = {
    S.SINUS: _AFTER_SINUS,
    S.OPENING: _AFTER_RESUMING,
    S.AFTER_ONE: _AFTER_RESUMING,
    S.AFTER_TWO: _AFTER_RESUMING,
    S.SLOWING: {S.RECOVERY: 9, S.SLOWING: 1},
    S.RECOVERY: _AFTER_SINUS,
    S.PREMATURE: _AFTER_PREMATURE,
    S.BIGEMINAL: _AFTER_PREMATURE,
    S.COMPENSATORY: _AFTER_PAUSE,
    S.RESET: _AFTER_PAUSE,
    S.SLIGHT: {S.SLIGHT_PAUSE: 1},
    S.SLIGHT_PAUSE: {S.AFTER_TWO: 96, S.BIGEMINAL: 2, S.SLIGHT: 2},
    S.RUN: {S.RUN: 50, S.RESET: 30, S.RUN_END: 7, S.TACHYCARDIA: 10, S.ARTEFACT: 3},
    S.TACHYCARDIA: {S.TACHYCARDIA: 95, S.RUN_END: 4, S.RUN: 1},
    S.RUN_END: {S.OPENING: 90, S.BIGEMINAL: 9, S.ARTEFACT: 1},
    S.LATE: {S.CATCHING_UP: 1},
    S.CATCHING_UP: _AFTER_PAIR,
    S.MISSED: {S.AFTER_ONE: 85, S.MISSED: 8, S.ARTEFACT: 5, S.BIGEMINAL: 2},
    S.SPLIT: {S.REMAINDER: 1},
    S.REMAINDER: _AFTER_PAIR,
    S.ARTEFACT: {S.AFTER_ONE: 55, S.ARTEFACT: 35, S.MISSED: 5, S.BIGEMINAL: 5},
}


def _normalised(weights: Weights) -> np.ndarray:
    return np.array([weights.get(state, 0.0) for state in State]) / sum(weights.values())


START = _normalised(
    {S.OPENING: 200} | dict.fromkeys((S.BIGEMINAL, S.RESET, S.MISSED, S.SPLIT, S.ARTEFACT), 1)
)
_PRIOR_TRANSITION = np.array([_normalised(_PRIOR_WEIGHTS[state]) for state in State])

_BIN_WIDTH, _N_BINS = 0.02, 75
_BIN_CENTRES = _BIN_WIDTH * (np.arange(_N_BINS) + 0.5 - _N_BINS)
# Timing alone cannot tell a beat that is under about 10 % early from sinus arrhythmia.
_TAPER = 1 / (1 + np.exp((_BIN_CENTRES + 0.1) / 0.01))
_PRIOR_PREMATURITY = (np.exp(-(((_BIN_CENTRES + 0.36) / 0.2) ** 2) / 2) + 0.02) * _TAPER
_PRIOR_PREMATURITY /= _PRIOR_PREMATURITY.sum()
_PRIOR_RESET = 0.08
_PRIOR_EVENTS, _PRIOR_SINUS_BEATS = 20, 1000  # pseudo-counts
_CLUSTER_BEATS = 201
_SLIGHTEST, _SLIGHT = 0.03, 0.13  # the range of a slight prematurity
_SHAPE_ERROR = 0.02  # how often a sinus beat has an ectopic shape, or a false detection a sinus one


@dataclass(frozen=True)
class EctopyParameters:
    """A, the bins' probabilities under h, rho and kappa."""

    transition: np.ndarray
    prematurity: np.ndarray
    reset: float
    clustering: np.ndarray | float


PRIOR_PARAMETERS = EctopyParameters(_PRIOR_TRANSITION, _PRIOR_PREMATURITY, _PRIOR_RESET, 1.0)


def _bin_of(error: np.ndarray) -> np.ndarray:
    """Counted from 1, with 0 and `_N_BINS` + 1 for what lies outside the bins."""
    return np.clip(error / _BIN_WIDTH + _N_BINS + 1, 0, _N_BINS + 1).astype(np.intp)


def _student(error: np.ndarray, scale: np.ndarray | float, nu: int = 5) -> np.ndarray:
    """The Student-t density for odd `nu`, where it needs no logarithm."""
    constant = math.gamma((nu + 1) / 2) / math.gamma(nu / 2) / math.sqrt(nu * math.pi)
    base = 1 / (1 + (error / scale) ** 2 / nu)
    return math.prod([base] * ((nu - 1) // 2), start=base * (constant / scale))


def densities(series: LogRR, sinus: SinusForecast, parameters: EctopyParameters) -> np.ndarray:
    """The density of each interval's log RR in each state: (interval, state)."""
    x, error, off_cycle = series.x, series.x - sinus.following, series.x - sinus.cycle
    cycle_before, previous = series.lagged(sinus.cycle), series.lagged(x)
    off_last_cycle, step = x - cycle_before, x - previous
    pair = series.rr + series.lagged(series.rr)
    pair_error, jacobian = np.log(pair) - cycle_before, series.rr / pair
    cycles = np.clip(np.round(np.exp(off_cycle)), 2, 6)
    histogram = np.r_[0.0, parameters.prematurity / _BIN_WIDTH, 0.0]
    variance = sinus.cycle_scale**2

    def widened(extra: np.ndarray | float, share: float = 1.0) -> np.ndarray:
        return np.sqrt(share**2 * variance + extra**2)

    e = np.empty((len(State), x.size))
    e[S.SINUS] = _student(error, sinus.scale)
    e[S.OPENING] = _student(x - sinus.upcoming, widened(0.03))
    e[S.AFTER_ONE] = _student(off_last_cycle, widened(0.01))
    e[S.AFTER_TWO] = _student(x - series.lagged(cycle_before), widened(0.02))
    e[S.SLOWING] = ((error > 0) & (error < 0.55)) * np.exp(-np.abs(error) / 0.15) / 0.15
    jump = previous - cycle_before
    e[S.RECOVERY] = _student(off_last_cycle - 0.6 * jump, widened(0.3 * jump))

    e[S.PREMATURE] = histogram[_bin_of(error)] * parameters.clustering
    e[S.BIGEMINAL] = histogram[_bin_of(off_cycle)]
    e[S.COMPENSATORY] = _student(pair_error - math.log(2), widened(0.02, 0.7), 3) * jacobian
    e[S.RESET] = _student(off_last_cycle - parameters.reset, widened(0.07), 3)
    two_cycles = _student(pair_error - math.log(2), widened(0.0, 0.5)) * jacobian
    slight = (off_cycle < -_SLIGHTEST) & (off_cycle > -_SLIGHT)
    e[S.SLIGHT] = slight * parameters.clustering / (_SLIGHT - _SLIGHTEST)
    e[S.SLIGHT_PAUSE] = (off_last_cycle > _SLIGHTEST) * two_cycles
    fast = x < np.maximum(cycle_before, series.wide_level) - 0.15
    e[S.RUN] = fast * (_student(step, 0.08, 3) + histogram[_bin_of(off_last_cycle)]) / 2
    e[S.TACHYCARDIA] = fast * _student(step, sinus.scale, 3)
    e[S.RUN_END] = (step > 0.2) * _student(x - sinus.upcoming - 0.1, widened(0.12), 3)
    e[S.LATE] = ((error > 0.12) & (error < 0.6)) / 0.48
    e[S.CATCHING_UP] = (off_last_cycle < -0.1) * two_cycles

    e[S.MISSED] = _student(off_cycle - np.log(cycles), widened(0.01)) * np.exp2(1 - cycles)
    e[S.SPLIT] = (off_cycle < -0.1) * np.exp(np.minimum(off_cycle, 0))  # uniform within the cycle
    e[S.REMAINDER] = _student(pair_error - 0.02, widened(0.03)) * jacobian
    e[S.ARTEFACT] = _student(off_cycle, 0.6, 1)
    return e.T


def shape_likelihood(shapes: np.ndarray) -> np.ndarray:
    """The factor by which the shapes of an interval's beats multiply each density.

    `shapes` has three columns: the probabilities that the opening and the closing beat have an
    ectopic shape, and the likelihood ratio, ectopic to sinus, of the closing beat's P wave. A state
    that needs a sinus beat at one end gets the factor 1 - 0.98 P(ectopic shape) for that end. A
    sinus shape does not count against ectopy, since an atrial beat has it, but does against a false
    detection.
    """
    opening, closing = 1 - (1 - _SHAPE_ERROR) * shapes.T[:2]
    e = np.ones((len(State), opening.size))
    e[STATES_OF["normal"]] = e[S.MISSED] = opening * closing
    e[[S.PREMATURE, S.BIGEMINAL, S.SLIGHT, S.LATE]] = opening
    e[[S.COMPENSATORY, S.RESET, S.SLIGHT_PAUSE, S.RUN_END, S.CATCHING_UP]] = closing
    e[[S.PREMATURE, S.BIGEMINAL, S.SLIGHT, S.RUN, S.TACHYCARDIA]] *= shapes[:, 2]
    e[S.SPLIT] = np.maximum(shapes[:, 1], _SHAPE_ERROR)
    return e.T


def estimate_parameters(
    series: LogRR, sinus: SinusForecast, posterior: np.ndarray, counts: np.ndarray
) -> EctopyParameters:
    """The M step, from the states' posterior and the expected transition counts."""
    counts = counts + _PRIOR_EVENTS * _PRIOR_TRANSITION
    counts[S.SINUS] += _PRIOR_SINUS_BEATS * _PRIOR_TRANSITION[S.SINUS]

    premature, bigeminal, reset = posterior.T[[S.PREMATURE, S.BIGEMINAL, S.RESET]]
    histogram = sum(
        np.bincount(_bin_of(series.x - mean), weight, _N_BINS + 2)
        for mean, weight in ((sinus.following, premature), (sinus.cycle, bigeminal))
    )
    prematurity = gaussian_filter1d(np.asarray(histogram)[1:-1], 1.5) * _TAPER
    prematurity += _PRIOR_EVENTS * _PRIOR_PREMATURITY

    excess = np.clip(series.x - series.lagged(sinus.cycle), -0.2, 0.4)
    total_excess = (reset * excess).sum() + _PRIOR_EVENTS * _PRIOR_RESET
    early = premature + posterior[:, S.SLIGHT]
    nearby = uniform_filter1d(early, _CLUSTER_BEATS) * _CLUSTER_BEATS - early
    return EctopyParameters(
        transition=counts / counts.sum(axis=1, keepdims=True),
        prematurity=prematurity / prematurity.sum(),
        reset=max(total_excess / (reset.sum() + _PRIOR_EVENTS), 0.0),
        clustering=(np.maximum(nearby, 0) + 1) / (early.mean() * _CLUSTER_BEATS + 1),
    )
