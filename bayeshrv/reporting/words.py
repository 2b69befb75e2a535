"""The indices' names in plain words, and numbers as a reader wants them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bayeshrv._wording import counted, listed, number


class Name(NamedTuple):
    """`factor` turns the value into `unit`."""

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
    "lf": Name("LF power", "ms²", "waves of about 10 s"),
    "hf": Name("HF power", "ms²", "waves with the breath"),
    "lf_hf": Name("LF/HF", "", "the ratio of the two"),
    "dfa_alpha1": Name("DFA alpha1", "", "slope over 4 to 16 beats"),
    "ectopic_share": Name("Ectopy", "%", "of RR intervals, 2 per beat", 100),
    "alpha": Name("Tail index alpha", "", "under 2: more large jumps"),
    "inv_nu_lf": Name("LF burstiness", "", "0: of steady strength"),
    "inv_nu_hf": Name("HF burstiness", "", "0: of steady strength"),
    "gamma": Name("Gamma", "Hz", "higher: a less irregular rhythm"),
}
# The further ones stand below the first screen, in this order.
ALL_NAMES = NAMES | {
    "mean_rr": Name("Mean RR", "ms", "of the NN intervals"),
    "min_hr": Name("Minimum heart rate", "bpm", "over five NN intervals"),
    "max_hr": Name("Maximum heart rate", "bpm", "over five NN intervals"),
    "pnn50": Name("pNN50", "%", "successive differences over 50 ms"),
    "sdann": Name("SDANN", "ms", "the SD of five-minute means"),
    "sdnn_index": Name("SDNN index", "ms", "the mean of five-minute SDs"),
    "triangular_index": Name("Triangular index", "", "the width of the RR histogram"),
    "deceleration_capacity": Name("Deceleration capacity", "ms", "how the heart slows"),
    "total_power": Name("Total power", "ms²", "the bands, plus ULF and the trend"),
    "vlf": Name("VLF power", "ms²", "waves slower than LF"),
    "lf_nu": Name("LF", "n.u.", "as a percentage of LF + HF"),
    "hf_nu": Name("HF", "n.u.", "as a percentage of LF + HF"),
    "sd1": Name("SD1", "ms", "the width of the Poincaré plot"),
    "sd2": Name("SD2", "ms", "its length"),
    "dfa_alpha2": Name("DFA alpha2", "", "slope over 16 to 64 beats"),
    "sampen": Name("Sample entropy", "", "higher: less regular"),
    "lambda2": Name("lambda²", "", "non-Gaussianity; 0 is Gaussian"),
}


def span(low: float, high: float) -> str:
    return "" if np.isnan(low) else f"{number(low)} to {number(high)}"


def percent(share: float) -> str:
    """Never "0 %" of something that is there, nor "100 %" of what is not all."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1 %" if share < 0.5 else "over 99.9 %"
    return f"{100 * share:.{1 if 0 < min(share, 1 - share) < 0.1 else 0}f} %"


def named(names: Iterable[str]) -> str:
    """Their labels inside a sentence, where only an abbreviation keeps its capitals."""
    labels = (ALL_NAMES[name].label for name in names)
    return listed(label if label[1].isupper() else label.lower() for label in labels)


def age_in_words(years: float) -> str:
    return counted(round(12 * years), "month") if years < 1 else counted(int(years), "year")
