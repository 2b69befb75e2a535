"""Hennig et al.: the exponential tail of RR in atrial fibrillation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayeshrv as bh
from bayeshrv import analyses
from bayeshrv.analyses.fibrillation import moment_fit
from bayeshrv.studies import claims, figures
from bayeshrv.studies.hennig import posteriors
from bayeshrv.studies.hennig.posteriors import GOOD_GAP
from bayeshrv.studies.run import Run

TITLE = "Hennig et al.: the exponential tail in atrial fibrillation"
DATABASES = ("ltafdb", "nsr2db", "nsrdb")
DATA = (
    "The paper's 130 patients are not public, so this is a replication on other people: the ltafdb "
    "records that are in atrial fibrillation (AF) for at least 90 % of their beats, using those "
    "beats alone. The healthy records are nsr2db and nsrdb."
)
METHODS = (
    "We repeated the experiments of Hennig et al. 2006 on NN intervals of at most 3 s, ranking "
    "tail windows by the Kolmogorov-Smirnov deviation times the root of the count."
)
LEAST_AF = 0.9
# C is the correlation of mu with gamma through the day.
C_SOURCES = {"c_tail": "the tail", "c_spectrum": "the spectrum", "c_single": "one periodogram"}
P_VALUES = "Ticks make the data discrete, and the search makes the p-value optimistic."


def _rhythms(recording: bh.Recording) -> dict[str, Any]:
    return {"af_share": recording.af_share}


def _tails_and_spectra(recording: bh.Recording) -> dict[str, Any]:
    if recording.af_share < LEAST_AF:
        return {"in_af": False} | analyses.tail_summary(recording)
    af = recording.select(rhythm="AFIB")
    day = analyses.gamma_through_the_day(af)
    single = analyses.gamma_through_the_day(af, segment=2**14, tail=False)
    brief = analyses.gamma_through_the_day(af, 2**10, 2**10, tail=False)
    around = (
        np.interp(brief["time_s"], day["time_s"], day["gamma_spectrum"]) if len(day) else np.nan
    )
    return analyses.tail_summary(af) | {
        "in_af": True,
        "day": day.to_dict("list"),
        "c_tail": claims.pearson(day["mu_tail"], day["gamma_tail"])[0],
        "c_spectrum": claims.pearson(day["mu_spectrum"], day["gamma_spectrum"])[0],
        "c_single": claims.pearson(single["mu_spectrum"], single["gamma_spectrum"])[0],
        "following": claims.pearson(day["gamma_tail"], day["gamma_spectrum"])[0],
        "brief_error": (brief["gamma_spectrum"] / around - 1).abs().median(),
    }


def _typical(table: pd.DataFrame) -> pd.Series:
    """The unimodal record, if there is one, at the median gamma."""
    ordered = table.sort_values("gamma_spectrum_hz")
    ordered = ordered[ordered["unimodal"]] if ordered["unimodal"].any() else ordered
    return ordered.iloc[len(ordered) // 2]


def _estimates(row: pd.Series) -> Any:
    return bh.af_estimates(bh.read(row.name, rhythm="AFIB" if row["in_af"] else None))


def _examples(af: pd.DataFrame, healthy: pd.DataFrame) -> Iterator[tuple[str, str, Any]]:
    """The kind, name and `af_estimates` of a typical record of each kind that there is."""
    for kind, table in (("AF", af), ("healthy", healthy)):
        if len(table):
            row = _typical(table)
            yield kind, row["name"], _estimates(row)


def _tails(run: Run, af: pd.DataFrame, healthy: pd.DataFrame) -> None:
    run.section("The exponential tail", f"Kolmogorov-Smirnov tests at 10 %. {P_VALUES}")
    passing, lucky = af[af["best_passes"]], healthy[healthy["best_passes"]]
    rough = "The longest 2 % are the tail; the paper does not say how it chose them."
    run.claim(
        claims.share("rough test passed, AF", af["rough_passes"], 106, 130, note=rough),
        claims.share("rough test passed, healthy", healthy["rough_passes"], 6, 72),
        claims.share("best window passed, AF", af["best_passes"], 125, 130),
        claims.tally(
            "best window passed, healthy",
            healthy["best_passes"],
            note=f"{(lucky['gamma_hz'] > 15).sum()} of them with gamma above 15 Hz.",
        ),
        claims.within("gamma by the rough test (Hz), range", af["rough_gamma_hz"], 3, 12),
        claims.mean("gamma from the tail (Hz), mean", passing["gamma_hz"], 5.4, 2.1, 125, 0.05),
        claims.within("gamma from the tail (Hz), range", passing["gamma_hz"], 2, 12),
        claims.mean("width of the best window (s)", passing["width_s"], 0.42, np.nan, 125, 0.005),
        claims.mean(
            "share of the intervals in it (%)", 100 * passing["share"], 8.6, np.nan, 125, 0.05
        ),
    )
    run.finding(
        f"The best window passes in {len(passing)} of {len(af)} AF records, and in {len(lucky)} of "
        f"{len(healthy)} healthy ones."
    )
    for kind, name, found in _examples(af, healthy):
        file, caption = kind.lower(), f"Figure 1: {kind} record {name}."
        laws = {"moment fit": moment_fit(found)} if kind == "AF" else {}
        run.figure(f"{file}-density", caption, figures.densities, found.histogram, laws, log=False)
        run.figure(f"{file}-tail", "The same on a log axis.", bh.plots.plot_af_tail, found)
    gammas = {"AF": passing["gamma_hz"], "healthy": lucky["gamma_hz"]}
    caption = "Figure 2: gamma where the best window passes."
    run.figure("gamma", caption, figures.histograms, gammas, "gamma (Hz)", bins=20)
    for name, label, values in (
        ("width", "Width (s)", passing["width_s"]),
        ("share", "Share of the intervals (%)", 100 * passing["share"]),
    ):
        run.figure(name, f"The best window's {name}.", figures.histograms, {"AF": values}, label)


def _master_curve(single: pd.DataFrame, *, ax: Any) -> None:
    lines = {}
    x = np.linspace(2, 18, 160)
    for _, row in single.iterrows():
        histogram = _estimates(row).histogram
        tail = (histogram.midpoints > 1000 * row["start_s"]) & (histogram.counts >= 5)
        scaled = np.log(1000 * histogram.density[tail] / row["p_inf_theory_hz"])
        at = row["gamma_hz"] * histogram.midpoints[tail] / 1000
        lines[f"_{row['name']}"] = (
            np.exp(np.interp(x, at, scaled, np.nan, np.nan)) if tail.any() else np.nan
        )
    table = pd.DataFrame(lines, x)
    ax.plot(x, np.exp(-x), "k--", lw=1.5, label="exp(-gamma RR)", zorder=3)
    figures.curves(table, "gamma RR", "Density / p_inf", ax=ax, log="y")


def _moments(run: Run, af: pd.DataFrame) -> None:
    run.section(
        "Unimodal records and the moment fit", "A second peak needs 5 % of the first's prominence."
    )
    single = af[af["unimodal"] & af["best_passes"]]
    good, n = single["moment_gap"] < GOOD_GAP, len(single)
    r = claims.pearson(np.log(single["p_inf_hz"]), np.log(single["p_inf_theory_hz"]))[0]
    ratio = (single["p_inf_hz"] / single["p_inf_theory_hz"]).median()
    run.claim(
        claims.share("unimodal", af["unimodal"], 48, 130),
        claims.tally(
            "good moment fits among them",
            good,
            "all",
            good.sum() >= claims.MOST * n,
            note=f"The distribution function is within {GOOD_GAP} of the data's, in 90 % of them.",
        ),
        claims.within("mu (s), range", single["mu_ms"] / 1000, 0.3, 0.85),
        claims.within("sigma (s), range", single["sigma_ms"] / 1000, 0.04, 0.17),
        claims.statement(
            "correlation of log p_inf with theory's",
            "follows closely",
            r,
            n,
            r >= 0.9,
            note=f"At least 0.9. The median ratio is {ratio:.2f}.",
        ),
    )
    if n:
        pairs = {"unimodal AF": (single["p_inf_theory_hz"], single["p_inf_hz"])}
        caption = "Figure 3: the tail's amplitude against the moment fit's."
        labels = "p_inf by theory (Hz)", "p_inf of the tail (Hz)"
        run.figure("p-inf", caption, figures.against_identity, pairs, *labels, log="xy")
        run.figure("master-curve", "Its inset: each tail, scaled by theory.", _master_curve, single)


def _spectra(run: Run, af: pd.DataFrame, healthy: pd.DataFrame) -> None:
    run.section(
        "The spectrum",
        "Slopes are medians: low from 0.0001 to 0.002 per beat, high from 0.05 to 0.5.",
    )
    for name, slopes, published, nearest in (
        ("low, AF", af["low_slope"], "1/f", -1),
        ("high, AF", af["high_slope"], "white", 0),
        ("high, healthy", healthy["high_slope"], "1/f", -1),
    ):
        slope, note = slopes.median(), f"Within 0.5 of {nearest}."
        holds = abs(slope - nearest) <= 0.5
        run.claim(
            claims.statement(f"slope, {name}", published, slope, slopes.size, holds, note=note)
        )
    tail, floor, brief = af["gamma_hz"], af["gamma_spectrum_hz"], af["brief_error"].median()
    r, p, n = claims.pearson(tail, floor)
    same = analyses.pairwise_tests({"spectrum": floor, "tail": tail}, "wilcoxon").iloc[0]
    run.claim(
        claims.unpublished(
            "crossover (per beat), median",
            af["crossover"].median(),
            len(af),
            note="About 0.01 in the paper's one example.",
        ),
        claims.unpublished(
            "gamma from the spectrum (Hz), mean", floor.mean(), len(af), ours_sd=floor.std()
        ),
        claims.statement(
            "correlation of gamma, spectrum with tail",
            "fair agreement",
            r,
            n,
            r > 0 and p < claims.LEVEL,
            note="Positive at 5 %.",
        ),
        claims.tested("gamma (Hz), spectrum minus tail", "no difference", same, note="Wilcoxon."),
        claims.statement(
            "median relative error of gamma from 2^10 beats",
            "enough beats",
            brief,
            len(af),
            brief < 0.2,
            note="Under 0.2, against the 2^14 beats around them.",
        ),
    )
    for kind, name, found in _examples(af, healthy):
        caption = f"Figure 5a: {kind} record {name}."
        run.figure(f"{kind.lower()}-spectrum", caption, bh.plots.plot_af_spectrum, found)


def _day(run: Run, af: pd.DataFrame) -> None:
    run.section(
        "Through the day",
        "Windows of 2^14 beats, every 2^12. C is the correlation of mu with gamma. Since mu is the "
        "mean minus 1/gamma, noise in gamma moves both one way and pulls C up. The spectrum is "
        "therefore averaged over segments of 2^10 beats; a row gives C without that.",
    )
    following = af["following"].dropna()
    holds = (
        following.size >= 3
        and stats.ttest_1samp(following, 0, alternative="greater").pvalue < claims.LEVEL
    )
    for column, source in C_SOURCES.items():
        run.claim(
            claims.mean(f"mean C, gamma from {source}", af[column], -0.86, np.nan, 125, 0.005)
        )
    run.claim(
        claims.statement(
            "mean correlation of the two gammas over the day",
            "follows closely",
            following.mean(),
            following.size,
            holds and following.mean() >= 0.5,
            note="At least 0.5, and positive at 5 %.",
        ),
        claims.untestable(
            "gamma and the atrial fibrillation rate", "similar", "It needs the ECG signal."
        ),
        claims.untestable(
            "gamma as a guide to treatment", "suggested", "The records have no outcomes."
        ),
    )
    if len(af):
        row = _typical(af)
        day = pd.DataFrame(row["day"], dtype=float)
        day = day.set_index(day["time_s"] / 3600)
        for name, unit in (("gamma", "Hz"), ("mu", "ms")):
            both = pd.DataFrame({kind: day[f"{name}_{kind}"] for kind in ("tail", "spectrum")})
            caption, label = f"Figure 4a: {name} of record {row['name']}.", f"{name} ({unit})"
            run.figure(f"day-{name}", caption, figures.curves, both, "Time (h)", label)
        samples = {"tail": af["c_tail"], "spectrum": af["c_spectrum"]}
        caption = "Figure 4b: C by both estimators."
        run.figure("c", caption, figures.histograms, samples, "C", bins=np.linspace(-1, 1, 21))


def arrange(run: Run) -> None:
    patients = run.records["database"] == "ltafdb"
    records = run.records.assign(group=np.where(patients, "AF", "healthy"))
    shares = run.extend("rhythms", _rhythms, records)
    chosen = shares[(shares["group"] == "healthy") | (shares["af_share"] >= LEAST_AF)]
    if chosen.empty:
        raise bh.BayesHRVError("No record is healthy or in AF for 90 % of its beats. Add records.")
    table = run.extend("tails", _tails_and_spectra, chosen)
    # Only a record in AF brings these columns, and there may be none.
    table = table.reindex(columns=table.columns.union([*C_SOURCES, "following", "brief_error"]))
    af, healthy = (table[table["group"] == group] for group in ("AF", "healthy"))
    run.finding(
        f"A replication on other people: {len(af)} of {patients.sum()} ltafdb records, and "
        f"{len(healthy)} healthy ones."
    )
    _tails(run, af, healthy)
    _moments(run, af)
    _spectra(run, af, healthy)
    _day(run, af)
    if len(af):
        posteriors.arrange(run, af)
