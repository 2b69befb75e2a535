"""The shipped ranges, and whether a recording is like those behind them in length, age and clock.

`scripts/reference_ranges.py` writes the table, and admits records by the same rules.
"""

import math
from dataclasses import dataclass
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeshrv._durations import format_duration
from bayeshrv.conventional.settings import BAND_EDGES
from bayeshrv.errors import BayesHRVError
from bayeshrv.recording import Recording
from bayeshrv.recording.clock import is_coarse
from bayeshrv.reference.percentiles import DAY, FIVE_MINUTES, SCALES
from bayeshrv.signals.derive import usable_intervals

TABLE = Path(__file__).with_name("ranges.csv")
CLOCK_HZ = 128
TICK_MS = 1000 / CLOCK_HZ
SPANS_S = {DAY: (16 * 3600, 30 * 3600), FIVE_MINUTES: (240, 390)}
LEAST_SINUS = 2 / 3  # of the span
# In years, from the first up to the second. The oldest healthy person is 76.
AGE_GROUPS = ((1 / 12 - 0.004, 1), (1, 6), (6, 18), (18, 55), (55, 77))
ADULTS = (18, 77)
INFANT_BANDS_UNDER = 6
_MOST_OVERLAP = 0.2


@dataclass(frozen=True)
class Reference:
    """`limits` has low, median and high by index, and what each of its rows rests on."""

    length: str
    limits: pd.DataFrame
    age_is_known: bool

    def sides(self, table: pd.DataFrame) -> pd.Series:
        """-1 clearly below the range, 1 clearly above, and otherwise 0, for the rows that have one.

        `table` has `estimate`, `lower` and `upper`. An estimate outside the range is clearly so
        unless over a fifth of its interval, on the scale of the range, overlaps it.
        """
        sides = {}
        for name in table["estimate"].dropna().index.intersection(self.limits.index):
            own = table.loc[name].fillna(table.loc[name, "estimate"])
            values = [*own[["estimate", "lower", "upper"]], *self.limits.loc[name, ["low", "high"]]]
            value, lower, upper, low, high = SCALES[name].forward(np.array(values, float))
            is_clear = min(upper, high) - max(lower, low) <= _MOST_OVERLAP * (upper - lower)
            sides[name] = (int(value > high) - int(value < low)) if is_clear else 0
        return pd.Series(sides, dtype=int)


def check_age(age: Any) -> float | None:
    if age is None:
        return None
    if isinstance(age, bool) or not isinstance(age, Real) or not 0 <= float(age) <= 120:
        raise BayesHRVError(f"age is {age!r}. Give it in years from 0 to 120, such as 64 or 0.5.")
    return float(age)


def bands_for(age: float | None) -> tuple[float, ...]:
    """Small children breathe too fast for the adults' HF band."""
    return BAND_EDGES["infant" if age is not None and age < INFANT_BANDS_UNDER else "adult"]


def sinus_share(sinus: Recording) -> float:
    return float(sinus.rr_ms[usable_intervals(sinus, "rr")[0]].sum() / 1000 / sinus.duration_s)


def length_of(sinus: Recording) -> str | None:
    return next((k for k, (low, high) in SPANS_S.items() if low <= sinus.duration_s <= high), None)


def has_finer_clock(recording: Recording) -> bool:
    return (recording.resolution_ms or 0.0) < 0.95 * TICK_MS


@cache
def _table() -> pd.DataFrame:
    return pd.read_csv(TABLE, index_col="figure")


def _mismatches(sinus: Recording, age: float | None) -> list[str]:
    reasons = []
    if length_of(sinus) is None:
        remedy = ""
        if sinus.duration_s > SPANS_S[FIVE_MINUTES][1]:
            shorter = "24h" if sinus.duration_s > SPANS_S[DAY][1] else "5min"
            remedy = f" Choose a stretch with --start and --duration {shorter}."
        reasons.append(
            "The healthy ranges are for five minutes and for whole days, and this recording lasts "
            f"{format_duration(sinus.duration_s)}.{remedy}"
        )
    elif (share := sinus_share(sinus)) < LEAST_SINUS:
        reasons.append(
            f"Sinus beats fill {100 * share:.0f} % of the time, and the healthy ranges are for "
            "recordings in which they fill at least two thirds."
        )
    if age is not None and not AGE_GROUPS[0][0] <= age < AGE_GROUPS[-1][1]:
        reasons.append(
            f"The healthy people were 1 month to {AGE_GROUPS[-1][1] - 1} years old, and the age "
            f"here is {age:g} years."
        )
    if is_coarse(sinus.effective_resolution_ms, TICK_MS):
        reasons.append(
            f"The healthy people's beats were timed to {TICK_MS:.1f} ms, and this clock is coarser."
        )
    return reasons


def find_reference(
    sinus: Recording, age: float | None, bands: tuple[float, ...], mean_hr: float
) -> Reference | str:
    """The ranges for these cleaned beats, or why there are none. With no age, those of adults."""
    if reasons := _mismatches(sinus, age):
        return " ".join(reasons)
    low, high = ADULTS if age is None else next(g for g in AGE_GROUPS if g[0] <= age < g[1])
    table, length = _table(), str(length_of(sinus))
    limits = table[(table["length"] == length) & (table["ages"] == age_group_name(low, high))]
    if age is None and mean_hr > (fastest := limits["high"]["mean_hr"]):
        return (
            "No age was given, and the heart rate is above the range of healthy adults (up to "
            f"{fastest:.0f} bpm), as a child's would be. Give the age with --age."
        )
    if bands != bands_for(age):
        limits = limits.drop(["lf", "hf", "lf_hf"])
    return Reference(length, limits, age is not None)


def age_group_name(low: float, high: float) -> str:
    return f"{math.floor(low)} to {high - 1}" if high > 1 else "under 1"
