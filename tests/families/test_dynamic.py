"""The recursion of `dynamic`, against SciPy and plain formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal, stats

from bayeshrv.families.dynamic import recursion
from bayeshrv.families.dynamic.family import DYNAMIC, Heart, as_point, draw_beats
from bayeshrv.families.dynamic.implied import gain

MEMORY = np.r_[1.1, -0.4, 0.3, np.zeros(8), 0.1]
VALUES = {"sigma": 15.0, "inv_nu": 0.15, "fast_sd": 0.15, "slow_sd": 0.3, "fast_minutes": 0.05}
VALUES |= {"slow_minutes": 1.0, "memory": MEMORY}
STEADY = VALUES | {"fast_sd": 0.0, "slow_sd": 0.0}
FREE = Heart(850.0, 4.0, (500.0, 1400.0), (100.0, 3000.0))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
RULE = np.array([_NODES, _WEIGHTS]) / 2


def beats_and_rows(n, values=VALUES, gaps=(), heart=FREE):
    beats = draw_beats(values, n, np.random.default_rng(1), heart)
    unseen = np.zeros(n)
    unseen[[0, *gaps]] = 3.0
    return beats, np.c_[beats[:, :2], unseen]


def tape_of(rows, values=VALUES):
    return recursion.forward(as_point(values), rows, FREE.clock, RULE)


def test_each_probability_is_the_student_t_mass_of_its_tick():
    _, rows = beats_and_rows(300, gaps=[50])
    tape = tape_of(rows)
    law = stats.t(1 / 0.15, tape[:, recursion.MEAN], tape[:, recursion.VARIANCE] ** 0.5)
    expected = np.log(law.cdf(rows[:, 1] + 2) - law.cdf(rows[:, 1] - 2))
    found = tape[:, recursion.LOG_KERNEL] + stats.t.logpdf(0, 1 / 0.15)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_after_a_gap_each_forecast_is_the_best_from_the_known_intervals():
    """The autocovariances give that forecast and its error through the normal equations."""
    phi = np.zeros(0)
    for partial in np.tanh(MEMORY):
        phi = np.r_[phi - partial * phi[::-1], partial]
    response = signal.lfilter([1], np.r_[1, -phi], signal.unit_impulse(3000))
    covariance = np.array([response[k:] @ response[: response.size - k] for k in range(13)])
    _, rows = beats_and_rows(40, STEADY, gaps=[20])
    tape = tape_of(rows, STEADY)
    for known in range(1, 13):
        t, best = 19 + known, linalg.solve_toeplitz(covariance[:known], covariance[1 : known + 1])
        level, past = tape[t, recursion.LEVEL], rows[20 : t + 1, 0][::-1]
        error = covariance[0] - best @ covariance[1 : known + 1]
        assert tape[t, recursion.MEAN] == pytest.approx(level + best @ (past - level))
        expected = (15 * rows[t, 0] / 850) ** 2 * error + 1.2**2
        assert tape[t, recursion.VARIANCE] == pytest.approx(expected)


@given(st.integers(0, 2**32 - 1))
def test_gradient_matches_differences(seed):
    rng, (_, rows) = np.random.default_rng(seed), beats_and_rows(80, gaps=[9, 11, 40])
    point = (
        as_point(VALUES) * rng.lognormal(0, 0.4, 18) + np.r_[np.zeros(6), rng.normal(0, 0.1, 12)]
    )

    data, weights = (rows, FREE.clock, RULE), rng.uniform(0, 2, len(rows))

    def total(at):
        return weights @ recursion.forward(at, *data)[:, recursion.LOG_KERNEL]

    numeric = [(total(point + h) - total(point - h)) / 2e-6 for h in 1e-6 * np.eye(18)]
    gradient = recursion.backward(point, *data, recursion.forward(point, *data), weights)
    np.testing.assert_allclose(gradient, numeric, rtol=1e-5, atol=1e-5)


def test_no_forecast_looks_ahead_and_a_long_gap_leaves_no_trace():
    _, rows = beats_and_rows(200)
    changed = rows.copy()
    changed[100:, 1] += 40
    changed[101:, 0] += 40
    forecasts = [recursion.MEAN, recursion.VARIANCE]
    assert np.array_equal(tape_of(rows)[:101, forecasts], tape_of(changed)[:101, forecasts])
    rows[100, 2] = 1e5
    np.testing.assert_allclose(tape_of(rows)[100:, forecasts], tape_of(rows[100:])[:, forecasts])


def test_simulation_follows_the_likelihood_s_own_forecasts():
    values = VALUES | {"sigma": 9.0, "slow_sd": 0.1}  # above a tick, and far from the range's ends
    beats, rows = beats_and_rows(3000, values)
    tape = tape_of(rows, values)[2000:]
    np.testing.assert_allclose(tape[:, recursion.MEAN], beats[2000:, 2], rtol=1e-6)
    np.testing.assert_allclose(tape[:, recursion.VARIANCE] ** 0.5, beats[2000:, 3], rtol=1e-4)


def test_readable_quantities_are_those_of_a_long_simulation():
    values = VALUES | {"sigma": 2.0}
    heart = Heart(850.0, 0.0, FREE.levels_ms, FREE.intervals_ms)
    before, after, mean, scale = draw_beats(values, 300_000, np.random.default_rng(2), heart).T
    derived = DYNAMIC.with_derived(values)
    assert np.log(scale / before).std() == pytest.approx(derived["scale_sd"], rel=0.05)
    unexplained = (after - mean).var() / (after - before).var()
    assert 1 - unexplained == pytest.approx(derived["predictable"], abs=0.015)
    cycles, power = signal.welch(after, nperseg=256)
    implied = 2 * (after - mean).var() * gain(MEMORY, cycles[8:-1])
    np.testing.assert_allclose(power[8:-1], implied, rtol=0.25)


def test_wild_parameters_stay_within_the_range():
    wild = VALUES | {"sigma": 200.0, "inv_nu": 1.0, "slow_sd": 2.0}
    rr_ms = draw_beats(wild, 20_000, np.random.default_rng(3), Heart.at_rest())[:, 1]
    assert 299.9 < rr_ms.min() < rr_ms.max() < 2000.1


def test_a_calm_spell_on_a_coarse_clock_ends():
    values = VALUES | {"sigma": 8.0, "slow_sd": 0.5, "slow_minutes": 10.0}
    beats = draw_beats(values, 300_000, np.random.default_rng(4), Heart.at_rest(1000 / 128))
    assert np.median(850 * beats[:, 3] / beats[:, 0]) == pytest.approx(8.0, rel=0.15)


def test_one_stray_interval_does_not_set_the_range_of_a_simulation():
    rr_ms = np.r_[np.linspace(600, 1000, 500), 12.0]
    assert Heart.of(rr_ms, 4.0).intervals_ms == pytest.approx((310, 1000), abs=1)
