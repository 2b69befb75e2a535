"""Greedy EM and the RMSSD construction."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeshrv as bh
from bayeshrv.families.mixture.greedy_em import GaussianMixture
from bayeshrv.signals import Signal, make_histogram

TRUTH = GaussianMixture(
    np.array([0.3, 0.5, 0.2]), np.array([600.0, 800.0, 1050.0]), np.array([30.0, 60.0, 40.0])
)


def on_ticks(values, tick=7.8125):
    return Signal.from_values(np.round(values / tick) * tick, "rr", resolution_ms=tick)


def test_density_and_bin_probabilities_match_scipy():
    x, parts = np.linspace(400, 1300, 31), stats.norm(TRUTH.mu, TRUTH.sigma)
    np.testing.assert_allclose(np.exp(TRUTH.logpdf(x)), parts.pdf(x[:, None]) @ TRUTH.weight)
    expected = np.diff(parts.cdf(x[:, None]) @ TRUTH.weight)
    np.testing.assert_allclose(np.exp(TRUTH.log_bin_probability(x)), expected, rtol=1e-7)
    [far] = TRUTH.log_bin_probability(np.array([5000.0, 6000.0]))
    assert far == pytest.approx(np.log(0.5) + stats.norm.logsf(70))


def test_greedy_em_recovers_a_known_mixture():
    sequence = bh.greedy_em(on_ticks(TRUTH.sample(50_000, np.random.default_rng(0))))
    assert [mixture.weight.size for mixture in sequence] == list(range(1, 11))
    for name, tolerance in (("weight", 0.01), ("mu", 2), ("sigma", 1.5)):
        assert getattr(sequence[2], name) == pytest.approx(getattr(TRUTH, name), abs=tolerance)


@pytest.mark.parametrize("share", [0.3, 0.99])
def test_no_component_collapses_onto_a_tick(share):
    rng = np.random.default_rng(1)
    values = np.where(rng.random(5000) < share, 800, rng.normal(800, 40, 5000))
    for mixture in bh.greedy_em(on_ticks(values), max_components=6):
        assert mixture.sigma.min() >= 7.8125 / 2
        assert np.isfinite(mixture.log_likelihood)


@pytest.mark.study
@pytest.mark.parametrize("record", ["nsr001", "nsr029"])
def test_greedy_em_is_no_worse_than_scikit_learn_for_any_seed(shared, record):
    import sklearn.mixture

    signal = bh.make_signal(bh.read(shared / "physionet" / "nsr2db" / record), "hr")
    signal = Signal.from_values(signal.values[::10], "hr", resolution_ms=signal.resolution_ms)
    histogram = make_histogram(signal)
    runs = [bh.greedy_em(histogram, max_components=5, seed=seed) for seed in range(3)]
    for k in range(2, 6):
        rival = sklearn.mixture.GaussianMixture(k, n_init=3, random_state=0)
        rival.fit(signal.values[:, None])
        parts = stats.norm(rival.means_.ravel(), np.sqrt(rival.covariances_.ravel()))
        probability = -np.diff(parts.sf(histogram.edges[:, None]) @ rival.weights_)
        theirs = histogram.counts @ np.log(probability) / histogram.n
        ours = [run[k - 1].log_likelihood / histogram.n for run in runs]
        assert min(ours) >= theirs - 1e-4
        assert np.ptp(ours) <= 1e-4


@pytest.mark.parametrize("options", [{"max_components": 0}, {"max_components": 2.5}, {"seed": -1}])
def test_greedy_em_refuses_bad_options(options):
    with pytest.raises(bh.BayesHRVError, match="whole number"):
        bh.greedy_em(on_ticks(np.linspace(600, 900, 100)), **options)


def test_greedy_em_takes_the_heart_rate_of_a_recording():
    rr_ms = np.random.default_rng(2).normal(800, 30, 1000)
    [single] = bh.greedy_em(bh.Recording.from_intervals(rr_ms, "ms"), max_components=1)
    assert single.mu == pytest.approx([np.mean(60_000 / rr_ms)], abs=0.02)


def alternating(*rmssd):
    return Signal.from_values(np.outer(rmssd, np.tile([1, -1], 250)).ravel(), "increments")


def test_rmssd_mixture_is_the_histogram_of_block_rmssd():
    mixture = bh.rmssd_mixture(alternating(10, 12, 19, 35, 60))
    assert mixture.sigma == pytest.approx([15, 35, 55])
    assert mixture.weight == pytest.approx([0.6, 0.2, 0.2])
    assert not mixture.mu.any()
    assert bh.rmssd_mixture(alternating(20)).sigma == pytest.approx([20])


@pytest.mark.parametrize(
    ("signal", "options", "message"),
    [
        (alternating(10), {"block": 501}, "do not fill one block"),
        (alternating(10), {"bins": 0}, "whole number"),
        (alternating(0, 0), {}, "constant"),
        (Signal.from_values(np.arange(600), "rr"), {}, "describes increments"),
    ],
)
def test_rmssd_mixture_refuses_bad_input(signal, options, message):
    with pytest.raises(bh.BayesHRVError, match=message):
        bh.rmssd_mixture(signal, **options)


@pytest.mark.parametrize("record", ["nsr001", "nsr004", "nsr029"])
def test_surrogates_have_the_reference_alpha(shared, record):
    table = pd.read_csv(shared / "reference" / "stable_fits.csv", index_col="record")
    mixture = bh.rmssd_mixture(bh.read(shared / "physionet" / "nsr2db" / record))
    values = mixture.sample(table.loc[record, "n"], np.random.default_rng(0))
    fit = bh.fit(Signal.from_values(values, "increments"), "stable", method="map")
    # Both surrogates are random draws, each with a standard error near 0.005.
    assert fit.estimates()["alpha"] == pytest.approx(table.loc[record, "alpha_surrogate"], abs=0.02)
