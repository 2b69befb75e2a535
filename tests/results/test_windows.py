"""Fits on sliding windows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeshrv as bh


def noise(sd_ms, seed=0):
    rr_ms = np.random.default_rng(seed).normal(1000, sd_ms)
    return replace(bh.Recording.from_intervals(rr_ms, "ms"), labelled=True)


def with_gap(recording, at, seconds):
    index = np.arange(recording.n_intervals)
    return replace(
        recording, end_s=recording.end_s + seconds * (index >= at), gap_before=index == at
    )


def test_windows_by_beats_follow_a_changing_spread():
    recording = noise(np.repeat([10, 40, 20], [1000, 1000, 700]))
    result = bh.fit_windows(recording, "gaussian", signal="rr", window=1000, step=500, warn=False)
    assert result["n"].values.tolist() == [1000, 1000, 1000, 1000, 700]
    assert result["status"].values.tolist() == ["ok"] * 4 + ["partial"]
    expected = [recording.rr_ms[at : at + 1000].std() for at in range(0, 2500, 500)]
    np.testing.assert_allclose(result["sigma"], expected, rtol=0.005)
    assert (result["sigma_lower"] < expected).all()
    assert (result["sigma_upper"] > expected).all()


def test_a_window_equals_a_fit_of_the_same_stretch():
    recording = noise(np.full(3000, 20))
    result = bh.fit_windows(recording, "gaussian", signal="rr", window="15min", warn=False)
    alone = bh.fit(recording.select("15min", "15min"), "gaussian", signal="rr", method="map")
    row = [result[name].values[1] for name in ("sigma", "sigma_lower", "sigma_upper")]
    assert row == pytest.approx(alone.summary().loc["sigma", ["estimate", "lower", "upper"]].values)
    assert result["n"].sum() == 3000


@pytest.mark.parametrize("signal", ["increments", "lf"])
def test_a_window_in_a_gap_is_marked_not_dropped(signal):
    recording = with_gap(noise(np.full(3000, 20)), 1100, 2200)
    result = bh.fit_windows(recording, "gaussian", signal=signal, window="1000s", warn=False)
    edge = "interpolated" if signal == "lf" else "ok"
    assert result["status"].values.tolist() == [
        "ok",
        edge,
        "too little data",
        edge,
        "ok",
        "partial",
    ]
    fitted = result["status"].isin(["ok", "partial"])
    np.testing.assert_array_equal(np.isfinite(result["sigma"]), fitted)


def test_band_windows_by_beats_count_beats_not_samples():
    result = bh.fit_windows(
        noise(np.full(2000, 20)), "gaussian", signal="hf", window=900, warn=False
    )
    assert result["n"].values[:2] == pytest.approx(3600, rel=0.02)


def test_a_paced_stretch_is_marked_constant():
    result = bh.fit_windows(noise(np.repeat([20, 0], 1000)), "gaussian", signal="rr", window=1000)
    assert result["status"].values.tolist() == ["ok", "constant"]


def test_short_windows_warn_once():
    with pytest.warns(bh.BayesHRVWarning, match="3 of 3 windows warned") as caught:
        result = bh.fit_windows(noise(np.full(300, 20)), "gaussian", signal="rr", window=100)
    assert len(caught) == 1
    assert result["warned"].all()


def test_mixtures_have_a_component_dimension_and_save(tmp_path):
    rng = np.random.default_rng(1)
    rr_ms = rng.normal(rng.choice([700, 900], 2010), 20)
    recording = bh.Recording.from_intervals(rr_ms, "ms")
    result = bh.fit_windows(
        recording, "mixture", signal="rr", window=1000, components=2, warn=False
    )
    assert result["mu_lower"].dims == ("window", "component")
    np.testing.assert_allclose(result["mu"], [[700, 900], [700, 900], [np.nan] * 2], atol=4)
    result.to_netcdf(tmp_path / "windows.nc", engine="h5netcdf")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "windows.nc"), result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 0}, "above zero"),
        ({"window": 500.5}, "number of beats"),
        ({"window": "500"}, "with its unit"),
        ({"window": "soon"}, "not a length of time"),
        ({"window": 500, "step": "1min"}, "both in beats"),
        ({"window": "1min", "step": "0.001s"}, "the limit is"),
        ({"window": 20}, "50 too little data"),
        ({"window": 500, "method": "mle"}, "Unknown method"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(bh.BayesHRVError, match=message):
        bh.fit_windows(noise(np.full(1000, 20)), "gaussian", **options)


def test_mean_alpha_of_segments_matches_the_reference(shared):
    table = pd.read_csv(shared / "reference" / "stable_fits.csv", index_col="record")
    source = shared / "physionet" / "nsr2db" / "nsr029"
    result = bh.fit_windows(source, "stable", window=500, dependence="none")
    whole = result["alpha"][result["status"] == "ok"]
    assert whole.size == table.loc["nsr029", "n"] // 500
    assert float(whole.mean()) == pytest.approx(table.loc["nsr029", "alpha_segments"], abs=0.01)
