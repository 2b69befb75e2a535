"""Imputed beat times against simulated ones, whose rounding errors are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import kurtosis

import bayeshrv as bh
from bayeshrv.signals.imputation import impute_beat_times, visibility


def beats(shocks, mean_ms=800.0):
    return bh.Recording.from_intervals(mean_ms + lfilter([1.0], [1, -1.3, 0.5], shocks), "ms")


def shocks(size, sd_ms=4.0):
    return sd_ms * np.random.default_rng(0).normal(size=size)


def rmssd(recording):
    return np.sqrt(np.mean(bh.make_signal(recording, "increments").values ** 2))


@pytest.mark.parametrize("size", [30, 500])
def test_every_beat_stays_within_its_tick(size):
    coarse = beats(shocks(size)).on_clock("128Hz")
    stored = replace(coarse, rr_ms=coarse.rr_ms.round())
    draws = impute_beat_times(stored, 3)
    for draw in draws:
        assert draw.resolution_ms == 1
        assert (draw.rr_ms == draw.rr_ms.round()).all()
        assert np.ptp(np.cumsum(draw.rr_ms - coarse.rr_ms)) < 7.8125 + 1
    assert (draws[0].rr_ms != draws[1].rr_ms).any()
    assert (draws[2].rr_ms == impute_beat_times(stored, 3)[2].rr_ms).all()
    assert (draws[2].rr_ms != impute_beat_times(stored, 3, seed=1)[2].rr_ms).any()


@pytest.mark.parametrize(("mean_ms", "sd_ms", "rate"), [(800, 4, "128Hz"), (170, 2, "250Hz")])
def test_the_draws_are_as_smooth_as_the_truth(mean_ms, sd_ms, rate):
    truth = beats(shocks(16_000, sd_ms), mean_ms)  # the error's SD is then under 1 %
    fine, coarse = truth.on_clock("1ms"), truth.on_clock(rate)
    draws = impute_beat_times(coarse, 5)
    assert rmssd(coarse) > 1.3 * rmssd(fine)
    assert np.mean([rmssd(draw) for draw in draws]) == pytest.approx(rmssd(fine), rel=0.04)
    assert visibility(coarse, draws[0]) > 1


def test_calm_spells_and_heavy_tails_come_back():
    scale = np.repeat(np.tile([3.0, 9.0], 10), 200)
    fine = beats(scale * np.random.default_rng(1).normal(size=scale.size)).on_clock("1ms")
    truth = np.diff(fine.rr_ms, prepend=fine.rr_ms[0])
    draws = [d.rr_ms for d in impute_beat_times(fine.on_clock("128Hz"), 5)]
    steps = np.diff(draws, prepend=fine.rr_ms[0])
    assert steps[:, scale == 3].std() == pytest.approx(truth[scale == 3].std(), rel=0.15)
    assert kurtosis(steps, axis=None) == pytest.approx(kurtosis(truth), rel=0.15)


def test_masked_intervals_and_gaps_do_not_inform_the_rest():
    fine, place = beats(shocks(3000)).on_clock("1ms"), np.arange(3000)
    masked, gaps = place % 11 == 5, place % 100 == 50
    holes = {"excluded": np.where(masked, "artefact", ""), "gap_before": gaps}
    coarse = replace(fine.on_clock("128Hz"), **holes)
    wild = replace(coarse, rr_ms=coarse.rr_ms + 500 * masked)
    ours, theirs = (impute_beat_times(one, 4) for one in (coarse, wild))
    assert (ours[0].rr_ms == theirs[0].rr_ms)[~masked].all()
    truth = rmssd(replace(fine, **holes))
    assert np.mean([rmssd(draw) for draw in theirs]) == pytest.approx(truth, rel=0.05)


def test_the_rounding_of_a_paced_heart_is_not_taken_for_a_wave():
    coarse = beats(np.zeros(1000), 753.0).on_clock("128Hz")
    (draw,) = impute_beat_times(coarse, 1)
    assert rmssd(draw) < rmssd(coarse) / 4
    assert visibility(coarse, draw) < 1


def test_fibrillation_is_hardly_changed():
    rng = np.random.default_rng(2)
    fine = bh.Recording.from_intervals(rng.normal(550, 60, 800) + rng.exponential(170, 800), "ms")
    (draw,) = impute_beat_times(fine.on_clock("128Hz"), 1)
    assert (draw.rr_ms - fine.rr_ms).std() == pytest.approx(7.8125 / np.sqrt(3), rel=0.1)
