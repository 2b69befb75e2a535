"""The marginal likelihood of a mixed model by a Kalman filter, and its gradient, as compiled loops.

    eta[i] = mean[i] + loading[i] . state[i] + sqrt(variance[i]) e[i]
    state[i] = transition[i] state[i - 1] + sqrt(1 - transition[i]^2) w[i]

e and w are standard normal. A random effect is an entry of the state whose transition is 1 within
a level of its factor and 0 at the next level. One between those gives an AR(1) process.

Each record has a likelihood for its eta. If that is Gaussian, the filter is exact. If it is
censored or a Gaussian mixture, the state's posterior is replaced after each record by the Gaussian
with the same moments. That is assumed-density filtering, and is exact for a subject's last record.
It is rough for several records near a bound, so there a lone random intercept is integrated out by
adaptive quadrature.

A `point` holds mean, variance, loading and transition end to end. A row of `bounds` holds the
nearest bound, its side, the log likelihood on it, and for quadrature the number of its subject's
rows from this one on. A row of `kernels` holds the centres, SDs and log weights of the record's
Gaussians. Log densities lack the constant -log(2 pi) / 2. Where a variance underflows to zero, they
may be NaN.
"""

import math

import numpy as np

from bayeshrv.beats.loops import compiled

# The tape has the log predictive density and its first four derivatives in the predicted mean,
# and from this column on the state's posterior mean and covariance.
_STATE = 5
_FAR_TAIL, _CERTAIN = -30.0, 8.0
# The trapezoidal rule under a sinh substitution, since a censored posterior has a long tail.
_STEPS = np.linspace(-1.7, 1.7, 17)
_NODES = 2 * np.sinh(_STEPS)
_LOG_WEIGHTS = np.log(2 * np.cosh(_STEPS) * (_STEPS[1] - _STEPS[0]) / math.sqrt(2 * math.pi))


@compiled
def _log_normal_cdf(t: float, slope: float) -> tuple[float, float, float, float, float]:
    """With its first four derivatives in a variable on which t has this slope."""
    if t > _CERTAIN:
        return 0.0, 0.0, 0.0, 0.0, 0.0
    log_density = -(t * t + math.log(2 * math.pi)) / 2
    if t < _FAR_TAIL:
        value = log_density - math.log(-t) - 1 / t**2
        a, b, c, d = -t - 1 / t + 2 / t**3, 1 / t**2 - 1, -2 / t**3, 6 / t**4
    else:
        value = math.log(math.erfc(-t / math.sqrt(2)) / 2)
        a = math.exp(log_density - value)
        b = -a * (t + a)
        c = -b * (t + a) - a * (1 + b)
        d = -c * (t + 2 * a) - 2 * b * (1 + b)
    return value, a * slope, b * slope**2, c * slope**3, d * slope**4


@compiled
def _predictive(
    mean: float, variance: float, bounds: np.ndarray, kernels: np.ndarray, out: np.ndarray
) -> None:
    """The log of a record's likelihood averaged over Normal(mean, variance), with derivatives.

    It is a sum of one part on the bound and one for each kernel inside the range. The derivatives
    of a sum and of its logarithm are related as moments and cumulants are.
    """
    bound, side, count = bounds[0], bounds[1], kernels.size // 3
    top, m0, m1, m2, m3, m4 = -np.inf, 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(count + 1):
        if k == count:
            slope = side / math.sqrt(variance)
            value, a, b, c, d = _log_normal_cdf(slope * (mean - bound), slope)
            value += bounds[2]
        else:
            error, sd = kernels[k] - mean, kernels[count + k]
            total = variance + sd * sd
            width = sd * math.sqrt(variance / total)
            room = side * (bound - mean - error * variance / total) / width
            value, a, b, c, d = _log_normal_cdf(room, -side * sd * sd / (total * width))
            value += kernels[2 * count + k] - (error * error / total + math.log(total)) / 2
            a, b = a + error / total, b - 1 / total
        old, new = (math.exp(top - value), 1.0) if value > top else (1.0, math.exp(value - top))
        top, m0, m1 = max(top, value), old * m0 + new, old * m1 + new * a
        m2, m3 = old * m2 + new * (b + a * a), old * m3 + new * (c + 3 * a * b + a**3)
        m4 = old * m4 + new * (d + 4 * a * c + 3 * b * b + 6 * a * a * b + a**4)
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
    variance and loading.
    """
    n, one = len(bounds), np.zeros(_STATE)
    width = math.sqrt(tape[last, _STATE + 1])
    u, terms = np.empty(_NODES.size), np.empty(_NODES.size)
    slopes = np.zeros((2, last + 1 - first, u.size))
    for k in range(u.size):
        u[k] = tape[last, _STATE] + width * _NODES[k]
        terms[k] = _LOG_WEIGHTS[k] + math.log(width) - u[k] * u[k] / 2
    for j, i in enumerate(range(first, last + 1)):
        for k in range(u.size):
            _predictive(
                point[i] + point[2 * n + i] * u[k], point[n + i], bounds[i], kernels[i], one
            )
            terms[k] += one[0]
            slopes[0, j, k], slopes[1, j, k] = one[1], (one[2] + one[1] ** 2) / 2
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
    """The tape, whose first column is each record's log density given those before it."""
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
    """The gradient of the weighted sum of the log densities, by reverse-mode differentiation.

    An average over a Gaussian obeys the heat equation, which turns derivatives in the variance
    into those in the mean.
    """
    n = len(bounds)
    size = point.size // (2 * n) - 1
    matrices = point[2 * n :].reshape(2, n, size)
    loading, transition = matrices[0], matrices[1]
    gradient = np.zeros(point.size)
    by = gradient[2 * n :].reshape(2, n, size)  # the loadings, and the transitions
    covariance, by_covariance = np.zeros((size, size)), np.zeros((size, size))
    gain, by_gain, by_state = np.zeros(size), np.zeros(size), np.zeros(size)
    for i in range(n - 1, -1, -1):
        last = i - 1  # the first transition is 0, so row -1 has no effect
        a, b, c, d = tape[i, 1], tape[i, 2], tape[i, 3], tape[i, 4]
        if not is_gaussian[0] and bounds[i, 3]:
            weight = weights[i + int(bounds[i, 3]) - 1]
            gradient[i], gradient[n + i], by[0, i, 0] = weight * a, weight * b, weight * c
            continue
        for j in range(size):
            gain[j] = 0.0
            for k in range(size):
                kept = tape[last, _STATE + size * (1 + j) + k] * transition[i, j] * transition[i, k]
                covariance[j, k] = kept + (1 - transition[i, j] ** 2 if j == k else 0.0)
                gain[j] += covariance[j, k] * loading[i, k]
        by_a = by_b = 0.0
        for j in range(size):
            pulled = 0.0
            for k in range(size):
                pulled += by_covariance[j, k] * gain[k]
            by_a, by_b = by_a + by_state[j] * gain[j], by_b + pulled * gain[j]
            by_gain[j] = by_state[j] * a + 2 * b * pulled
        by_mean = weights[i] * a + by_a * b + by_b * c
        by_variance = weights[i] * (b + a * a) / 2 + by_a * (c / 2 + a * b)
        by_variance += by_b * (d / 2 + b * b + a * c)
        gradient[i], gradient[n + i] = by_mean, by_variance
        for j in range(size):
            by_gain[j] += by_variance * loading[i, j]
        for j in range(size):
            by_state[j] += by_mean * loading[i, j]
            by_loading = by_mean * transition[i, j] * tape[last, _STATE + j] + by_variance * gain[j]
            by_transition = by_state[j] * tape[last, _STATE + j]
            for k in range(size):
                by_loading += covariance[j, k] * by_gain[k]
                whole = by_gain[j] * loading[i, k] + by_gain[k] * loading[i, j]
                whole = by_covariance[j, k] + whole / 2
                excess = tape[last, _STATE + size * (1 + j) + k] - (1.0 if j == k else 0.0)
                by_transition += 2 * whole * transition[i, k] * excess
                by_covariance[j, k] = whole * transition[i, j] * transition[i, k]
            by[0, i, j], by[1, i, j] = by_loading, by_transition if i else 0.0
            by_state[j] *= transition[i, j]
    return gradient


@compiled
def accumulate(transition: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """state[i] = transition[i] state[i - 1] + inputs[i]."""
    state = inputs.copy()
    for i in range(1, len(state)):
        for j in range(state.shape[1]):
            state[i, j] += transition[i, j] * state[i - 1, j]
    return state
