"""The names of outcomes and estimands, and numbers to the precision that their interval allows."""

from math import floor, inf, isnan, log10
from typing import Any, NamedTuple

_USUAL_NAMES = {
    "mean_rr": "Mean RR interval",
    "mean_hr": "Mean heart rate",
    "sdnn": "SDNN",
    "rmssd": "RMSSD",
    "pnn50": "pNN50",
    "sd1": "SD1",
    "sd2": "SD2",
    "vlf": "VLF power",
    "lf": "LF power",
    "hf": "HF power",
    "lf_hf": "LF/HF",
    "dfa_alpha1": "DFA alpha1",
    "dfa_alpha2": "DFA alpha2",
    "sampen": "Sample entropy",
    "ectopic_share": "Ectopic share",
    "sdann": "SDANN",
    "sdnn_index": "SDNN index",
    "triangular_index": "Triangular index",
    "total_power": "Total power",
    "lf_nu": "Normalised LF power",
    "hf_nu": "Normalised HF power",
    "min_hr": "Minimum heart rate",
    "max_hr": "Maximum heart rate",
    "deceleration_capacity": "Deceleration capacity",
}
_MOST_DECIMALS = 12


class Estimands(NamedTuple):
    """What a link makes of a cell's centre, of a contrast, and of a contrast of contrasts."""

    average: str
    contrast: str
    interaction: str


SCALES = {
    "log": Estimands("geometric mean", "ratio", "ratio of ratios"),
    "logit": Estimands("median", "odds ratio", "ratio of odds ratios"),
    "identity": Estimands("mean", "difference", "difference in differences"),
}


def usual_name(quantity: str, *, in_sentence: bool = False) -> str:
    name = _USUAL_NAMES.get(quantity)
    if name and in_sentence and name.split()[0].istitle() and name.split()[0].isalpha():
        return name[0].lower() + name[1:]
    return name or quantity


def with_unit(quantity: str, unit: str) -> str:
    return f"{usual_name(quantity)} ({unit})" if unit else usual_name(quantity)


def decimals(width: float) -> int:
    """As many as give `width` two significant digits."""
    return min(max(0, 1 - floor(log10(width))), _MOST_DECIMALS) if 0 < width < inf else 2


def decimals_of(row: Any) -> int:
    """For `lower` and `upper`. An end that misses the `null`, or zero, is not rounded onto it."""
    low, high, null = row["lower"], row["upper"], row.get("null", 0)
    least = max(decimals(high - low), 2) if null else decimals((high - low) / 2)
    missed = [value for value in (null, 0) if not low <= value <= high]
    for places in range(least, least + 3):
        if round(low, places) not in missed and round(high, places) not in missed:
            break
    return places


def rounded(value: float, places: int) -> str:
    if isnan(value):
        return ""
    return f"{value:z,.{places}f}" if abs(value) < 1e9 else f"{value:.2g}"


def interval(row: Any, places: int | None = None, unit: str = "", label: str = "") -> str:
    """Such as "32.1 ms (95 % interval 25.3 to 40.7)", from `estimate`, `lower` and `upper`."""
    places = decimals_of(row) if places is None else places
    middle, low, high = (rounded(row[key], places) for key in ("estimate", "lower", "upper"))
    return f"{middle}{unit and ' ' + unit} ({label and label + ' '}{low} to {high})"


def chance(p: float) -> str:
    return "over 99 %" if p > 0.99 else "under 1 %" if p < 0.01 else f"{100 * p:.0f} %"


def side(row: Any) -> str:
    """Where an effect's interval lies: "above" or "below" its null, or "" if it holds it."""
    return "above" if row["lower"] > row["null"] else "below" if row["upper"] < row["null"] else ""
