"""Differences between groups that move the tails and have nothing to do with sinus rhythm."""

import pandas as pd

from bayeshrv._durations import format_duration
from bayeshrv.signals.derive import BANDS_HZ

CLOCK_RATIO, LENGTH_RATIO = 1.1, 1.25
FINE_CLOCK_MS = 0.5
# A thousandth of the intervals is enough to move the tails.
ECTOPIC_RATIO, ECTOPIC_GAP = 1.5, 0.001


def _clocks(ticks_ms: pd.Series) -> str:
    counts = ticks_ms.round(4).value_counts().sort_index()
    return ", ".join(
        f"{n} at {tick:g} ms" if tick else f"{n} gridless" for tick, n in counts.items()
    )


def confounders(records: pd.DataFrame) -> list[str]:
    """Warnings, from the columns group, resolution_ms and duration_s."""
    records = records[(records["group"] != "") & records["duration_s"].notna()]
    ticks = records["resolution_ms"].fillna(0.0).groupby(records["group"], sort=False)
    lengths_s = records.groupby("group", sort=False)["duration_s"].median()
    notes = []
    if ticks.mean().max() > max(CLOCK_RATIO * ticks.mean().min(), FINE_CLOCK_MS):
        listed = "; ".join(f"{name}: {_clocks(own)}" for name, own in ticks)
        notes.append(
            f"The groups differ in clock resolution ({listed}), which moves the tails. Compare "
            f"with a batch under --resolution {records['resolution_ms'].max():.6g}ms."
        )
    if lengths_s.max() > LENGTH_RATIO * lengths_s.min():
        listed = ", ".join(f"{name} {format_duration(s)}" for name, s in lengths_s.items())
        notes.append(
            f"The groups differ in recording length (medians: {listed}), and longer recordings "
            "have heavier tails and a larger SDNN. For those, compare like lengths: run the batch "
            "under one --duration, or give stretches or episodes of one length."
        )
    return notes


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
