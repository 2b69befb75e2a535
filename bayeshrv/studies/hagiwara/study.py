"""Hagiwara et al.: Gaussian scale mixtures of the LF and HF bands. Screening, and the fit."""

from typing import Any

import numpy as np
import pandas as pd

import bayeshrv as bh
from bayeshrv import analyses
from bayeshrv.analyses.bands import MODELS
from bayeshrv.reporting import methods
from bayeshrv.studies import claims, figures
from bayeshrv.studies.databases import HEALTHY_SUBJECTS
from bayeshrv.studies.hagiwara import groups, sinus
from bayeshrv.studies.hagiwara.groups import BANDS, SIZES, STRETCH
from bayeshrv.studies.run import Run

TITLE = "Hagiwara et al.: Gaussian scale mixtures of the LF and HF bands"
GROUP_OF = dict.fromkeys(("nsr2db", "nsrdb", HEALTHY_SUBJECTS), "controls")
GROUP_OF |= dict.fromkeys(("chf2db", "chfdb", "shareedb"), "patients")
DATABASES = tuple(GROUP_OF)
DATA = (
    "The paper's own databases: adult controls over 20, infants under 1, and patients with heart "
    "failure (chf2db, chfdb) or hypertension (shareedb). Each record gives 18 h from minute 5."
)
METHODS = (
    "We repeated the experiments of Hagiwara et al. 2026 on RR intervals inside 1.5 IQR fences, "
    "resampled at 4 Hz, band-passed and standardised. "
    f"{methods.fitting('map')} {methods.RANKING}"
)


def _screening(recording: bh.Recording) -> dict[str, Any]:
    return {"dropped": analyses.screen(recording, **STRETCH)}


def _fits_and_robustness(recording: bh.Recording, seed: int) -> dict[str, Any]:
    results: dict[str, Any] = dict(analyses.band_indices(recording))
    for band in BANDS:
        counts = bh.make_histogram(bh.make_signal(recording, band))
        fits = [bh.fit(counts, m, method="map", draws=200, seed=seed, warn=False) for m in MODELS]
        ranking = bh.compare(fits, warn=False).table
        results[f"loo_{band}"] = (1000 * ranking["elpd_diff"] / fits[0].n).to_dict()
        results[f"l2_{band}"] = analyses.l2_by_length(recording, band).to_dict("index")
    changes = analyses.ectopic_sensitivity(recording, seed=seed)
    return results | {"ectopic": changes.rename(index="{:g} %".format).to_dict("index")}


def _unfold(column: pd.Series, level: str) -> pd.DataFrame:
    """One table by (`level`, record), from each record's own."""
    tables = {record: pd.DataFrame(rows, dtype=float).T for record, rows in column.items()}
    return pd.concat(tables, names=["record", level]).swaplevel()


def _screen(run: Run) -> pd.DataFrame:
    records = run.records.assign(group=run.records["database"].map(GROUP_OF))
    age, listed = records["age"], records["database"] == HEALTHY_SUBJECTS
    by_age = np.select([age < 1, age > 20], ["infants", "controls"], "")
    records.loc[listed, "group"] = by_age[listed]
    table = records.join(run.analyse("screening", _screening, records))
    steps = {
        "found": table["name"].notna(),
        "readable": table["dropped"].notna(),
        "long enough": table["dropped"] != "too short",
        "no gap over 5 min": table["dropped"] != "long gap",
        "age known": ~listed | age.notna(),
        "age in a group": table["group"] != "",
    }
    left = pd.DataFrame(steps).cummin(axis=1)
    counts = left.groupby(table["database"], sort=False).sum()
    counts.loc["all"] = counts.sum()
    run.table("Figure 2: records left after each step", counts)
    if not left.iloc[:, -1].any():
        raise bh.BayesHRVError(
            "No record passes the screening, which needs 18 h from minute 5 with no gap over "
            "5 min, and the age of healthy subjects. Add records."
        )
    return table[left.iloc[:, -1]]


def _examples(run: Run, table: pd.DataFrame) -> None:
    for group, rows in table.groupby("group", sort=False):
        path = rows["inv_nu_lf"].sort_values().index[len(rows) // 2]
        recording = bh.read(path, **STRETCH)
        for band, name in BANDS.items():
            signal = bh.make_signal(recording, band)
            models = ("student-t", "ggd", "gaussian")
            fits = {m: bh.fit(signal, m, method="map", warn=False) for m in models}
            file, series = f"{group}-{band}", (signal.time_s, signal.values)
            caption = (
                f"Figure 3: {name} of {rows['name'][path]}, at the median LF 1/nu of the {group}."
            )
            run.figure(f"{file}-series", caption, figures.trace, *series, f"{name} (SD)")
            run.figure(file, "Its density.", figures.fitted_densities, fits, log=False)


def _fit(run: Run, table: pd.DataFrame, band: str) -> None:
    name, by_length = BANDS[band], _unfold(table[f"l2_{band}"], "length")
    run.section(f"Fit in the {name} band", "The tests are Wilcoxon's, with Holm's correction.")
    l2, loo, n = by_length.loc["18h"], pd.DataFrame(table[f"loo_{band}"].tolist()), len(table)
    medians, wins = l2.median().sort_values(), (loo == 0).sum()
    lowest, highest = medians.index[[0, -1]]
    answer = f"LOO prefers {wins.idxmax()}, in {wins.max()} of {n} records"
    last = loo.idxmin(axis=1).value_counts()
    worst = f"LOO puts {last.idxmax()} last, in {last.max()} of {n} records"
    for end, expected, model, by_loo in (
        ("lowest", "student-t", lowest, answer),
        ("highest", "gaussian", highest, worst),
    ):
        quantity = f"{end} median L2, {name}"
        run.claim(
            claims.statement(quantity, expected, model, n, model == expected, bayesian=by_loo)
        )
    run.claim(*(claims.unpublished(f"median L2, {m}, {name}", medians[m], n) for m in MODELS))
    run.finding(f"In {name}, L2 is lowest for {lowest} and highest for {highest}. {answer}.")
    order = ("student-t", "ggd", *(m for m in MODELS if m not in ("student-t", "ggd")))
    tests = analyses.pairwise_tests({model: l2[model] for model in order}, "wilcoxon")
    for (a, b), row in tests.iterrows():
        if a == "student-t" or (a == "ggd" and (band == "lf" or b == "stable")):
            answer = f"LOO prefers {a} in {(loo[a] > loo[b]).sum()} of {n}"
            run.claim(claims.tested(f"L2, {a} minus {b}, {name}", "lower", row, bayesian=answer))
    run.table("All pairs of distributions, by L2", tests.round(4))
    ranking = {
        "median L2": medians,
        "LOO wins": wins,
        "median elpd behind, per 1,000": -loo.median(),
    }
    run.table("L2 beside LOO", pd.DataFrame(ranking).sort_values("median L2").rename_axis("model"))
    caption = f"Figure 4: L2 over 18 h of {name}."
    run.figure(f"l2-{band}", caption, figures.boxes, l2, "L2 (1/SD)", log="y")
    _window_lengths(run, by_length, band, n)


def _window_lengths(run: Run, by_length: pd.DataFrame, band: str, n: int) -> None:
    name = BANDS[band]
    trend = by_length.groupby("length", sort=False).median()
    for end, expected, found in (
        ("lowest", "student-t", trend.idxmin(axis=1)),
        ("highest", "gaussian", trend.idxmax(axis=1)),
    ):
        others = ", ".join(f"{m} at {length}" for length, m in found.items() if m != expected)
        quantity = f"{end} median L2 at every length, {name}"
        run.claim(claims.statement(quantity, expected, others or expected, n, not others))
    own = {length: by_length.loc[length, "student-t"] for length in trend.index}
    shorter = analyses.pairwise_tests(
        own, "wilcoxon", [(k, "1h") for k in ("30min", "10min", "5min")]
    )
    for (length, _), row in shorter.iterrows():
        run.claim(claims.tested(f"L2 of student-t, {length} minus 1h, {name}", "higher", row))
    caption = f"Figure 5: median L2 by window length, {name}, from at most 8 windows a record."
    run.figure(f"length-{band}", caption, figures.curves, trend, "Window", "L2 (1/SD)", log="y")


def _ectopic_beats(run: Run, table: pd.DataFrame) -> None:
    run.section(
        "Ectopic beats", "Each index's absolute change in %, against that of the band's power."
    )
    changes = _unfold(table["ectopic"], "ectopic")
    medians = changes.groupby("ectopic", sort=False).median()
    for band, name in BANDS.items():
        titles = {
            f"{key}_{band}": title for key, title in (groups.INDICES | {"power": "power"}).items()
        }
        for rate in medians.index:
            samples = dict(changes.loc[rate, list(titles)].rename(columns=titles).items())
            pairs = [(title, "power") for title in groups.INDICES.values()]
            for (index, _), row in analyses.pairwise_tests(samples, "wilcoxon", pairs).iterrows():
                quantity = f"change of {index} minus power's, {name}, {rate} ectopic"
                run.claim(claims.tested(quantity, "lower", row))
        own = medians[list(titles)].rename(columns=titles)
        caption = f"Figure 6: median absolute change, {name}."
        run.figure(
            f"ectopic-{band}", caption, figures.curves, own, "Ectopic beats", "Change (%)", log="y"
        )


def arrange(run: Run) -> None:
    table = run.extend("bands", _fits_and_robustness, _screen(run), **STRETCH)
    for group, size in SIZES.items():
        n = int((table["group"] == group).sum())
        run.claim(
            claims.statement(f"records, {group}", size, n, n, n == size, note="The same count.")
        )
    bridged = table.groupby("database", sort=False)["interpolated"].agg(["median", "max"])
    run.table("Samples that bridge a gap of over 10 s, and so mimic heavy tails (%)", 100 * bridged)
    run.section("Examples")
    _examples(run, table)
    for band in BANDS:
        _fit(run, table, band)
    _ectopic_beats(run, table)
    groups.arrange(run, table)
    sinus.arrange(run, table)
