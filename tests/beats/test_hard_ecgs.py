"""ECGs in which something else is larger than the QRS complex, or the rhythm has no baseline."""

import re

import numpy as np
import pytest
from click.testing import CliRunner

import bayeshrv as bh
from bayeshrv.beats.ecg.peaks import nearest
from bayeshrv.cli import main
from bayeshrv.recording.episodes import inside, keep_intervals

from .synthetic_ecg import ecg, sinus_arrhythmia, sinus_times

RATE, TIMES = 500, sinus_times(100)
CLEAN = ecg(TIMES, RATE)
SECONDS = np.arange(CLEAN.size) / RATE


def bumps(times, width_s):
    return np.exp(-(((SECONDS - times[nearest(times, SECONDS)]) / width_s) ** 2) / 2)


def read(signal):
    return bh.Recording.from_ecg(signal, RATE)


def assert_all_sinus_beats(recording):
    assert recording.end_s == pytest.approx(TIMES[1:], abs=0.004)
    assert (recording.excluded == "").all()


@pytest.mark.parametrize(("height", "delay_s"), [(1.5, 0.26), (-2, 0.3), (3, 0.33)])
def test_a_large_t_wave_is_no_beat(height, delay_s):
    assert_all_sinus_beats(read(CLEAN + height * bumps(TIMES + delay_s, 0.035)))


@pytest.mark.parametrize("coupling_s", [0.38, 0.42])
def test_an_early_ventricular_bigeminy_is_not_taken_for_t_waves(coupling_s):
    times = np.sort(np.r_[(sinus := sinus_times(50, 1.5)), sinus + coupling_s])
    recording = read(ecg(times, RATE, np.tile(["sinus", "ventricular"], 50)))
    assert recording.n_intervals == 99 and (recording.excluded != "").all()


@pytest.mark.parametrize("leads_s", [[0.2], [0.13], [0.2, 0.04]])
def test_pacing_spikes_are_named_and_not_counted(leads_s):
    recording = read(CLEAN + sum(4 * bumps(TIMES - lead, 0.0015) for lead in leads_s))
    assert_all_sinus_beats(recording)
    assert "looks paced" in recording.warnings[0]
    assert not read(CLEAN).warnings


@pytest.mark.parametrize(("height", "at_s"), [(60, 0.05), (-300, 40.3)])
def test_a_transient_costs_only_its_own_seconds(height, at_s):
    since = (SECONDS - at_s).clip(0)
    recording = read(CLEAN + height * (since > 0) * np.exp(-since / 0.2) * np.cos(15 * since))
    normal = recording.end_s[recording.excluded == ""]
    assert np.abs(TIMES[nearest(TIMES, normal)] - normal).max() < 0.005
    assert np.isin(np.flatnonzero(abs(TIMES - at_s) > 4)[1:], nearest(TIMES, normal)).all()


def scanner(period_s, until_s=np.inf):
    times = np.arange(0.1, min(SECONDS[-1], until_s), period_s)
    return 3 * (bumps(times, 0.006) - bumps(times + 0.012, 0.006))


@pytest.mark.parametrize("period_s", [0.1, 0.55, 0.9])
def test_a_scanner_is_never_reported_as_the_heart(period_s):
    with pytest.raises(bh.BayesHRVError, match=r"too regular for a heart.*removed first"):
        read(CLEAN + scanner(period_s))


@pytest.mark.parametrize(("period_s", "height"), [(0.5, 1.2), (1.0, 1.2), (2.0, 1.2), (2.0, 6)])
def test_a_train_that_resembles_the_qrs_complex_is_told_by_its_timing(period_s, height):
    times = np.arange(0.7, SECONDS[-1], period_s)
    qrs = CLEAN[round(TIMES[5] * RATE) + np.arange(-30, 31)]
    impulses = np.isin(np.arange(CLEAN.size), np.rint(times * RATE))
    with pytest.raises(bh.BayesHRVError, match=r"too regular for a heart|no rhythm"):
        read(CLEAN + height * np.convolve(impulses, qrs - qrs[0], "same"))


@pytest.mark.parametrize("jitter_s", [0.001, 0.002])
def test_a_stimulator_with_jitter_is_no_heart(jitter_s):
    rng = np.random.default_rng(0)
    times = rng.normal(np.arange(0.3, SECONDS[-1], 0.9), jitter_s)
    with pytest.raises(bh.BayesHRVError, match="too regular for a heart"):
        read(bumps(times, 0.01) + rng.normal(0, 0.02, SECONDS.size))


@pytest.mark.parametrize("record", ["treatment_21", "treatment_25"])
def test_the_steadiest_real_hearts_are_not_too_regular(shared, record):
    rr_s = bh.read(shared / f"clock/{record}.csv.gz").rr_ms[:2000] / 1000
    recording = bh.Recording.from_ecg(ecg(np.cumsum(rr_s), 250), 250)
    assert not any("too regular" in warning for warning in recording.warnings)
    assert recording.n_intervals > 0.99 * rr_s.size


def test_a_scanner_that_stops_leaves_the_rest():
    recording = read(CLEAN + scanner(0.7, until_s=25))
    assert recording.rr_ms == pytest.approx(1000 * np.diff(TIMES)[-recording.n_intervals :], abs=2)
    assert (recording.excluded == "").all()
    assert recording.n_intervals > 60 and any("too regular" in w for w in recording.warnings)


def test_a_transplanted_heart_is_not_too_regular():
    rr_s = 0.62 + np.random.default_rng(0).normal(0, 0.0015, 200)
    assert read(ecg(np.cumsum(rr_s), RATE)).n_intervals == 199


@pytest.mark.parametrize(("beats", "rr_s", "jitter_s"), [(5, 0.33, 0.01), (40, 0.29, 0.0)])
def test_a_ventricular_run_is_ectopic_beats_and_no_gap(beats, rr_s, jitter_s):
    run = np.r_[0.45, np.random.default_rng(0).normal(rr_s, jitter_s, beats - 1)]
    rr = np.insert(np.diff(TIMES, prepend=0), 50, run)
    is_wide = np.insert(np.zeros(TIMES.size, bool), 50, np.ones(beats, bool))
    recording = read(ecg(np.cumsum(rr), RATE, np.where(is_wide, "ventricular", "sinus")))
    assert recording.n_gaps == 0
    assert np.array_equal(recording.excluded != "", is_wide[1:] | is_wide[:-1])


@pytest.fixture(scope="module")
def interrupted():
    """No signal from 10 s, noise from 25 s, a flutter from 45 s and a pause from 65 s."""
    signal, rng = CLEAN.copy(), np.random.default_rng(1)
    t = np.arange(8 * RATE) / RATE
    flutter = 0.5 * np.sin(2 * np.pi * 4.5 * t + np.sin(t))
    fills = {
        10: 0 * t,
        25: rng.normal(0, 0.7, t.size),
        45: flutter,
        65: rng.normal(0, 0.01, t.size),
    }
    for start_s, fill in fills.items():
        signal[start_s * RATE :][: t.size] = fill
    return read(signal)


def test_each_gap_is_named_by_what_it_holds(interrupted):
    kinds = [
        [g.kind for g in interrupted.ecg.gaps if g.start_s < s < g.end_s]
        for s in (14.2, 29.2, 49.2, 69.2)
    ]
    assert kinds == [["no signal"], ["noise"], ["unclassified"], ["unclassified"]]
    seconds = interrupted.describe()["ecg"]["gap_seconds"]
    assert seconds == pytest.approx({"no signal": 9, "noise": 9, "unclassified": 18}, abs=2.5)
    assert sum(seconds.values()) == pytest.approx(
        (1 - interrupted.coverage) * interrupted.duration_s
    )
    assert re.search(r"In 2 places.*from 0:00:4[45].*no diagnosis", interrupted.warnings[1])


def test_inspect_gives_the_seconds_of_each_kind_of_gap(tmp_path):
    np.save(tmp_path / "a.npy", np.where(abs(SECONDS - 30) < 5, 0, CLEAN))
    said = CliRunner().invoke(main, ["inspect", str(tmp_path / "a.npy"), "--rate", str(RATE)])
    seconds = re.search(r"gap_seconds +no signal ([\d.]+)", said.output)
    assert float(seconds[1]) == pytest.approx(11, abs=1)


def test_a_part_speaks_of_its_own_gaps_alone(interrupted):
    early = (
        interrupted.select(duration=38),
        keep_intervals(interrupted, inside(interrupted, [(0, 40)])),
    )
    for part in early:
        assert {gap.kind for gap in part.ecg.gaps} == {"no signal", "noise"}
        assert not any("classified" in warning for warning in part.warnings)


def test_the_strips_show_what_could_not_be_classified(interrupted):
    titles = [text.get_text() for text in bh.plots.plot_ecg(interrupted).texts]
    assert sum("unclassified" in title for title in titles) == 2


@pytest.mark.parametrize("n", [90, 400])
@pytest.mark.parametrize("seed", range(8))
def test_a_dogs_sinus_arrhythmia_is_no_fibrillation(seed, n):
    rng = np.random.default_rng(seed)
    rr_ms = sinus_arrhythmia(n, 3.5, 0.55, 1.5, 0.2, seed) * rng.lognormal(0, 0.1, n)
    assert bh.Recording.from_intervals(rr_ms).af_share == 0
    assert bh.Recording.from_intervals(rng.permutation(rr_ms)).is_af


def test_a_sleeping_childs_sinus_arrhythmia_is_seldom_fibrillation(shared):
    child = bh.read(shared / "physionet/rr-interval-healthy-subjects/424.txt.gz")
    assert child.af_share < 0.02


def test_the_response_to_standing_up_is_no_atrial_run():
    response_s = np.r_[0.6 + 0.5 * 0.8 ** np.arange(1, 23), 0.63, 0.74, 1.03]
    resting_s = 1.1 * np.random.default_rng(0).lognormal(0, 0.06, 200)
    times = np.cumsum(np.r_[resting_s[:100], response_s, resting_s[100:]])
    shapes = np.where(np.isin(np.arange(times.size), range(100, 124)), "no P", "sinus")
    assert np.sum(read(ecg(times, RATE, shapes)).excluded != "") <= 4


def labelled(shared, record, symbols):
    import wfdb

    labels = wfdb.rdann(str(shared / "ecg/mitdb" / record), "atr")
    return labels.sample[np.isin(labels.symbol, list(symbols))] / 360


def test_the_runs_of_a_real_ventricular_tachycardia_are_found(shared):
    recording, wide = bh.read(shared / "ecg/mitdb/205.dat"), labelled(shared, "205", "V")
    beats = np.union1d(recording.end_s, recording.end_s - recording.rr_ms / 1000)
    assert np.mean(np.abs(beats[nearest(beats, wide)] - wide) < 0.15) >= 0.9
    assert (recording.excluded[nearest(recording.end_s, wide)] != "").mean() > 0.95
    assert {gap.kind for gap in recording.ecg.gaps} <= {"unclassified"}


def test_real_flutter_is_unclassified_and_real_noise_is_noise(shared):
    flutter = labelled(shared, "207", "!")
    gaps = bh.read(shared / "ecg/mitdb/207.dat").ecg.gaps
    kinds = [gap.kind for gap in gaps for s in flutter if gap.start_s < s < gap.end_s]
    assert len(kinds) > 300 and kinds.count("unclassified") > 0.75 * len(kinds)
    assert len([gap for gap in gaps if gap.end_s > 1584 and gap.start_s < 1634]) == 1  # one flutter
    seconds = bh.read(shared / "ecg/nstdb/118e06.dat").ecg.gap_seconds
    assert seconds["noise"] > 0.95 * sum(seconds.values())
