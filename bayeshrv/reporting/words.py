"""The figures' names in plain words, and numbers as a reader wants them."""

from collections.abc import Iterable
from math import floor, log10
from typing import NamedTuple

import numpy as np

from bayeshrv._wording import counted, listed


class Name(NamedTuple):
    """`factor` turns the figure into `unit`."""

    label: str
    unit: str
    gloss: str
    factor: float = 1.0

    @property
    def with_unit(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


NAMES = {
    "mean_hr": Name("Heart rate", "bpm", "the mean"),
    "sdnn": Name("SDNN", "ms", "overall variability"),
    "rmssd": Name("RMSSD", "ms", "beat-to-beat variability"),
    "lf": Name("LF power", "ms²", "slow waves, of about 10 s"),
    "hf": Name("HF power", "ms²", "waves with the breath"),
    "lf_hf": Name("LF/HF", "", "the ratio of the two"),
    "dfa_alpha1": Name("DFA slope", "", "4 to 16 beats; 0.5 is random"),
    "ectopic_share": Name("Ectopy", "%", "intervals at an ectopic beat", 100),
    "alpha": Name("Tail index alpha", "", "under 2: more large changes"),
    "inv_nu_lf": Name("LF burstiness", "", "1/nu; 0 is a steady wave"),
    "inv_nu_hf": Name("HF burstiness", "", "1/nu; 0 is a steady wave"),
    "gamma": Name("Gamma", "Hz", "higher: long pauses are rarer"),
}


def number(value: float) -> str:
    """About three digits, and never an exponent."""
    size = abs(value)
    if not size > 1e-9:
        return "" if np.isnan(value) else "0"
    decimals = 0 if size >= 99.95 else 1 if size >= 9.995 else max(2, 1 - floor(log10(size)))
    return f"{value:,.{decimals}f}"


def span(low: float, high: float) -> str:
    return "" if np.isnan(low) else f"{number(low)} to {number(high)}"


def percent(share: float) -> str:
    """Never "0 %" of something that is there, nor "100 %" of what is not all."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1 %" if share < 0.5 else "over 99.9 %"
    return f"{100 * share:.{1 if 0 < min(share, 1 - share) < 0.1 else 0}f} %"


def named(figures: Iterable[str]) -> str:
    """Their labels inside a sentence, where only an abbreviation keeps its capitals."""
    labels = (NAMES[figure].label for figure in figures)
    return listed(label if label[1].isupper() else label.lower() for label in labels)


def age_in_words(years: float) -> str:
    return counted(round(12 * years), "month") if years < 1 else counted(int(years), "year")
