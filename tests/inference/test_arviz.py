"""ArviZ must read our results as we do."""

import arviz as az
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import bayeshrv as bh

MODELS = ("gaussian", "laplace")


def signal(n):
    """The Gaussian predicts these values better, but summed over bins Laplace's law would win."""
    values = stats.t(12, 0, 20).rvs(n, np.random.default_rng(0))
    return bh.Signal.from_values(np.round(values / 4) * 4, "increments", resolution_ms=4.0)


def assert_agree(theirs, ours):
    assert list(theirs.index) == list(ours.index)
    for column, name in (("elpd", "elpd"), ("elpd_diff", "elpd_diff"), ("dse", "se_diff")):
        np.testing.assert_allclose(theirs[column], ours[name], rtol=1e-3, atol=1.0)
    np.testing.assert_allclose(theirs["weight"], ours["weight"], atol=0.01)


@pytest.fixture(scope="module")
def comparison():
    return bh.compare(signal(4000), models=MODELS, dependence="none")


@pytest.mark.study
def test_arviz_ranks_loo_results_and_whole_trees_as_we_do(comparison):
    for view in (bh.Fit.loo, lambda fit: fit.to_datatree(max_mb=10)):
        results = {name: view(fit) for name, fit in comparison.fits.items()}
        assert_agree(az.compare(results, round_to="none"), comparison.table)


def test_arviz_ranks_a_real_day_as_we_do(shared):
    path, models = shared / "physionet/nsr2db/nsr029", ["student-t", "scale-mixture"]
    ours = bh.compare(
        path, models=models, signal="increments", dependence="none", method="map", warn=False
    )
    theirs = az.compare({name: fit.loo() for name, fit in ours.fits.items()}, round_to="none")
    assert_agree(theirs, ours.table)


@pytest.mark.study
def test_the_full_tree_holds_the_data_their_replicates_and_both_densities(comparison):
    fit = comparison.fits["gaussian"]
    tree = fit.to_datatree(max_mb=10)
    observed, sigma = tree["observed_data"]["increments"].values, tree["posterior"]["sigma"].values
    np.testing.assert_array_equal(np.sort(observed), np.sort(signal(4000).values))
    replicates = tree["posterior_predictive"]["increments"].values
    assert replicates.std() == pytest.approx(observed.std(), rel=0.01)
    law = stats.norm(0, sigma[..., None])
    mass = law.sf(np.abs(observed) - 2) - law.sf(np.abs(observed) + 2)
    np.testing.assert_allclose(tree["log_likelihood"]["increments"], np.log(mass), rtol=1e-5)
    prior = stats.lognorm(1.5, scale=fit.histogram.spread)
    np.testing.assert_allclose(tree["log_prior"]["sigma"], prior.logpdf(sigma), rtol=1e-6)
    sensitivity = az.psense_summary(tree).loc["sigma"]
    assert sensitivity["prior"] < 0.02 < 0.05 < sensitivity["likelihood"]
    figure = az.plot_ppc_dist(tree, backend="matplotlib").viz["figure"].item()
    assert any(ax.has_data() for ax in figure.axes)
    pyplot.close(figure)


def test_the_size_is_bounded_by_thinning_the_draws():
    fit = bh.fit(signal(50_000), "gaussian", method="map")
    assert fit.to_datatree(max_mb=40).nbytes < 40e6
    with pytest.warns(bh.BayesHRVWarning, match="no log_likelihood"):
        small = fit.to_datatree(max_mb=5)
    assert small.nbytes < 5.1e6
    assert small["observed_data"].sizes["value"] == 50_000
    with pytest.raises(bh.BayesHRVError, match="max_mb"):
        fit.to_datatree(max_mb=1)
