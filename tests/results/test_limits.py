"""Sizes past a limit are refused at once, and work done in parts equals work done whole."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, sosfiltfilt

import bayeshrv as bh
from bayeshrv._tables import write_csv
from bayeshrv.beats.fibrillation import fibrillation_probability
from bayeshrv.conventional.welch import band_powers
from bayeshrv.signals.derive import resample


@pytest.fixture(scope="module")
def beats():
    return bh.simulate.ipfm(n_beats=3000, rate=250)


@pytest.fixture(scope="module")
def fitted(beats):
    return bh.fit(beats, "gaussian", method="map", draws=200, warn=False)


@pytest.mark.parametrize(
    ("function", "sizes"),
    [
        ("fit", {"draws": 100_000_000}),
        ("fit", {"draws": 100_000_000, "method": "map"}),
        ("fit", {"chains": 65}),
        ("fit", {"draws": 50_001}),
        ("prior_predictive", {"draws": 200_001, "n": 1}),
        ("prior_predictive", {"n": 10**10}),
        ("prior_predictive", {"draws": 1000, "n": 100_001}),
    ],
)
def test_a_size_is_refused_before_the_file_is_read(function, sizes):
    with pytest.raises(bh.BayesHRVError, match="the limit is"):
        getattr(bh, function)("missing.txt", "gaussian", **sizes)


@pytest.mark.parametrize("window", [10**400, "1e-320s", "1e300h"], ids=["beats", "short", "long"])
def test_absurd_windows_are_refused(beats, window):
    with np.errstate(over="ignore"), pytest.raises(bh.BayesHRVError, match="the limit is"):
        bh.fit_windows(beats, "gaussian", window=window)


@pytest.mark.parametrize(
    ("source", "sizes"),
    [
        ("feedback", {"duration": "41d"}),
        ("ipfm", {"duration": "30d", "mean_hz": 10}),
        ("ipfm", {"n_beats": 1000, "mean_hz": 1e-6, "waves": ()}),
    ],
)
def test_long_simulations_are_refused(source, sizes):
    with pytest.raises(bh.BayesHRVError, match="cannot be simulated"):
        getattr(bh.simulate, source)(**sizes)


def test_a_tree_is_limited_by_its_real_size(fitted, monkeypatch):
    monkeypatch.setattr("bayeshrv.inference.datatree.MAX_TREE_MB", 2)
    with pytest.raises(bh.BayesHRVError, match="the limit is 2 MB"):
        fitted.to_datatree(max_mb=np.inf)


def test_bands_of_too_many_days_are_refused(beats, monkeypatch):
    monkeypatch.setattr("bayeshrv.signals.derive.LONGEST_BAND_DAYS", 0.01)
    with pytest.raises(bh.BayesHRVError, match="--duration"):
        bh.make_signal(beats, "lf")


def test_scores_in_parts_are_the_same(fitted, monkeypatch):
    def scores():
        by_value = fitted.to_datatree()["log_likelihood"][fitted.signal].values
        return fitted.loo().elpd_i.values, fitted.check().upper, by_value

    whole = scores()
    monkeypatch.setattr("bayeshrv.inference.limits.PART_CELLS", 1500)
    for found, expected in zip(scores(), whole, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_simulation_and_spectra_in_parts_are_the_same(beats, monkeypatch):
    rr_ms, power = bh.simulate.ipfm(duration="10min").rr_ms, band_powers(beats.end_s, beats.rr_ms)
    monkeypatch.setattr("bayeshrv.simulate.physiology._IPFM_CHUNK", 101)
    monkeypatch.setattr("bayeshrv.conventional.welch._WINDOWS_AT_ONCE", 5)
    np.testing.assert_allclose(bh.simulate.ipfm(duration="10min").rr_ms, rr_ms, rtol=1e-9)
    assert band_powers(beats.end_s, beats.rr_ms) == pytest.approx(power)


def test_a_band_filtered_in_parts_is_scipys(beats, monkeypatch):
    monkeypatch.setattr("bayeshrv.signals.derive._SAMPLES_AT_ONCE", 777)
    steady = beats.rr_ms.clip(*np.percentile(beats.rr_ms, [25, 75]))  # so the fences keep all
    recording = bh.Recording.from_intervals(steady, "ms", rate=250)
    series = resample(recording.end_s, recording.rr_ms)[1]
    sections = butter(5, (0.04, 0.15), "bandpass", fs=4, output="sos")
    passed = sosfiltfilt(sections, series - series.mean())
    expected = (passed - passed.mean()) / passed.std()
    np.testing.assert_allclose(bh.make_signal(recording, "lf").values, expected, atol=1e-10)


def test_an_episode_of_fibrillation_is_found_across_parts(beats, monkeypatch):
    rr_ms = np.tile(beats.rr_ms, 4)
    rr_ms[5000:7000] = np.random.default_rng(0).lognormal(np.log(700), 0.2, 2000)
    whole = fibrillation_probability(rr_ms, np.zeros(rr_ms.size, bool), 4.0)
    monkeypatch.setattr("bayeshrv.beats.fibrillation.PART", 3000)
    in_parts = fibrillation_probability(rr_ms, np.zeros(rr_ms.size, bool), 4.0)
    assert whole[5100:6900].min() > 0.5
    np.testing.assert_allclose(in_parts, whole, atol=1e-3)


def test_a_table_in_parts_has_one_header(tmp_path, monkeypatch):
    monkeypatch.setattr("bayeshrv._tables._CSV_ROWS", 2)
    table = pd.DataFrame({"x": [-1.5, np.nan, 3.0], "text": ["a", "b", "=1"]})
    assert write_csv(tmp_path / "t.csv", table).read_text() == "x,text\n-1.5,a\n,b\n3.0,'=1\n"


@pytest.mark.parametrize("person", ["Miller", "Müller"])
def test_excel_on_windows_reads_a_table_as_it_was_meant(tmp_path, person):
    table = pd.DataFrame({"subject": [person], "lf": [1.5], "unit": ["ms²"]})
    data = write_csv(tmp_path / "t.csv", table).read_bytes()
    as_in_excel = data.decode("utf-8-sig" if data.startswith(b"\xef\xbb\xbf") else "cp1252")
    assert as_in_excel == f"subject,lf,unit\n{person},1.5,ms^2\n"
    assert data.startswith(b"subject") == person.isascii()
