"""The indices of simulated hearts on a coarse clock, against the same beats on a fine one."""

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import bayeshrv as bh
from bayeshrv.estimators import find_estimator

MOVED = ["rmssd", "sd1", "hf", "lf_hf", "dfa_alpha1", "sampen"]


def heart(sd_ms, size, seed=0, rho=0.9):
    values = lfilter([1.0], [1, -rho], np.random.default_rng(seed).normal(size=size + 200))[200:]
    return bh.Recording.from_intervals(800 + sd_ms * values / values.std(ddof=1), "ms")


def table(recording, **options):
    return bh.indices(recording, **{"clean": False, "warn": False} | options)


def holds(found, truth):
    return truth.between(found["lower"][truth.index], found["upper"][truth.index])


@pytest.mark.parametrize(("rate", "sd_ms"), [("250Hz", 9), ("128Hz", 15), ("64Hz", 30)])
def test_the_ideal_clock_gives_back_the_fine_values(rate, sd_ms):
    fine = heart(sd_ms, 3000).on_clock("1ms")
    truth, coarse = table(fine)["estimate"].dropna(), fine.on_clock(rate)
    recorded, ideal = table(coarse), table(coarse, clock="ideal")
    before, after = ((one["estimate"] - truth)[MOVED].abs() for one in (recorded, ideal))
    assert (after < before / 2).drop("sampen").all()
    assert not holds(recorded, truth)["rmssd"]
    assert holds(ideal, truth.drop("pnn50")).all()
    assert (ideal.attrs["clock"], ideal.attrs["warnings"]) == ("ideal", [])


def test_pnn50_is_corrected_or_else_withheld_by_name():
    fine = heart(60, 10_000).on_clock("1ms")
    truth, coarse = table(fine).loc["pnn50", "estimate"], fine.on_clock("100Hz")
    before, after = (table(coarse, clock=c).loc["pnn50", "estimate"] for c in ("recorded", "ideal"))
    assert abs(after - truth) < abs(before - truth) / 3
    found = table(fine.slice(0, 300).on_clock("128Hz"), clock="ideal")
    assert np.isnan(found.loc["pnn50", "estimate"])
    assert "No pnn50. On a clock of 128 Hz" in found.attrs["reasons"]


@pytest.mark.parametrize("resolution", ["1ms", None])
def test_a_fine_clock_is_left_alone(resolution):
    recording = heart(15, 400).on_clock(resolution) if resolution else heart(15, 400)
    assert table(recording, clock="ideal").equals(table(recording))
    assert table(recording).attrs["warnings"] == []


def test_the_same_recording_gives_the_same_numbers():
    coarse = heart(15, 200).on_clock("128Hz")
    assert table(coarse, clock="ideal").equals(table(coarse, clock="ideal"))


@pytest.mark.parametrize("sd_ms", [0.0, 2.0])
def test_a_heart_that_the_clock_hides_gets_wide_intervals_and_a_warning(sd_ms):
    beats = heart(sd_ms, 1500)
    with pytest.warns(bh.BayesHRVWarning, match="^The recorder's clock.*too little to be seen"):
        found = bh.indices(beats.on_clock("64Hz"), clean=False, clock="ideal")
    assert holds(found, table(beats.on_clock("1ms"))["estimate"][["sdnn", "rmssd", "hf"]]).all()
    assert found.loc["rmssd", "lower"] < found.loc["rmssd", "upper"] / 3
    assert found.loc["rmssd", "estimate"] < 3


def test_the_recorded_clock_warns_once_of_what_it_moves():
    with pytest.warns(bh.BayesHRVWarning, match="^The recorder's clock") as caught:
        bh.indices(heart(15, 3000).on_clock("128Hz"), clean=False)
    (message,) = (str(one.message) for one in caught)
    raised, lowered = message.split(" and lowers ")
    assert "raises rmssd, sd1, hf" in raised
    assert "dfa_alpha1" in lowered
    assert "--clock ideal" in lowered
    assert "sdnn" not in message
    assert table(heart(80, 300, rho=0.5).on_clock("500Hz")).attrs["warnings"] == []


def test_the_shifts_are_close_to_the_true_ones():
    fine, estimator = heart(15, 20_000).on_clock("1ms"), find_estimator("indices", clean=False)
    coarse = estimator.estimate((fine, lambda beats: beats.on_clock("128Hz")), 0)
    true = table(fine)["estimate"] - coarse.summary()["estimate"]
    for name in ["sdnn", *MOVED[:-1]]:
        assert coarse.clock_shift[name] == pytest.approx(true[name], rel=0.2)
    assert estimator.estimate((fine, lambda beats: beats), 0).clock_shift == {}


@pytest.mark.parametrize(("rate_hz", "ticks"), [(128, 1), (128, 2), (64, 1), (250, 3)])
@pytest.mark.parametrize("whole_ms", [False, True])
def test_the_interval_of_sample_entropy_spans_its_jump(rate_hz, ticks, whole_ms):
    found = []
    for factor in (0.92, 1.08):
        beats = heart(factor * 5 * ticks * 1000 / rate_hz, 6000)
        rr_ms = beats.on_clock(f"{rate_hz}Hz").rr_ms
        found.append(table(rr_ms.round() if whole_ms else rr_ms))
    below, above = (one.loc["sampen"] for one in found)
    truth = table(beats).loc["sampen", "estimate"]
    assert below["estimate"] > 1.1 * above["estimate"]
    assert max(below["lower"], above["lower"]) < truth < min(below["upper"], above["upper"])
    assert all("makes sampen jump" in one.attrs["warnings"][0] for one in found)


def test_windows_and_stored_indices_are_on_the_ideal_clock(tmp_path):
    fine = heart(16, 3000).on_clock("1ms")
    options = {"window": 1500, "clean": False, "warn": False}
    truth = bh.fit_windows(fine, "indices", **options)["rmssd"].values
    found = bh.fit_windows(fine.on_clock("128Hz"), "indices", clock="ideal", **options)
    np.testing.assert_allclose(found["rmssd"], truth, rtol=0.1)

    estimator = find_estimator("indices", clean=False, clock="ideal")
    result = estimator.estimate((fine, lambda beats: beats.on_clock("128Hz")), 0)
    (tmp_path / "stored.nc").write_bytes(estimator.to_bytes(result))
    stored = xr.load_dataset(tmp_path / "stored.nc")
    assert stored.attrs["clock"] == "ideal"
    assert stored["estimate"].sel(index="rmssd") == pytest.approx(truth.mean(), rel=0.1)


def test_an_unknown_clock_is_named():
    with pytest.raises(bh.BayesHRVError, match=r"Unknown clock '128Hz'.*recorded, ideal"):
        table(heart(15, 100), clock="128Hz")


@pytest.mark.study
def test_intervals_cover_a_steady_heart_on_a_holter_clock():
    rng, rho, inside = np.random.default_rng(1), 0.9, []
    truth = np.sqrt(2 * 5**2 / (1 + rho) + 0.5)  # the 1 ms clock adds half a ms²
    for _ in range(60):
        rr_ms = 800 + lfilter([5.0], [1, -rho], rng.normal(size=350))[200:]
        found = table(bh.Recording.from_intervals(rr_ms, "ms").on_clock("128Hz"), clock="ideal")
        inside.append(found.loc["rmssd", "lower"] < truth < found.loc["rmssd", "upper"])
    assert np.mean(inside) >= 0.9
