"""The likelihood of `dynamic`, its gradient, and its simulation, as compiled loops over the beats.

The model is an autoregression of the RR intervals x[t] with Student-t innovations, whose log scale
is score-driven (Creal, Koopman and Lucas 2013; Harvey 2013). Given the past,

    x[t] = m[t] + s[t] z[t], rounded to the clock's tick, with z[t] ~ Student-t(nu)
    m[t] = L[t] + sum_{j = 1..k} phi[k, j] (x[t - j] - L[t])
    s[t]^2 = (sigma w[k] exp(fast[t] + slow[t]) x[t - 1] / typical)^2 + (FLOOR tick)^2

where `typical` is the recording's median interval, and k counts the intervals seen since the last
gap, up to LAGS. The likelihood of x[t] is that law's mass on x[t] +- tick / 2, by Gauss-Legendre
quadrature.

The autoregression has the partial autocorrelations r[j] = tanh(memory[j]), so it is stationary
about a fixed level. The Durbin-Levinson recursion gives the best linear predictor of each order k,
and the ratio w[k] of its error's SD to that of the full order:

    phi[k, k] = r[k],  phi[k, j] = phi[k - 1, j] - r[k] phi[k - 1, k - j]
    w[k] = prod_{j > k} (1 - r[j]^2)^(-1/2)

The level L is an exponential moving average. The states h = fast and h = slow are both driven by
the score u, the derivative of the log density in log s. With e = x[t] - m[t],

    L[t + 1] = L[t] + (x[t] - L[t]) / LEVEL_BEATS
    u[t] = (1 + 1 / nu) e^2 / (s[t]^2 + tick^2 / 12 + e^2 / nu) - 1
    h[t + 1] = a h[t] + b u[t]
    a = exp(-typical / (60000 h_minutes)),  b = h_sd sqrt((1 - a^2) (1 + 3 / nu) / 2)

The term tick^2 / 12 is the rounding's variance. Where that is negligible, the score has the
variance 2 nu / (nu + 3), so h has the stationary SD h_sd. The score is bounded, so one outlier
moves the scale little.

At the start h = 0, and L is the first interval. After a gap of g beats, the first interval x is
only conditioned on: k restarts at 1, h becomes a^g h, and L - x shrinks by (1 - 1 / LEVEL_BEATS)^g.

The arrays are
    point       sigma, inv_nu = 1 / nu, fast_sd, slow_sd, fast_minutes, slow_minutes, *memory
    rows        for each t: x[t - 1], x[t], and g, which is 0 unless a gap comes before x[t - 1]
    clock       typical and tick, in ms like the intervals
    quadrature  the nodes on [-1/2, 1/2], and their weights
"""

import math

import numpy as np

from bayeshrv.beats.loops import compiled

LAGS = 12
LEVEL_BEATS = 30.0
FLOOR = 0.3  # rounding the times of two beats alone scatters their interval by 0.41 ticks
SCALARS = 6  # the entries of a point before the memory

# The columns of the tape that `forward` records. MEAN is m and VARIANCE is s^2. LOG_KERNEL is the
# log likelihood less the standard t's log density at zero, which the caller adds.
MEAN, VARIANCE, LOG_KERNEL = range(3)
# Only `backward` needs the rest: L, k, the states before any gap's decay, and u. Then come the
# partial derivatives of LOG_KERNEL and of u in e, in log sigma, and in 1 / nu.
LEVEL, ORDER, FAST, SLOW, SCORE = range(3, 8)
KERNEL_D_ERROR, KERNEL_D_SCALE, KERNEL_D_INV_NU = range(8, 11)
SCORE_D_ERROR, SCORE_D_SCALE, SCORE_D_INV_NU = range(11, 14)
COLUMNS = 14


@compiled
def _predictors(point: np.ndarray) -> np.ndarray:
    """Row k holds phi[k, 1..k] from column 0 on, and log w[k] in its last column."""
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
    """The decay a and the gain b of the fast (0) or the slow (1) state."""
    decay = math.exp(-typical_ms / (60_000 * point[4 + part]))
    return decay, point[2 + part] * math.sqrt((1 - decay * decay) * (1 + 3 * point[1]) / 2)


@compiled
def forward(
    point: np.ndarray, rows: np.ndarray, clock: np.ndarray, quadrature: np.ndarray
) -> np.ndarray:
    """Filter the intervals. The tape has a row for each of `rows`, which no later row affects."""
    typical, tick, inv_nu = clock[0], clock[1], point[1]
    table, tape = _predictors(point), np.empty((len(rows), COLUMNS))
    fast_decay, fast_gain = _drift(point, 0, typical)
    slow_decay, slow_gain = _drift(point, 1, typical)
    power, relative_sigma = (1 / inv_nu + 1) / 2, point[0] / typical
    fast, slow, level, order = 0.0, 0.0, rows[0, 0], 0
    for t in range(len(rows)):
        before, unseen = rows[t, 0], rows[t, 2]
        tape[t, FAST], tape[t, SLOW] = fast, slow
        if unseen:
            fast, slow, order = fast * fast_decay**unseen, slow * slow_decay**unseen, 0
            level = before + (level - before) * (1 - 1 / LEVEL_BEATS) ** unseen
        order, mean = min(order + 1, LAGS), level
        for j in range(order):
            mean += table[order, j] * (rows[t - j, 0] - level)
        drifting = (relative_sigma * before) ** 2 * math.exp(2 * (fast + slow + table[order, LAGS]))
        error, variance = rows[t, 1] - mean, drifting + (FLOOR * tick) ** 2
        precision = 1 / variance
        tape[t, MEAN], tape[t, VARIANCE] = mean, variance
        tape[t, LEVEL], tape[t, ORDER] = level, order

        # Integrate the kernel (1 + ratio)^-power and its derivatives over the tick. It is taken
        # relative to its value at the first node, so that no far tail underflows.
        total = sum_offset = sum_ratio = sum_log = first = 0.0
        for i in range(quadrature.shape[1]):
            offset = error + tick * quadrature[0, i]
            ratio = offset * offset * precision * inv_nu
            log_base, weight = math.log(1 + ratio), quadrature[1, i]
            if i:
                weight *= math.exp(power * (first - log_base))
            else:
                first = log_base
            damped = weight / (1 + ratio)
            total, sum_log = total + weight, sum_log + weight * log_base
            sum_offset, sum_ratio = sum_offset + damped * offset, sum_ratio + damped * ratio
        slope = 2 * power / total
        tape[t, LOG_KERNEL] = math.log((total * tick) ** 2 * precision) / 2 - power * first
        tape[t, KERNEL_D_ERROR] = -slope * sum_offset * inv_nu * precision
        tape[t, KERNEL_D_SCALE] = (slope * sum_ratio - 1) * drifting * precision
        tape[t, KERNEL_D_INV_NU] = (sum_log / (total * inv_nu) - slope * sum_ratio) / (2 * inv_nu)

        rounded, square = variance + tick * tick / 12, error * error  # Sheppard's correction
        damping = 1 / (rounded + inv_nu * square)
        score, steepness = (1 + inv_nu) * square * damping - 1, 2 * (1 + inv_nu) * damping * damping
        tape[t, SCORE], tape[t, SCORE_D_ERROR] = score, steepness * rounded * error
        tape[t, SCORE_D_SCALE] = -steepness * square * drifting
        tape[t, SCORE_D_INV_NU] = square * (rounded - square) * damping * damping
        fast, slow = fast_decay * fast + fast_gain * score, slow_decay * slow + slow_gain * score
        level += (rows[t, 1] - level) / LEVEL_BEATS
    return tape


@compiled
def backward(
    point: np.ndarray,
    rows: np.ndarray,
    clock: np.ndarray,
    quadrature: np.ndarray,
    tape: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """The gradient of sum_t weights[t] LOG_KERNEL[t] in the point, by reverse-mode differentiation.

    Each `d_name` is an adjoint: the derivative of that sum in `name`.
    """
    table = _predictors(point)
    drifts = _drift(point, 0, clock[0]), _drift(point, 1, clock[0])
    gradient, d_table = np.zeros(point.size), np.zeros((LAGS + 1, LAGS + 1))
    d_state, d_decay, d_gain = np.zeros(2), np.zeros(2), np.zeros(2)
    for t in range(len(rows) - 1, -1, -1):
        order, unseen, weight = int(tape[t, ORDER]), rows[t, 2], weights[t]
        d_score = d_state[0] * drifts[0][1] + d_state[1] * drifts[1][1]
        d_error = weight * tape[t, KERNEL_D_ERROR] + d_score * tape[t, SCORE_D_ERROR]
        d_log_scale = weight * tape[t, KERNEL_D_SCALE] + d_score * tape[t, SCORE_D_SCALE]
        gradient[0] += d_log_scale
        gradient[1] += weight * tape[t, KERNEL_D_INV_NU] + d_score * tape[t, SCORE_D_INV_NU]
        d_table[order, LAGS] += d_log_scale
        for j in range(order):
            d_table[order, j] -= d_error * (rows[t - j, 0] - tape[t, LEVEL])
        for part in range(2):
            decay, state = drifts[part][0], tape[t, FAST + part]
            faded = decay**unseen if unseen else 1.0
            d_gain[part] += d_state[part] * tape[t, SCORE]
            d_decay[part] += d_state[part] * state * faded * decay  # in log a
            d_state[part] = (d_state[part] * decay + d_log_scale) * faded
            d_decay[part] += d_state[part] * state * unseen

    # The chain rule through `_drift`, and then through `_predictors`.
    gradient[0] /= point[0]
    for part in range(2):
        decay, gain = drifts[part]
        d_log_gain, minutes = d_gain[part] * gain, point[4 + part]
        gradient[1] += d_log_gain * 1.5 / (1 + 3 * point[1])
        gradient[2 + part] = d_log_gain / point[2 + part]
        d_log_decay = d_decay[part] - d_log_gain * decay * decay / max(1 - decay * decay, 1e-300)
        gradient[4 + part] = d_log_decay * clock[0] / (60_000 * minutes * minutes)
    for k in range(LAGS, 0, -1):
        partial, d_partial, d_log_w = table[k, k - 1], d_table[k, k - 1], 0.0
        for j in range(k - 1):
            d_partial -= d_table[k, j] * table[k - 1, k - 2 - j]
            d_table[k - 1, j] += d_table[k, j] - partial * d_table[k, k - 2 - j]
            d_log_w += d_table[j + 1, LAGS]
        gradient[SCALARS + k - 1] = d_partial * (1 - partial * partial) + partial * d_log_w
    return gradient


@compiled
def generate(
    point: np.ndarray, innovations: np.ndarray, clock: np.ndarray, ranges: np.ndarray
) -> np.ndarray:
    """Simulate from the innovations z. Each row holds x[t - 1], x[t], m[t] and s[t].

    `ranges` holds the lowest and highest level, and the shortest and longest interval. Both are
    clipped to them, after changing the sign of an innovation that would leave the second range.
    Where the drifting scale is under a tick, the score comes from z and not from the rounded error.
    """
    typical, tick, inv_nu = clock[0], clock[1], point[1]
    table, beats = _predictors(point), np.empty((innovations.size, 4))
    fast_decay, fast_gain = _drift(point, 0, typical)
    slow_decay, slow_gain = _drift(point, 1, typical)
    fast, slow, level, interval = 0.0, 0.0, typical, typical
    for t in range(innovations.size):
        beats[t, 0], order, mean = interval, min(t + 1, LAGS), level
        for j in range(order):
            mean += table[order, j] * (beats[t - j, 0] - level)
        drifting_sd = point[0] * interval / typical * math.exp(fast + slow + table[order, LAGS])
        scale = math.sqrt(drifting_sd * drifting_sd + (FLOOR * tick) ** 2)
        step = scale * innovations[t]
        interval = mean + step if ranges[2] <= mean + step <= ranges[3] else mean - step
        interval = np.rint(min(max(interval, ranges[2]), ranges[3]) / tick) * tick
        beats[t, 1], beats[t, 2], beats[t, 3] = interval, mean, scale
        square = (interval - mean) ** 2 / (scale * scale + tick * tick / 12)
        if drifting_sd < tick:  # most errors round to zero, which would shrink the scale for good
            square = innovations[t] ** 2
        score = (1 + inv_nu) * square / (1 + inv_nu * square) - 1
        fast, slow = fast_decay * fast + fast_gain * score, slow_decay * slow + slow_gain * score
        level = min(max(level + (interval - level) / LEVEL_BEATS, ranges[0]), ranges[1])
    return beats
