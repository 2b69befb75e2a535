"""Do the groups differ once the recorders' rounding is taken out? The paper does not ask."""

import numpy as np
import pandas as pd

import bayeshrv as bh
from bayeshrv.studies import claims
from bayeshrv.studies.run import Run

PARAMETERS = {
    "stable": ("alpha", "scale"),
    "student-t": ("inv_nu", "sigma"),
    "dynamic": ("sigma", "inv_nu", "scale_sd", "slow_minutes", "predictable"),
}
CONTRASTS = (("N", None), ("CHF", "N"), ("ST", "N"))


def arrange(run: Run, table: pd.DataFrame, recorded: dict[str, bh.Cohort]) -> None:
    """`recorded` has each model's cohort on the recorded clock."""
    run.section(
        "The groups on the ideal clock",
        "Rounding beat times to 128 or 250 Hz makes tails look lighter, most of all in steady "
        "hearts. Here each record is fitted again for a clock of 1 ms, and the note gives the "
        "answer on the recorded clock. The jitter of a Holter's beat detector is not removed.",
    )
    options = {"signal": "increments", "method": "map", "clock": "ideal"}
    ideal = run.cohort("ideal", table, list(PARAMETERS), **options)
    run.used(
        "The groups were also compared on an ideal clock of 1 ms, by deconvolving the counts and, "
        "for dynamic, by multiple imputation of the beat times."
    )
    for model, names in PARAMETERS.items():
        for name in names:
            after, before = (run.groups(one, name, model) for one in (ideal, recorded[model]))
            for group, minus in CONTRASTS:
                what = f"{group} minus {minus}" if minus else group
                as_recorded = claims.posterior(before, group, minus)
                run.claim(
                    claims.unpublished(
                        f"{model}'s {name} on the ideal clock, {what}",
                        np.nan,
                        len(table),
                        bayesian=claims.posterior(after, group, minus),
                        note=as_recorded and f"As recorded: {as_recorded}.",
                    )
                )
