"""Sassi: the stable law of RR increments, and the RMSSD mixture."""

from typing import Any

import numpy as np
import pandas as pd

import bayeshrv as bh
from bayeshrv import analyses
from bayeshrv.analyses.increments import with_values
from bayeshrv.reporting import methods
from bayeshrv.reporting.groups import RECORDS_CAPTION
from bayeshrv.studies import claims, figures
from bayeshrv.studies.run import Run
from bayeshrv.studies.sassi import dynamics

TITLE = "Sassi: the stable law of RR increments"
GROUP_OF = {"nsr2db": "N", "nsrdb": "N", "chf2db": "CHF", "ltstdb": "ST"}
DATABASES = tuple(GROUP_OF)
DATA = (
    "The paper's own databases: normal subjects (N; nsr2db and nsrdb), congestive heart failure "
    "(CHF; chf2db) and ST changes (ST; ltstdb)."
)
METHODS = (
    "We repeated the experiments of Sassi on the increments of consecutive NN intervals of at most "
    f"2 s. {methods.fitting('map')} {methods.RANKING} "
    f"We also fitted {methods.models([('dynamic', 'increments')])}."
)
SIZES = {"N": 72, "CHF": 29, "ST": 86}
# Mean and SD of alpha, by group.
WHOLE = {"N": (1.70, 0.19), "CHF": (1.74, 0.18), "ST": (1.66, 0.22)}
SEGMENTS = {"N": (1.88, 0.10), "CHF": (1.88, 0.11), "ST": (1.84, 0.13)}
SURROGATE = {"N": (1.79, 0.14), "CHF": (1.86, 0.14), "ST": (1.78, 0.15)}
# Alpha, and the data's tail beyond 160 ms against the law's.
EXAMPLES = {"nsr029": (1.63, None), "16273": (1.47, "heavier"), "nsr004": (1.80, "lighter")}
RIVALS = {"stable": "stable", "student-t": "Student-t", "scale-mixture": "5 Gaussians"}
PAIRS = (("CHF", "N"), ("ST", "N"), ("ST", "CHF"))
IDEAL_PARAMETERS = {
    "stable": ("alpha", "scale"),
    "student-t": ("inv_nu", "sigma"),
    "dynamic": ("sigma", "inv_nu", "scale_sd", "slow_minutes", "predictable"),
}


def _segments_and_surrogates(recording: bh.Recording, seed: int) -> dict[str, Any]:
    short, long = (pd.Series(analyses.segment_alphas(recording, n)) for n in (500, 1000))
    fit = bh.fit(recording, "stable", method="map", warn=False)
    histogram, mixture = fit.histogram, bh.rmssd_mixture(recording)
    gain = mixture.log_bin_probability(histogram.edges) - fit.point_log_bin_probability()
    return {
        "alpha": fit.estimates()["alpha"],
        "n": fit.n,
        "too_long": sum(n for why, n in fit.settings["excluded"].items() if "longer" in why),
        "widening": fit.dependence.widening["alpha"] if fit.dependence else np.nan,
        "alpha_500": short.mean(),
        "alpha_1000": long.mean(),
        "segments": short.size,
        "unfitted": short.isna().sum(),
        "errors": np.abs(analyses.estimation_errors(recording, seed=seed)),
        "surrogate": analyses.surrogate_alpha(recording, seed=seed),
        "rmssd_gain": 1000 * histogram.counts @ gain / fit.n,
    }


def _by_group(table: pd.DataFrame, column: str) -> dict[str, pd.Series]:
    return {group: table.loc[table["group"] == group, column] for group in SIZES}


def _means(
    run: Run, what: str, samples: Any, published: Any, result: Any = None, **more: Any
) -> None:
    for group, values in samples.items():
        paper = (*published[group], SIZES[group], 0.005)
        answer = claims.posterior(result, group)
        run.claim(claims.mean(f"alpha, {what}, {group}", values, *paper, bayesian=answer, **more))


def _whole_records(run: Run, table: pd.DataFrame, cohort: bh.Cohort) -> None:
    run.section("Whole records", "The tests are Welch's t tests with Holm's correction.")
    samples, alpha = _by_group(table, "alpha"), run.groups(cohort, "alpha", "stable")
    _means(run, "whole record", samples, WHOLE, alpha)
    run.claim(claims.mean("alpha, whole record, all", table["alpha"], 1.69, 0.20, 187, 0.005))
    scale = run.groups(cohort, "scale", "stable")
    for (a, b), row in analyses.pairwise_tests(samples, "t", PAIRS).iterrows():
        answer = claims.posterior(alpha, a, b)
        run.claim(claims.tested(f"alpha, {a} minus {b}", "no difference", row, bayesian=answer))
    high, n = (table["alpha"] > 1.9).mean(), len(table)
    widening = table["widening"].median()
    run.claim(
        claims.unpublished(
            "scale (ms), CHF minus N", np.nan, n, bayesian=claims.posterior(scale, "CHF", "N")
        ),
        claims.statement(
            "share of records with alpha over 1.9",
            "not uncommon",
            high,
            n,
            high >= 0.05,
            note="At least 5 %.",
        ),
        claims.mean("increments per record", table["n"], 100_325, np.nan, 187, 0.5),
        claims.mean("intervals over 2 s per record", table["too_long"], 5, np.nan, 187, 0.5),
        claims.unpublished(
            "widening of alpha's interval by dependent beats, median",
            widening,
            n,
            note="The paper finds its intervals very small, and puts that down to the many points.",
        ),
    )
    run.figure(
        "alpha-histogram", "Figure 2: alpha of whole records.", figures.histograms, samples, "alpha"
    )
    if alpha:
        run.figure("alpha-groups", RECORDS_CAPTION, bh.plots.plot_records, alpha)
        run.finding(" ".join(alpha.sentences[:1]))


def _examples(run: Run, table: pd.DataFrame, cohort: bh.Cohort) -> None:
    run.section("Three example records", "A record agrees if its interval holds the paper's alpha.")
    for name, (published, tail) in EXAMPLES.items():
        quantity, paths = f"alpha, record {name}", table.index[table["name"] == name]
        if paths.empty:
            run.claim(claims.untestable(quantity, published, "The record is missing."))
            continue
        fits = {model: cohort.load_fit(paths[0], model) for model in ("stable", "gaussian")}
        row, histogram = fits["stable"].summary().loc["alpha"], fits["stable"].histogram
        interval = f"{row['lower']:.3f} to {row['upper']:.3f}"
        holds = row["lower"] <= published <= row["upper"]
        run.claim(claims.of_one_record(quantity, published, row["estimate"], holds, interval))
        if tail:
            core = np.abs(histogram.midpoints) <= 160
            expected = 1 - np.exp(fits["stable"].point_log_bin_probability())[core].sum()
            ratio = (1 - histogram.counts[core].sum() / histogram.n) / expected
            holds = tail == ("heavier" if ratio > 1 else "lighter")
            quantity = f"tail beyond 160 ms over the stable law's, {name}"
            run.claim(claims.of_one_record(quantity, tail, ratio, holds))
        run.figure(f"record-{name}", f"Figure 1: record {name}.", figures.fitted_densities, fits)


def _segments(run: Run, table: pd.DataFrame) -> None:
    run.section(
        "Segments and surrogates",
        f"{table['segments'].sum():,} segments of 500 increments, of which "
        f"{table['unfitted'].sum()} could not be fitted. A record's value is the mean of its own.",
    )
    _means(run, "500-point segments", _by_group(table, "alpha_500"), SEGMENTS)
    note = "The paper calls them similar to those of 500 points."
    _means(run, "1,000-point segments", _by_group(table, "alpha_1000"), SEGMENTS, note=note)
    errors = np.concatenate(table["errors"].tolist())
    quantity = "absolute error of alpha on 500 simulated points"
    run.claim(claims.mean(quantity, errors, 0.048, 0.036, 20 * 187, 0.0005))
    _means(run, "surrogate", _by_group(table, "surrogate"), SURROGATE)
    samples = {
        "whole record": table["alpha"],
        "surrogate": table["surrogate"],
        "segments of 1,000": table["alpha_1000"],
        "segments of 500": table["alpha_500"],
    }
    pairs = [
        ("segments of 500", "whole record"),
        ("surrogate", "whole record"),
        ("segments of 500", "surrogate"),
        ("2", "surrogate"),
    ]
    tests = analyses.pairwise_tests(samples | {"2": np.full(len(table), 2.0)}, "wilcoxon", pairs)
    for (a, b), row in tests.iterrows():
        run.claim(claims.tested(f"alpha, {a} minus {b}", "higher", row, note="Wilcoxon, Holm."))
    run.figure("segments", "Alpha rises as the stretch shortens.", figures.boxes, samples, "alpha")


def _surrogate_example(run: Run, table: pd.DataFrame) -> None:
    path = table.sort_values("name", key=lambda names: names != "nsr029", kind="stable").index[0]
    signal = bh.make_signal(bh.read(path), "increments")
    histogram, mixture = bh.make_histogram(signal), bh.rmssd_mixture(signal)
    drawn = with_values(signal, mixture.sample(histogram.n, np.random.default_rng(run.seed))).values
    gaussian = bh.fit(signal, "gaussian", method="map", warn=False).point_log_bin_probability()
    laws = {
        "surrogate": np.histogram(drawn, histogram.edges)[0] / drawn.size,
        "gaussian": np.exp(gaussian),
    }
    caption = f"Figure 3: record {table['name'][path]} and a series drawn from its RMSSD mixture."
    run.figure("surrogate", caption, figures.densities, histogram, laws)


def _prediction(run: Run, table: pd.DataFrame, cohort: bh.Cohort) -> None:
    run.section(
        "Which law predicts best",
        "The paper leaves this open. Each law is refitted without some blocks of time and scored "
        "on those. The mixture has the paper's five components, but is fitted.",
    )
    scores = pd.DataFrame((1000 * cohort.dataset["cv_diff"] / cohort.dataset["n"]).to_pandas())
    scores, gain = scores.dropna(), table["rmssd_gain"]
    better = scores["stable"] > scores["gaussian"]
    run.claim(
        claims.tally(
            "stable predicts better than Gaussian",
            better,
            "generally",
            better.mean() > 0.5,
            note="In most records, on held-out blocks.",
        ),
        claims.tally(
            "the unfitted RMSSD mixture scores at least as well as the stable law",
            gain >= 0,
            "it describes the histograms",
            (gain >= 0).mean() >= 0.5,
            note=f"In half the records or more. Median gain {gain.median():.1f} per 1,000 values.",
        ),
    )
    rivals = scores[list(RIVALS)].rename(columns=RIVALS)
    behind = rivals.sub(rivals.max(axis=1), axis=0)
    wins = behind == 0
    for law in behind:
        answer = f"median {behind[law].median():.1f} per 1,000 values from the best"
        run.claim(claims.tally(f"held-out wins, {law}", wins[law], bayesian=answer))
    counts = ", ".join(f"{law} in {n}" for law, n in wins.sum().items())
    run.finding(f"On held-out blocks the best law is: {counts} of {len(scores)} records.")
    run.table("Held-out wins by group", wins.groupby(table["group"], sort=False).sum())
    run.table(
        "Ranking by LOO, in elpd per 1,000 values", cohort.ranking().set_index("group").round(2)
    )
    caption = "Held-out log score below that of each record's best law."
    run.figure("held-out", caption, figures.boxes, -behind, "Loss per 1,000 values", log="y")


def _ideal_clock(run: Run, table: pd.DataFrame, recorded: dict[str, bh.Cohort]) -> None:
    """Beyond the paper. `recorded` has each model's cohort on the recorded clock."""
    run.section(
        "The groups on the ideal clock",
        "Rounding beat times to 128 or 250 Hz makes tails look lighter, most of all in steady "
        "hearts. Here each record is fitted again for a clock of 1 ms, and the note gives the "
        "answer on the recorded clock. The jitter of a Holter's beat detector is not removed.",
    )
    options = {"signal": "increments", "method": "map", "clock": "ideal"}
    ideal = run.cohort("ideal", table, list(IDEAL_PARAMETERS), **options)
    run.add_methods(
        "The groups were also compared on an ideal clock of 1 ms, by deconvolving the counts and, "
        "for dynamic, by multiple imputation of the beat times."
    )
    for model, names in IDEAL_PARAMETERS.items():
        for name in names:
            after, before = (run.groups(one, name, model) for one in (ideal, recorded[model]))
            for group, minus in (("N", None), ("CHF", "N"), ("ST", "N")):
                what = f"{group} minus {minus}" if minus else group
                quantity = f"{model}'s {name} on the ideal clock, {what}"
                answer, as_recorded = (claims.posterior(r, group, minus) for r in (after, before))
                note = f"As recorded: {as_recorded}." if as_recorded else ""
                run.claim(
                    claims.unpublished(quantity, np.nan, len(table), bayesian=answer, note=note)
                )


def arrange(run: Run) -> None:
    records = run.records.assign(group=run.records["database"].map(GROUP_OF))
    table = run.extend("segments", _segments_and_surrogates, records)
    settings = {"signal": "increments", "components": 5, "method": "map"}
    cohort = run.cohort("laws", table, [*RIVALS, "gaussian"], **settings)
    run.table("Records", table.groupby("group", sort=False).size().to_frame("records"))
    _whole_records(run, table, cohort)
    _examples(run, table, cohort)
    _segments(run, table)
    _surrogate_example(run, table)
    _prediction(run, table, cohort)
    dynamic = run.cohort("dynamic", table, "dynamic", method="map")
    dynamics.arrange(run, table, dynamic)
    _ideal_clock(run, table, {"stable": cohort, "student-t": cohort, "dynamic": dynamic})
