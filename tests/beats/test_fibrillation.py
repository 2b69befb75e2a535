"""Atrial fibrillation from intervals: simulations whose truth is known, and real records."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayeshrv as bh
from bayeshrv.beats.fibrillation import fibrillation_probability

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def probability(rr_ms, gaps=(), tick_ms=0.0):
    return fibrillation_probability(rr_ms, np.isin(np.arange(rr_ms.size), gaps), tick_ms)


def share(rr_ms, **options):
    return np.mean(probability(rr_ms, **options) > 0.5)


def sinus(rng, n, depth=0.03, beats_per_breath=4.5):
    phase = np.cumsum(2 * np.pi / beats_per_breath * rng.normal(1, 0.1, n))
    return 850 * np.exp(depth * np.sin(phase) + rng.normal(0, 0.015, n))


def fibrillation(rng, n):
    return rng.normal(500, 60, n) + rng.exponential(150, n)


def with_premature_beats(rng, rr_ms, places):
    rr_ms, coupling = rr_ms.copy(), rng.normal(0.65, 0.03, places.size)
    rr_ms[places] *= coupling
    rr_ms[places + 1] *= 2 - coupling
    return rr_ms


def paroxysm(rng):
    return np.r_[sinus(rng, 500), fibrillation(rng, 400), sinus(rng, 500)]


def call(path, **options):
    with warnings.catch_warnings(action="ignore"):
        recording = bh.read(path, **options)
    tick_ms = recording.resolution_ms or 0.0
    return recording, fibrillation_probability(recording.rr_ms, recording.gap_before, tick_ms) > 0.5


@pytest.mark.parametrize("seed", range(5))
def test_an_episode_is_found_to_within_a_few_beats(seed):
    called = probability(paroxysm(np.random.default_rng(seed))) > 0.5
    assert np.flatnonzero(np.diff(called)) + 1 == pytest.approx([500, 900], abs=8)


def test_a_fast_episode_in_a_slow_heart_is_not_noise(rng):
    fast = 400 * np.exp(rng.normal(0, 0.12, 1000))
    assert probability(np.r_[1.3 * sinus(rng, 5000), fast])[5000:].mean() > 0.95


def test_the_exgaussian_model_is_fibrillation():
    parameters = {"mu": 600, "sigma": 80, "gamma": 6}
    assert share(bh.simulate.from_model("exgaussian", parameters, seed=0).rr_ms) > 0.99


def test_one_minute_is_enough(rng):
    assert np.mean([share(fibrillation(rng, 90)) for _ in range(40)]) > 0.9
    assert max(share(sinus(rng, 70, depth=0.1)) for _ in range(40)) == 0


@pytest.mark.parametrize("every", [2, 3, 4])
def test_bigeminy_and_its_kin_are_not_fibrillation(rng, every):
    assert share(with_premature_beats(rng, sinus(rng, 2000), np.arange(0, 1999, every))) == 0


def test_frequent_ectopy_at_random_is_not_fibrillation(rng):
    places = np.cumsum(1 + rng.geometric(0.4, 500))
    assert share(with_premature_beats(rng, sinus(rng, places[-1] + 2), places)) == 0


@pytest.mark.parametrize("beats_per_breath", [3, 4.5, 10])
def test_strong_sinus_arrhythmia_is_not_fibrillation(rng, beats_per_breath):
    assert share(sinus(rng, 2000, depth=0.2, beats_per_breath=beats_per_breath)) == 0


def test_missed_and_extra_beats_are_not_fibrillation(rng):
    times = np.cumsum(sinus(rng, 3000))
    times = np.r_[times[rng.random(3000) > 0.15], rng.uniform(0, times[-1], 600)]
    assert share(np.diff(np.sort(times))) == 0


def test_a_detector_that_fires_on_noise_is_not_fibrillation(rng):
    burst = 200 + rng.exponential(100, 2000)
    assert share(np.r_[sinus(rng, 2000), burst, sinus(rng, 2000)]) == 0
    assert share(rng.exponential(800, 2000)) == 0


@pytest.mark.parametrize("factor", [0.12, 2.2], ids=["mouse", "horse"])
def test_no_heart_rate_is_assumed(rng, factor):
    rr_ms = 8 * np.round(paroxysm(rng) / 8)
    scaled = probability(factor * rr_ms, tick_ms=8 * factor)
    assert scaled == pytest.approx(probability(rr_ms, tick_ms=8), abs=1e-6)


def test_a_coarse_clock_is_not_fibrillation(rng):
    times = np.cumsum(sinus(rng, 2000, depth=0.12))
    assert share(np.diff(200 * np.round(times / 200)), tick_ms=200) == 0


def test_timing_errors_within_a_tick_are_not_fibrillation(rng, monkeypatch):
    # Such errors have a memory of two beats, which the test for breathing would also see.
    monkeypatch.setattr("bayeshrv.beats.fibrillation.BREATH_STATISTIC", np.inf)
    rr_ms = np.diff(np.cumsum(sinus(rng, 2000, depth=0.08)) + rng.uniform(0, 280, 2000))
    assert share(rr_ms) > 0.5
    assert share(rr_ms, tick_ms=280) == 0


def test_a_coarse_clock_does_not_hide_fibrillation(rng):
    times = np.cumsum(fibrillation(rng, 2000))
    assert share(np.diff(100 * np.round(times / 100)), tick_ms=100) > 0.95


def test_changes_across_gaps_are_no_evidence(rng):
    rr_ms = fibrillation(rng, 1000)
    assert share(rr_ms) == 1
    assert share(rr_ms, gaps=np.arange(1000)) == 0


def test_long_stretches_are_judged_alone(rng):
    parts = [sinus(rng, 300), fibrillation(rng, 80), sinus(rng, 300)]
    called = probability(np.concatenate(parts), gaps=[300, 380]) > 0.5
    assert np.array_equal(np.flatnonzero(called), np.arange(300, 380))


def test_short_stretches_share_their_evidence(rng):
    gaps = np.arange(0, 2000, 10)
    assert share(fibrillation(rng, 2000), gaps=gaps) > 0.95
    assert share(sinus(rng, 2000, depth=0.1), gaps=gaps) == 0


@pytest.mark.parametrize("bad", [0, -5, np.nan, np.inf, 1e-300, 1e300, 12_000])
def test_a_bad_value_changes_no_verdict_far_from_it(rng, bad):
    rr_ms = paroxysm(rng)
    rr_ms[[0, 200, -1]] = bad
    called = probability(rr_ms, tick_ms=1) > 0.5
    assert np.flatnonzero(np.diff(called)) + 1 == pytest.approx([500, 900], abs=8)


@pytest.mark.parametrize("n", [0, 1, 2, 3, 5])
def test_a_few_intervals_are_not_enough(rng, n):
    result = probability(fibrillation(rng, n))
    assert result.shape == (n,)
    assert np.all(result < 0.5)


@pytest.mark.parametrize("tick_ms", [0.0, 8.0])
def test_a_constant_rhythm_is_not_fibrillation(tick_ms):
    assert probability(np.full(500, 800.0), tick_ms=tick_ms).max() < 1e-6


@given(
    st.lists(st.tuples(st.floats() | st.floats(300, 1500), st.booleans()), min_size=30),
    st.integers(1, 40),
    st.floats(0, 1e6),
)
def test_any_values_give_probabilities(rows, gap_spacing, tick_ms):
    rr_ms, gap_before = (np.array(column) for column in zip(*rows, strict=True))
    gap_before &= np.arange(rr_ms.size) % gap_spacing == 0
    result = fibrillation_probability(rr_ms, gap_before, tick_ms)
    assert result.shape == rr_ms.shape
    assert np.all((result >= 0) & (result <= 1))


@pytest.mark.parametrize(("name", "expected"), [("af_unlabelled", 1), ("sinus", 0), ("good", 0)])
def test_short_files(shared, name, expected):
    _, called = call(shared / f"traps/recordings/{name}.txt")
    assert called.mean() == pytest.approx(expected, abs=0.02)


def test_a_day_of_paroxysmal_fibrillation_matches_its_notes(shared):
    recording, called = call(shared / "physionet/ltafdb/00.atr")
    noted = recording.rhythm == "AFIB"
    assert called[noted].mean() > 0.95
    assert called[~noted].mean() < 0.05


@pytest.mark.parametrize(
    "record",
    ["nsrdb/16773.atr", "ltstdb/s20331.atr", "shareedb/02108.txt.gz"],
    ids=["sinus arrhythmia", "bigeminy", "noise"],
)
def test_irregular_days_without_fibrillation(shared, record):
    assert call(shared / "physionet" / record)[1].mean() < 0.005
