"""The five signals and their histograms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayeshrv as bh
from bayeshrv.signals import Signal, make_histogram, make_signal


def recording(rr_ms, resolution_ms=None, **fields):
    rr_ms = np.array(rr_ms, dtype=float)
    made = bh.Recording(
        name="made",
        rr_ms=rr_ms,
        end_s=np.cumsum(rr_ms) / 1000,
        gap_before=np.zeros(rr_ms.size, dtype=bool),
        excluded=np.full(rr_ms.size, ""),
        resolution_ms=resolution_ms,
        unit="ms",
        labelled=True,
    )
    return replace(made, **{name: np.array(value) for name, value in fields.items()})


def test_increment_counts_match_the_reference(shared):
    table = pd.read_csv(shared / "reference" / "stable_fits.csv", dtype={"record": str})
    for row in table.itertuples():
        signal = make_signal(
            bh.read(shared / "physionet" / row.database / row.record), "increments"
        )
        histogram = make_histogram(signal)
        assert signal.values.size == histogram.n == row.n
        np.testing.assert_allclose(histogram.widths, 4.0 if row.database == "ltstdb" else 7.8125)


def test_nothing_is_differenced_across_a_gap_or_an_excluded_interval():
    made = recording(
        [800, 810, 500, 830, 860, 900, 950, 2500, 700, 760],
        excluded=["", "", "ectopic", *[""] * 7],
        gap_before=np.arange(10) == 5,
    )
    signal = make_signal(made, "increments")
    assert signal.values.tolist() == [10, 30, 50, 60]
    assert signal.time_s.tolist() == made.end_s[[1, 4, 6, 9]].tolist()
    assert signal.excluded == {"ectopic": 1, "longer than 2 s": 1}
    assert "10.0% of the intervals are longer than 2 s" in signal.warnings[-1]
    assert make_signal(made, "rr").excluded == {"ectopic": 1}


@pytest.mark.parametrize("mean_ms", [100, 400, 1400, 1800, 4000])
@pytest.mark.parametrize("kind", ["rr", "hr", "increments"])
def test_animals_and_infants_are_not_cut_by_adult_limits(mean_ms, kind):
    rr_ms = mean_ms * np.random.default_rng(0).uniform(0.5, 1.5, 500)
    signal = make_signal(recording(rr_ms), kind)
    assert (signal.excluded, signal.n_beats) == ({}, 500)


def test_ticks_stored_as_whole_ms_give_the_histogram_of_the_true_ticks():
    exact = np.round(np.random.default_rng(1).normal(100, 6, 2000)) * 7.8125
    for kind in ("rr", "hr", "increments"):
        true, stored = (
            make_histogram(make_signal(recording(rr, 7.8125), kind))
            for rr in (exact, exact.round())
        )
        assert true.fingerprint == stored.fingerprint


def two_waves(n=3000):
    time_s = 0.8 * np.arange(n)
    return 800 + 20 * np.sin(2 * np.pi * 0.08 * time_s) + 20 * np.sin(2 * np.pi * 0.25 * time_s)


@pytest.mark.parametrize(("kind", "frequency_hz"), [("lf", 0.08), ("hf", 0.25)])
def test_each_band_keeps_its_own_wave_without_delay(kind, frequency_hz):
    signal = make_signal(recording(two_waves()), kind)
    wave = np.sin(2 * np.pi * frequency_hz * (signal.time_s - 0.8))
    assert np.corrcoef(signal.values, wave)[0, 1] > 0.99
    assert (signal.values.mean(), signal.values.std()) == pytest.approx((0, 1))
    np.testing.assert_allclose(np.diff(signal.time_s), 0.25)
    assert signal.warnings == ()


def test_bands_count_outliers_and_report_the_interpolated_share():
    rr_ms = two_waves()
    rr_ms[[10, 20]] = 1600
    signal = make_signal(
        recording(rr_ms, end_s=np.cumsum(rr_ms) / 1000 + 600 * (np.arange(3000) >= 1500)), "lf"
    )
    assert signal.excluded == {"outside 1.5 IQR": 2}
    assert "20.0% of lf is interpolated" in signal.warnings[-1]


@pytest.mark.parametrize(("scale", "kind"), [(1 / 8, "lf"), (2.2, "hf")])
def test_bands_warn_on_a_heart_they_were_not_made_for(scale, kind):
    assert "human hearts" in make_signal(recording(scale * two_waves()), kind).warnings[-1]


@given(
    seed=st.integers(0, 1000),
    kind=st.sampled_from(["rr", "hr", "increments"]),
    tick=st.sampled_from([None, 1000 / 1024, 1.0, 4.0, 7.8125]),
    scale=st.floats(8, 200),
    n=st.integers(60, 3000),
)
def test_counts_are_numpys_and_edges_lie_between_ticks(seed, kind, tick, scale, n):
    rr_ms = np.clip(800 + scale * np.random.default_rng(seed).standard_t(3, n), 200, 1990)
    signal = make_signal(recording(rr_ms, tick), kind)
    histogram = make_histogram(signal)
    assert (histogram.widths > 0).all()
    assert histogram.n == signal.values.size
    np.testing.assert_array_equal(histogram.counts, np.histogram(signal.values, histogram.edges)[0])
    assert np.ptp(histogram.block_counts.sum(axis=1)) <= 1
    if tick:
        ticks = (60_000 / histogram.edges if kind == "hr" else histogram.edges) / tick
        np.testing.assert_allclose(ticks % 1, 0.5, atol=1e-9)
        if tick >= 4:
            np.testing.assert_allclose(np.abs(np.diff(ticks)), 1)


def test_blocks_follow_time():
    values = np.random.default_rng(2).normal(size=1000)
    histogram = make_histogram(Signal.from_values(values, "lf"), block_length=250)
    expected = [np.histogram(block, histogram.edges)[0] for block in values.reshape(4, 250)]
    np.testing.assert_array_equal(histogram.block_counts, expected)


def test_one_absurd_value_costs_few_bins():
    values = np.r_[np.random.default_rng(3).normal(0, 20, 1000).round(), 1e12]
    for tick in (None, 1.0, 7.8125):
        histogram = make_histogram(Signal.from_values(values, "increments", resolution_ms=tick))
        assert histogram.n == 1001
        assert histogram.counts.size < 500


@pytest.mark.parametrize(
    ("values", "kind", "tick", "message"),
    [
        (np.arange(10), "rr", None, "only 10 usable values"),
        (np.full(100, 800), "rr", None, "constant"),
        (800 + np.linspace(0, 1, 100), "rr", 8.0, "constant"),
        (np.r_[np.arange(100), 1e200], "lf", None, "bins and the limit"),
        ([1, np.nan], "lf", None, "finite"),
        (np.arange(100), "lf", 1.0, "resolution_ms"),
        (np.arange(100), "rr", -1.0, "resolution_ms"),
        (np.arange(100), "hr", 4.0, "shorter than one tick"),
        (np.arange(100), "vlf", None, "Unknown signal"),
    ],
)
def test_bad_values_are_refused(values, kind, tick, message):
    with pytest.raises(bh.BayesHRVError, match=message):
        make_histogram(Signal.from_values(values, kind, resolution_ms=tick))


def test_bands_refuse_a_short_recording():
    with pytest.raises(bh.BayesHRVError, match="at least 120 s"):
        make_signal(recording(two_waves(100)), "lf")


@pytest.mark.study
@pytest.mark.parametrize("kind", ["lf", "hf"])
def test_binning_moves_shape_and_scale_by_under_one_percent(shared, kind):
    signal = make_signal(bh.read(shared / "physionet/nsr2db/nsr001").select("5min", "18h"), kind)
    signal = Signal.from_values(signal.values[::5], kind)  # a fifth, for SciPy's sake
    for model, law, name in (("student-t", stats.t, "nu"), ("ggd", stats.gennorm, "alpha")):
        shape, _, scale = law.fit(signal.values)
        ours = bh.fit(signal, model, method="map").estimates()
        assert (ours[name], ours["sigma"]) == pytest.approx((shape, scale), rel=0.01)
    assert shape < 1
