"""Differences between groups that move the tails and have nothing to do with sinus rhythm."""

import pandas as pd

from bayeshrv._durations import format_duration
from bayeshrv.signals.derive import BANDS_HZ

LENGTH_RATIO = 1.25
# A thousandth of the intervals is enough to move the tails.
ECTOPIC_RATIO, ECTOPIC_GAP = 1.5, 0.001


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
