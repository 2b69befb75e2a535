"""The simulators' spectra and laws, and the classical estimators on their known truths."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import signal, stats

import bayeshrv as bh


def test_feedback_has_a_spectral_slope_near_minus_one():
    rr = bh.simulate.feedback(n_beats=2**16, seed=1).rr_ms
    frequency, power = signal.welch(rr, nperseg=8192)
    slope = np.polyfit(np.log(frequency[1:]), np.log(power[1:]), 1)[0]
    assert slope == pytest.approx(-1, abs=0.25)
    # The inputs balance at the third highest of seven levels, or at the node's 0.6 s if higher.
    levels = np.sort(np.random.default_rng(0).uniform(200, 1000, (10_000, 7)))
    balance = np.clip(600, levels[:, -3], levels[:, -2])
    assert rr.mean() == pytest.approx(balance.mean(), abs=30)


def test_a_holter_day_has_a_night_ectopic_beats_and_heavy_tails():
    day = bh.simulate.holter(rate=128, seed=1)
    hours, sinus = day.end_s / 3600, day.clean()
    assert day.rr_ms[abs(hours - 18) < 3].mean() > 1.25 * day.rr_ms[hours < 13].mean()
    assert day.ectopic_share == pytest.approx(2 / 500, rel=0.25)
    assert 1.5 < bh.fit(sinus, "stable", method="map", warn=False).estimates()["alpha"] < 1.85
    assert bh.simulate.holter(n_beats=500).n_intervals == 500


def test_the_simulators_do_not_load_pymc():
    code = "import sys, bayeshrv as bh; bh.simulate.ipfm(n_beats=50); print('pymc' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_ipfm_peaks_at_its_frequencies():
    recording = bh.simulate.ipfm(duration="2h")
    even = np.interp(np.arange(1, 7190, 0.25), recording.end_s, recording.rr_ms)
    hz, power = signal.welch(even, 4, nperseg=4096)
    assert hz[power.argmax()] == pytest.approx(0.025, abs=0.002)
    assert hz[np.where(hz > 0.15, power, 0).argmax()] == pytest.approx(0.344, abs=0.002)
    assert recording.mean_ms == pytest.approx(1000 / 1.18, rel=0.005)


@pytest.mark.parametrize("name", ["day.txt", "day.txt.gz"])
def test_stable_increments_read_back_with_their_gaps_and_alpha(tmp_path, name):
    made = bh.simulate.from_model("stable", {"alpha": 1.5, "scale": 15}, n_beats=30_000, rate=128)
    back = bh.read(bh.simulate.write(made, tmp_path / name))
    np.testing.assert_allclose(back.rr_ms, made.rr_ms)
    assert (back.simulated, back.resolution_ms, back.n_gaps) == (True, 7.8125, made.n_gaps)
    alpha = bh.fit(back, "stable", method="map", warn=False).estimates()["alpha"]
    assert alpha == pytest.approx(1.5, abs=0.04)


def test_draws_from_a_fit_follow_it():
    first = bh.simulate.from_model(
        "exgaussian", {"mu": 600, "sigma": 60, "gamma": 6}, n_beats=20_000
    )
    again = bh.simulate.from_fit(bh.fit(first, "exgaussian", method="map"), n_beats=20_000, seed=1)
    assert stats.kstest(again.rr_ms, stats.exponnorm(1000 / 360, 600, 60).cdf).statistic < 0.02


@pytest.mark.parametrize(
    "parameters", [{}, {"alpha": 3, "scale": 1}, {"alpha": 1, "scale": 1, "nu": 2}]
)
def test_bad_parameters_are_refused(parameters):
    with pytest.raises(bh.BayesHRVError, match="alpha"):
        bh.simulate.from_model("stable", parameters)


def test_masked_intervals_are_written_as_gaps(tmp_path):
    cleaned = bh.simulate.add_ectopics(bh.simulate.ipfm(n_beats=2000), percent=2).clean()
    back = bh.read(bh.simulate.write(cleaned, tmp_path / "a.txt"))
    assert back.n_intervals == np.sum(cleaned.excluded == "") < 2000


def test_ectopics_come_in_pairs_that_keep_the_time():
    plain = bh.simulate.ipfm(n_beats=4000)
    ratio = bh.simulate.add_ectopics(plain, percent=1).rr_ms / plain.rr_ms
    changed = np.flatnonzero(ratio != 1).reshape(20, 2)
    np.testing.assert_allclose(np.abs(ratio[changed[:, 0]] - 1), 0.25)
    assert np.all(np.diff(changed) == 1)
    assert ratio @ plain.rr_ms == pytest.approx(plain.rr_ms.sum())


def test_conventional_indices_of_two_sine_waves():
    time = np.arange(6000) * 0.4
    rr = 400 + 10 * np.sin(2 * np.pi * 0.1 * time) + 5 * np.sin(2 * np.pi * 0.2 * time)
    found = bh.hrv_summary(bh.Recording.from_intervals(rr, "ms"))
    assert (found["lf_ms2"], found["hf_ms2"], found["sdnn_ms"]) == pytest.approx(
        (50, 12.5, 62.5**0.5), rel=0.06
    )


def test_rmssd_is_not_taken_across_a_gap():
    recording = bh.Recording.from_intervals([800, 810, np.nan, 1000, 1010], "ms")
    assert bh.hrv_summary(recording)["rmssd_ms"] == pytest.approx(10)


def test_the_af_estimators_recover_a_known_rate():
    rng, n = np.random.default_rng(0), 60_000
    slow = signal.lfilter([1.0], [1, -0.995], rng.normal(0, 5, n))
    rr = np.round((550 + slow + rng.exponential(1000 / 6, n)) / 7.8125) * 7.8125
    found = bh.af_estimates(bh.Recording.from_intervals(rr, "ms"))
    assert (found.best.gamma_hz, found.rough.gamma_hz) == pytest.approx((6, 6), rel=0.1)
    assert found.gamma_spectrum_hz == pytest.approx(6, rel=0.15)
    assert found.mu_ms == pytest.approx(550, abs=20)
    assert found.crossover == pytest.approx(5 / (1000 / 6) / (2 * np.pi), rel=0.5)
    assert (found.best.passes, found.unimodal) == (True, True)
    assert "optimistic" in found.to_frame().to_csv()


def test_two_modes_and_a_flat_topped_tail_are_told_from_the_model():
    rng = np.random.default_rng(0)
    rr = np.round(rng.normal(rng.choice([600, 1000], 200_000), 60) / 4) * 4
    found = bh.af_estimates(bh.Recording.from_intervals(rr, "ms"))
    assert (found.unimodal, found.rough.passes) == (False, False)
