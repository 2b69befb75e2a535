"""Priors, specs, boundaries, diagnostics, the dependence correction and stored fits."""

import json

import numpy as np
import pandas as pd
import preliz as pz
import pytest
import xarray as xr
from scipy import signal as filters
from scipy import stats

import bayeshrv as bh
from bayeshrv.inference.diagnostics import diagnose
from bayeshrv.inference.target import Target
from bayeshrv.inference.truncated_gaussian import TruncatedGaussian


def increments(values):
    return bh.Signal.from_values(np.round(values), "increments", resolution_ms=1.0)


@pytest.fixture(scope="module")
def heavy():
    return increments(20 * np.random.default_rng(0).standard_t(4, 5000))


@pytest.mark.parametrize("method", ["map", "mcmc"])
def test_the_posterior_matches_a_grid_computed_with_scipy(method):
    values = np.round(20 * np.random.default_rng(3).normal(size=400))
    signal = increments(values)
    sigma = np.linspace(14, 28, 1400)[:, None]
    mass = stats.norm.cdf(values + 0.5, 0, sigma) - stats.norm.cdf(values - 0.5, 0, sigma)
    prior = stats.lognorm.logpdf(sigma[:, 0], 1.5, scale=bh.make_histogram(signal).spread)
    log_density = np.log(mass).sum(axis=1) + prior
    cdf = np.cumsum(np.exp(log_density - log_density.max()))
    expected = np.interp([0.5, 0.025, 0.975], cdf / cdf[-1], sigma[:, 0])
    row = bh.fit(signal, "gaussian", method=method, dependence="none").summary().loc["sigma"]
    np.testing.assert_allclose(row[["estimate", "lower", "upper"]], expected, atol=0.15)


@pytest.mark.parametrize("method", ["map", "mcmc"])
def test_an_interval_at_alpha_two_reaches_it_and_stays_inside(method):
    light = increments(np.random.default_rng(1).uniform(-20, 20, (20_000, 4)).sum(axis=1))
    fit = bh.fit(light, "stable", method=method)
    row = fit.summary().loc["alpha"]
    assert 1.99 < row["lower"] < row["upper"] == 2.0
    assert fit.draws()["alpha"].max() <= 2.0


@pytest.mark.parametrize("method", ["map", "mcmc"])
def test_the_widening_of_an_autoregressive_mean_is_the_known_factor(method):
    rho = 0.9
    series = filters.lfilter([1.0], [1.0, -rho], np.random.default_rng(4).normal(size=100_000))
    signal = bh.Signal.from_values(np.round(800 + 10 * series), "rr", resolution_ms=1.0)
    found = bh.fit(signal, "gaussian", method=method).dependence
    assert found.widening["mu"] == pytest.approx(np.sqrt((1 + rho) / (1 - rho)), rel=0.25)
    assert found.effective_beats == pytest.approx(100_000 * (1 - rho) / (1 + rho), rel=0.4)


def test_the_block_length_can_be_set(heavy):
    assert bh.fit(heavy, "student-t", method="map", block_length=250).dependence.n_blocks == 20


def test_a_short_recording_is_warned_about(heavy):
    with pytest.warns(bh.BayesHRVWarning, match="too short"):
        bh.fit(heavy.slice(0, 200), "student-t", method="map")


@pytest.mark.parametrize("mean", [-1.0, 1.9, 2.3])
def test_truncated_draws_and_their_transport_match_scipy(mean):
    def law(sd):
        covariance = sd**2 * np.array([[1.0, 0.5], [0.5, 1.0]])
        bounds = np.array([-np.inf, 0.5]), np.array([np.inf, 2.0])
        return TruncatedGaussian(np.array([0.0, mean]), covariance, *bounds)

    narrow = law(0.05).sample(2000, np.random.default_rng(0))
    for sd, draws in ((0.05, narrow), (0.4, law(0.05).transport(narrow, law(0.4)))):
        exact = stats.truncnorm((0.5 - mean) / sd, (2 - mean) / sd, mean, sd)
        assert stats.kstest(draws[:, 1], exact.cdf).statistic < 0.005


def test_failed_diagnostics_are_explained():
    draws = np.random.default_rng(0).normal(size=(4, 500))
    assert not diagnose({"a": draws}, np.zeros(9, bool), remedy="").problems
    apart = {"a": draws + np.arange(4)[:, None]}
    text = " ".join(diagnose(apart, np.ones(9, bool), remedy="").problems)
    assert all(words in text for words in ("did not converge", "independent ones", "diverged"))


@pytest.mark.parametrize(("needed", "converged"), [(0.99, True), (1.0, False)])
def test_a_run_that_fails_by_a_divergence_alone_is_repeated_with_smaller_steps(
    heavy, monkeypatch, needed, converged
):
    sample = Target.sample

    def diverge_once(self, table, **settings):
        eta, sampler = sample(self, table, **settings)
        diverging = sampler["diverging"].copy()
        diverging[0, 0] = settings["target_accept"] < needed
        return eta, sampler | {"diverging": diverging}

    monkeypatch.setattr(Target, "sample", diverge_once)
    assert bh.fit(heavy, "stable", warn=False).converged is converged


@pytest.mark.study
def test_too_few_draws_are_not_called_converged(heavy):
    with pytest.warns(bh.BayesHRVWarning):
        assert not bh.fit(heavy, "student-t", draws=30).converged


@pytest.mark.study
def test_the_seed_fixes_the_draws(heavy):
    first, again, other = (bh.fit(heavy, "student-t", seed=s).draws()["nu"] for s in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.study
def test_a_prior_by_name_or_in_a_spec_restricts_the_fit(heavy, tmp_path):
    spec = tmp_path / "own.toml"
    spec.write_text(
        'family = "student-t"\n[priors.nu]\ndistribution = "Uniform"\nlower = 8.0\nupper = 20.0\n'
    )
    by_name = bh.fit(heavy, "student-t", priors={"nu": pz.Uniform(8.0, 20.0)})
    assert 8 <= by_name.draws()["nu"].min() < by_name.estimates()["nu"] < 8.5
    loaded = bh.load(bh.fit(heavy, spec).save(tmp_path / "own.nc"))
    pd.testing.assert_frame_equal(loaded.summary(), by_name.summary())


def test_prior_predictive_draws_follow_the_prior(heavy):
    tree = bh.prior_predictive(heavy, "gaussian", priors={"sigma": pz.Normal(50, 1)}, draws=100)
    assert float(tree["prior"]["sigma"].mean()) == pytest.approx(50, abs=0.4)
    assert float(tree["prior_predictive"]["increments"].std()) == pytest.approx(50, abs=1)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("stabel", {}, "Choose one of: stable"),
        ("stable", {"priors": {"alfa": pz.Uniform(1, 2)}}, "alpha, scale"),
        ("stable", {"priors": {"alpha": 1.5}}, "PreliZ"),
        ("stable", {"priors": {"alpha": pz.Uniform(3, 4)}}, "no mass"),
        ("stable", {"priors": {"alpha": {"distribution": "Nope"}}}, "no distribution"),
        ("stable", {"components": 2}, "no components"),
        ("stable", {"method": "vi"}, "mcmc, map"),
        ("stable", {"seed": -1}, "at least 0"),
        ("scale-mixture", {"components": 11}, "1 to 10"),
        ("scale-mixture", {"priors": {"weight": pz.Dirichlet([1, 2, 3])}}, "equal"),
        ("exgaussian", {}, "Use it on: rr"),
        ("missing.toml", {}, "not a readable model spec"),
    ],
)
def test_bad_settings_name_the_remedy(heavy, model, options, words):
    with pytest.raises(bh.BayesHRVError, match=words):
        bh.fit(heavy, model, **options)


def test_components_can_be_listed_by_weight(heavy):
    table = bh.fit(heavy, "scale-mixture", method="map").summary(by_weight=True)
    assert table.filter(like="weight", axis=0)["estimate"].is_monotonic_decreasing


@pytest.mark.study
def test_a_saved_fit_opens_whole_and_in_plain_arviz(heavy, tmp_path):
    import arviz as az

    fit = bh.fit(heavy, "scale-mixture", components="auto", warn=False)
    path = fit.save(tmp_path / "fit.nc")
    loaded = bh.load(path)
    assert json.dumps(loaded.to_dict(), allow_nan=False) == json.dumps(fit.to_dict())
    assert loaded.histogram.fingerprint == fit.histogram.fingerprint
    assert loaded.check().l2 == fit.check().l2
    assert bh.load(loaded.save(path)).settings == loaded.settings
    with xr.open_datatree(path) as tree:
        assert "log_likelihood" not in tree
        assert list(az.summary(tree).index) == list(fit.summary().index)


def test_a_newer_or_damaged_file_is_refused(heavy, tmp_path):
    path = bh.fit(heavy, "gaussian", method="map").save(tmp_path / "fit.nc")
    tree = bh.load(path).tree
    tree.attrs["bayeshrv_format"] = 99
    tree.to_netcdf(tmp_path / "new.nc")
    with pytest.raises(bh.BayesHRVError, match="Upgrade"):
        bh.load(tmp_path / "new.nc")
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(bh.BayesHRVError, match="damaged"):
        bh.load(path)
