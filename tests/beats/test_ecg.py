"""The detector, on ECGs whose beats are known."""

import tracemalloc

import numpy as np
import pytest

from bayeshrv.beats.ecg import detect
from bayeshrv.beats.ecg.detect import detect_beats
from bayeshrv.beats.ecg.lead import Lead, NotAnECG
from bayeshrv.beats.ecg.peaks import nearest
from bayeshrv.beats.ecg.survey import ecg_likeness
from bayeshrv.beats.ectopy import kind_probabilities

from .synthetic_ecg import ecg, impostors, sinus_times

RATE = 250
TIMES = sinus_times(150)
IMPOSTORS = impostors(RATE)


def found_in(signal, rate=RATE, breaks=()):
    return detect_beats(Lead.from_array(signal, rate, breaks=breaks))


def errors_ms(found, times, rate=RATE):
    """Of each interval, once every beat is known to be found just once."""
    assert found.closing_sample.size == times.size - 1
    assert np.array_equal(found.opening_sample[1:], found.closing_sample[:-1])
    return 1000 * ((found.closing_sample - found.opening_sample) / rate - np.diff(times))


def rms(values):
    return np.sqrt(np.mean(values**2))


def normal(found):
    return found.kinds[:, 0] > 0.5


def true_intervals(found, times, within_s, rate=RATE):
    ends = np.array([found.opening_sample, found.closing_sample]) / rate
    beat = nearest(times, ends)
    return (np.abs(times[beat] - ends) < within_s).all(axis=0) & (beat[1] == beat[0] + 1)


def touching(beats):
    return beats[1:] | beats[:-1]


@pytest.mark.study
@pytest.mark.parametrize("rate", [100, 128, 130, 250, 360, 512.4, 1000, 8000])
def test_beats_are_timed_between_samples_at_any_rate(rate):
    found = found_in(ecg(TIMES, rate), rate)
    assert rms(errors_ms(found, TIMES, rate)) < 0.5
    assert np.abs(found.closing_sample / rate - TIMES[1:]).max() < 0.002
    assert normal(found).all() and found.p_af.max() < 0.5 and found.usable_share > 0.99
    assert np.allclose(found.kinds.sum(axis=1), 1)


@pytest.mark.study
@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-6, 0), (-2000, 3e7), (1e200, 0)])
def test_polarity_gain_and_offset_change_nothing(gain, offset):
    signal = ecg(TIMES, RATE)
    changed = found_in(gain * signal + offset)
    assert changed.closing_sample == pytest.approx(found_in(signal).closing_sample, abs=1e-4)


@pytest.mark.parametrize("rate", [100, 128, 500])
@pytest.mark.parametrize("mains", [49.9, 60.1])
def test_hum_and_wander_larger_than_the_beats_are_ignored(rate, mains):
    signal = ecg(TIMES, rate)
    t = np.arange(signal.size) / rate
    signal += 2 * np.sin(2 * np.pi * mains * t + 1) + 3 * np.sin(2 * np.pi * 0.2 * t)
    assert rms(errors_ms(found_in(signal, rate), TIMES, rate)) < 1


@pytest.mark.study
@pytest.mark.parametrize(
    ("per_minute", "speed", "rate"),
    [(28, 1, 250), (190, 1.5, 250), (280, 2, 500), (400, 4, 1000), (620, 7, 2000), (780, 8, 1000)],
)
def test_slow_and_fast_hearts_lose_no_beat(per_minute, speed, rate):
    times = sinus_times(300, 60 / per_minute)
    found = found_in(ecg(times, rate, speed=speed), rate)
    assert rms(errors_ms(found, times, rate)) < 0.5


@pytest.mark.study
@pytest.mark.parametrize("rate", [100, 128, 200, 250, 360])
@pytest.mark.parametrize(("per_minute", "speed"), [(330, 2.5), (450, 4), (620, 7)])
def test_a_fast_heart_on_a_slow_clock_is_right_or_refused(rate, per_minute, speed):
    times = sinus_times(400, 60 / per_minute)
    try:
        found = found_in(ecg(times, rate, speed=speed), rate)
    except NotAnECG:
        return
    assert true_intervals(found, times, 0.02, rate)[normal(found)].mean() > 0.99


@pytest.mark.parametrize("shape", ["tall T", "bundle", "turned"])
def test_other_sinus_shapes_are_normal(shape):
    found = found_in(ecg(TIMES, RATE, shape))
    assert rms(errors_ms(found, TIMES)) < 0.5 and normal(found).all()


def test_a_simulator_without_noise_is_no_flat_line():
    times = sinus_times(60, 1.4)
    assert rms(errors_ms(found_in(np.round(ecg(times, RATE, noise=0), 2)), times)) < 0.5


@pytest.mark.parametrize("sinus", ["sinus", "bundle"])
def test_a_ventricular_beat_on_time_is_masked_with_both_intervals(sinus):
    ectopic = np.isin(np.arange(TIMES.size), [20, 60, 61, 100])
    found = found_in(ecg(TIMES, RATE, np.where(ectopic, "ventricular", sinus)))
    assert np.array_equal(found.kinds.argmax(axis=1), touching(ectopic))


def test_the_commonest_shape_may_be_the_ectopic_one():
    cycle = [("sinus", 1.2), ("ventricular", 0.5), ("ventricular", 0.45)]
    bigeminy = [("ventricular", 0.5), ("sinus", 1.1)]
    shapes, rr = map(
        np.array, zip(*cycle * 40, *[("sinus", 0.8)] * 15, *bigeminy * 40, strict=True)
    )
    times = np.cumsum(rr + np.random.default_rng(0).normal(0, 0.01, rr.size))
    found = found_in(ecg(times, RATE, shapes))
    assert np.array_equal(~normal(found), touching(shapes == "ventricular"))


def test_a_spell_of_bundle_branch_block_is_sinus():
    shapes = np.repeat(["sinus", "bundle", "sinus", "bundle", "sinus"], [40, 40, 30, 8, 32])
    assert normal(found_in(ecg(TIMES, RATE, shapes))).mean() > 0.95


def test_the_p_wave_tells_an_atrial_beat_from_a_quick_sinus_one():
    rr, early = np.diff(TIMES, prepend=0), np.arange(20, 140, 20)
    rr[early] = 0.9 * rr[early - 1]
    times, is_early = np.cumsum(rr), np.isin(np.arange(rr.size), early)
    sinus, atrial = (
        found_in(ecg(times, RATE, np.where(is_early, shape, "sinus"))).kinds[early - 1, 0]
        for shape in ("sinus", "atrial")
    )
    assert (sinus > 0.5).all() and (atrial < sinus).all()


@pytest.mark.parametrize("turn_s", [1, 600])
def test_a_change_of_posture_masks_nothing_and_jolts_few_intervals(turn_s):
    times = sinus_times(1200)
    upright, lying = ecg(times, RATE), ecg(times, RATE, "turned")
    share = np.clip((np.arange(upright.size) / RATE - 200) / turn_s, 0, 1)
    found = found_in((1 - share) * upright + share * lying)
    errors = errors_ms(found, times)
    assert normal(found).mean() > 0.995
    assert (np.abs(errors) > 1.5).sum() <= 2


def test_in_fibrillation_only_shape_calls_a_beat_ectopic():
    times = np.cumsum(0.7 * np.exp(np.random.default_rng(1).normal(0, 0.2, 400)))
    ectopic = np.arange(times.size) % 50 == 25
    found = found_in(ecg(times, RATE, np.where(ectopic, "ventricular", "no P")))
    assert found.p_af.min() > 0.5
    assert np.array_equal(found.kinds.argmax(axis=1), touching(ectopic))


def test_shapes_that_say_nothing_leave_the_model_of_beats_alone():
    rr_ms = 1000 * np.diff(TIMES)
    rr_ms[50:52] += -250, 250
    gaps, shapes = np.zeros(rr_ms.size, bool), np.tile([0.0, 0.0, 1.0], (rr_ms.size, 1))
    plain = kind_probabilities(rr_ms, gaps, 0.0)
    assert kind_probabilities(rr_ms, gaps, 0.0, shapes) == pytest.approx(plain, abs=0.01)
    shapes[100, 1] = shapes[101, 0] = 1.0
    assert (kind_probabilities(rr_ms, gaps, 0.0, shapes)[100:102, 0] < plain[100:102, 0]).all()


@pytest.mark.study
@pytest.mark.parametrize("seconds", [2, 20])
@pytest.mark.parametrize("fault", ["noise", "flat", "lead off", "saturated", "nan", "inf"])
def test_a_bad_stretch_yields_no_beats_and_no_interval_spans_it(fault, seconds):
    signal, first, last = ecg(TIMES, RATE), 40 * RATE, (40 + seconds) * RATE
    noise = np.random.default_rng(2).standard_normal(last - first)
    faults = {"noise": noise, "flat": 0.0, "lead off": 0.003 * noise, "saturated": 8.0}
    signal[first:last] = (faults | {"nan": np.nan, "inf": np.inf})[fault]
    found = found_in(signal)
    assert true_intervals(found, TIMES, 0.01).all()
    assert not ((found.closing_sample > first + 25) & (found.opening_sample < last - 25)).any()
    assert found.usable_share == pytest.approx(1 - (seconds + 2) / TIMES[-1], abs=0.025)


@pytest.mark.study
def test_a_lead_that_is_off_for_whole_chunks_gives_the_rest():
    signal = ecg(TIMES, RATE)
    off = np.random.default_rng(3).normal(0, 0.2, 900 * RATE)
    found = found_in(np.r_[off, signal, np.zeros(off.size)])
    assert true_intervals(found, TIMES + 900, 0.01).all() and found.p_af.size > 140


def test_no_interval_spans_a_break():
    signal, cut = ecg(TIMES, RATE), round((TIMES[70] + 0.45) * RATE)
    signal[cut:] += 5
    found = found_in(signal, breaks=((cut, 30.0),))
    assert found.p_af.size == TIMES.size - 2 and true_intervals(found, TIMES, 0.002).all()
    assert not ((found.opening_sample < cut) & (found.closing_sample > cut)).any()


def test_beats_are_found_again_after_the_gain_falls():
    signal = ecg(TIMES, RATE)
    signal[60 * RATE :] /= 10
    found = found_in(signal)
    assert true_intervals(found, TIMES, 0.01)[normal(found)].all() and normal(found).sum() > 135


@pytest.mark.parametrize("name", IMPOSTORS)
def test_what_is_no_ecg_is_refused(name):
    with pytest.raises(NotAnECG, match=r"^(it|its|no) "):
        found_in(IMPOSTORS[name])
    assert ecg_likeness(Lead.from_array(IMPOSTORS[name], RATE)) == 0


def test_likeness_prefers_the_cleaner_lead():
    clean, noisy = (
        ecg_likeness(Lead.from_array(ecg(TIMES, RATE, noise=noise), RATE)) for noise in (0.01, 0.1)
    )
    assert 1 >= clean > noisy > 0.3


def test_no_beat_is_lost_or_doubled_at_a_seam(monkeypatch):
    monkeypatch.setattr(detect, "CHUNK_S", 1.7)
    monkeypatch.setattr(detect, "MARGIN_S", 8.0)
    assert np.abs(errors_ms(found_in(ecg(TIMES, RATE)), TIMES)).max() < 1


@pytest.mark.study
def test_a_long_lead_is_never_held_whole():
    tile = ecg(0.8 * np.arange(1, 12) + 0.02 * np.sin(np.arange(11) * np.pi / 4), 2000)
    tile = tile[4000 : 4000 + 8 * 1600]

    def peak_bytes(minutes):
        lead = Lead(lambda a, b: tile[np.arange(a, b) % tile.size], minutes * 120_000, 2000)
        tracemalloc.start()
        try:
            assert detect_beats(lead).p_af.size == 75 * minutes - 1
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak_bytes(1)  # loads the libraries
    further_signal = 8 * (90 - 15) * 120_000
    assert peak_bytes(90) - peak_bytes(15) < 0.1 * further_signal


def real(shared, name):
    import wfdb

    path = str(shared / "ecg" / name)
    labels = wfdb.rdann(path, "atr")
    is_beat = np.isin(labels.symbol, list("NLRAVF"))
    signal = wfdb.rdrecord(path, channels=[0]).p_signal[:, 0]
    return signal, labels.sample[is_beat] / 360, np.array(labels.symbol)[is_beat]


@pytest.mark.parametrize("name", ["109", "119"])
def test_real_beats_and_their_kinds(shared, name):
    signal, times, labels = real(shared, f"mitdb/{name}")
    found = found_in(signal, 360)
    assert true_intervals(found, times, 0.15, 360).sum() > 0.995 * times.size
    ectopic = touching(~np.isin(labels, ["N", "L"]))[nearest(times, found.closing_sample / 360) - 1]
    assert (normal(found) != ectopic).mean() > 0.995


def test_real_noise_is_masked(shared):
    signal, times, _ = real(shared, "nstdb/118e06")
    found = found_in(signal, 360)
    assert true_intervals(found, times, 0.15, 360).mean() > 0.98
    assert (found.closing_sample < 300 * 360).sum() > 0.98 * (times < 300).sum()


@pytest.mark.study
def test_only_the_ecg_of_a_real_eeg_file_is_like_one(shared):
    import edfio

    signals = edfio.read_edf(shared / "ecg/eegmat/Subject10_2.edf").signals
    likeness = {s.label: ecg_likeness(Lead.from_array(s.data, 500)) for s in signals}
    assert likeness.pop("ECG ECG") > 0.7 and max(likeness.values()) == 0


def test_real_intervals_are_no_ecg(shared):
    rr_ms = np.tile(1000 * np.diff(real(shared, "mitdb/116")[1]), 4)
    with pytest.raises(NotAnECG):
        found_in(rr_ms)
