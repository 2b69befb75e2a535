import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

from bayeshrv.errors import BayesHRVError
from bayeshrv.inference.latent import build_latent_model, latent_variance
from bayeshrv.results.fit import fit
from bayeshrv.results.pymc_model import build_model
from bayeshrv.signals import Signal, make_histogram


@pytest.fixture(scope="module")
def series():
    return Signal.from_values(stats.t(4, 0.3, 0.8).rvs(200, random_state=0), "lf")


@pytest.fixture(scope="module")
def integrated(series):
    return fit(series, "student-t", dependence="none", draws=2000)


@pytest.fixture(scope="module")
def explicit(series):
    with build_latent_model(series):
        tree = pm.sample(2500, tune=600, chains=2, cores=1, random_seed=0, progressbar=False)
    return tree["posterior"]


@pytest.mark.study
@pytest.mark.parametrize("name", ["mu", "sigma", "inv_nu"])
def test_explicit_and_integrated_models_give_the_same_posterior(explicit, integrated, name):
    levels, reference = [0.1, 0.5, 0.9], integrated.draws()[name]
    difference = np.quantile(explicit[name].values, levels) - np.quantile(reference, levels)
    assert np.abs(difference).max() < 0.2 * reference.std()


@pytest.mark.study
def test_latent_variance_matches_the_sampled_u(explicit, integrated, series):
    ours = latent_variance(integrated, series)
    np.testing.assert_array_equal(ours["time_s"], series.time_s)
    for name, level in {"lower": 0.025, "estimate": 0.5, "upper": 0.975}.items():
        ratio = np.log(ours[name].values / np.quantile(explicit["u"].values, level, axis=(0, 1)))
        assert abs(ratio.mean()) < 0.04
        assert np.abs(ratio).max() < 0.3


@pytest.mark.study
def test_on_a_clock_integrating_u_gives_the_model_on_counts():
    values = 8 * np.round(stats.t(3, 0, 1.2).rvs(60, random_state=1))
    series = Signal.from_values(values, "increments", resolution_ms=8.0)
    priors = {"nu": {"distribution": "Gamma", "alpha": 2, "beta": 0.1}}
    latent = build_latent_model(series, priors=priors)
    counts = build_model(series, "student-t", priors=priors).compile_logp(mode="FAST_COMPILE")
    logp = latent.compile_logp(mode="FAST_COMPILE")
    start = latent.initial_point()
    point = {name: value for name, value in start.items() if np.ndim(value) == 0}
    u_name = latent.rvs_to_values[latent["u"]].name
    # The u are independent given the parameters: vary the u of one distinct value at a time.
    w = np.arange(-8, 30, 0.25)
    base = np.zeros(values.size)
    total = at_base = float(logp(point | {u_name: base}))
    for value in np.unique(values):
        one = np.arange(values.size) == np.argmax(values == value)
        along = [logp(point | {u_name: base + one * x}) - at_base for x in w]
        total += np.sum(values == value) * (special.logsumexp(along) + np.log(0.25))
    blocks = make_histogram(series).block_counts  # whose values may come in any order
    orders = special.gammaln(blocks.sum(axis=1) + 1).sum() - special.gammaln(blocks + 1).sum()
    assert total + orders == pytest.approx(counts(point), abs=1e-4)


@pytest.mark.study
def test_unsuitable_input_is_refused(series, integrated):
    with pytest.raises(BayesHRVError, match="shorter stretch"):
        build_latent_model(Signal.from_values(np.arange(10_001), "lf"))
    with pytest.raises(BayesHRVError, match="histogram"):
        build_latent_model(make_histogram(series))
    with pytest.raises(BayesHRVError, match="Unknown parameter"):
        build_latent_model(series, priors={"alpha": {}})
    with pytest.raises(BayesHRVError, match="signal hf, not lf"):
        latent_variance(integrated, Signal.from_values(series.values, "hf"))
    with pytest.raises(BayesHRVError, match="this one is gaussian"):
        latent_variance(fit(series, "gaussian", method="map", dependence="none"), series)
