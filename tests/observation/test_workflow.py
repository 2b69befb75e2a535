"""Every model of `build_model` goes through PyMC's and ArviZ's workflow."""

import arviz as az
import numpy as np
import preliz
import pymc as pm
import pytest
from matplotlib import pyplot
from pymc.model.fgraph import clone_model

import bayeshrv as bh
from bayeshrv.families import registry
from bayeshrv.families.built_in import BUILT_IN

from ..families.test_families import TRUTH, simulated
from .test_observe import DYNAMIC, LOGISTIC, PLAIN

MODELS = [*BUILT_IN, "logistic"]
SHORT = {"draws": 200, "tune": 200, "random_seed": 0, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("error:Numba will use object mode to run PythonCall")


@pytest.fixture(autouse=True)
def with_a_user_s_family(monkeypatch):
    monkeypatch.setattr(registry, "_own", {"logistic": LOGISTIC})


def model_and_fit(name):
    if name == "dynamic":
        beats = bh.simulate.from_model("dynamic", DYNAMIC, n_beats=1001, rate=128)
        signal, options = bh.make_signal(beats, "increments"), {}
    else:
        signal = simulated(name if name in TRUTH else "laplace", 2000)
        weights = TRUTH.get(name, ((), {}))[1].get("weight")
        options = {"components": len(weights)} if weights else {}
    fit = bh.fit(signal, name, method="map", dependence="none", warn=False, **options)
    return bh.build_model(signal, name, **options), fit


@pytest.mark.parametrize("name", MODELS)
def test_a_model_starts_well_predicts_and_can_be_cloned_and_intervened_on(name):
    model, fit = model_and_fit(name)
    blocks = fit.histogram.block_counts
    assert ([rv.name for rv in model.observed_RVs], model.potentials) == (["beats"], [])
    assert set(model.coords) <= {"block", "bin", "beat", "component"}
    assert len(model.coords["block"]) == len(blocks)
    start = model.initial_point()
    value = model.compile_logp(**PLAIN)(start)
    assert np.isfinite(value)
    assert clone_model(model).compile_logp(**PLAIN)(start) == value

    fixed = pm.do(model, {rv.name: fit.estimates()[rv.name] for rv in model.free_RVs})
    drawn = pm.draw(fixed["beats"], 20, random_seed=0, **PLAIN)
    if name == "dynamic":
        assert np.diff(drawn).std() == pytest.approx(fit.sequence.increments.std(), rel=0.25)
    else:
        gap = np.cumsum(drawn.mean(axis=0).sum(axis=0) - fit.histogram.counts) / fit.n
        assert np.abs(gap).max() < 0.04


@pytest.mark.study
@pytest.mark.parametrize(
    ("name", "priors"),
    [
        ("stable", {"alpha": preliz.Normal(2, 0.3)}),  # whose mean is the bound
        ("student-t", {"nu": preliz.Normal(0.25, 5)}),
        ("scale-mixture", {"sigma": preliz.Uniform(20, 30)}),  # which holds no true value
        ("mixture", {"mu": preliz.Gamma(mu=800, sigma=200)}),
    ],
)
def test_a_model_starts_inside_a_user_s_prior(name, priors):
    model = bh.build_model(simulated(name, 2000), name, priors=priors)
    assert np.isfinite(model.compile_logp(**PLAIN)(model.initial_point()))
    assert (
        len(
            pm.do(
                model, {model.free_RVs[0]: pm.draw(model.free_RVs[0], random_seed=0, **PLAIN)}
            ).free_RVs
        )
        == len(model.free_RVs) - 1
    )


def assert_near(means, fit, sds):
    table = fit.summary()
    for name, value in means.items():
        rows = table.loc[[f"{name}[{k}]" for k in range(value.size)] if value.ndim else [name]]
        assert (np.abs(rows["estimate"] - value) < sds * rows["sd"]).all(), name


@pytest.mark.study
@pytest.mark.filterwarnings("ignore:`find_MAP` will")
@pytest.mark.parametrize("name", MODELS)
def test_the_whole_workflow(name):
    model, fit = model_and_fit(name)
    free, blocks = [rv.name for rv in model.free_RVs], len(fit.histogram.block_counts)
    with model:
        prior = pm.sample_prior_predictive(50, random_seed=0)
        mode = pm.find_MAP(progressbar=False)
        by_pymc = pm.sample(nuts_sampler="pymc", **SHORT)
        tree = pm.sample(**SHORT)
        pm.compute_log_likelihood(tree, progressbar=False)
        tree = bh.allow_for_dependence(tree, model)
        pm.sample_posterior_predictive(tree, extend_inferencedata=True, random_seed=0)
    assert tree["plain_posterior"].attrs["inference_library"] == "nutpie"
    assert_near({k: mode[k] for k in free}, fit, 1.5)
    for draws in (by_pymc["posterior"], tree["plain_posterior"]):
        assert_near({k: draws[k].median(("chain", "draw")).values for k in free}, fit, 1.5)
    assert az.summary(tree, var_names=free)["r_hat"].astype(float).max() < 1.1

    loo, data = az.loo(tree), tree["observed_data"]["beats"]
    assert (loo.n_data_points, data.sizes["block"]) == (blocks, blocks)
    assert 0 < loo.p < 3 * len(fit.summary())
    assert prior["prior_predictive"]["beats"].shape == (1, 50, *data.shape)
    predicted = tree["posterior_predictive"]["beats"]
    assert predicted.dims == ("chain", "draw", *data.dims)
    if name != "dynamic":
        assert (predicted.sum("bin") == data.sum("bin")).all()
        gap = (predicted.mean(("chain", "draw")) - data).sum("block").cumsum("bin") / fit.n
        assert abs(gap).max() < 0.04
    ax = bh.plots.plot_predictive(tree, model)
    expected = ax.lines[0].get_ydata() * fit.histogram.widths
    assert np.abs(np.cumsum(expected - fit.histogram.counts / fit.n)).max() < 0.05
    pyplot.close(ax.figure)
