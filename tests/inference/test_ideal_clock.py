"""`fit(clock="ideal")`, on beats whose times are rounded after their true values were noted."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.signal import lfilter

import bayeshrv as bh
from bayeshrv.families import FAMILIES
from bayeshrv.families.dynamic.family import Heart, draw_beats

from ..observation.test_observe import LOGISTIC

TRUTH = {"alpha": 1.5, "scale": 5.0}
DYNAMIC = {"sigma": 6.0, "inv_nu": 0.15, "fast_sd": 0.13, "slow_sd": 0.27, "fast_minutes": 0.06}
DYNAMIC |= {"slow_minutes": 1.0, "memory": np.r_[1.4, -0.15, 0.2, np.zeros(9)]}


def quick(data, model="stable", **options):
    return bh.fit(data, model, **{"method": "map", "warn": False} | options)


def holds(fit, truth):
    table = fit.summary()
    return all(table["lower"][k] <= value <= table["upper"][k] for k, value in truth.items())


def about_the_clock(fit):
    return [note for note in fit.warnings if "clock" in note]


def dynamic_heart(n_beats, seed=0):
    rr_ms = draw_beats(DYNAMIC, n_beats, np.random.default_rng(seed), Heart.at_rest(1.0))[:, 1]
    return bh.Recording.from_intervals(rr_ms, "ms")


@pytest.fixture(scope="module")
def fine():
    return bh.simulate.from_model("stable", TRUTH, n_beats=30_000, seed=1)


@pytest.fixture(scope="module")
def holter(fine):
    return replace(fine.on_clock("128Hz"), labelled=True, reading_warnings=())


@pytest.fixture(scope="module")
def ideal(holter):
    return quick(holter, clock="ideal")


def test_the_truth_comes_back_where_the_recorded_clock_misses_it(fine, holter, ideal):
    recorded, exact = quick(holter), quick(fine)
    assert recorded.summary()["lower"]["alpha"] > TRUTH["alpha"] + 0.1
    assert holds(ideal, TRUTH)
    assert ideal.estimates()["alpha"] == pytest.approx(exact.estimates()["alpha"], abs=0.03)
    # The rounding has erased something, so the interval cannot be as narrow as the exact one.
    assert 1.2 < ideal.summary()["sd"]["alpha"] / exact.summary()["sd"]["alpha"] < 3
    assert not about_the_clock(ideal)


def test_mcmc_agrees_with_map(holter, ideal):
    sampled = bh.fit(holter, "stable", clock="ideal", warn=False)
    assert sampled.converged
    ours, theirs = sampled.summary(), ideal.summary()
    assert (abs(ours["estimate"] - theirs["estimate"]) < 0.2 * theirs["sd"]).all()
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.1)


def test_it_serves_a_users_family(monkeypatch):
    monkeypatch.setitem(FAMILIES, "logistic", LOGISTIC)
    holter = bh.simulate.from_model("logistic", {"sigma": 3.0}, n_beats=10_000).on_clock("128Hz")
    assert quick(holter, "logistic").estimates()["sigma"] > 3.8
    assert holds(quick(holter, "logistic", clock="ideal"), {"sigma": 3.0})


def test_dependence_widens_the_interval_on_the_ideal_clock_too():
    holter = dynamic_heart(20_000).on_clock("128Hz")
    blocks, none = (quick(holter, clock="ideal", dependence=one) for one in ("blocks", "none"))
    assert blocks.summary()["sd"]["scale"] > 2 * none.summary()["sd"]["scale"]


@pytest.mark.study
def test_checks_and_scores_are_of_the_recorded_histogram(holter, ideal):
    recorded, check = quick(holter), ideal.check()
    assert ideal.histogram.fingerprint == recorded.histogram.fingerprint
    common = ideal.histogram.counts > 500
    np.testing.assert_allclose(check.expected[common], ideal.histogram.counts[common], rtol=0.06)
    table = bh.compare({"ideal": ideal, "recorded": recorded}, warn=False).table
    assert table.index[0] == table["cv_elpd"].idxmax() == "ideal"  # only it is the true model
    drawn = ideal.to_datatree(max_mb=30)["posterior_predictive"]["increments"].values
    assert (drawn == 0).mean() == pytest.approx(ideal.histogram.counts.max() / ideal.n, abs=0.01)


@pytest.mark.parametrize("signal", ["increments", "hf"])
def test_a_saved_fit_keeps_its_clock(holter, signal, tmp_path):
    fit = quick(holter, "gaussian", signal=signal, clock="ideal")
    loaded = bh.load(fit.save(tmp_path / "ideal.nc"))
    assert loaded.to_dict()["clock"] == "ideal"
    np.testing.assert_allclose(loaded.point_log_bin_probability(), fit.point_log_bin_probability())
    # Earlier releases would check it without the kernel, so they must refuse it, and only it.
    quick(holter, "gaussian", signal=signal).save(tmp_path / "recorded.nc")
    for name, version in (("ideal", 3), ("recorded", 1)):
        with xr.open_datatree(tmp_path / f"{name}.nc") as tree:
            assert tree.attrs["bayeshrv_format"] == version


@pytest.mark.parametrize("signal", ["increments", "hf", "hr"])
@pytest.mark.parametrize("clock", [None, "1000Hz"])
def test_a_fine_clock_is_left_alone(fine, signal, clock):
    beats = (fine.on_clock(clock) if clock else fine).slice(0, 2000)
    ideal, recorded = (
        quick(beats, "gaussian", signal=signal, clock=c) for c in ("ideal", "recorded")
    )
    assert ideal.summary().equals(recorded.summary())
    assert recorded.clock_shift == {}


def test_the_default_says_when_the_clock_matters(holter, ideal):
    with pytest.warns(bh.BayesHRVWarning, match=r"clock probably raises alpha.*--clock ideal"):
        recorded = bh.fit(holter, "stable", method="map")
    moved = recorded.estimates()["alpha"] + recorded.clock_shift["alpha"]
    assert moved == pytest.approx(ideal.estimates()["alpha"], abs=1e-3)
    lively = bh.simulate.from_model("stable", {"alpha": 1.8, "scale": 30}, n_beats=2000)
    assert not about_the_clock(quick(lively.on_clock("128Hz")))


def test_a_hidden_clock_is_corrected_and_warned_of(holter, ideal):
    stored = replace(holter.on_clock("128Hz"), resolution_ms=None).on_clock("250Hz")
    stored = bh.Recording.from_intervals(stored.rr_ms, "ms")
    assert (stored.resolution_ms, stored.effective_resolution_ms) == (4, 1000 / 128)
    assert holds(quick(bh.make_signal(stored, "increments"), clock="ideal"), TRUTH)
    recorded = quick(stored)
    moved = recorded.estimates()["alpha"] + recorded.clock_shift["alpha"]
    assert moved == pytest.approx(ideal.estimates()["alpha"], abs=0.02)


@pytest.mark.parametrize("mean_ms", [843.75, 846.0, 847.6])
@pytest.mark.parametrize("sd_ms", [0.3, 1.0, 2.0])
def test_a_heart_that_the_clock_hides_gets_a_wide_interval(sd_ms, mean_ms):
    noise = 0.8 * sd_ms * np.random.default_rng(0).standard_t(6, 4000)
    steady = bh.Recording.from_intervals(mean_ms + lfilter([1], [1, -0.7], noise), "ms")
    fit = quick(steady.on_clock("128Hz"), clock="ideal")
    exact = quick(steady)
    assert holds(fit, exact.estimates())
    assert fit.summary()["sd"]["alpha"] > 3 * exact.summary()["sd"]["alpha"]
    assert "varies by too little to be seen" in about_the_clock(fit)[0]


def test_the_hf_band_of_a_heart_that_is_steadier_when_fast():
    rng, n = np.random.default_rng(4), 40_000
    level = 800 + 200 * np.sin(np.arange(n) / 1500)
    heart = bh.Recording.from_intervals(level + (level / 400) ** 2.5 * rng.normal(size=n), "ms")
    holter = replace(heart.on_clock("64Hz"), labelled=True)
    exact, recorded, ideal = (
        quick(beats, "stable", signal="hf", clock=clock).estimates()["alpha"]
        for beats, clock in ((heart, "recorded"), (holter, "recorded"), (holter, "ideal"))
    )
    assert recorded - exact > 0.04
    assert abs(ideal - exact) < (recorded - exact) / 2


def test_an_unknown_clock_is_refused(holter):
    with pytest.raises(bh.BayesHRVError, match=r"clock.*recorded, ideal"):
        bh.fit(holter, "stable", clock="128Hz")


@pytest.mark.study
def test_dynamic_on_the_ideal_clock(tmp_path):
    heart = dynamic_heart(12_000)
    holter = replace(heart.on_clock("128Hz"), labelled=True)
    exact, recorded = quick(heart, "dynamic").estimates(), quick(holter, "dynamic")
    ideal = bh.load(quick(holter, "dynamic", clock="ideal").save(tmp_path / "fit.nc"))
    for name in ("sigma", "inv_nu", "scale_sd"):
        error = recorded.estimates()[name] - exact[name]
        assert abs(ideal.estimates()[name] - exact[name]) < abs(error) / 2
        assert 0.4 < -recorded.clock_shift[name] / error < 2
    assert holds(
        ideal, {name: exact[name] for name in ("sigma", "inv_nu", "scale_sd", "predictable")}
    )
    assert "raises sigma" in about_the_clock(recorded)[0]
    check, counts = ideal.check(), ideal.histogram.counts
    assert ideal.histogram.fingerprint == recorded.histogram.fingerprint
    assert check.expected.max() == pytest.approx(counts.max(), rel=0.1)
    assert check.lower[counts.argmax()] < counts.max() < check.upper[counts.argmax()]
    assert check.calibration["observed"][0.95] == pytest.approx(0.95, abs=0.01)
    with pytest.raises(bh.BayesHRVError, match="Compare fits on the recorded clock"):
        bh.compare([ideal, recorded])


@pytest.mark.study
def test_real_hearts_at_128_hz(shared):
    errors = {"recorded": [], "ideal": []}
    for path in sorted((shared / "clock").glob("*.csv.gz")):
        beats = bh.read(path, clean=True)
        exact = quick(beats).estimates()["alpha"]
        for clock, found in errors.items():
            fit = quick(beats.on_clock("128Hz"), clock=clock)
            found.append(fit.estimates()["alpha"] - exact)
        assert holds(fit, {"alpha": exact})
    controls, patients = np.split(np.array(errors["ideal"]), 2)
    assert np.abs(errors["recorded"]).mean() > 0.1
    assert np.abs(errors["ideal"]).mean() <= 0.025
    assert abs(patients.mean() - controls.mean()) <= 0.02


@given(
    st.sampled_from(["increments", "rr", "hr", "hf"]),
    st.sampled_from([32, 64, 128, 500]),
    st.sampled_from([0.5, 4.0, 30.0, 150.0]),
    st.lists(st.floats(5, 2900), max_size=4),
    st.integers(0, 100),
)
def test_odd_recordings_get_finite_answers_on_both_clocks(signal, hz, sd_ms, wild_ms, seed):
    rng = np.random.default_rng(seed)
    rr_ms = np.abs(rng.normal(790, sd_ms, 300))
    rr_ms[rng.choice(300, len(wild_ms), replace=False)] = wild_ms
    beats = replace(bh.Recording.from_intervals(rr_ms, "ms").on_clock(f"{hz}Hz"), labelled=True)
    try:
        recorded = quick(beats, "gaussian", signal=signal)
    except bh.BayesHRVError:
        assume(False)  # so steady that it is constant
    ideal = quick(beats, "gaussian", signal=signal, clock="ideal")
    assert np.isfinite(ideal.summary()[["estimate", "lower", "upper"]]).all(axis=None)
    assert np.isfinite(ideal.point_log_bin_probability()[ideal.histogram.counts.argmax()])
    if signal in ("increments", "rr"):  # to which the error simply adds
        assert ideal.estimates()["sigma"] < 1.2 * recorded.estimates()["sigma"] + 0.1 * 1000 / hz
    assert recorded.clock_shift
