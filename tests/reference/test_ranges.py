"""The ranges hold 95 % of new people, and are used only for recordings like those behind them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayeshrv as bh
from bayeshrv.conventional.settings import BAND_EDGES
from bayeshrv.reference import ranges
from bayeshrv.reference.percentiles import DAY, FIVE_MINUTES, SCALES, percentiles, share_outside

SHIPPED = pd.read_csv(ranges.TABLE)


def beats(minutes, tick_ms=1000 / 128):
    rr_ms = np.round(np.random.default_rng(0).normal(1000, 20, round(60 * minutes)) / tick_ms)
    recording = bh.Recording.from_intervals(rr_ms * tick_ms, "ms")
    return replace(recording, cleaned=True)


def reference(recording, age=None, bands=None, mean_hr=60):
    return ranges.find_reference(recording, age, bands or ranges.bands_for(age), mean_hr)


def test_the_range_of_twenty_days_holds_95_percent_of_new_ones():
    days = np.random.default_rng(0).lognormal(3, 0.5, (4000, 21))
    low, _, high = np.array([percentiles(row[1:], "rmssd", DAY) for row in days]).T
    assert np.mean(days[:, 0] < low) == pytest.approx(0.025, abs=0.007)
    assert np.mean(days[:, 0] > high) == pytest.approx(0.025, abs=0.007)


@pytest.mark.parametrize("length", [DAY, FIVE_MINUTES])
def test_a_range_stays_within_the_figures_bounds(length):
    near_bound = np.random.default_rng(0).exponential(0.05, 30) * (np.arange(30) % 2)
    low, middle, high = percentiles(2 - near_bound, "alpha", length)
    assert low < middle <= high == 2
    assert percentiles(0.01 + near_bound, "ectopic_share", length)[0] == 0


def test_a_person_is_left_out_with_all_their_stretches():
    """Four people who do not overlap: the two at the ends are wholly outside the others' range."""
    people = np.repeat(np.arange(4), 100)
    values = pd.Series(10.0 * people + np.random.default_rng(0).uniform(1, 2, 400), people)
    assert share_outside(values, "rmssd", FIVE_MINUTES) == 0.5


@pytest.mark.parametrize("length", [DAY, FIVE_MINUTES])
def test_about_one_healthy_figure_in_twenty_fell_outside_the_shipped_ranges(length):
    rows = SHIPPED[SHIPPED["length"] == length]
    assert 0.035 < np.average(rows["outside"], weights=rows["people"]) < 0.065
    assert set(rows["figure"]) <= set(SCALES)
    assert rows["ages"].nunique() == len(ranges.AGE_GROUPS) + 1


@pytest.mark.study
def test_the_shipped_heart_rates_are_those_of_the_databases(shared):
    people = pd.read_csv(shared / "physionet" / "n-chf-st.csv").query("group == 'N' and age >= 56")
    days = (bh.read(shared / "physionet" / path) for path in people["path"])
    rates = np.array([60_000 / day.rr_ms[day.excluded == ""].mean() for day in days])
    row = SHIPPED.set_index(["length", "ages", "figure"]).loc[DAY, "55 to 76", "mean_hr"]
    assert row["median"] == pytest.approx(np.median(rates), rel=0.03)
    assert np.mean((rates > row["low"]) & (rates < row["high"])) > 0.9
    assert rates.min() - 6 < row["low"] < row["high"] < rates.max() + 6


@pytest.mark.parametrize(
    ("age", "group"), [(None, "18 to 76"), (0.083, "under 1"), (1, "1 to 5"), (76.9, "55 to 76")]
)
def test_the_age_chooses_the_people(age, group):
    found = reference(beats(5), age)
    assert set(found.limits["ages"]) == {group}
    assert set(found.limits["length"]) == {FIVE_MINUTES}


@pytest.mark.parametrize(
    ("recording", "options", "reason"),
    [
        (beats(2), {}, "lasts 2 min.$"),
        (beats(60), {}, "lasts 1 h.*--duration 5min"),
        (beats(5), {"age": 90}, "1 month to 76 years old"),
        (beats(5), {"age": 0}, "1 month to 76 years old"),
        (beats(5, 1000 / 64), {}, "clock is coarser"),
        (beats(5), {"mean_hr": 140}, "--age"),
        (replace(beats(5), excluded=np.resize(["", "suspect"], 300)), {}, "fill 50 %"),
    ],
)
def test_an_unlike_recording_is_not_compared(recording, options, reason):
    assert pd.Series(reference(recording, **options)).str.contains(reason).item()


def test_other_bands_are_not_compared():
    figures = set(reference(beats(5), 40, BAND_EDGES["infant"]).limits.index)
    assert "rmssd" in figures
    assert not figures & {"lf", "hf", "lf_hf"}


@pytest.mark.parametrize("age", [-1, 200, float("nan"), "40", True])
def test_a_bad_age_is_refused(age, tmp_path):
    with pytest.raises(bh.BayesHRVError, match="in years"):
        bh.report(beats(5), tmp_path / "a.html", age=age)
