"""Every family is held to one contract: SciPy's bin probabilities, true gradients, recovery."""

import inspect
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayeshrv as bh
from bayeshrv.engine import deferred
from bayeshrv.families import FAMILIES
from bayeshrv.families.built_in import BUILT_IN
from bayeshrv.inference import density
from bayeshrv.inference.record import make_target
from bayeshrv.observation.counts import Counts

TICK = 7.8125
TRUTH = {
    "stable": ("increments", {"alpha": 1.6, "scale": 14.0}),
    "student-t": ("increments", {"sigma": 20.0, "inv_nu": 0.25}),
    "skew-t": ("increments", {"sigma": 20.0, "inv_nu": 0.25, "skew": 0.3}),
    "ggd": ("increments", {"sigma": 20.0, "alpha": 0.8}),
    "gaussian": ("rr", {"sigma": 40.0, "mu": 800.0}),
    "laplace": ("increments", {"sigma": 20.0}),
    "cauchy": ("increments", {"sigma": 6.0}),
    "scale-mixture": ("increments", {"weight": [0.7, 0.3], "sigma": [10.0, 45.0]}),
    "mixture": (
        "rr",
        {"weight": [0.3, 0.5, 0.2], "mu": [650.0, 800.0, 1000.0], "sigma": [30.0, 45.0, 50.0]},
    ),
    "exgaussian": ("rr", {"mu": 600.0, "sigma": 70.0, "gamma": 6.0}),
    "exgaussian-mixture": (
        "rr",
        {"weight": [0.4, 0.6], "mu": [450.0, 800.0], "sigma": [35.0, 60.0], "gamma": 9.0},
    ),
}


class TwoPieceT(stats.rv_continuous):
    """Two halves of SciPy's t, joined at zero."""

    def _argcheck(self, nu, skew):
        return nu > 0

    def _cdf(self, x, nu, skew):
        below = (1 - skew) * stats.t.cdf(x / (1 - skew), nu)
        return np.where(x < 0, below, 1 - (1 + skew) * stats.t.sf(x / (1 + skew), nu))

    def _ppf(self, q, nu, skew):
        below = (1 - skew) * stats.t.ppf(q / (1 - skew), nu)
        return np.where(
            q < (1 - skew) / 2, below, (1 + skew) * stats.t.isf((1 - q) / (1 + skew), nu)
        )


def two_piece_t(nu, skew, mean, sigma):
    """Its mean is found by integration, and not by the family's formula."""
    half_mean = stats.t(nu).expect(lambda x: x, lb=0)
    offset = ((1 + skew) ** 2 - (1 - skew) ** 2) * half_mean
    return TwoPieceT()(nu, skew, loc=mean - sigma * offset, scale=sigma)


def scipy_parts(name, p):
    """(weight, frozen SciPy distribution) pairs."""
    mu = p.get("mu", 0.0)
    if "weight" in p:
        means = np.broadcast_to(mu, len(p["weight"]))
        single = "exgaussian" if "gamma" in p else "gaussian"
        return [
            (w, scipy_parts(single, {"mu": m, "sigma": s, "gamma": p.get("gamma")})[0][1])
            for w, m, s in zip(p["weight"], means, p["sigma"], strict=True)
        ]
    make = {
        "stable": lambda: stats.levy_stable(p["alpha"], 0, mu, p["scale"]),
        "student-t": lambda: stats.t(1 / p["inv_nu"], mu, p["sigma"]),
        "skew-t": lambda: two_piece_t(1 / p["inv_nu"], p["skew"], mu, p["sigma"]),
        "ggd": lambda: stats.gennorm(p["alpha"], mu, p["sigma"]),
        "gaussian": lambda: stats.norm(mu, p["sigma"]),
        "laplace": lambda: stats.laplace(mu, p["sigma"]),
        "cauchy": lambda: stats.cauchy(mu, p["sigma"]),
        "exgaussian": lambda: stats.exponnorm(1000 / (p["gamma"] * p["sigma"]), mu, p["sigma"]),
    }
    return [(1.0, make[name]())]


def scipy_bins(name, p, edges):
    return sum(
        w * np.where(edges[1:] < d.median(), np.diff(d.cdf(edges)), -np.diff(d.sf(edges)))
        for w, d in scipy_parts(name, p)
    )


def simulated(name, n=30_000, seed=1):
    """SciPy's draws, rounded to the clock."""
    kind, truth = TRUTH[name]
    rng = np.random.default_rng(seed)
    parts = scipy_parts(name, truth)
    sizes = rng.multinomial(n, [w for w, _ in parts])
    values = np.concatenate([d.rvs(k, rng) for (_, d), k in zip(parts, sizes, strict=True)])
    values = np.round(rng.permutation(values) / TICK) * TICK
    return bh.Signal.from_values(values, kind, resolution_ms=TICK)


def target_of(name):
    k = len(TRUTH[name][1].get("weight", [1]))
    return make_target(FAMILIES[name], {}, bh.make_histogram(simulated(name, 2000)), k)


def compiling(name, *others):
    """A case that compiles its family, which the quick tests do for only two."""
    marks = () if name in ("stable", "gaussian") else pytest.mark.study
    return pytest.param(name, *others, marks=marks)


def test_every_family_is_covered():
    assert TRUTH.keys() == BUILT_IN.keys() - {"dynamic"}  # which has a file of its own


@pytest.mark.parametrize("name", TRUTH)
def test_bin_probabilities_match_scipy(name):
    kind, truth = TRUTH[name]
    edges = (np.arange(-30, 31) + 0.5) * TICK if kind == "increments" else np.arange(50, 190) * TICK
    target = target_of(name)
    ours = target.log_bin_probability(target.to_link(truth), edges)[0]
    np.testing.assert_allclose(ours, np.log(scipy_bins(name, truth, edges)), atol=2e-4)


@pytest.mark.parametrize("name", TRUTH)
def test_the_public_contract_holds(name):
    kind, truth = TRUTH[name]
    table = bh.check_family(name, truth, signal=kind)
    assert len(table) == 5
    assert (table["error"] <= table["limit"]).all()


@pytest.mark.parametrize("name", TRUTH)
def test_generative_draws_follow_the_density(name):
    truth = TRUTH[name][1]
    values = FAMILIES[name].simulate(truth, 20_000, np.random.default_rng(2))
    shares = np.linspace(0.02, 0.98, 13)
    points = np.quantile(values, shares)
    cdf = sum(w * d.cdf(points) for w, d in scipy_parts(name, truth))
    np.testing.assert_allclose(cdf, shares, atol=0.012)


@pytest.mark.parametrize(
    ("name", "method"),
    [*((name, "map") for name in TRUTH), *(compiling(name, "mcmc") for name in TRUTH)],
)
def test_known_parameters_come_back(name, method):
    truth = TRUTH[name][1]
    k = len(truth["weight"]) if "weight" in truth else None
    fit = bh.fit(simulated(name), name, method=method, components=k)
    table = fit.summary()
    assert fit.converged
    for parameter, value in truth.items():
        rows = table.loc[[f"{parameter}[{i}]" for i in range(k)] if np.ndim(value) else [parameter]]
        assert np.all(np.abs(rows["estimate"] - value) < 4 * rows["sd"])
        assert np.all(rows["sd"] < 0.06 * np.asarray(value))


@pytest.mark.parametrize("name", [compiling(name) for name in TRUTH])
def test_a_mode_is_the_same_with_and_without_compiling(name, monkeypatch):
    def results():
        fit = bh.fit(simulated(name, 3000), name, method="map", draws=100, warn=False)
        return np.r_[fit.summary().iloc[:, :4].to_numpy().ravel(), fit.loo().elpd]

    with deferred.always_compiled():
        compiled = results()
    monkeypatch.setattr(density, "_density", cache(density._density.__wrapped__))
    monkeypatch.setattr(deferred, "load_density", lambda *_: None)
    monkeypatch.setattr(deferred, "compile_density", None)
    np.testing.assert_allclose(results(), compiled, rtol=1e-7)


@pytest.mark.parametrize("name", [name for name in TRUTH if FAMILIES[name].symmetric])
@pytest.mark.parametrize("tick", [None, 1.0, TICK])
def test_folding_the_bins_about_zero_keeps_the_likelihood(name, tick):
    values = np.random.default_rng(1).standard_t(3, 3000) * 20 + 3
    values = np.round(values / tick) * tick if tick else values
    histogram = bh.make_histogram(bh.Signal.from_values(values, "increments", resolution_ms=tick))
    images = Counts(FAMILIES[name], histogram).mirror_images()
    folded = np.bincount(images, histogram.counts, images.size)
    assert np.count_nonzero(folded) < 0.65 * np.count_nonzero(histogram.counts)
    target = make_target(FAMILIES[name], {}, histogram, FAMILIES[name].default_components)
    start = target.family.start(histogram, target.components)[0]
    [bins] = target.log_bin_probability(target.to_link(start))
    assert folded @ bins == pytest.approx(histogram.counts @ bins, rel=1e-12)


@pytest.mark.parametrize("name", ["student-t", "ggd", "laplace", "exgaussian", "mixture"])
@given(shift=st.lists(st.floats(-0.2, 0.7), min_size=8, max_size=8))
def test_bins_hold_all_of_the_probability(name, shift):
    target = target_of(name)
    point = target.to_link(TRUTH[name][1])
    point = point + np.array(shift[: point.size])
    edges = target.histogram.centre + 5 * np.sinh(np.linspace(-18, 18, 1500))
    assert np.exp(target.log_bin_probability(point, edges)).sum() == pytest.approx(1, abs=1e-4)


def test_gaussian_bins_stay_accurate_a_hundred_sds_out():
    edges = np.array([4800.0, 4810.0])
    expected = stats.norm.logsf(100.0)
    for name, values in [
        ("gaussian", {"sigma": 40.0, "mu": 800.0}),
        ("mixture", {"weight": [1e-9, 1.0, 1e-9], "mu": [800.0] * 3, "sigma": [9.0, 40.0, 20.0]}),
    ]:
        target = target_of(name)
        ours = target.log_bin_probability(target.to_link(values), edges)[0, 0]
        assert ours == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("product", np.logspace(-3, 3, 7))
def test_exgaussian_stays_finite_over_sigma_times_gamma(product):
    target = target_of("exgaussian")
    for sigma in (product * 1000 / 6.0, 70.0):
        values = {"mu": 600.0, "sigma": sigma, "gamma": product * 1000 / sigma}
        value, gradient, _ = target.evaluate(target.to_link(values))
        assert np.isfinite(value)
        assert np.isfinite(gradient).all()


def test_p_inf_is_the_amplitude_of_the_tail():
    truth = TRUTH["exgaussian"][1]
    ((_, law),) = scipy_parts("exgaussian", truth)
    tail_hz = 1000 * law.pdf(2500.0) * np.exp(truth["gamma"] * 2.5)
    assert FAMILIES["exgaussian"].with_derived(truth)["p_inf"] == pytest.approx(tail_hz)


def test_no_component_collapses_onto_a_tick():
    fit = bh.fit(simulated("gaussian"), "mixture", components=5, method="map", warn=False)
    assert fit.estimates()["sigma"].min() > TICK / 2


def test_a_reused_function_equals_a_fresh_pymc_model_when_the_bins_change():
    for n in (300, 20_000):
        signal = simulated("student-t", n)
        model = bh.build_model(signal, "student-t")
        target = make_target(FAMILIES["student-t"], {}, bh.make_histogram(signal), 1)
        likelihood = model["likelihood"].eval(
            {model["sigma"]: 18.0, model["inv_nu"]: 0.3}, mode="FAST_COMPILE"
        )
        bins = target.log_bin_probability(target.to_link({"sigma": 18.0, "inv_nu": 0.3}))[0]
        assert likelihood == pytest.approx(target.histogram.counts @ bins, rel=1e-6)


def test_a_simulated_recording_keeps_its_skew_and_stays_near_its_rest():
    truth = TRUTH["skew-t"][1]
    recording = bh.simulate.from_model("skew-t", truth, n_beats=30_000, rate=250)
    row = bh.fit(recording, "skew-t", method="map").summary().loc["skew"]
    assert row["lower"] - 0.01 < truth["skew"] < row["upper"] + 0.01
    assert (recording.n_gaps, np.median(recording.rr_ms)) == pytest.approx((0, 1000), abs=50)


def test_skew_t_is_written_with_public_names_alone():
    source = Path(inspect.getfile(FAMILIES["skew-t"].draw)).read_text(encoding="utf-8")
    [(module, names)] = re.findall(
        r"^\s*(?:from|import) (bayeshrv\S*)(?: import (.*))?", source, re.M
    )
    assert module == "bayeshrv.families"
    assert set(names.split(", ")) <= set(bh.families.__all__)
