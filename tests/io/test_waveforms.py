"""A waveform never passes for intervals, a pulse wave is named, and peak flags mark beats."""

import edfio
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.signal import lfilter

import bayeshrv as bh

SEEDS = st.integers(0, 10_000)


def heart(rng, n, mean_ms=850.0, breath=0.05, beats_a_breath=4.5):
    drift = lfilter([0.008], [1, -0.96], rng.normal(size=n))
    phase = np.cumsum(rng.normal(2 * np.pi / beats_a_breath, 0.1, n))
    return mean_ms * np.exp(drift + breath * np.sin(phase) + rng.normal(0, 0.006, n))


def wave(rng, kind, rate, seconds=40):
    time_s = np.arange(rate * seconds) / rate
    beats = np.r_[-0.3, np.cumsum(heart(rng, 3 * seconds, rng.uniform(600, 1100))) / 1000]
    since = time_s - beats[np.searchsorted(beats, time_s) - 1]

    def bumps(*rows):
        return sum(h * np.exp(-(((since - at) / width) ** 2) / 2) for at, width, h in rows)

    return {
        "ECG": lambda: bumps((0.2, 0.011, 1), (0.23, 0.012, -0.25), (0.42, 0.045, 0.3)),
        "pulse": lambda: bumps((0.2, 0.06, 1), (0.42, 0.08, 0.35)),
        "ballistocardiogram": lambda: np.sin(2 * np.pi * 6 * since) * bumps((0.25, 0.1, 0.5)),
        "breathing": lambda: np.sin(np.cumsum(rng.normal(1.6, 0.5, time_s.size)) / rate) / 2,
        "skin conductance": lambda: np.exp(-(time_s % 9) / 3) - np.exp(-(time_s % 9) / 0.7),
        "walking": lambda: np.sin(11 * time_s) / 2 + np.sin(22 * time_s + 1) / 5,
    }[kind]()


def in_counts(values):
    return np.round(2048 + 400 * values)


@pytest.fixture
def saved(tmp_path):
    def saved(columns, above=""):
        text = pd.DataFrame(columns).to_csv(index=False, header="" not in columns)
        (path := tmp_path / "file.csv").write_text(above + text, encoding="utf-8")
        return path

    return saved


@settings(max_examples=50)
@given(
    seed=SEEDS,
    kind=st.sampled_from(
        ["ECG", "pulse", "ballistocardiogram", "breathing", "skin conductance", "walking"]
    ),
    rate=st.sampled_from([100, 128, 200, 250, 360, 500, 1000]),
    hum=st.sampled_from([0, 0.05, 0.5]),
    drift=st.sampled_from([0, 1]),
    scale=st.sampled_from([(512, 100), (2048, 400), (1.65, 0.3)]),
)
def test_a_waveform_never_gives_intervals(seed, kind, rate, hum, drift, scale):
    rng = np.random.default_rng(seed)
    values = wave(rng, kind, rate)
    time_s = np.arange(values.size) / rate
    values += hum * np.sin(2 * np.pi * rng.choice([50, 60]) * time_s + 1)
    values += drift * np.sin(0.4 * time_s) + rng.normal(0, 0.01, values.size)
    with pytest.raises(bh.BayesHRVError, match="--rate" if kind == "ECG" else "waveform|PPG|ECG"):
        bh.read(scale[0] + scale[1] * values)


@settings(max_examples=80)
@given(
    seed=SEEDS,
    n=st.sampled_from([12, 60, 300, 1200, 2800]),
    mean_ms=st.sampled_from([95, 420, 850, 1500]),
    rhythm=st.sampled_from(
        ["sinus", "dog", "slow breathing", "pacemaker", "fibrillation", "bigeminy", "bad detector"]
    ),
)
def test_a_heart_always_gives_intervals(seed, n, mean_ms, rhythm):
    rng = np.random.default_rng(seed)
    sinus = heart(rng, n)
    rr = {
        "sinus": sinus,
        "dog": heart(rng, n, breath=0.35),
        "slow breathing": heart(rng, n, breath=0.1, beats_a_breath=11),
        "pacemaker": 850 + rng.integers(-1, 2, n),
        "fibrillation": rng.normal(640, 80, n) + rng.exponential(210, n),
        "bigeminy": sinus * np.resize([0.65, 1.35], n),
        "bad detector": sinus * rng.choice([1, 2, 0.4], n, p=[0.86, 0.07, 0.07]),
    }[rhythm] * (mean_ms / 850)
    np.testing.assert_allclose(bh.read(rr / 1000).rr_ms, rr)


@pytest.mark.parametrize("every", [4, 7, 10, 25, 60])
def test_ectopic_beats_at_a_fixed_distance_are_no_waveform(every):
    rr = np.random.default_rng(0).normal(800, 8, 4000)
    rr[:-1:every] *= 0.65
    rr[1::every] *= 1.35
    np.testing.assert_array_equal(bh.read(rr).rr_ms, rr)


@pytest.mark.parametrize("beats_a_cycle", [20, 100, 2000])
def test_a_simulated_tachogram_is_read_and_a_smooth_one_needs_its_unit(saved, beats_a_cycle):
    wave_ms = 850 + 40 * np.sin(2 * np.pi * np.arange(20_000) / beats_a_cycle)
    noise = np.random.default_rng(0).normal(size=wave_ms.size)
    rough = (wave_ms + 8 * noise).round()
    assert "slow wave" in bh.read(saved({"": rough})).reading_warnings[0]
    assert not bh.read(saved({"RR": rough})).reading_warnings
    if beats_a_cycle > 20:
        with pytest.raises(bh.BayesHRVError, match="waveform"):
            bh.read(path := saved({"": (wave_ms + 2 * noise).round()}))
        assert bh.read(path, unit="ms").n_intervals == wave_ms.size


def test_what_the_file_says_rules_out_numbers_that_vary_as_a_heart_does(saved, tmp_path):
    rng = np.random.default_rng(0)
    values = heart(rng, 3000).round()
    with pytest.raises(bh.BayesHRVError, match="states a sampling rate of 100 Hz"):
        bh.read(path := saved({"": values}, "Sampling rate: 100 Hz\n"))
    np.testing.assert_array_equal(bh.read(path, unit="ms").rr_ms, values)
    np.testing.assert_array_equal(bh.read(saved({"RR": values}, "Fs: 1000\n")).rr_ms, values)
    with pytest.raises(bh.BayesHRVError, match="4 Hz"):
        bh.read(saved({"": values / 1000}, "1560279825.000000\n4.000000\n"))
    with pytest.raises(bh.BayesHRVError, match=r"ECG.*--rate"):
        bh.read(saved({"ECG": rng.normal(size=3000), "belt": values}))
    with pytest.raises(bh.BayesHRVError, match="waveform"):
        bh.read(saved({"RSP": values}), column="RSP", rate=1000)
    savemat(tmp_path / "a.mat", {"data": values, "fs": 100})
    with pytest.raises(bh.BayesHRVError, match="states a sampling rate of 100 Hz"):
        bh.read(tmp_path / "a.mat")


def test_a_resampled_tachogram_and_a_sensor_at_rest_are_not_read_in_silence(saved):
    rng = np.random.default_rng(0)
    rr = heart(rng, 200).round()
    with pytest.raises(bh.BayesHRVError, match="resampled"):
        bh.read(saved({"RR": rr[np.searchsorted(np.cumsum(rr), np.arange(0, 150_000, 250))]}))
    axes = pd.DataFrame(rng.normal((12, 40, 1002), 3, (3000, 3)), columns=["ax", "ay", "az"])
    assert "sensor at rest" in bh.read(axes["az"].to_numpy()).warnings[0]
    with pytest.raises(bh.BayesHRVError, match="other measurements"):
        bh.read(axes)


def test_glitches_bursts_and_codes_do_not_make_a_signal_a_heart():
    rng = np.random.default_rng(0)
    time_s = np.arange(30_000) / 1000
    sweat = np.round(540 + 60 * np.tanh(time_s - 9) + rng.normal(0, 0.1, time_s.size))
    sweat[[900, 9000, 9100, 9200]] = 1023, 1023, 60, 1023
    muscle = np.round(512 + rng.normal(size=time_s.size) * np.where(time_s % 3.1 < 0.2, 40, 2))
    jump = np.r_[rng.normal(1, 0.02, 700), rng.normal(0, 0.05, 100)]
    codes = np.where(np.arange(time_s.size) % 400 == 0, rng.integers(1, 3, time_s.size), 0)
    turn = np.r_[rng.normal(0.08, 0.004, 500), rng.normal(1, 0.02, 200)]
    for signal in (sweat, muscle, jump, turn, codes):
        with pytest.raises(bh.BayesHRVError, match=r"not taken for heartbeats|Give --rate"):
            bh.read(signal)
    with pytest.raises(bh.BayesHRVError, match="No ECG was found in it at 1000 Hz"):
        bh.read(sweat, rate=1000)


def test_intervals_that_are_marked_by_their_sign_do_not_cross_zero():
    rr = heart(np.random.default_rng(0), 400)
    rr[::40] *= -1
    assert bh.read(np.r_[rr, -1, -1]).n_intervals == 390


def test_a_rate_finds_the_beats_of_an_ecg_and_vouches_for_nothing_else():
    ecg, breathing = (wave(np.random.default_rng(1), kind, 200) for kind in ("ECG", "breathing"))
    assert bh.read(in_counts(ecg + 0.5 * np.resize([0, 1, 0, -1], ecg.size)), rate=200).ecg
    with pytest.raises(bh.BayesHRVError, match="waveform"):
        bh.read(200 + 20 * breathing, rate=200)


PULSE = in_counts(wave(np.random.default_rng(2), "pulse", 100))
NAMED = r"raw pulse wave \(PPG\).*RMSSD.*Give an ECG"


@pytest.mark.parametrize("title", ["", "PPG", "Pleth", "BVP", "Pulse", "hr", "signal"])
@pytest.mark.parametrize("options", [{}, {"rate": 100}, {"rate": 100, "channel": 1}])
def test_a_pulse_wave_in_a_table_is_named(saved, title, options):
    with pytest.raises(bh.BayesHRVError, match=NAMED):
        bh.read(saved({title: PULSE}), **options)


@pytest.mark.parametrize(
    ("labels", "channel"), [(["Pleth"], None), (["in 1"], None), (["Pleth", "EEG C3"], "Pleth")]
)
def test_a_pulse_wave_in_an_edf_is_named(tmp_path, labels, channel):
    edfio.Edf([edfio.EdfSignal(PULSE, 100, label=x) for x in labels]).write(tmp_path / "a.edf")
    for wanted in {None, channel}:
        with pytest.raises(bh.BayesHRVError, match=NAMED):
            bh.read(tmp_path / "a.edf", channel=wanted)


PEAKS = 40 + np.r_[0, np.cumsum(heart(np.random.default_rng(3), 40) // 10)].astype(int)
RR, FLAGS = 10 * np.diff(PEAKS), np.isin(np.arange(PEAKS[-1] + 50), PEAKS).astype(int)


def n_cautions(recording):
    return sum("pulse intervals" in warning for warning in recording.warnings)


@pytest.mark.parametrize(
    ("title", "is_optical"),
    [
        ("PP-interval [ms]", True),
        ("ppi", True),
        ("Pulse interval", True),
        ("PPG_IBI", True),
        ("IBI", False),
        ("RR-interval [ms]", False),
    ],
)
def test_pulse_intervals_carry_one_caution(saved, title, is_optical):
    assert n_cautions(bh.read(saved({title: RR}))) == is_optical


def test_empatica_and_neurokit_say_when_the_sensor_was_optical(saved):
    assert (
        n_cautions(bh.read(saved({"1700000000.000000": PEAKS[1:] / 100, " IBI": RR / 1000}))) == 1
    )
    assert n_cautions(bh.read({"PPG_Peaks": PEAKS, "sampling_rate": 100})) == 1
    assert n_cautions(bh.read(saved({"PPG_Peaks": FLAGS}), rate=100)) == 1
    assert n_cautions(bh.read({"ECG_R_Peaks": PEAKS, "sampling_rate": 100})) == 0


def test_watches_say_when_the_sensor_was_optical(shared):
    files = {"fit/raw_bbi.fit": 1, "fit/paused.fit": 0, "tables/apple_export.xml": 1}
    assert {file: n_cautions(bh.read(shared / "traps" / file)) for file in files} == files


SIGNALS = {
    "ECG_Raw": np.random.default_rng(4).normal(size=FLAGS.size),
    "ECG_P_Peaks": np.roll(FLAGS, -15),
    "ECG_R_Onsets": np.roll(FLAGS, -3),
    "PPG_Peaks": np.isin(np.arange(FLAGS.size), PEAKS + np.arange(PEAKS.size) % 3).astype(int),
    "ECG_R_Peaks": FLAGS,
}


@pytest.mark.parametrize("columns", [SIGNALS, {"ECG_R_Peaks": FLAGS}])
def test_peak_flags_mark_the_beats_in_a_file_and_in_memory(saved, columns):
    for source in (saved(columns), pd.DataFrame(columns)):
        recording = bh.read(source, rate=100)
        np.testing.assert_array_equal(recording.rr_ms, RR)
        assert not recording.reading_warnings
        with pytest.raises(bh.BayesHRVError, match=r"marks a beat.*--rate"):
            bh.read(source)


def test_peak_flags_take_their_rate_and_their_gaps_from_the_times():
    frame = pd.DataFrame({"time": np.arange(FLAGS.size) / 100, "beat": FLAGS == 1})
    np.testing.assert_allclose(bh.read(frame).rr_ms, RR)
    recording = bh.read(frame.drop(range(PEAKS[9] - 5, PEAKS[9] + 5)))
    np.testing.assert_allclose(recording.rr_ms[recording.excluded == ""], np.delete(RR, [8, 9]))


def test_flags_with_no_title_need_to_vary_as_a_heart_does():
    recording = bh.read(FLAGS, rate=100)
    np.testing.assert_array_equal(recording.rr_ms, RR)
    assert "no title" in recording.warnings[0]
    with pytest.raises(bh.BayesHRVError, match="trigger"):
        bh.read((np.arange(4000) % 80 == 0).astype(int), rate=100)


def test_the_flags_of_another_event_are_not_intervals_of_one_second(saved):
    with pytest.raises(bh.BayesHRVError, match="only zeros and flags"):
        bh.read(saved({"stimulus": FLAGS}), rate=100)


def test_a_signal_that_rises_is_not_the_clock_of_the_ecg_beside_it(saved):
    ecg = wave(np.random.default_rng(5), "ECG", 100, 20)
    with pytest.raises(bh.BayesHRVError, match="states no sampling rate"):
        bh.read(saved({"ECG": ecg, "EDA": np.linspace(13, 13.3, ecg.size).round(3)}))
