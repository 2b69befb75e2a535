"""Costa et al., the spectrum: its bands against the components, and its slope."""

import pandas as pd

from bayeshrv.analyses.fibrillation import log_slope
from bayeshrv.studies import claims, figures
from bayeshrv.studies.run import Run

SUBJECTS = 120
BANDS_HZ = {"VLF": (0.0033, 0.04), "LF": (0.04, 0.15), "HF": (0.15, 0.4)}
CORRELATIONS = {(1, "LF"): 0.37, (2, "HF"): 0.25}
SLOPE, SLOPE_BAND_HZ = -1.84, (0.05, 0.3)


def by_rank(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return pd.DataFrame(table[column].tolist(), table.index, dtype=float).rename(
        columns=lambda k: k + 1
    )


def arrange(run: Run, table: pd.DataFrame) -> None:
    run.section(
        "The spectrum",
        "Draws that are independent have a flat spectrum, whatever their distribution. What slope "
        "a mixture's draws have must come from the order of the components.",
    )
    spectra = pd.concat({k: pd.DataFrame(v, dtype=float) for k, v in table["spectra"].items()})
    power = (spectra["record"] * spectra["width_hz"]).groupby(level=0).agg(list)
    hz, n = spectra["hz"].iloc[: len(power.iloc[0])].to_numpy(), len(table)
    cells = pd.DataFrame(power[table.index].tolist(), table.index)
    variance, three = by_rank(table, "variance"), by_rank(table, "variance_of_3")
    for rank in (1, 2, 3):
        for band, (low, high) in BANDS_HZ.items():
            total, quantity = (
                cells.loc[:, (hz > low) & (hz < high)].sum(axis=1),
                f"r, variance {rank} with {band} power",
            )
            r, p, size = claims.pearson(variance[rank], total)
            other = claims.pearson(three[rank], total)[0]
            note = f"p = {p:.2g}. With three components in all, r = {other:.2f}."
            if (rank, band) in CORRELATIONS:
                run.claim(
                    claims.correlation(
                        quantity,
                        variance[rank],
                        total,
                        CORRELATIONS[rank, band],
                        SUBJECTS,
                        note=note,
                    )
                )
            else:
                run.claim(
                    claims.statement(
                        quantity, "not significant", r, size, p >= claims.LEVEL, note=note
                    )
                )
    kinds = {
        "record": "the records",
        "independent": "independent draws",
        "sequence": "draws in the record's sequence",
        "dynamic": "days simulated from dynamic",
    }
    means = spectra.groupby("hz")[list(kinds)].mean().rename(columns=kinds)
    slopes = {kind: log_slope(hz, means[kind].to_numpy(), SLOPE_BAND_HZ) for kind in means}
    for kind, slope in slopes.items():
        run.claim(
            claims.statement(
                f"slope of the mean spectrum, {kind}",
                SLOPE,
                slope,
                n,
                abs(slope - SLOPE) <= 0.25,
                note="Within 0.25, from 0.05 to 0.3 Hz.",
            )
        )
    run.claim(
        claims.untestable(
            "the first two Gaussians are sympathetic and vagal",
            "suggested",
            "It needs autonomic blockade.",
        )
    )
    run.find(
        "The spectrum's slope is "
        + ", ".join(f"{s:.2f} for {k}" for k, s in slopes.items())
        + f". The paper has {SLOPE} for the first two."
    )
    run.figure(
        "spectra",
        "Figure 8: mean spectra, with draws from each record's three Gaussians and its fit of "
        "dynamic.",
        figures.curves,
        means,
        "Frequency (Hz)",
        "Power (bpm²/Hz)",
        log="xy",
    )
