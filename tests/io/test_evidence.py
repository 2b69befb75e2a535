"""Other numbers are never taken for heartbeats in silence, and heartbeats always are."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import bayeshrv as bh

SEEDS = st.integers(0, 10_000)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("evidence") / "file.csv"

    def read(columns, header=True, **options):
        pd.DataFrame(columns).to_csv(path, index=False, header=header, float_format="%.10g")
        return bh.read(path, **options)

    return read


def heart(rng, mean_ms, n, rhythm="sinus"):
    if rhythm == "fibrillation":
        return mean_ms * (rng.normal(0.75, 0.1, n) + rng.exponential(0.25, n))
    drift = lfilter([rng.uniform(0.003, 0.02)], [1, -0.96], rng.normal(size=n))
    breath = rng.uniform(0, 0.1) * np.sin(np.cumsum(rng.normal(rng.uniform(0.7, 2), 0.1, n)))
    rr = mean_ms * np.exp(drift + breath + rng.normal(0, 0.005, n))
    every = {"sinus": n, "bigeminy": 2, "trigeminy": 3, "steady ectopy": 60}[rhythm]
    rr[every - 2 : -1 : every] *= 0.65
    rr[every - 1 :: every] *= 1.35
    return rr


def cycles(rng, rate, seconds, bumps):
    """Bumps of (delay, width, height) in each cycle of a slightly irregular heart."""
    time_s = np.arange(int(rate * seconds)) / rate
    beats = np.cumsum(rng.normal(rng.uniform(0.6, 1.1), 0.02, 2 * seconds))
    since = time_s - np.r_[-0.5, beats][np.searchsorted(beats, time_s)]
    shape = sum(h * np.exp(-(((since - delay) / width) ** 2) / 2) for delay, width, h in bumps)
    return time_s, shape + 0.05 * np.sin(1.5 * time_s) + rng.normal(0, 0.005, time_s.size)


def ecg(rng, rate):
    bumps = [(0.08, 0.025, 0.12), (0.2, 0.011, 1.0), (0.23, 0.012, -0.25), (0.42, 0.045, 0.3)]
    time_s, wave = cycles(rng, rate, 15, bumps)
    return time_s, wave * rng.choice([-1, 1])


def pulse(rng, rate):
    return cycles(rng, rate / 4, 40, [(0.2, 0.06, 1.0), (0.42, 0.08, 0.35)])


def breathing(rng, rate):
    time_s = np.arange(2000) / (rate / 10)
    return time_s, np.sin(2 * np.pi * rng.uniform(0.15, 0.3) * time_s) + rng.normal(0, 0.002, 2000)


def is_silent(read, *arguments, **options):
    try:
        return not read(*arguments, **options).reading_warnings
    except bh.BayesHRVError:
        return False


@given(
    seed=SEEDS,
    mean_ms=st.sampled_from([95, 170, 420, 800, 1500, 1900]),
    n=st.sampled_from([40, 300, 3000]),
    rhythm=st.sampled_from(["sinus", "fibrillation", "bigeminy", "trigeminy", "steady ectopy"]),
    layout=st.sampled_from(["bare", "named", "timed", "times"]),
)
def test_hearts_from_mouse_to_athlete_are_read_without_a_doubt(
    read, seed, mean_ms, n, rhythm, layout
):
    rr_s = heart(np.random.default_rng(seed), mean_ms, n, rhythm).round() / 1000
    columns = {
        "bare": {"": rr_s},
        "named": {"RR (ms)": 1000 * rr_s},
        "timed": {"time": np.cumsum(rr_s), "value": rr_s},
        "times": {"": np.r_[0, np.cumsum(rr_s)]},
    }[layout]
    recording = read(columns, header="" not in columns)
    np.testing.assert_allclose(recording.rr_ms, 1000 * rr_s, atol=1e-3)
    assert not recording.reading_warnings


@pytest.mark.study
@given(
    seed=SEEDS,
    wave=st.sampled_from([ecg, pulse, breathing]),
    rate=st.sampled_from([128, 250, 500, 1000]),
    gain=st.sampled_from([(0, 1), (1.65, 0.5), (512, 100), (1024, 200), (2048, 400)]),
    timed=st.booleans(),
)
def test_a_waveform_with_no_title_is_never_read_in_silence(read, seed, wave, rate, gain, timed):
    time_s, values = wave(np.random.default_rng(seed), rate)
    columns = ({"t": time_s} if timed else {}) | {"v": gain[0] + gain[1] * values}
    try:
        recording = read(columns, header=False)
    except bh.BayesHRVError:
        return
    assert (wave is ecg and timed) if recording.ecg else recording.reading_warnings


@pytest.mark.study
@given(seed=SEEDS, level=st.sampled_from([0.8, 2.5, 500, 900]), titled=st.booleans())
def test_trends_and_tables_of_other_measurements_are_never_read_in_silence(
    read, seed, level, titled
):
    rng = np.random.default_rng(seed)
    plausible = level * rng.normal(1, 0.05, 120)
    days = pd.date_range("2024-01-01", periods=120)
    tables = [
        {"date": days.strftime("%Y-%m-%d"), "value": plausible},
        {"stamp": pd.date_range("2024-01-01", periods=120, freq="5min"), "value": plausible},
        {"time": np.arange(120) * level / 50_000, "value": plausible},
        {"value": level * np.exp(-np.arange(120) / 300 + rng.normal(0, 0.002, 120))},
        {"value": level * rng.lognormal(0, 1, 120)},
        {"value": level * rng.normal(0.3, 1, 120)},
        {"value": 1 - rng.exponential(0.05, 120).round(3).clip(0, 0.9) * (rng.random(120) < 0.7)},
    ]
    if titled:
        tables += [
            {"year": 1900 + np.arange(120), "growth": plausible},
            {"height": plausible, "weight": rng.normal(70, 9, 120)},
            {"price": plausible},
            {"rr-systolic [mmHg]": plausible},
            {"rmssd": plausible},
        ]
    assert [k for k, table in enumerate(tables) if is_silent(read, table, header=titled)] == []


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"x": 1024 + 200 * ecg(np.random.default_rng(0), 250)[1]}, "raw ECG"),
        ({"x": 500 + 100 * pulse(np.random.default_rng(0), 250)[1]}, "waveform"),
        (
            {"time (s)": np.arange(200) * 300, "x": heart(np.random.default_rng(0), 800, 200)},
            "summary",
        ),
        ({"x": heart(np.random.default_rng(0), 3.2, 200)}, "beats a minute"),
        ({"time": np.arange(200), "rr": heart(np.random.default_rng(0), 900, 200)}, "resampled"),
    ],
)
def test_the_refusal_says_what_it_seems_to_be_and_naming_both_overrides_it(read, columns, words):
    with pytest.raises(bh.BayesHRVError, match=f"{words}.*--column and --unit"):
        read(columns)
    name = list(columns)[-1]
    unit = "s" if np.median(columns[name]) < 10 else "ms"
    recording = read(columns, column=name, unit=unit)
    assert recording.n_intervals == len(columns[name])
    assert words == "beats a minute" or words in recording.reading_warnings[0]


def test_an_array_is_held_to_the_same_evidence():
    wave = 1024 + 200 * ecg(np.random.default_rng(1), 360)[1]
    with pytest.raises(bh.BayesHRVError, match="raw ECG"):
        bh.read(wave)
    assert "raw ECG" in bh.read(wave, unit="ms").warnings[0]
