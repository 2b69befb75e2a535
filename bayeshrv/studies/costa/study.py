"""Costa et al.: a Gaussian mixture of heart rate."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayeshrv as bh
from bayeshrv import analyses
from bayeshrv.analyses.heart_rate import dynamic_spectrum
from bayeshrv.families.exgaussian.estimators import is_unimodal
from bayeshrv.plots.style import prepare
from bayeshrv.reporting import methods
from bayeshrv.studies import claims, figures
from bayeshrv.studies.costa import spectra as costa_spectra
from bayeshrv.studies.costa.spectra import by_rank
from bayeshrv.studies.run import Run

TITLE = "Costa et al.: a Gaussian mixture of heart rate"
DATABASES = ("nsr2db", "nsrdb")
DATA = (
    "The paper's young volunteers are not public, so this is a replication on other people: the "
    "healthy records of nsr2db and nsrdb, most of whom are older."
)
METHODS = (
    "We repeated the experiments of Costa et al. 2012 on the heart rate of NN intervals. The paper "
    "does not fix its stopping rule, so greedy EM kept the number of components, up to 10, with "
    f"the best BIC. {methods.fitting('map')} The number of components was also chosen on held-out "
    "blocks of time, as the smallest within one standard error of the best."
)
RANKS, SIMULATED_DAYS, LAG = range(1, 11), 20, 10
SIMULATORS = {"IPFM": bh.simulate.ipfm, "feedback": bh.simulate.feedback}


def _greedy_em(recording: bh.Recording, seed: int) -> dict[str, Any]:
    ranked = analyses.ranked_components(recording, seed=seed)
    return {"k": len(ranked)} | ranked.reindex(RANKS).fillna({"weight": 0}).to_dict("list")


def _mixtures_and_spectra(recording: bh.Recording, seed: int) -> dict[str, Any]:
    signal = bh.make_signal(recording, "hr")
    fit = bh.fit(signal, "mixture", components="auto", method="map", seed=seed, warn=False)
    evidence: Any = fit.component_evidence
    three = analyses.ranked_components(recording, 3, seed=seed)
    spectra = analyses.mixture_spectra(recording, seed=seed)
    spectra["dynamic"] = dynamic_spectrum(recording, seed)
    return _greedy_em(recording, seed) | {
        "unimodal": is_unimodal(fit.histogram),
        "lagged": claims.pearson(signal.values[LAG:], signal.values[:-LAG])[0],
        "variance_of_3": three["variance"].tolist(),
        "negative": three["weight"] @ stats.norm.cdf(0, three["mean"], three["variance"] ** 0.5),
        "spectra": spectra.reset_index().to_dict("list"),
        "chosen": fit.components,
        "held_out": (1000 * evidence["cv_diff"] / fit.n).tolist(),
    }


def _joint_histogram(bpm: np.ndarray, edges: np.ndarray, *, ax: Any) -> None:
    prepare(ax, "Heart rate (bpm)", f"{LAG} beats later (bpm)")
    areas = np.outer(np.diff(edges), np.diff(edges))
    density = np.histogram2d(bpm[LAG:], bpm[:-LAG], edges)[0] / areas
    density[density == 0] = np.nan
    mesh = ax.pcolormesh(edges, edges, density, norm="log", cmap="cividis")
    ax.figure.colorbar(mesh, label="Beats per bpm²")
    limits = np.quantile(bpm, [0.0005, 0.9995])
    ax.set(xlim=limits, ylim=limits)


def _series(run: Run, table: pd.DataFrame) -> None:
    run.section("The heart-rate series", "A second peak needs 5 % of the first's prominence.")
    several, lagged = ~table["unimodal"], table["lagged"]
    run.claim(
        claims.tally(
            "multimodal histograms",
            several,
            "typical",
            several.mean() > 0.5,
            note="In most records.",
        ),
        claims.statement(
            f"correlation at a lag of {LAG} beats, mean",
            "dependent",
            lagged.mean(),
            len(table),
            (lagged > 0.1).all(),
            note="Over 0.1 in every record.",
        ),
    )


def _example(run: Run, table: pd.DataFrame) -> None:
    """A multimodal record, if there is one."""
    row = table.sort_values("unimodal", kind="stable").iloc[0]
    signal = bh.make_signal(bh.read(row.name), "hr")
    bpm, histogram = signal.values, bh.make_histogram(signal)
    caption = f"Figure 1: record {row['name']}."
    run.figure("series", caption, figures.trace, signal.time_s, bpm, "Heart rate (bpm)", wide=True)
    run.figure("joint", "Figure 2: its joint histogram.", _joint_histogram, bpm, histogram.edges)
    weight, mean, variance = (np.array(row[k][: row["k"]]) for k in ("weight", "mean", "variance"))
    cdfs = stats.norm.cdf(histogram.edges, mean[:, None], variance[:, None] ** 0.5)
    parts = weight[:, None] * np.diff(cdfs)
    laws = {f"all {weight.size}": parts.sum(axis=0)}
    laws |= {f"weight {w:.2f}": part for w, part in zip(weight[:4], parts, strict=False)}
    caption = "Figures 3 and 4: its mixture, and the four heaviest parts."
    run.figure("mixture", caption, figures.densities, histogram, laws, log=False)


def _means_by_rank(tables: dict[str, pd.DataFrame], y: str, *, ax: Any) -> None:
    means = pd.DataFrame({name: table.mean() for name, table in tables.items()})
    errors = pd.DataFrame({name: table.sem() for name, table in tables.items()})
    figures.curves(means, "Rank", y, ax=ax, errors=errors)


def _three_weights(name: str, weights: pd.DataFrame, least: float) -> claims.Claim:
    counts = (weights > least).sum(axis=1)
    quantity, mean = f"weights over {least}, {name}", counts.mean()
    more: dict[str, Any] = {"ours_sd": counts.std(), "note": "The mean rounds to 3."}
    return claims.statement(quantity, 3, mean, counts.size, round(mean) == 3, **more)


def _components(run: Run, table: pd.DataFrame) -> None:
    run.section(
        "Components by rank", "Greedy EM on each record, with the heaviest component first."
    )
    weight, mean, variance = (by_rank(table, column) for column in ("weight", "mean", "variance"))
    n, full, fourth = len(table), table["k"] == RANKS[-1], weight[4].mean()
    trend = mean.mean().dropna().reset_index().corr("spearman").iloc[0, 1]
    fast = weight[mean > 80].sum(axis=1).mean()
    ratio, negative = variance[1].mean() / variance.mean()[1:].max(), table["negative"].max()
    lowest = sorted(mean.mean().nsmallest(3).index.tolist())
    run.claim(
        claims.tally("records that reach 10 components", full, "none", not full.any()),
        _three_weights("records", weight, 0.1),
        _three_weights("records", weight, 0.05),
        claims.statement("the fourth weight, mean", "under 0.044", fourth, n, fourth < 0.044),
        claims.statement(
            "rank correlation of the means with their rank",
            "almost monotone",
            trend,
            n,
            trend >= 0.8,
            note="At least 0.8.",
        ),
        claims.statement(
            "ranks of the three lowest means",
            "1, 2, 3",
            ", ".join(map(str, lowest)),
            n,
            lowest == [1, 2, 3],
        ),
        claims.statement(
            "weight of the components over 80 bpm",
            "no role",
            fast,
            n,
            fast < 0.1,
            note="Under 0.1.",
        ),
        claims.statement(
            "the first variance over the next largest",
            "almost 2",
            ratio,
            n,
            ratio >= 1.5,
            note="At least 1.5.",
        ),
        claims.statement(
            "probability of a negative heart rate, largest",
            "negligible",
            negative,
            n,
            negative < 1e-3,
            note="Under 0.001, with three components.",
        ),
    )
    for number, name, values, label in (
        (5, "weight", weight, "Weight"),
        (6, "mean", mean, "Mean (bpm)"),
        (7, "variance", variance, "Variance (bpm²)"),
    ):
        caption = f"Figure {number}: the mean {name}, with its standard error."
        run.figure(f"{name}-by-rank", caption, _means_by_rank, {"records": values}, label)


def _simulated_days(run: Run, name: str, days: int) -> pd.DataFrame:
    """A table of records, whose files are written unless an earlier run has left them."""
    folder = (run.out / "work" / "simulated").absolute()
    paths = [folder / f"{name}-{run.seed}-{k}.txt" for k in range(days)]
    for k, path in enumerate(paths):
        if not path.exists():
            bh.simulate.write(SIMULATORS[name](rate=128, seed=run.seed * SIMULATED_DAYS + k), path)
    columns = {"group": name, "subject": "", "name": [path.stem for path in paths]}
    return pd.DataFrame(columns, [path.as_posix() for path in paths])


def _simulators(run: Run, table: pd.DataFrame) -> None:
    days = min(SIMULATED_DAYS, max(len(table), 3))
    run.section(
        "Two simulators",
        f"{days} simulated days of each on a 128 Hz clock. The paper gives no parameter values, so "
        "these are the simulators' defaults.",
    )
    weights = {"records": by_rank(table, "weight")}
    for name in SIMULATORS:
        found = run.analyse(name, _greedy_em, _simulated_days(run, name, days))
        own = weights[name] = by_rank(found, "weight")
        t, p = stats.ttest_rel(own.mean(), weights["records"].mean())
        samples = {f"{side} {k}": w[k] for side, w in weights.items() for k in RANKS}
        pairs = [(f"{name} {k}", f"records {k}") for k in RANKS]
        tests = analyses.pairwise_tests(samples, "t", pairs)
        apart = int((tests["p_holm"] < claims.LEVEL).sum())
        run.claim(
            _three_weights(name, own, 0.05),
            claims.statement(
                f"t test on the ten mean weights, {name}",
                "no difference",
                f"t = {abs(t):.2f}, p = {p:.2g}",
                len(table),
                None,
                note="With 9 degrees of freedom. Both sets of weights sum to 1, so it cannot fail.",
            ),
            claims.statement(
                f"ranks whose weight differs from the records', {name}",
                "none",
                f"{apart} of 10",
                len(table),
                apart == 0,
                note="Welch's t test at each rank, Holm.",
            ),
        )
    caption = "Mean weights, with their standard errors."
    run.figure("simulators", caption, _means_by_rank, weights, "Weight")


def _enough(run: Run, table: pd.DataFrame) -> None:
    run.section(
        "Are three Gaussians enough?",
        "BIC takes 100,000 beats as independent, and so asks for many components. Held-out "
        "blocks of time ask what carries over to another part of the day.",
    )
    chosen, n, scores = table["chosen"], len(table), by_rank(table, "held_out")
    enough, best = chosen <= 3, scores.idxmax(axis=1)
    counts = chosen.value_counts().sort_index()
    answer = "K chosen: " + ", ".join(f"{k} in {count}" for k, count in counts.items())
    run.claim(
        claims.tally(
            "three Gaussians or fewer suffice",
            enough,
            "enough",
            enough.sum() >= claims.MOST * n,
            bayesian=answer,
            note="On held-out blocks, in 90 % of the records.",
        ),
        claims.tally("records whose best held-out K is over 3", best > 3),
        claims.unpublished(
            "held-out loss of K = 3 per 1,000 beats, median", -scores[3].median(), n
        ),
    )
    run.finding(
        "On held-out blocks, three Gaussians or fewer are within one standard error of the best "
        f"in {enough.sum()} of {n} records. {answer}."
    )
    caption, x = "Held-out log score below each record's best K.", "Components, K"
    run.figure("held-out", caption, figures.boxes, -scores, "Loss per 1,000 beats", x=x, log="y")
    samples = {"held-out, within 1 SE": chosen, "held-out, best": best, "BIC": table["k"]}
    caption = "The K that each rule chooses."
    run.figure("chosen-k", caption, figures.histograms, samples, x, bins=np.arange(0.5, 11))


def arrange(run: Run) -> None:
    table = run.extend("mixtures", _mixtures_and_spectra, run.records.assign(group="healthy"))
    run.finding(f"A replication on other people: {len(table)} healthy records.")
    _series(run, table)
    _example(run, table)
    _components(run, table)
    costa_spectra.arrange(run, table)
    _simulators(run, table)
    _enough(run, table)
