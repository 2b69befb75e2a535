"""The model's recursion from beat to beat, its gradient, and its simulation, as compiled loops.

With x the intervals, L their running average and z a Student-t innovation,

    x[t] = L + sum_j phi[j] (x[t - j] - L) + s[t] z[t], rounded to the clock's tick
    s[t]^2 = (sigma exp(fast + slow) x[t - 1] / typical)^2 + (FLOOR tick)^2

`fast` and `slow` decay towards zero, and each beat pushes them by its score: the slope of its log
density in the log scale (Creal, Koopman and Lucas 2013; Harvey 2013). The score of a Student-t is
bounded, so one wild beat moves the scale little.

`memory` holds the partial autocorrelations as Fisher's z. The Durbin-Levinson recursion turns them
into a predictor for each number of known intervals, so that after a gap none is borrowed from
before it.

A `point` holds sigma, inv_nu, fast_sd, slow_sd, fast_minutes, slow_minutes and then the memory.
"""

import math

import numpy as np

from bayeshrv.beats.loops import compiled

LAGS = 12
LEVEL_BEATS = 30.0
FLOOR = 0.3  # rounding the times of two beats alone scatters their interval by 0.41 ticks
SCALARS = 6
# The columns of the tape. From BY_ERROR on they serve the gradient alone.
MEAN, VARIANCE, LOG_KERNEL, LEVEL, BY_ERROR, BY_SCALE, BY_TAIL, KNOWN = range(8)
SCORE, SCORE_BY_ERROR, SCORE_BY_SCALE, SCORE_BY_TAIL, FAST, SLOW, COLUMNS = range(8, 15)


@compiled
def _predictors(point: np.ndarray) -> np.ndarray:
    """Row k holds phi for k known intervals, and last the log of its error over the full one's."""
    table = np.zeros((LAGS + 1, LAGS + 1))
    for k in range(1, LAGS + 1):
        partial = math.tanh(point[SCALARS + k - 1])
        for j in range(k - 1):
            table[k, j] = table[k - 1, j] - partial * table[k - 1, k - 2 - j]
        table[k, k - 1] = partial
    for k in range(LAGS - 1, -1, -1):
        table[k, LAGS] = table[k + 1, LAGS] + math.log(math.cosh(point[SCALARS + k]))
    return table


@compiled
def _drift(point: np.ndarray, part: int, typical_ms: float) -> tuple[float, float]:
    """The decay per beat of the fast (0) or slow (1) part, and the gain that gives it its SD."""
    decay = math.exp(-typical_ms / (60_000 * point[4 + part]))
    return decay, point[2 + part] * math.sqrt((1 - decay * decay) * (1 + 3 * point[1]) / 2)


@compiled
def forward(point: np.ndarray, rows: np.ndarray, clock: np.ndarray, rule: np.ndarray) -> np.ndarray:
    """The tape: a row for each of `BeatSequence.rows`, which no later row affects.

    `clock` holds the typical interval and the tick. `rule` holds the nodes and weights that
    integrate over one tick. LOG_KERNEL is the log probability less the t's log density at zero.
    """
    typical, tick, tail = clock[0], clock[1], point[1]
    table, tape = _predictors(point), np.empty((len(rows), COLUMNS))
    (fast_decay, fast_gain), (slow_decay, slow_gain) = (
        _drift(point, 0, typical),
        _drift(point, 1, typical),
    )
    power, size = (1 / tail + 1) / 2, point[0] / typical
    fast, slow, level, known = 0.0, 0.0, rows[0, 0], 0
    for t in range(len(rows)):
        before, unseen = rows[t, 0], rows[t, 2]
        tape[t, FAST], tape[t, SLOW] = fast, slow
        if unseen:
            fast, slow, known = fast * fast_decay**unseen, slow * slow_decay**unseen, 0
            level = before + (level - before) * (1 - 1 / LEVEL_BEATS) ** unseen
        known, mean = min(known + 1, LAGS), level
        for j in range(known):
            mean += table[known, j] * (rows[t - j, 0] - level)
        free = (size * before) ** 2 * math.exp(2 * (fast + slow + table[known, LAGS]))
        error, variance = rows[t, 1] - mean, free + (FLOOR * tick) ** 2
        precision = 1 / variance

        # The density is taken relative to the first node's, so that no far tail underflows.
        total = by_error = by_scale = by_power = first = 0.0
        for i in range(rule.shape[1]):
            offset = error + tick * rule[0, i]
            ratio = offset * offset * precision * tail
            log_base, weight = math.log(1 + ratio), rule[1, i]
            if i:
                weight *= math.exp(power * (first - log_base))
            else:
                first = log_base
            damped = weight / (1 + ratio)
            total, by_power = total + weight, by_power + weight * log_base
            by_error, by_scale = by_error + damped * offset, by_scale + damped * ratio
        slope = 2 * power / total
        tape[t, MEAN], tape[t, VARIANCE], tape[t, LEVEL], tape[t, KNOWN] = (
            mean,
            variance,
            level,
            known,
        )
        tape[t, LOG_KERNEL] = math.log((total * tick) ** 2 * precision) / 2 - power * first
        tape[t, BY_ERROR] = -slope * by_error * tail * precision
        tape[t, BY_SCALE] = (slope * by_scale - 1) * free * precision
        tape[t, BY_TAIL] = (by_power / (total * tail) - slope * by_scale) / (2 * tail)

        rounded, square = variance + tick * tick / 12, error * error  # Sheppard's correction
        damping = 1 / (rounded + tail * square)
        score, steepness = (1 + tail) * square * damping - 1, 2 * (1 + tail) * damping * damping
        tape[t, SCORE], tape[t, SCORE_BY_ERROR] = score, steepness * rounded * error
        tape[t, SCORE_BY_SCALE] = -steepness * square * free
        tape[t, SCORE_BY_TAIL] = square * (rounded - square) * damping * damping
        fast, slow = fast_decay * fast + fast_gain * score, slow_decay * slow + slow_gain * score
        level += (rows[t, 1] - level) / LEVEL_BEATS
    return tape


@compiled
def backward(
    point: np.ndarray,
    rows: np.ndarray,
    clock: np.ndarray,
    rule: np.ndarray,
    tape: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """The gradient in the point of the weighted sum of LOG_KERNEL, by one pass back on the tape."""
    table = _predictors(point)
    drifts = _drift(point, 0, clock[0]), _drift(point, 1, clock[0])
    gradient, by_table = np.zeros(point.size), np.zeros((LAGS + 1, LAGS + 1))
    by_state, by_decay, by_gain = np.zeros(2), np.zeros(2), np.zeros(2)
    for t in range(len(rows) - 1, -1, -1):
        known, unseen, weight = int(tape[t, KNOWN]), rows[t, 2], weights[t]
        by_score = by_state[0] * drifts[0][1] + by_state[1] * drifts[1][1]
        by_error = weight * tape[t, BY_ERROR] + by_score * tape[t, SCORE_BY_ERROR]
        by_scale = weight * tape[t, BY_SCALE] + by_score * tape[t, SCORE_BY_SCALE]
        gradient[0] += by_scale
        gradient[1] += weight * tape[t, BY_TAIL] + by_score * tape[t, SCORE_BY_TAIL]
        by_table[known, LAGS] += by_scale
        for j in range(known):
            by_table[known, j] -= by_error * (rows[t - j, 0] - tape[t, LEVEL])
        for part in range(2):
            decay, state = drifts[part][0], tape[t, FAST + part]
            faded = decay**unseen if unseen else 1.0
            by_gain[part] += by_state[part] * tape[t, SCORE]
            by_decay[part] += by_state[part] * state * faded * decay  # in the decay's logarithm
            by_state[part] = (by_state[part] * decay + by_scale) * faded
            by_decay[part] += by_state[part] * state * unseen

    gradient[0] /= point[0]
    for part in range(2):
        decay, gain = drifts[part]
        by_log_gain, minutes = by_gain[part] * gain, point[4 + part]
        gradient[1] += by_log_gain * 1.5 / (1 + 3 * point[1])
        gradient[2 + part] = by_log_gain / point[2 + part]
        by_log_decay = by_decay[part] - by_log_gain * decay * decay / max(1 - decay * decay, 1e-300)
        gradient[4 + part] = by_log_decay * clock[0] / (60_000 * minutes * minutes)
    for k in range(LAGS, 0, -1):
        partial, by_partial, by_widening = table[k, k - 1], by_table[k, k - 1], 0.0
        for j in range(k - 1):
            by_partial -= by_table[k, j] * table[k - 1, k - 2 - j]
            by_table[k - 1, j] += by_table[k, j] - partial * by_table[k, k - 2 - j]
            by_widening += by_table[j + 1, LAGS]
        gradient[SCALARS + k - 1] = by_partial * (1 - partial * partial) + partial * by_widening
    return gradient


@compiled
def generate(
    point: np.ndarray, innovations: np.ndarray, clock: np.ndarray, ranges: np.ndarray
) -> np.ndarray:
    """For each innovation: the interval before, the interval, and the forecast's mean and scale.

    `ranges` holds the lowest and highest level, and the shortest and longest interval. An
    innovation that would leave the second range is turned round.
    """
    typical, tick, tail = clock[0], clock[1], point[1]
    table, beats = _predictors(point), np.empty((innovations.size, 4))
    (fast_decay, fast_gain), (slow_decay, slow_gain) = (
        _drift(point, 0, typical),
        _drift(point, 1, typical),
    )
    fast, slow, level, interval = 0.0, 0.0, typical, typical
    for t in range(innovations.size):
        beats[t, 0], known, mean = interval, min(t + 1, LAGS), level
        for j in range(known):
            mean += table[known, j] * (beats[t - j, 0] - level)
        free = point[0] * interval / typical * math.exp(fast + slow + table[known, LAGS])
        scale = math.sqrt(free * free + (FLOOR * tick) ** 2)
        step = scale * innovations[t]
        interval = mean + step if ranges[2] <= mean + step <= ranges[3] else mean - step
        interval = np.rint(min(max(interval, ranges[2]), ranges[3]) / tick) * tick
        beats[t, 1], beats[t, 2], beats[t, 3] = interval, mean, scale
        square = (interval - mean) ** 2 / (scale * scale + tick * tick / 12)
        if free < tick:  # most errors are rounded to nothing, which would shrink the scale for good
            square = innovations[t] ** 2
        score = (1 + tail) * square / (1 + tail * square) - 1
        fast, slow = fast_decay * fast + fast_gain * score, slow_decay * slow + slow_gain * score
        level = min(max(level + (interval - level) / LEVEL_BEATS, ranges[0]), ranges[1])
    return beats
