"""The marginal likelihood of a mixed model by a Kalman filter, and its gradient, as compiled loops.

Record i has the true value eta[i], which depends on a state x. With w and e standard normal,

    x[i] = T[i] x[i - 1] + sqrt(1 - T[i]^2) w[i]       T = diag(transition), and T[0] = 0
    eta[i] = mean[i] + z[i] . x[i] + sqrt(variance[i]) e[i]       z = loading

A random effect is an entry of x whose transition is 1 within a level of its factor, and 0 where the
next level begins. A transition between those gives an AR(1) process.

The record's likelihood L(eta) is a Gaussian mixture, sum_k w_k N(eta; c_k, sd_k^2). Beyond a
bound it is the constant L_bound (censoring). Each step takes the state's mean x and covariance P:

    predict   x = T x,  P = T P T + I - T^2,  gain = P z = Cov(x, eta)
              mu = mean + z . x,  s^2 = variance + z . gain
    evaluate  l = log Z,  Z = integral of L(eta) N(eta; mu, s^2) d eta
    update    x += gain d1,  P += gain gain' d2       dk is the k-th derivative of l in mu

The log likelihood is the sum of the l. With one kernel and no bound, d2 = -1 / (s^2 + sd^2) and
d1 = -d2 (c - mu), which is the exact Kalman filter (Durbin and Koopman 2012). Otherwise the update
matches the posterior's first two moments, which is assumed-density filtering (Minka 2001). That is
exact for a subject's only record, but rough for several near a bound. If the state is one random
intercept u, such a subject's likelihood comes from adaptive quadrature instead:

    integral of N(u; 0, 1) prod_i Z(mu = mean[i] + z[i] u, s^2 = variance[i]) du

`point` holds mean, variance, loading and transition end to end. A row of `kernels` holds the c_k,
the sd_k and the log w_k. A row of `bounds` holds the nearest bound, its side (1 above, -1 below),
log L_bound, and a count: 0 for the filter, and for quadrature the subject's rows from this one on.
A subject is a run of rows whose first transition is 0, and the caller chooses those for quadrature.
A missing bound is given as a distant one. `is_gaussian[0]` selects the exact filter, which ignores
`bounds` and the weights. The kernels and L_bound all lack the factor 1 / sqrt(2 pi), so each l is
too large by log(2 pi) / 2. Where a variance underflows, l may be NaN.
"""

import math

import numpy as np

from bayeshrv.beats.loops import compiled

# A row of the tape has l and d1 to d4, and from this column on the updated x and P.
_STATE = 5
_FAR_TAIL, _CERTAIN = -30.0, 8.0
# The trapezoidal rule under a sinh substitution, since a censored posterior has a long tail.
_STEPS = np.linspace(-1.7, 1.7, 17)
_NODES = 2 * np.sinh(_STEPS)
_LOG_WEIGHTS = np.log(2 * np.cosh(_STEPS) * (_STEPS[1] - _STEPS[0]) / math.sqrt(2 * math.pi))


@compiled
def _log_phi(t: float, slope: float) -> tuple[float, float, float, float, float]:
    """log Phi(t), and its first four derivatives in mu, where dt / d mu is `slope`."""
    if t > _CERTAIN:
        return 0.0, 0.0, 0.0, 0.0, 0.0
    log_density = -(t * t + math.log(2 * math.pi)) / 2
    if t < _FAR_TAIL:  # the asymptotic series, since Phi underflows
        value = log_density - math.log(-t) - 1 / t**2
        d1, d2, d3, d4 = -t - 1 / t + 2 / t**3, 1 / t**2 - 1, -2 / t**3, 6 / t**4
    else:
        value = math.log(math.erfc(-t / math.sqrt(2)) / 2)
        d1 = math.exp(log_density - value)
        d2 = -d1 * (t + d1)
        d3 = -d2 * (t + d1) - d1 * (1 + d2)
        d4 = -d3 * (t + 2 * d1) - 2 * d2 * (1 + d2)
    return value, d1 * slope, d2 * slope**2, d3 * slope**3, d4 * slope**4


@compiled
def _predictive(
    mean: float, variance: float, bounds: np.ndarray, kernels: np.ndarray, out: np.ndarray
) -> None:
    """Write l and d1 to d4 to `out`. With q_k = s^2 / (s^2 + sd_k^2),

        Z = L_bound Phi(side (mu - bound) / s)
          + sum_k w_k N(c_k; mu, s^2 + sd_k^2) Phi(t_k)
        t_k = side (bound - mu - q_k (c_k - mu)) / (sd_k sqrt(q_k))

    The derivatives of Z (m0 to m4, scaled by exp(-top) as in log-sum-exp) and those of log Z are
    related as moments and cumulants are.
    """
    bound, side, count = bounds[0], bounds[1], kernels.size // 3
    top, m0, m1, m2, m3, m4 = -np.inf, 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(count + 1):
        if k == count:
            slope = side / math.sqrt(variance)
            value, d1, d2, d3, d4 = _log_phi(slope * (mean - bound), slope)
            value += bounds[2]
        else:
            error, sd = kernels[k] - mean, kernels[count + k]
            total = variance + sd * sd
            width = sd * math.sqrt(variance / total)
            t = side * (bound - mean - error * variance / total) / width
            value, d1, d2, d3, d4 = _log_phi(t, -side * sd * sd / (total * width))
            value += kernels[2 * count + k] - (error * error / total + math.log(total)) / 2
            d1, d2 = d1 + error / total, d2 - 1 / total
        old, new = (math.exp(top - value), 1.0) if value > top else (1.0, math.exp(value - top))
        top, m0, m1 = max(top, value), old * m0 + new, old * m1 + new * d1
        m2, m3 = old * m2 + new * (d2 + d1 * d1), old * m3 + new * (d3 + 3 * d1 * d2 + d1**3)
        m4 = old * m4 + new * (d4 + 4 * d1 * d3 + 3 * d2 * d2 + 6 * d1 * d1 * d2 + d1**4)
    m1, m2, m3, m4 = m1 / m0, m2 / m0, m3 / m0, m4 / m0
    out[0], out[1], out[2] = top + math.log(m0), m1, m2 - m1 * m1
    out[3] = m3 - 3 * m1 * m2 + 2 * m1**3
    out[4] = m4 - 4 * m1 * m3 - 3 * m2 * m2 + 12 * m1 * m1 * m2 - 6 * m1**4


@compiled
def _by_quadrature(
    point: np.ndarray,
    bounds: np.ndarray,
    kernels: np.ndarray,
    tape: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Replace a subject's rows of the tape, with nodes around the filter's posterior.

    The last row gets the whole log likelihood, and each row its derivatives in that row's mean,
    variance and loading. Those follow Fisher's identity, with the nodes held fixed.
    """
    n, at_node = len(bounds), np.zeros(_STATE)
    width = math.sqrt(tape[last, _STATE + 1])
    u, terms = np.empty(_NODES.size), np.empty(_NODES.size)
    slopes = np.zeros((2, last + 1 - first, u.size))
    for k in range(u.size):
        u[k] = tape[last, _STATE] + width * _NODES[k]
        terms[k] = _LOG_WEIGHTS[k] + math.log(width) - u[k] * u[k] / 2
    for j, i in enumerate(range(first, last + 1)):
        for k in range(u.size):
            _predictive(
                point[i] + point[2 * n + i] * u[k], point[n + i], bounds[i], kernels[i], at_node
            )
            terms[k] += at_node[0]
            slopes[0, j, k], slopes[1, j, k] = at_node[1], (at_node[2] + at_node[1] ** 2) / 2
    total = terms[0]
    for k in range(1, u.size):
        total = np.logaddexp(total, terms[k])
    for j, i in enumerate(range(first, last + 1)):
        tape[i, :_STATE] = 0.0
        for k in range(u.size):
            weight = math.exp(terms[k] - total)
            tape[i, 1] += weight * slopes[0, j, k]
            tape[i, 2] += weight * slopes[1, j, k]
            tape[i, 3] += weight * slopes[0, j, k] * u[k]
    tape[last, 0] = total


@compiled
def forward(
    point: np.ndarray, bounds: np.ndarray, is_gaussian: np.ndarray, kernels: np.ndarray
) -> np.ndarray:
    """The tape. Its first column is each record's l, except that under quadrature a subject's last
    row has the sum, and the others 0.
    """
    n = len(bounds)
    size = point.size // (2 * n) - 1
    matrices = point[2 * n :].reshape(2, n, size)
    loading, transition = matrices[0], matrices[1]
    tape = np.zeros((n, _STATE + size + size * size))
    state, covariance, gain = np.zeros(size), np.zeros((size, size)), np.zeros(size)
    first = 0
    for i in range(n):
        mean, variance = point[i], point[n + i]
        for j in range(size):
            state[j] *= transition[i, j]
            gain[j] = 0.0
            for k in range(size):
                covariance[j, k] *= transition[i, j] * transition[i, k]
                covariance[j, k] += 1 - transition[i, j] ** 2 if j == k else 0.0
                gain[j] += covariance[j, k] * loading[i, k]
            mean += loading[i, j] * state[j]
            variance += loading[i, j] * gain[j]
        if is_gaussian[0]:
            error, total = kernels[i, 0] - mean, variance + kernels[i, 1] ** 2
            tape[i, 0] = -(error * error / total + math.log(total)) / 2
            tape[i, 1], tape[i, 2] = error / total, -1 / total
        else:
            _predictive(mean, variance, bounds[i], kernels[i], tape[i])
        for j in range(size):
            state[j] += gain[j] * tape[i, 1]
            tape[i, _STATE + j] = state[j]
            for k in range(size):
                covariance[j, k] += gain[j] * gain[k] * tape[i, 2]
                tape[i, _STATE + size * (1 + j) + k] = covariance[j, k]
        if not is_gaussian[0] and bounds[i, 3] <= 1:
            if bounds[i, 3]:
                _by_quadrature(point, bounds, kernels, tape, first, i)
            first = i + 1
    return tape


@compiled
def backward(
    point: np.ndarray,
    bounds: np.ndarray,
    is_gaussian: np.ndarray,
    kernels: np.ndarray,
    tape: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """The gradient of sum_i weights[i] l[i] in `point`, by reverse-mode differentiation.

    `adj_` marks an adjoint, the derivative of that sum in a value. Z obeys the heat equation, so
    dl / ds^2 = (d2 + d1^2) / 2. The derivatives of d1 and d2 in s^2 follow, and need d3 and d4.
    """
    n = len(bounds)
    size = point.size // (2 * n) - 1
    matrices = point[2 * n :].reshape(2, n, size)
    loading, transition = matrices[0], matrices[1]
    gradient = np.zeros(point.size)
    adj = gradient[2 * n :].reshape(2, n, size)  # the loadings, and the transitions
    covariance, adj_covariance = np.zeros((size, size)), np.zeros((size, size))
    gain, adj_gain, adj_state = np.zeros(size), np.zeros(size), np.zeros(size)
    for i in range(n - 1, -1, -1):
        last = i - 1  # the first transition is 0, so row -1 has no effect
        d1, d2, d3, d4 = tape[i, 1], tape[i, 2], tape[i, 3], tape[i, 4]
        if not is_gaussian[0] and bounds[i, 3]:
            weight = weights[i + int(bounds[i, 3]) - 1]
            gradient[i], gradient[n + i], adj[0, i, 0] = weight * d1, weight * d2, weight * d3
            continue
        for j in range(size):
            gain[j] = 0.0
            for k in range(size):
                earlier = tape[last, _STATE + size * (1 + j) + k]
                covariance[j, k] = earlier * transition[i, j] * transition[i, k]
                covariance[j, k] += 1 - transition[i, j] ** 2 if j == k else 0.0
                gain[j] += covariance[j, k] * loading[i, k]
        adj_d1 = adj_d2 = 0.0
        for j in range(size):
            adj_times_gain = 0.0
            for k in range(size):
                adj_times_gain += adj_covariance[j, k] * gain[k]
            adj_d1, adj_d2 = adj_d1 + adj_state[j] * gain[j], adj_d2 + adj_times_gain * gain[j]
            adj_gain[j] = adj_state[j] * d1 + 2 * d2 * adj_times_gain
        adj_mean = weights[i] * d1 + adj_d1 * d2 + adj_d2 * d3
        adj_variance = weights[i] * (d2 + d1 * d1) / 2 + adj_d1 * (d3 / 2 + d1 * d2)
        adj_variance += adj_d2 * (d4 / 2 + d2 * d2 + d1 * d3)
        gradient[i], gradient[n + i] = adj_mean, adj_variance
        for j in range(size):
            adj_gain[j] += adj_variance * loading[i, j]
        for j in range(size):
            adj_state[j] += adj_mean * loading[i, j]
            adj_loading = adj_mean * transition[i, j] * tape[last, _STATE + j]
            adj_loading += adj_variance * gain[j]
            adj_transition = adj_state[j] * tape[last, _STATE + j]
            for k in range(size):
                adj_loading += covariance[j, k] * adj_gain[k]
                adj_predicted = adj_gain[j] * loading[i, k] + adj_gain[k] * loading[i, j]
                adj_predicted = adj_covariance[j, k] + adj_predicted / 2
                excess = tape[last, _STATE + size * (1 + j) + k] - (1.0 if j == k else 0.0)
                adj_transition += 2 * adj_predicted * transition[i, k] * excess
                adj_covariance[j, k] = adj_predicted * transition[i, j] * transition[i, k]
            adj[0, i, j], adj[1, i, j] = adj_loading, adj_transition if i else 0.0
            adj_state[j] *= transition[i, j]
    return gradient


@compiled
def accumulate(transition: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """state[i] = transition[i] state[i - 1] + inputs[i]."""
    state = inputs.copy()
    for i in range(1, len(state)):
        for j in range(state.shape[1]):
            state[i, j] += transition[i, j] * state[i - 1, j]
    return state
