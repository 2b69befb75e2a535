"""Intervals on short recordings, and on memory that outlasts a block."""

import numpy as np
import pytest
from scipy.signal import lfilter

import bayeshrv as bh
from bayeshrv.inference.dependence import (
    choose_merge,
    sandwich,
    variance_inflation,
    with_low_frequency_floor,
)
from bayeshrv.inference.truncated_gaussian import TruncatedGaussian


def autoregressive(rng, beats, memory):
    rho = np.exp(-1 / memory)
    noise = rng.normal(size=beats)
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, zi=[rho * rng.normal()])[0]


def rr(beats, seed=0):
    values = 850 + 40 * autoregressive(np.random.default_rng(seed), beats, 10)
    return bh.Signal.from_values(np.round(values), "rr", resolution_ms=1.0)


def test_the_mean_of_five_minutes_is_covered_where_blocks_alone_fall_short():
    rng, covered = np.random.default_rng(0), []
    for _ in range(400):
        series = autoregressive(rng, 350, 30)
        plain = np.array([[series.var() / 350]])
        influence = (series - series.mean()).reshape(14, 25).sum(axis=1, keepdims=True) / 350
        blocks = sandwich(plain, influence, choose_merge(influence))
        both = np.r_[blocks[0], with_low_frequency_floor(plain, blocks, influence, 350)[0]]
        covered.append(abs(series.mean()) <= 1.96 * np.sqrt(both))
    by_blocks, with_memory = np.mean(covered, axis=0)
    assert by_blocks < 0.85
    assert 0.93 < with_memory < 0.99


def test_an_independent_day_is_hardly_widened():
    days = np.random.default_rng(1).normal(size=(100, 256, 2)) / np.sqrt(256)
    assert np.median([variance_inflation(day, 100_000) for day in days]) < 1.08**2


@pytest.mark.parametrize("influence", [np.zeros((1, 2)), np.zeros((14, 2))])
def test_blocks_that_say_nothing_leave_the_plain_variance(influence):
    np.testing.assert_allclose(variance_inflation(influence, 350), 1)


def test_widening_at_a_bound_leaves_the_other_parameter_on_its_estimate():
    mode, at_bound = np.array([2.0, 3.0]), np.array([True, False])
    bounds = np.array([0.5, -np.inf]), np.array([2.0, np.inf])
    plain = TruncatedGaussian(np.array([3.0, 3.0]), 0.01 * np.eye(2), *bounds)
    wide = plain.widened(0.04 * np.array([[1.0, 0.8], [0.8, 1.0]]), mode, at_bound)
    draws = plain.transport(plain.sample(1000, np.random.default_rng(0)), wide)
    assert np.median(draws[:, 1]) == pytest.approx(3.0, abs=0.05)


def test_five_minutes_do_not_warn_and_two_give_advice_that_needs_no_more_beats():
    assert bh.fit(rr(300), "gaussian", method="map").warnings == ()
    (note,) = bh.fit(rr(150), "gaussian", method="map", warn=False).warnings
    assert "150 beats" in note
    assert "a third wider" in note
    assert "longer recording" not in note


def test_a_fit_allows_for_slow_memory_unless_the_block_length_is_set():
    chosen = bh.fit(rr(350), "gaussian", method="map")
    with pytest.warns(bh.BayesHRVWarning, match="Leave the block length out"):
        fixed = bh.fit(rr(350), "gaussian", method="map", block_length=25)
    assert chosen.dependence.n_blocks == fixed.dependence.n_blocks
    assert chosen.estimates() == fixed.estimates()
    assert chosen.dependence.widening["mu"] > 1.2 * fixed.dependence.widening["mu"]
