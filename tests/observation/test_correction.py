"""`allow_for_dependence` and `plot_predictive`, against `fit` and against a known truth."""

import runpy
import sys
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import pytest
from matplotlib.figure import Figure
from scipy import signal, stats

import bayeshrv as bh

from .test_observe import DYNAMIC

ROOT = Path(__file__).resolve().parents[2]
SAMPLER = {"random_seed": 0, "progressbar": False}


def drifting(seed=0, n=20_000, sd=20.0, drift=0.4):
    """Gaussian increments whose log SD is an AR(1) with a memory of 50 beats."""
    rng, rho = np.random.default_rng(seed), np.exp(-1 / 50)
    level = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=n))
    values = sd * np.exp(drift * level) * rng.normal(size=n)
    return bh.Signal.from_values(values, "increments", name=f"record {seed}")


def tree_of(**draws):
    return az.from_dict({"posterior": {name: np.asarray(v)[None] for name, v in draws.items()}})


def plain_tree(fit):
    """The fit's uncorrected draws stand in for those of `pm.sample`, which is slow to compile."""
    return tree_of(**fit.draws(300, plain=True))


def sd(tree, name, group="posterior"):
    return tree[group][name].std(("chain", "draw")).values


@pytest.fixture(scope="module")
def gaussian():
    fit = bh.fit(drifting(), "gaussian", method="map")
    return fit, bh.build_model(fit.histogram, "gaussian"), plain_tree(fit)


@pytest.mark.parametrize(
    ("name", "options"), [("stable", {}), ("student-t", {}), ("scale-mixture", {"components": 2})]
)
def test_the_correction_is_that_of_fit(name, options):
    fit = bh.fit(drifting(), name, method="map", **options)
    model, given = bh.build_model(fit.histogram, name, **options), plain_tree(fit)
    before = given.copy(deep=True)
    tree = bh.allow_for_dependence(given, model)
    for variable, draws in fit.draws(300).items():
        np.testing.assert_allclose(sd(tree, variable), draws.std(axis=0), rtol=0.1)
        assert (sd(tree, variable) > 1.5 * sd(tree, variable, "plain_posterior")).all()
    assert given.identical(before)
    assert bh.allow_for_dependence(tree, model).identical(tree)  # twice is as once


@pytest.mark.lowest
def test_deterministics_follow_the_corrected_draws_and_other_groups_stay(gaussian):
    fit, _, given = gaussian
    with pm.Model() as model:
        log_sd = pm.Normal("log_sd", 3, 2)
        bh.observe(
            "beats", "gaussian", fit.histogram, sigma=pm.Deterministic("sigma", np.exp(log_sd))
        )
    sigma = given["posterior"]["sigma"].values[0]
    given = tree_of(log_sd=np.log(sigma), sigma=sigma)
    given["sample_stats"] = given["posterior"].to_dataset()
    tree = bh.allow_for_dependence(given, model)
    np.testing.assert_allclose(tree["posterior"]["sigma"], np.exp(tree["posterior"]["log_sd"]))
    assert sd(tree, "sigma") == pytest.approx(fit.summary()["sd"]["sigma"], rel=0.1)
    assert tree["sample_stats"].to_dataset().identical(given["sample_stats"].to_dataset())


def test_a_posterior_on_a_bound_stays_inside_it_and_widens_as_in_fit():
    values = np.random.default_rng(3).normal(0, 20, 4000).repeat(4)  # so each counts four times
    fit = bh.fit(bh.Signal.from_values(values, "increments"), "stable", method="map", warn=False)
    tree = bh.allow_for_dependence(plain_tree(fit), bh.build_model(fit.histogram, "stable"))
    alpha = tree["posterior"]["alpha"].values
    assert fit.estimates()["alpha"] == 2 >= alpha.max()
    assert (2 - alpha).mean() == pytest.approx((2 - fit.draws()["alpha"]).mean(), rel=0.3)
    assert (2 - alpha).mean() > 1.5 * (2 - fit.draws(plain=True)["alpha"]).mean()


def test_draws_that_a_wide_prior_lets_out_of_the_family_s_range_are_warned_of():
    values = np.random.default_rng(3).normal(0, 20, 4000).repeat(4)
    fit = bh.fit(bh.Signal.from_values(values, "increments"), "stable", method="map", warn=False)
    with pm.Model() as model:
        parameters = {"alpha": pm.Normal("alpha", 1.7), "scale": pm.LogNormal("scale", 3)}
        bh.observe("beats", "stable", fit.histogram, **parameters)
    with pytest.warns(bh.BayesHRVWarning, match="needs alpha from 0.5 to 2"):
        bh.allow_for_dependence(plain_tree(fit), model)


def test_an_angle_is_corrected_across_the_end_of_its_circle():
    angle, rng = 2 * np.pi * (np.arange(100) + 0.5) / 100, np.random.default_rng(0)
    values = drifting().values * np.exp(-0.3 * np.cos(angle)).repeat(200)  # the phase is pi
    histogram = bh.make_histogram(bh.Signal.from_values(values, "increments"), block_length=200)
    phase, widths = np.pi + rng.normal(0, 1 / (0.3 * 20_000**0.5), 300), []
    for law, draws in ((pm.Normal, phase), (pm.VonMises, np.angle(np.exp(1j * phase)))):
        with pm.Model() as model:
            sigma = 23.5 * np.exp(0.3 * np.cos(angle - law("phase", 3.0, 1.0)))
            bh.observe("beats", "gaussian", histogram, sigma=sigma)
        corrected = bh.allow_for_dependence(tree_of(phase=draws), model)["posterior"]["phase"]
        widths.append(np.angle(-np.exp(1j * corrected.values)).std())
    assert widths[1] == pytest.approx(widths[0], rel=0.02)
    assert widths[0] > 3 * phase.std()


@pytest.mark.study
def test_dynamic_is_corrected_as_in_fit():
    beats = bh.simulate.from_model("dynamic", DYNAMIC, n_beats=3000, rate=128)
    fit = bh.fit(beats, "dynamic", method="map")
    tree = bh.allow_for_dependence(plain_tree(fit), bh.build_model(beats, "dynamic"))
    for name in ("sigma", "inv_nu", "memory"):
        np.testing.assert_allclose(sd(tree, name), fit.draws(300)[name].std(axis=0), rtol=0.2)


@pytest.mark.study
def test_two_views_of_one_recording_are_not_two_recordings(gaussian):
    fit, once, given = gaussian
    other = bh.make_histogram(drifting(seed=1))
    sigma = given["posterior"]["sigma"].values[0]
    halved = tree_of(sigma=sigma.mean() + (sigma - sigma.mean()) / np.sqrt(2))
    found = []
    for second in (fit.histogram, other):
        with pm.Model() as model:
            shared = pm.LogNormal("sigma", 3, 1.5)
            bh.observe("first", "gaussian", fit.histogram, sigma=shared)
            bh.observe("second", "gaussian", second, sigma=shared)
        found.append(sd(bh.allow_for_dependence(halved, model), "sigma"))
    alone = sd(bh.allow_for_dependence(given, once), "sigma")
    assert found[0] == pytest.approx(alone, rel=0.05)
    assert found[1] == pytest.approx(alone / np.sqrt(2), rel=0.25)


def by_block(histogram):
    """A free SD for every block beside one location, and draws from their Gaussian posterior."""
    with pm.Model() as model:
        sigma = pm.LogNormal("sigma", 3, 1, shape=len(histogram.block_counts))
        bh.observe("beats", "gaussian", histogram, sigma=sigma, mu=pm.Normal("mu", 0, 10))
    rng, counts, x = np.random.default_rng(0), histogram.block_counts, histogram.midpoints
    n = counts.sum(axis=1)
    variance = counts @ x**2 / n
    precision = (n / variance).sum()
    mu = rng.normal((counts @ x / variance).sum() / precision, precision**-0.5, 200)
    sigma = np.sqrt(variance) * np.exp(rng.normal(0, (2 * n) ** -0.5, (200, n.size)))
    return tree_of(sigma=sigma, mu=mu), model


def test_a_parameter_for_every_block_is_refused_but_another_can_be_named():
    values = drifting(n=8000).values.repeat(4)  # so the location's SD doubles
    signal = bh.Signal.from_values(values, "increments")
    tree, model = by_block(bh.make_histogram(signal, block_length=400))
    with pytest.raises(bh.BayesHRVError, match=r"80 blocks are too few to correct 81 .* var_names"):
        bh.allow_for_dependence(tree, model)
    tree = bh.allow_for_dependence(tree, model, var_names=["mu"])
    assert 1.7 < sd(tree, "mu") / sd(tree, "mu", "plain_posterior") < 3
    np.testing.assert_allclose(sd(tree, "sigma"), sd(tree, "sigma", "plain_posterior"), rtol=0.1)


def test_it_says_when_it_cannot(gaussian):
    fit, model, tree = gaussian
    few = bh.build_model(drifting(), "gaussian", block_length=4000)
    with pm.Model() as without:
        pm.Normal("x", sigma=pm.HalfNormal("sigma"), observed=[1.0])
    with pm.Model() as discrete:
        sigma = pm.LogNormal("sigma") + pm.Bernoulli("k", 0.5)
        bh.observe("beats", "gaussian", fit.histogram, sigma=sigma)
    with pm.Model() as episode:
        sigma = pm.LogNormal("sigma", 3) * pm.LogNormal("rise") ** (np.arange(256) < 2)
        bh.observe("beats", "gaussian", fit.histogram, sigma=sigma)
    sigma = tree["posterior"]["sigma"].values[0]
    other_counts = {"beats": fit.histogram.block_counts[::-1]}
    elsewhere = az.from_dict({"posterior": {"sigma": sigma[None]}, "observed_data": other_counts})
    for arguments, options, message in [
        ((tree, few), {}, "5 blocks are too few"),
        ((tree, without), {}, "no variable from bayeshrv.observe"),
        ((model, tree), {}, "Give the tree, then the model"),
        ((fit, model), {}, "Fit without a posterior"),
        ((tree_of(other=sigma), model), {}, "no draws of sigma"),
        ((tree_of(sigma=np.c_[sigma, sigma]), model), {}, "Give the model that was sampled"),
        ((tree_of(sigma=sigma[:5]), model), {}, "20 or more draws"),
        ((tree_of(sigma=0 * sigma + 20), model), {}, "every variable moves"),
        ((tree_of(sigma=sigma, k=sigma > 0), discrete), {}, "k is discrete"),
        ((tree, model), {"var_names": ["scale"]}, "Unknown free variable 'scale'"),
        ((tree.sel(chain=0), model), {}, "no chains of draws"),
        ((elsewhere, model), {}, "sampled on other data for beats"),
        (
            (tree_of(sigma=sigma, rise=sigma[::-1] / sigma.mean()), episode),
            {},
            "only about 2 block",
        ),
    ]:
        with pytest.raises(bh.BayesHRVError, match=message):
            bh.allow_for_dependence(*arguments, **options)


def test_a_steep_slope_does_not_pass_for_a_short_episode():
    x, rng = np.linspace(-1, 1, 100), np.random.default_rng(0)
    values = drifting().values * np.exp(4 * x).repeat(200)
    histogram = bh.make_histogram(bh.Signal.from_values(values, "increments"), block_length=200)
    with pm.Model() as model:
        sigma = 23.5 * np.exp(pm.Normal("slope", 0, 5) * x)
        bh.observe("beats", "gaussian", histogram, sigma=sigma)
    slope = rng.normal(4, (2 * 200 * x @ x) ** -0.5, 300)
    assert 3 < sd(bh.allow_for_dependence(tree_of(slope=slope), model), "slope") / slope.std() < 15


def test_a_short_episode_is_warned_of(gaussian):
    fit, _, tree = gaussian
    with pm.Model() as model:
        sigma = pm.LogNormal("sigma", 3) * pm.LogNormal("rise") ** (np.arange(256) < 20)
        bh.observe("beats", "gaussian", fit.histogram, sigma=sigma)
    rise = np.random.default_rng(0).lognormal(0, 0.02, 300)
    with pytest.warns(bh.BayesHRVWarning, match="too short a part"):
        bh.allow_for_dependence(tree_of(sigma=tree["posterior"]["sigma"][0], rise=rise), model)


def test_chains_that_disagree_and_a_short_recording_are_warned_of(gaussian):
    _, model, tree = gaussian
    sigma = tree["posterior"]["sigma"].values[0]
    apart = az.from_dict({"posterior": {"sigma": np.array([sigma, sigma + 1])}})
    with pytest.warns(bh.BayesHRVWarning, match="disagree about sigma"):
        bh.allow_for_dependence(apart, model)
    fit = bh.fit(drifting(n=220), "gaussian", method="map", warn=False)
    with pytest.warns(bh.BayesHRVWarning, match="record 0: With 220 beats"):
        bh.allow_for_dependence(plain_tree(fit), bh.build_model(fit.histogram, "gaussian"))


def share_in_the_band(tree, model, histogram, **options):
    ax = bh.plots.plot_predictive(tree, model, ax=Figure().subplots(), **options)
    outline = ax.collections[0].get_paths()[0].vertices
    ends = [outline[np.isclose(outline[:, 0], x), 1] for x in histogram.midpoints]
    inside = [end.min() <= y <= end.max() for end, y in zip(ends, histogram.density, strict=True)]
    return np.average(inside, weights=histogram.counts)


def test_the_predictive_band_holds_dependent_beats_only_if_it_allows_for_them_and_the_law_fits():
    values = np.random.default_rng(0).normal(0, 20, 1000).repeat(10)
    fit = bh.fit(bh.Signal.from_values(values, "increments"), "gaussian", method="map")
    model, tree = bh.build_model(fit.histogram, "gaussian"), plain_tree(fit)
    assert share_in_the_band(tree, model, fit.histogram) < 0.7
    assert share_in_the_band(bh.allow_for_dependence(tree, model), model, fit.histogram) > 0.9
    wrong = bh.fit(drifting(drift=0.8), "gaussian", method="map")
    model = bh.build_model(wrong.histogram, "gaussian")
    assert share_in_the_band(wrong.tree, model, wrong.histogram) < 0.4


def test_the_plot_takes_a_record_by_place_or_name():
    histograms = [bh.make_histogram(drifting(k, 2000, 10.0 * 3**k, 0.0)) for k in (0, 1)]
    with pm.Model() as model:
        bh.observe("beats", "gaussian", histograms, sigma=pm.LogNormal("sigma", shape=2))
    tree = tree_of(sigma=[[10.0, 30.0]])
    assert share_in_the_band(tree, model, histograms[0], record=0) > 0.85
    assert share_in_the_band(tree, model, histograms[1], record="record 1") > 0.85
    with pytest.raises(bh.BayesHRVError, match="Give a place from 0 to 1"):
        bh.plots.plot_predictive(tree, model)


@pytest.mark.study
def test_a_hand_written_model_of_a_real_day_has_the_intervals_of_fit(shared):
    recording = bh.read(shared / "physionet/nsr2db/nsr029.ecg")
    histogram = bh.make_histogram(bh.make_signal(recording, "increments"), block_length=500)
    with pm.Model() as model:
        alpha, scale = pm.Uniform("alpha", 1, 2), pm.LogNormal("scale", np.log(15), 1)
        bh.observe("beats", "stable", histogram, alpha=alpha, scale=scale)
        tree = bh.allow_for_dependence(pm.sample(**SAMPLER), model)
    theirs = bh.fit(recording, "stable", warn=False).summary()
    for name in ("alpha", "scale"):
        assert sd(tree, name) == pytest.approx(theirs["sd"][name], rel=0.25)
        assert sd(tree, name) > 8 * sd(tree, name, "plain_posterior")


def hierarchy(centred):
    """A model of six records' log SDs, and each record's own fit."""
    histograms = [bh.make_histogram(drifting(k, sd=10.0 * 1.3**k)) for k in range(6)]
    with pm.Model() as model:
        mean, spread = pm.Normal("mean", 3, 1), pm.HalfNormal("spread", 1)
        if centred:
            log_sd = pm.Normal("log_sd", mean, spread, shape=6)
        else:
            log_sd = pm.Deterministic("log_sd", mean + spread * pm.Normal("z", shape=6))
        bh.observe("beats", "gaussian", histograms, sigma=pm.math.exp(log_sd))
    return model, [bh.fit(histogram, "gaussian", method="map") for histogram in histograms]


@pytest.mark.study
@pytest.mark.parametrize("centred", [True, False])
def test_each_record_of_a_hierarchy_widens_as_it_would_alone_and_the_population_hardly(centred):
    model, fits = hierarchy(centred)
    with model:
        tree = pm.sample(500, target_accept=0.9, nuts={"adaptation": "low_rank"}, **SAMPLER)
    tree = bh.allow_for_dependence(tree, model)
    alone = [np.log(fit.draws()["sigma"]).std() for fit in fits]
    np.testing.assert_allclose(sd(tree, "log_sd"), alone, rtol=0.25)
    assert sd(tree, "mean") == pytest.approx(sd(tree, "mean", "plain_posterior"), rel=0.05)


@pytest.mark.study
def test_a_non_centred_hierarchy_widens_rightly_although_its_chain_mixes_slowly():
    model, fits = hierarchy(centred=False)
    rng = np.random.default_rng(0)
    alone = [np.log(fit.draws()["sigma"]).std() for fit in fits]
    own = np.log([fit.draws(1000, plain=True)["sigma"] for fit in fits])
    for _ in range(3):  # the hyperparameters' chains are autocorrelated and underdispersed
        own, chain = rng.permuted(own, axis=1), rng.normal(size=(2, 1000))
        chain = stats.zscore(signal.lfilter([1], [1, -0.97], chain), axis=1)
        mean, spread = own.mean() + 0.17 * chain[0], np.exp(-0.7 + 0.22 * chain[1])
        given = tree_of(mean=mean, spread=spread, z=((own - mean) / spread).T, log_sd=own.T)
        found = sd(bh.allow_for_dependence(given, model), "log_sd")
        np.testing.assert_allclose(found, alone, rtol=0.1)


@pytest.mark.study
def test_a_slope_errs_as_much_as_its_interval_says(monkeypatch):
    """A short form of benchmarks/slope_coverage.py, whose draws are first set against NUTS."""
    monkeypatch.setattr(sys, "path", [str(ROOT / "benchmarks"), *sys.path])
    study, errors = runpy.run_path(str(ROOT / "benchmarks/slope_coverage.py")), []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        histogram, x = study["simulate"]("on and off, five times", 50, rng)
        model = study["slope_model"](histogram, x)
        tree = bh.allow_for_dependence(study["plain_tree"](histogram, x, rng), model)
        errors.append((tree["posterior"]["slope"].mean() - study["SLOPE"]) / sd(tree, "slope"))
    assert 0.6 < np.sqrt(np.mean(np.square(errors))) < 1.3
    by_nuts = bh.allow_for_dependence(pm.sample(model=model, **SAMPLER), model)
    assert sd(by_nuts, "slope") == pytest.approx(sd(tree, "slope"), rel=0.1)
    assert sd(by_nuts, "slope") > 4 * sd(by_nuts, "slope", "plain_posterior")
