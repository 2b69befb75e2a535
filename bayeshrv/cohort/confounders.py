"""Differences between groups that move the tails and have nothing to do with the heart."""

import pandas as pd

CLOCK_RATIO, LENGTH_RATIO = 1.1, 1.25


def _clocks(ticks_ms: pd.Series) -> str:
    counts = ticks_ms.round(4).value_counts().sort_index()
    return ", ".join(
        f"{n} at {tick:g} ms" if tick else f"{n} gridless" for tick, n in counts.items()
    )


def confounders(records: pd.DataFrame) -> list[str]:
    """Warnings, from the columns group, resolution_ms and duration_s."""
    records = records[(records["group"] != "") & records["duration_s"].notna()]
    ticks = records["resolution_ms"].fillna(0.0).groupby(records["group"], sort=False)
    hours = records.groupby("group", sort=False)["duration_s"].median() / 3600
    notes = []
    if ticks.mean().max() > CLOCK_RATIO * ticks.mean().min():
        listed = "; ".join(f"{name}: {_clocks(own)}" for name, own in ticks)
        notes.append(
            f"The groups differ in clock resolution ({listed}), which moves the tails. Compare "
            f"with a batch under --resolution {records['resolution_ms'].max():.6g}ms."
        )
    if hours.max() > LENGTH_RATIO * hours.min():
        listed = ", ".join(f"{name} {length:.3g} h" for name, length in hours.items())
        notes.append(
            f"The groups differ in recording length (medians: {listed}), and longer recordings "
            "have heavier tails. Compare with a batch under one --duration."
        )
    return notes
