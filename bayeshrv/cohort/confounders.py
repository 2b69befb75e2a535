"""Whether clocks, recording lengths or ectopic beats can make or hide a difference between groups.

Rounding biases a heart with little variability more than others, so even a shared clock can.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayeshrv._durations import format_duration
from bayeshrv._wording import two_digits
from bayeshrv.errors import BayesHRVError
from bayeshrv.hierarchy.findings import Findings
from bayeshrv.hierarchy.links import Link
from bayeshrv.recording.clock import CLOCK_WARNING, is_coarse
from bayeshrv.signals.derive import BANDS_HZ

LENGTH_RATIO = 1.25
# A thousandth of the intervals is enough to move the tails.
ECTOPIC_RATIO, ECTOPIC_GAP = 1.5, 0.001
_REMEDY = "Run the batch again with --clock ideal."
_UNLIKE_RATIO = 1.1
_SENSITIVE_SIGNALS = ("increments", "hf")
_SENSITIVE_INDICES = (
    "rmssd", "sd1", "pnn50", "hf", "lf_hf", "dfa_alpha1", "sampen",
    "lf_nu", "hf_nu", "deceleration_capacity",
)  # fmt: skip
# In half-widths of the contrast's interval: about one standard error, and where the verdict
# changes, less than half of one.
_LARGE, _CHANGES_VERDICT = 0.5, 0.2


def unlike_lengths(records: pd.DataFrame) -> list[str]:
    """A warning, from the columns group and duration_s."""
    lengths_s = records.groupby("group", sort=False)["duration_s"].median()
    if not lengths_s.max() > LENGTH_RATIO * lengths_s.min():
        return []
    listed = ", ".join(f"{name} {format_duration(s)}" for name, s in lengths_s.items())
    return [
        f"The groups differ in recording length (medians: {listed}), and longer recordings "
        "have heavier tails and a larger SDNN. For those, compare like lengths: run the batch "
        "under one --duration, or give stretches or episodes of one length."
    ]


def ectopic_confounder(records: pd.DataFrame, signal: str, adjusted: bool) -> list[str]:
    """A warning on records that were not cleaned, from group, ectopic_share and labelled.

    Labels keep ectopic beats out of every signal but the bands. Only those that went into the fits
    count, so a labelled group can differ from an unlabelled one that has as many.
    """
    records = records[records["ectopic_share"].notna()]
    went_in = (records["labelled"] == 0) | (signal in BANDS_HZ)
    shares = records["ectopic_share"].where(went_in, 0.0)
    means = shares.groupby(records["group"], sort=False).mean()
    if not means.max() > max(ECTOPIC_RATIO * means.min(), means.min() + ECTOPIC_GAP):
        return []
    listed = ", ".join(f"{name} {100 * share:.2f} %" for name, share in means.items())
    second = (
        "; the covariate allows only for a straight-line effect"
        if adjusted
        else ", or adjust with --covariates ectopic_share"
    )
    return [
        f"The groups differ in the share of ectopic intervals that were fitted (means: {listed}), "
        f"which alone can make a difference in the tails. Run the batch again with --clean{second}."
    ]


def shared_clock(records: pd.DataFrame) -> str:
    """The one value of the column clock."""
    counts = records["clock"].value_counts()
    if len(counts) > 1:
        raise BayesHRVError(
            f"{counts['recorded']} record(s) are on the recorded clock and {counts['ideal']} on "
            "the ideal one, which alone would make a difference. Run one batch on all of them "
            "with --clock ideal."
        )
    return str(counts.index[0])


def is_sensitive(signal: str, parameter: str) -> bool:
    return parameter in _SENSITIVE_INDICES if signal == "nn" else signal in _SENSITIVE_SIGNALS


def _ticks_ms(records: pd.DataFrame) -> pd.Series:
    """Earlier releases stored no effective resolution. Zero stands for no grid."""
    return records["effective_resolution_ms"].fillna(records["resolution_ms"]).fillna(0.0)


def _listed(ticks_ms: pd.Series) -> str:
    counts = ticks_ms.round(4).value_counts().sort_index()
    return ", ".join(
        f"{n} at {tick:g} ms" if tick else f"{n} gridless" for tick, n in counts.items()
    )


def unlike_clocks(records: pd.DataFrame) -> list[str]:
    """A warning for the recorded clock, from the columns group and the two resolutions.

    The file's own counts too, because it rounds a hidden clock's beats again and sets the bins.
    """
    for ticks_ms in (_ticks_ms(records), records["resolution_ms"].fillna(0.0)):
        ticks = ticks_ms.groupby(records["group"], sort=False)
        if is_coarse(ticks_ms.max()) and ticks.mean().max() > _UNLIKE_RATIO * ticks.mean().min():
            listed = "; ".join(f"{name}: {_listed(own)}" for name, own in ticks)
            return [
                f"The groups differ in clock resolution ({listed}), which moves the tails. "
                + _REMEDY
            ]
    return []


def _matters(shift: float, lower: float, upper: float) -> bool:
    """For a contrast with this interval, to which the ideal clock would add `shift`."""
    tips = (lower * upper > 0) != ((lower + shift) * (upper + shift) > 0)
    return abs(shift) > (_CHANGES_VERDICT if tips else _LARGE) * (upper - lower) / 2


def clock_cautions(
    records: pd.DataFrame, result: Findings, effects_of: Callable[[pd.Series], Any]
) -> list[str]:
    """Warnings for the recorded clock. `records` also has each record's `clock_shift`.

    `effects_of` takes the effects' contrasts of those shifts, on the link scale.
    """
    settings, parameter, effects = result.settings, result.parameter, result.effects
    if settings["clock"] != "recorded":
        return []
    sensitive, link = is_sensitive(settings["batch"]["signal"], parameter), Link(settings["link"])
    notes = unlike_clocks(records) if sensitive else []
    shifts = records["clock_shift"].where(_ticks_ms(records).map(is_coarse), 0.0)
    if link.name != "identity":  # a first-order shift can overshoot zero in a very steady heart
        own = records["estimate"].to_numpy()
        ideal = np.maximum(own + shifts.to_numpy(), own / 4)
        shifts = pd.Series(link.forward(ideal) - link.forward(own), records.index)
    means = shifts.groupby(records["group"]).transform("mean")
    if means.isna().any() or shifts.isna().mean() > 0.25:
        if notes or not (sensitive and len(effects)):
            return notes
        return [
            f"{CLOCK_WARNING} may make or hide a difference in {parameter}, because rounding "
            "biases steady hearts more than variable ones, and this cohort holds no estimate of "
            f"that bias. {_REMEDY}"
        ]
    changes = []
    for (name, row), shift in zip(
        effects.iterrows(), effects_of(shifts.fillna(means)), strict=True
    ):
        now, lower, upper = row[["estimate", "lower", "upper"]].to_numpy(float)
        then = now * np.exp(shift) if row["null"] else now + shift
        if _matters(shift, *(np.log([lower, upper]) if row["null"] else (lower, upper))):
            old, new = (row["null"] + float(two_digits(x - row["null"])) for x in (now, then))
            changes.append(f"the {row['estimand']} from {old:g} to about {new:g} for {name}")
    if changes:
        notes.append(
            f"{CLOCK_WARNING} can make or hide a difference in {parameter}, because rounding "
            "biases the groups unequally. The ideal clock would move "
            f"{', and '.join(changes)}. {_REMEDY}"
        )
    return notes
