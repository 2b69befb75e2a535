"""Episodes of atrial fibrillation (AF), from the RR intervals alone. This is no diagnosis.

In AF the intervals vary widely, and the last few say almost nothing about the next. Other irregular
rhythms can be predicted: sinus arrhythmia oscillates with the breath, and ectopic beats come back
at the same few lengths. This package's own model is therefore an autoregressive hidden Markov
model, with fixed parameters that were chosen on half of the records that
benchmarks/beats_fibrillation.py scores.

Let x_t = log RR_t, and let the level m_t be the mean of the last 16 x. Lags and levels stop at the
last gap. Write d_k = x_{t-k} - m_t. T(e; s) is the Student-t density of e with 4 degrees of
freedom, and N(e; s) the normal one, both with the squared scale s^2 + v_t. The term
v_t = min(tick / exp(m_t), 1)^2 / 6 is the variance that the clock's rounding adds. The seven states
and their densities of x_t are:

    rhythm  state                density
    sinus   steady               T(d_0 - d_1; 0.015)
            mild arrhythmia      T(d_0 - a_1 d_1 - a_2 d_2; 0.035)
            strong arrhythmia    the same with the scale 0.075
            ectopy               R = the mean of T(d_0 - d_k; 0.027) over k = 1, ..., 10
    noise   noise                Z = T(d_0; 0.6)
    AF      narrow               0.95 N(d_0 - 0.15 d_1; 0.12) + 0.05 R
            wide                 the same with the scale 0.22

(a_1, a_2) minimises the squared errors of the last 32 intervals plus the ridge penalty
0.02 ((a_1 - 1/2)^2 + a_2^2). The d in that fit, and the d_1 and d_2 that it multiplies, are clipped
to [-0.5, 0.5]. Two rules then move densities between the states, in this order:

1. A beat detector that fires on noise gives intervals much like AF's, but far shorter than the
   heart's, whereas real AF narrows as it quickens. So where exp(m_t) is under 0.4 of the resting
   interval, noise takes the wide state's density, and the wide state gets 0. The resting interval
   is the time-weighted upper quartile of exp(m).
2. A dog's or a child's sinus arrhythmia can be as wide as AF, but it follows the breath, while AF
   has no memory beyond one beat. For each block of 16 intervals, autoregressions are fitted by
   Yule-Walker to the clipped d_0 of the n <= 272 intervals around it. With the innovation variances
   V_p and the autocorrelations r_k, breathing is found where the likelihood-ratio statistic
   n log(V_1 / V_4) exceeds 16.3 + (36 - 16.3) n / 272, and r_2 < r_1^2. There, strong arrhythmia
   takes the mean of its own and the two AF densities, and the AF states get 0.

Last, each density b becomes 0.99 b + 0.01 Z, to allow for outliers. The first four intervals after
a gap have the density 1 in every state.

The transition probability is 0.05 to each other state of the same rhythm, and 1e-12 to each state
of another. At the start, a state of AF or noise has 0.001 of the probability of a sinus state. The
chain restarts at a gap only if both sides have 60 intervals or more. An interval's probability of
AF is the posterior of the two AF states, by the forward-backward algorithm (Rabiner 1989).
"""

import numpy as np
from scipy.ndimage import convolve1d

from bayeshrv.beats.hmm import forward_backward, overlapping_parts

# How many earlier intervals make the level, fit the AR(2) forecast, and may be repeated.
LEVEL_BEATS, FORECAST_BEATS, REPEAT_BEATS = 16, 32, 10
FEWEST_BEATS = 4  # earlier intervals that any prediction needs
RIDGE = 0.02  # the forecast's penalty, which weighs as much as two deviations of 10 %

# Scales of log RR, so 0.04 is about 4 % of an interval.
STEADY_SCALE, REPEAT_SCALE, NOISE_SCALE = 0.015, 0.027, 0.6
ARRHYTHMIA_SCALES = (0.035, 0.075)
AF_SCALES = (0.12, 0.22)

AF_AUTOCORRELATION = 0.15
AF_REPEATS = 0.05  # the share of intervals in AF that repeat, as ectopic and escape beats do
OUTLIER_SHARE = 0.01  # in every state
TOO_FAST = 0.4  # the share of the resting interval under which wide irregularity is noise

# The test for breathing: its window as a number of blocks, the order of its autoregression, and
# the statistic's 99.9 % quantile in real AF.
BLOCK_BEATS, WINDOW_BLOCKS, BREATH_ORDER, BREATH_STATISTIC = 16, 17, 4, 36.0
CHI_SQUARED = 16.3  # the same quantile under an exact AR(1), with 3 degrees of freedom

SINUS, NOISE, AF = range(3)
RHYTHM = np.array([SINUS, SINUS, SINUS, SINUS, NOISE, AF, AF])  # of each state, in the order above
CHANGE_STATE = 0.05
# Far rarer than real onsets, because the chain overrates the evidence of each beat.
CHANGE_RHYTHM = 1e-12
START_ODDS = 1e-3  # of a state of AF or noise against one of sinus rhythm
ENOUGH_BEATS = 60  # a stretch between gaps that is long enough to be judged alone
# A longer recording is searched in parts of a few days, which bounds the memory.
PART, OVERLAP = 500_000, 2000


def fibrillation_probability(
    rr_ms: np.ndarray, gap_before: np.ndarray, tick_ms: float
) -> np.ndarray:
    """Each interval's probability of lying in an episode of AF.

    `gap_before` marks an interval that does not follow the one before it. `tick_ms` is the
    resolution of the clock, or 0 if there is none. A value that is not a positive number is a gap.
    """
    result = np.empty(rr_ms.size)
    for own, part, inner in overlapping_parts(rr_ms.size, PART, OVERLAP):
        result[own] = _posterior_of_af(rr_ms[part], gap_before[part], tick_ms)[inner]
    return result


def _posterior_of_af(rr_ms: np.ndarray, gap_before: np.ndarray, tick_ms: float) -> np.ndarray:
    valid = np.isfinite(rr_ms) & (rr_ms > 0)
    first = np.asarray(gap_before, dtype=bool) | ~valid | np.r_[True, ~valid[:-1]]
    log_rr = np.log(np.where(valid, rr_ms, 1.0), dtype=float)
    centre = float(np.median(log_rr))
    log_tick = float(np.log(tick_ms)) if tick_ms > 0 else -np.inf
    # Single precision is ample for these ratios, and twice as fast.
    density = _densities((log_rr - centre).astype(np.float32), first, log_tick - centre)

    transition = np.where(RHYTHM[:, None] == RHYTHM, CHANGE_STATE, CHANGE_RHYTHM)
    transition += np.diag(1 - transition.sum(axis=1))
    odds = np.where(RHYTHM == SINUS, 1.0, START_ODDS)
    posterior, _ = forward_backward(density, transition, odds / odds.sum(), _restarts(first))
    return np.minimum(posterior[:, RHYTHM == AF].sum(axis=1), 1.0)


def _densities(x: np.ndarray, first: np.ndarray, log_tick: float) -> np.ndarray:
    """The density of each log interval under each state, given the earlier ones of its stretch."""
    index = np.arange(x.size)
    start = np.maximum.accumulate(np.where(first, index, 0))

    def earlier(lag: int) -> np.ndarray:
        return x[np.maximum(index - lag, start)]

    count = np.minimum(index - start, LEVEL_BEATS)
    level = np.where(first, x, _sum_before(x, count) / np.maximum(count, 1, dtype=x.dtype))
    deviation, last, last_but_one = x - level, earlier(1) - level, earlier(2) - level
    # Rounding each end of an interval adds a variance of (tick / interval)^2 / 12 to its log.
    rounding = np.exp(2 * np.minimum(log_tick - level, 0)) / 6

    steady = _student(deviation - last, STEADY_SCALE**2 + rounding)
    error = deviation - _forecast(deviation, last, last_but_one)
    arrhythmia = [_student(error, scale**2 + rounding) for scale in ARRHYTHMIA_SCALES]
    lags = range(1, REPEAT_BEATS + 1)
    repeat = sum(_student(x - earlier(lag), REPEAT_SCALE**2 + rounding) for lag in lags) / len(lags)
    outlier = _student(deviation, NOISE_SCALE**2 + rounding)
    narrow, wide = (
        (1 - AF_REPEATS) * _normal(deviation - AF_AUTOCORRELATION * last, scale**2 + rounding)
        + AF_REPEATS * repeat
        for scale in AF_SCALES
    )
    too_fast = level < _resting_level(level[~first]) + np.log(TOO_FAST)
    noise, wide = np.where(too_fast, wide, outlier), np.where(too_fast, 0.0, wide)

    breathes = _follows_breath(deviation)
    arrhythmia[-1][breathes] = (arrhythmia[-1] + narrow + wide)[breathes] / 3
    narrow[breathes] = wide[breathes] = 0.0

    density = np.column_stack([steady, *arrhythmia, repeat, noise, narrow, wide])
    density *= 1 - OUTLIER_SHARE
    density += OUTLIER_SHARE * outlier[:, None]
    density[count < FEWEST_BEATS] = 1.0  # too little history to tell the states apart
    return density


def _forecast(deviation: np.ndarray, last: np.ndarray, last_but_one: np.ndarray) -> np.ndarray:
    """The AR(2) prediction of each deviation, by ridge regression on the intervals before it."""
    # Clipping stops one wild value from setting the coefficients.
    y, u, v = (np.clip(series, -0.5, 0.5) for series in (deviation, last, last_but_one))
    count = np.minimum(np.arange(y.size), FORECAST_BEATS)
    uu, vv, uv, yu, yv = (
        _sum_before(a * b, count) for a, b in ((u, u), (v, v), (u, v), (y, u), (y, v))
    )
    # The penalty shrinks the coefficients towards 1/2 and 0 while there is little to fit them to.
    uu, vv, yu = uu + RIDGE, vv + RIDGE, yu + RIDGE / 2
    return ((yu * vv - yv * uv) * u + (yv * uu - yu * uv) * v) / (uu * vv - uv * uv)


def _follows_breath(deviation: np.ndarray) -> np.ndarray:
    """Where the intervals depend on more than the last one, by Yule-Walker fits in a window."""
    y, starts = np.clip(deviation, -0.5, 0.5), np.arange(0, deviation.size, BLOCK_BEATS)
    lags = np.arange(BREATH_ORDER + 1)
    terms = [np.ones_like(y), y, *(y * np.r_[np.zeros(k, y.dtype), y][: y.size] for k in lags)]
    blocks = np.add.reduceat(terms, starts, axis=1, dtype=float)
    count, total, *products = convolve1d(blocks, np.ones(WINDOW_BLOCKS), mode="constant")
    covariance = np.transpose(products - total**2 / count) + 1e-6 * (lags == 0)

    def innovation_variance(order: int) -> np.ndarray:
        toeplitz = covariance[:, np.abs(lags[: order + 1, None] - lags[: order + 1])]
        return np.abs(np.linalg.det(toeplitz) / np.linalg.det(toeplitz[:, 1:, 1:]))

    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = count * np.log(innovation_variance(1) / innovation_variance(BREATH_ORDER))
    # An oscillation has a negative partial autocorrelation at lag 2, and bigeminy a positive one.
    oscillates = covariance[:, 2] * covariance[:, 0] < covariance[:, 1] ** 2
    # Real AF is not exactly an AR(1), so its statistic grows with the window's length.
    filled = count / (BLOCK_BEATS * WINDOW_BLOCKS)
    critical = CHI_SQUARED + (BREATH_STATISTIC - CHI_SQUARED) * filled
    return np.repeat(oscillates & (statistic > critical), BLOCK_BEATS)[: y.size]


def _resting_level(level: np.ndarray) -> float:
    """The level's upper quartile, weighted by time so that a burst of false beats counts little."""
    if level.size == 0:
        return -np.inf
    level = level[::LEVEL_BEATS]
    duration = np.exp(np.minimum(level - np.median(level), 1.5))  # capped against dropouts
    return float(np.quantile(level, 0.75, weights=duration, method="inverted_cdf"))


def _restarts(first: np.ndarray) -> np.ndarray:
    """Gaps between two long stretches. Short ones share their evidence with their neighbours."""
    starts = np.flatnonzero(first)
    long = np.diff(starts, append=first.size) >= ENOUGH_BEATS
    restart = np.zeros(first.size, dtype=bool)
    restart[starts[1:]] = long[:-1] & long[1:]
    return restart


def _sum_before(values: np.ndarray, count: np.ndarray) -> np.ndarray:
    """At each place, the sum of the `count` values before it."""
    total = np.r_[0.0, np.cumsum(values[:-1], dtype=float)]
    return (total - total[np.arange(values.size) - count]).astype(values.dtype)


def _student(error: np.ndarray, squared_scale: np.ndarray) -> np.ndarray:
    """Student's density with 4 degrees of freedom."""
    base = 1 + error * error / (4 * squared_scale)
    return 0.375 / (base * base * np.sqrt(base * squared_scale))


def _normal(error: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return np.exp(-error * error / (2 * variance)) / np.sqrt(2 * np.pi * variance)
