"""Costa et al., the spectrum: its bands against the components, and its slope."""

from itertools import product

import pandas as pd

from bayeshrv.analyses.fibrillation import log_slope
from bayeshrv.studies import claims, figures
from bayeshrv.studies.run import Run

SUBJECTS = 120
BANDS_HZ = {"VLF": (0.0033, 0.04), "LF": (0.04, 0.15), "HF": (0.15, 0.4)}
CORRELATIONS = {(1, "LF"): 0.37, (2, "HF"): 0.25}
SLOPE, SLOPE_BAND_HZ = -1.84, (0.05, 0.3)
SERIES = {
    "record": "the records",
    "independent": "independent draws",
    "sequence": "draws in the record's sequence",
    "dynamic": "days simulated from dynamic",
}


def by_rank(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """A column of lists as a table of records by rank, from 1."""
    wide = pd.DataFrame(table[column].tolist(), table.index, dtype=float)
    return wide.rename(columns=lambda k: k + 1)


def _bands(run: Run, table: pd.DataFrame, spectra: pd.DataFrame) -> None:
    power = (spectra["record"] * spectra["width_hz"]).unstack().reindex(table.index)
    variance, three = by_rank(table, "variance"), by_rank(table, "variance_of_3")
    for rank, (band, (low, high)) in product((1, 2, 3), BANDS_HZ.items()):
        total = power.loc[:, (power.columns > low) & (power.columns < high)].sum(axis=1)
        r, p, n = claims.pearson(variance[rank], total)
        other = claims.pearson(three[rank], total)[0]
        quantity = f"r, variance {rank} with {band} power"
        note = f"p = {p:.2g}. With three components in all, r = {other:.2f}."
        if paper := CORRELATIONS.get((rank, band)):
            claim = claims.correlation(quantity, variance[rank], total, paper, SUBJECTS, note=note)
        else:
            holds = p >= claims.LEVEL
            claim = claims.statement(quantity, "not significant", r, n, holds, note=note)
        run.claim(claim)


def arrange(run: Run, table: pd.DataFrame) -> None:
    run.section(
        "The spectrum",
        "Draws that are independent have a flat spectrum, whatever their distribution. What slope "
        "a mixture's draws have must come from the order of the components.",
    )
    spectra = pd.concat(
        {
            path: pd.DataFrame(own, dtype=float).set_index("hz")
            for path, own in table["spectra"].items()
        }
    )
    _bands(run, table, spectra)
    means = spectra.groupby("hz")[list(SERIES)].mean().rename(columns=SERIES)
    hz = means.index.to_numpy()
    slopes = {kind: log_slope(hz, means[kind].to_numpy(), SLOPE_BAND_HZ) for kind in means}
    for kind, slope in slopes.items():
        quantity, holds = f"slope of the mean spectrum, {kind}", abs(slope - SLOPE) <= 0.25
        note = "Within 0.25, from 0.05 to 0.3 Hz."
        run.claim(claims.statement(quantity, SLOPE, slope, len(table), holds, note=note))
    quantity = "the first two Gaussians are sympathetic and vagal"
    run.claim(claims.untestable(quantity, "suggested", "It needs autonomic blockade."))
    found = ", ".join(f"{slope:.2f} for {kind}" for kind, slope in slopes.items())
    run.finding(f"The spectrum's slope is {found}. The paper has {SLOPE} for the first two.")
    caption = (
        "Figure 8: mean spectra, with draws from each record's three Gaussians and its fit of "
        "dynamic."
    )
    run.figure(
        "spectra", caption, figures.curves, means, "Frequency (Hz)", "Power (bpm²/Hz)", log="xy"
    )
