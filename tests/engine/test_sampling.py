"""The engine on a likelihood of a sequence, its public routes, and a density that raises."""

import sys

import numba
import numpy as np
import nutpie
import pymc as pm
import pytest
from scipy import signal, stats

import bayeshrv as bh
from bayeshrv.engine import native
from bayeshrv.engine.density import ARGUMENTS, Density, compile_density, pack
from bayeshrv.engine.graph import log_density_at
from bayeshrv.engine.sampling import run_nuts

SETTINGS = {"draws": 1000, "chains": 2, "tune": 300, "seed": 1}


def autoregression(z, data):
    with pm.Model(model=None) as model:
        rho = pm.Normal("rho", 0, 1, shape=z.shape)
        pm.Potential(
            "likelihood", pm.logp(pm.Normal.dist(rho[0] * data["x"][:-1]), data["x"][1:]).sum()
        )
    return log_density_at(model, {"rho": z}, rho, transformed=True)


def series(n):
    return {"x": signal.lfilter([1], [1, -0.6], np.random.default_rng(n).normal(size=n))}


def assert_is_the_conjugate_posterior(model, n):
    x = series(n)["x"]
    draws, sampler = run_nuts(model, pack([x]), 1, lambda rng: rng.uniform(-1, 1, 1), **SETTINGS)
    precision = 1 + x[:-1] @ x[:-1]
    exact = stats.norm(x[1:] @ x[:-1] / precision, precision**-0.5)
    assert stats.kstest(draws.ravel(), exact.cdf).statistic < 0.06
    assert sampler.keys() == {"diverging", "energy", "lp", "tree_depth"}
    assert sampler["diverging"].shape == (2, 1000)


@pytest.fixture(scope="module")
def model():
    return compile_density("AR(1)", autoregression, series(5), None)


@pytest.fixture(autouse=True)
def no_earlier_fallback(monkeypatch):
    monkeypatch.setattr("bayeshrv.engine.density._announced", set())


@pytest.mark.parametrize("n", [30, 3000])
def test_one_compilation_serves_a_sequence_of_any_length(model, n):
    assert model.is_native
    assert_is_the_conjugate_posterior(model, n)


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setattr(nutpie, "__version__", "0.99.0"),
        lambda patch: patch.setattr(native, "CompiledPyMCModel", lambda renamed: None),
        lambda patch: patch.setattr(native, "_RESULT", native._RESULT[:2]),
        lambda patch: patch.setitem(sys.modules, "bayeshrv.engine.native", None),
    ],
)
def test_changed_insides_of_the_sampler_cost_only_time(model, monkeypatch, change):
    change(monkeypatch)
    with pytest.warns(bh.BayesHRVWarning, match="public interface"):
        assert_is_the_conjugate_posterior(model, 300)


def test_changed_insides_of_the_compiler_cost_only_time(monkeypatch):
    monkeypatch.setitem(sys.modules, "bayeshrv.engine.cache", None)
    with pytest.warns(bh.BayesHRVWarning, match="PyTensor or Numba"):
        model = compile_density("AR(1)", autoregression, series(5), None)
    assert not model.is_native
    assert_is_the_conjugate_posterior(model, 300)


@pytest.mark.parametrize("is_native", [True, False])
def test_a_density_that_raises_stops_the_run_and_says_why(is_native):
    @numba.njit((ARGUMENTS,))
    def inner(arguments):
        z = arguments[0]
        if z[0] > 2:
            raise ValueError("undefined out here")
        return np.array(-0.5 * z[0] ** 2), -z, z.copy()

    class Callable:
        overloads = inner.overloads

        def __call__(self, *arguments):
            return inner(arguments)

    density = Density("odd", Callable(), is_native)
    with pytest.raises(bh.BayesHRVError, match=r"odd: .*undefined out here"):
        run_nuts(density, np.zeros(1), 1, lambda rng: rng.uniform(-1, 1, 1), **SETTINGS)
