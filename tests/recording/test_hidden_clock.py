import json
from collections import Counter

import numpy as np
import pytest
from click.testing import CliRunner

import bayeshrv as bh
from bayeshrv.cli import main
from bayeshrv.recording.core import on_effective_clock


def heart_ms(n=3000, sd=12.0, seed=0):
    rng = np.random.default_rng(seed)
    slow = np.convolve(rng.normal(size=n + 19), np.ones(20) / 20**0.5, "valid")
    return np.cumsum(830 + 2 * sd * slow + sd * rng.normal(size=n))


def timed(times_ms, rate):
    return np.round(times_ms * rate / 1000) * 1000 / rate


def stored(times_ms, rate):
    samples = np.round(times_ms * rate / 1000 + 0.3)
    return bh.Recording.from_beat_times(samples, "samples", rate=rate)


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


@pytest.mark.parametrize(
    ("true", "stated"),
    [(128, 250), (125, 250), (200, 250), (120, 250), (130, 250), (64, 128), (50, 1000),
     (64, 1024), (360, 1000), (250, 360), (500, 2000)],
)  # fmt: skip
def test_a_hidden_clock_is_found_and_its_ticks_come_back(true, stated):
    times = timed(heart_ms(), true)
    recording = stored(times, stated)
    assert recording.resolution_ms == pytest.approx(1000 / stated)
    assert recording.effective_resolution_ms == pytest.approx(1000 / true)
    back = on_effective_clock(recording)
    assert back.resolution_ms == back.effective_resolution_ms == recording.effective_resolution_ms
    assert np.isclose(back.rr_ms, np.diff(times)).mean() > 0.995


@pytest.mark.parametrize("trouble", ["five minutes", "jumps", "drift", "gaps", "steady"])
def test_it_is_found_in_spite_of(trouble):
    times = timed(heart_ms(sd=2 if trouble == "steady" else 12), 128)
    if trouble == "jumps":
        times += np.repeat(np.random.default_rng(1).uniform(0, 8, 15), 200)
    times *= 1.0005 if trouble == "drift" else 1
    samples = np.diff(np.round(times[: 360 if trouble == "five minutes" else None] / 4))
    if trouble == "gaps":
        samples[::50] = 0
    recording = bh.Recording.from_intervals(samples, "samples", rate=250)
    tick = 7.8125 * (1.0005 if trouble == "drift" else 1)
    assert recording.effective_resolution_ms == pytest.approx(tick, rel=1e-4)


@pytest.mark.parametrize("rate", [128, 250, 1000])
def test_paced_and_steady_hearts_hide_no_clock(rate):
    rng, beat = np.random.default_rng(0), np.arange(600)
    for period in (500.0, 750.0, 800.0, 60_000 / 70, 1000.0):
        early = np.where(rng.random(beat.size) < 0.1, rng.uniform(-300, 0, beat.size), 0)
        for change in (0 * beat, early, -200 * (beat // 5 % 2), rng.normal(size=beat.size)):
            for jitter in (0, 0.5, 2):
                times = np.cumsum(period + change) + jitter * rng.normal(size=beat.size)
                recording = stored(times, rate)
                assert recording.effective_resolution_ms == recording.resolution_ms
                assert on_effective_clock(recording) is recording


def test_stretches_and_cleaning_keep_the_clock_and_snapping_keeps_the_masks():
    recording = stored(timed(heart_ms(), 128), 250)
    for part in (recording.slice(5, 25), recording.select(start=60, duration=30)):
        assert part.effective_resolution_ms == 7.8125
    cleaned = bh.simulate.add_ectopics(recording, percent=2).clean("karlsson")
    assert on_effective_clock(cleaned).resolution_ms == 7.8125
    assert (cleaned.excluded != "").any()
    np.testing.assert_array_equal(on_effective_clock(cleaned).excluded, cleaned.excluded)


@pytest.mark.parametrize("true", [128, 125])
def test_a_common_clock_does_not_round_a_hidden_one_again(true):
    times = timed(heart_ms(), true)
    moved = stored(times, 250).on_clock("128Hz")
    assert np.isclose(moved.rr_ms, np.diff(times)).mean() > 0.995
    assert stored(times, 250).on_clock("64Hz").effective_resolution_ms == 15.625


def test_a_stated_clock_holds_where_none_can_be_found_and_a_fine_one_turns_a_finding_off():
    short = stored(timed(heart_ms(60), 64), 1000)
    assert short.effective_resolution_ms == 1
    assert bh.read(short, true_clock="64Hz").effective_resolution_ms == 15.625
    found = stored(timed(heart_ms(), 128), 250)
    assert found.with_true_clock("1000Hz").effective_resolution_ms == 4
    assert found.with_true_clock("1000Hz").clean().slice(0, 99).effective_resolution_ms == 4


def test_a_stated_clock_that_the_beats_cannot_check_is_taken_with_a_warning():
    wristband = stored(timed(heart_ms(400), 64), 64)
    wrong = wristband.with_true_clock("50Hz")
    assert wrong.effective_resolution_ms == 20
    assert any("neither confirm nor refute" in note for note in wrong.warnings)
    right = stored(timed(heart_ms(400), 64), 1000).with_true_clock("64Hz")
    assert not any("confirm" in note for note in right.warnings)


def test_the_commands_tell_of_the_clock_and_refuse_one_that_the_beats_refute(tmp_path):
    path = tmp_path / "beats.txt"
    np.savetxt(path, np.diff(np.round(timed(heart_ms(), 128) / 4)) * 4, fmt="%d")
    facts = json.loads(run("inspect", path, "--json").stdout)
    assert (facts["resolution_ms"], facts["effective_resolution_ms"]) == (4, 7.8125)
    assert "timed at 128 Hz" in run("inspect", path).stdout
    assert "timed at" not in run("inspect", path, "--true-clock", "1000Hz").stdout
    for clock, words in (("64Hz", "do not lie on a clock of 64 Hz"), ("64", "with its unit")):
        refused = run("indices", path, "--true-clock", clock)
        assert (refused.exit_code, words in refused.stderr) == (2, True)


@pytest.mark.parametrize("rate", [128, 250])
def test_beats_from_an_ecg_are_not_rounded_even_when_read_back(tmp_path, rate):
    times_s, t = heart_ms(200) / 1000, np.arange(170 * rate) / rate
    peaks = np.exp(-0.5 * ((t[:, None] - times_s) / 0.012) ** 2).sum(axis=1)
    signal = peaks + 0.01 * np.random.default_rng(0).normal(size=t.size)
    np.savetxt(tmp_path / "ecg.csv", signal, header="ecg", comments="")
    table = tmp_path / "beats.csv"
    assert run("beats", tmp_path / "ecg.csv", "--rate", rate, "--out", table).exit_code == 0
    for recording in (bh.Recording.from_ecg(signal, rate), bh.read(table)):
        assert recording.n_intervals > 190
        assert recording.effective_resolution_ms is None
        with pytest.raises(bh.BayesHRVError, match="do not lie on a clock"):
            recording.with_true_clock(f"{rate}Hz")


@pytest.mark.study
def test_the_clocks_of_real_records(shared):
    def ticks(pattern):
        return Counter(bh.read(path).effective_resolution_ms for path in shared.glob(pattern))

    # The 8 ms records use only every other sample, and the 5 ms ones never use every fifth.
    assert ticks("physionet/ltstdb/*.atr") == {7.8125: 22, 8: 27, 5: 5, 4: 2}
    assert ticks("physionet/chfdb/*.ecg") == {4: 15}
    assert ticks("clock/*.gz") == {1: 30}
