"""Sassi's closing hypothesis: a variance that changes in time is what makes the tails heavy."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import bayeshrv as bh
from bayeshrv.analyses.increments import segment_alphas, whole_alpha
from bayeshrv.families.dynamic.family import INV_NU_RANGE, draw_beats
from bayeshrv.inference.record import target_of
from bayeshrv.simulate.recordings import as_recording
from bayeshrv.studies import claims, figures
from bayeshrv.studies.run import Run

# What each kind of simulated day changes in a record's fit.
VARIANTS: dict[str, dict[str, float]] = {
    "as fitted": {},
    "Gaussian innovations": {"inv_nu": INV_NU_RANGE[0]},
    "no drift": {"fast_sd": 0.0, "slow_sd": 0.0},
}
MOST_ERROR = 0.05
_SEGMENT_BEATS = 25_000  # fifty segments settle their mean


def simulated_days(fit: Any, seed: int) -> dict[str, Any]:
    """Alpha of the whole day and of its segments for each variant, and the first's RMSSD ratio."""
    rng, heart, found = np.random.default_rng(seed), target_of(fit).observation.heart, {}
    for name, changes in VARIANTS.items():
        rr_ms = draw_beats(fit.estimates() | changes, fit.n, rng, heart)[:, 1]
        day = replace(as_recording(rr_ms, fit.model), resolution_ms=heart.tick_ms or None)
        found[f"whole, {name}"] = whole_alpha(day)
        found[f"segments, {name}"] = pd.Series(segment_alphas(day.slice(0, _SEGMENT_BEATS))).mean()
        if not changes:
            found["rmssd_ratio"] = np.diff(rr_ms).std() / fit.sequence.increments.std()
            found["shortest_ms"], found["longest_ms"] = rr_ms.min(), rr_ms.max()
    return found


def _reproduced(run: Run, table: pd.DataFrame, column: str, kind: str, title: str) -> None:
    for name in VARIANTS:
        simulated = table[f"{kind}, {name}"]
        r, _, n = claims.pearson(table[column], simulated)
        error = (simulated - table[column]).abs().median()
        ours = f"{simulated.mean():.3f} against {table[column].mean():.3f}"
        note = f"r = {r:.2f}, median error {error:.3f}."
        quantity = f"alpha of {title}, simulated with {name}".replace("with as", "as")
        if name == "no drift":
            run.claim(claims.unpublished(quantity, ours, n, note=f"{note} It is the control."))
            continue
        note += f" Our rule is a median error of at most {MOST_ERROR}."
        run.claim(claims.statement(quantity, "reproduced", ours, n, error <= MOST_ERROR, note=note))


def arrange(run: Run, table: pd.DataFrame, cohort: bh.Cohort) -> None:
    run.section(
        "A drifting variance",
        "The paper closes by suggesting that the tails come from a variance that changes in time. "
        "The model dynamic has such a variance. Days are simulated from each record's fit, then "
        "with Gaussian innovations in place of its Student-t, and then with no drift. The last two "
        "are not refitted.",
    )
    status = cohort.dataset["status"].sel(model="dynamic").to_pandas()
    days = {
        path: simulated_days(cohort.load_fit(path, "dynamic"), run.seed + k)
        for k, path in enumerate(table.index)
        if status[path] == "ok"
    }
    if not days:
        return
    both = table.join(pd.DataFrame.from_dict(days, orient="index"), how="inner")
    _reproduced(run, both, "alpha", "whole", "whole days")
    _reproduced(run, both, "alpha_500", "segments", "500-point segments")
    ratio = both["rmssd_ratio"]
    run.claim(
        claims.unpublished(
            "RMSSD of simulated days, median relative error",
            (ratio - 1).abs().median(),
            len(both),
            note=f"The median ratio is {ratio.median():.2f}. Simulated intervals run from "
            f"{both['shortest_ms'].min():,.0f} to {both['longest_ms'].max():,.0f} ms.",
        )
    )
    pairs = {name: (both["alpha"], both[f"whole, {name}"]) for name in VARIANTS}
    caption = "Alpha of each record's simulated days, against its own."
    run.figure(
        "dynamic",
        caption,
        figures.against_identity,
        pairs,
        "alpha of the record",
        "alpha simulated",
    )
