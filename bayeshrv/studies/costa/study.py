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
    counts = np.histogram2d(bpm[LAG:], bpm[:-LAG], edges)[0] / np.outer(
        np.diff(edges), np.diff(edges)
    )
    mesh = ax.pcolormesh(
        edges, edges, np.where(counts > 0, counts, np.nan), norm="log", cmap="cividis"
    )
    ax.figure.colorbar(mesh, label="Beats per bpm²")
    limits = np.quantile(bpm, [0.0005, 0.9995])
    ax.set(xlim=limits, ylim=limits)


def _series(run: Run, table: pd.DataFrame) -> None:
    run.section("The heart-rate series", "A second peak needs 5 % of the first's prominence.")
    several, n, lagged = int((~table["unimodal"]).sum()), len(table), table["lagged"]
    run.claim(
        claims.statement(
            "multimodal histograms",
            "typical",
            f"{several} of {n}",
            n,
            several > n / 2,
            note="In most records.",
        ),
        claims.statement(
            f"correlation at a lag of {LAG} beats, mean",
            "dependent",
            lagged.mean(),
            n,
            (lagged > 0.1).all(),
            note="Over 0.1 in every record.",
        ),
    )
    path = table.sort_values("unimodal", kind="stable").index[0]
    signal, name = bh.make_signal(bh.read(path), "hr"), table["name"][path]
    histogram = bh.make_histogram(signal)
    run.figure(
        "series",
        f"Figure 1: record {name}.",
        figures.trace,
        signal.time_s,
        signal.values,
        "Heart rate (bpm)",
        wide=True,
    )
    run.figure(
        "joint", "Figure 2: its joint histogram.", _joint_histogram, signal.values, histogram.edges
    )
    weight, mean, variance = (
        np.array(table[k][path][: table["k"][path]]) for k in ("weight", "mean", "variance")
    )
    parts = weight[:, None] * np.diff(
        stats.norm.cdf(histogram.edges, mean[:, None], variance[:, None] ** 0.5)
    )
    laws = {f"all {weight.size}": parts.sum(axis=0)} | {
        f"weight {w:.2f}": p for w, p in zip(weight[:4], parts, strict=False)
    }
    run.figure(
        "mixture",
        "Figures 3 and 4: its mixture, and the four heaviest parts.",
        figures.densities,
        histogram,
        laws,
        log=False,
    )


def _three_weights(name: str, weights: pd.DataFrame, least: float) -> claims.Claim:
    counts = (weights > least).sum(axis=1)
    holds, note = round(counts.mean()) == 3, "The mean rounds to 3."
    return claims.statement(
        f"weights over {least}, {name}",
        3,
        counts.mean(),
        counts.size,
        holds,
        ours_sd=counts.std(),
        note=note,
    )


def _components(run: Run, table: pd.DataFrame) -> None:
    run.section(
        "Components by rank", "Greedy EM on each record, with the heaviest component first."
    )
    weight, mean, variance = (by_rank(table, column) for column in ("weight", "mean", "variance"))
    n, full, fourth = len(table), int((table["k"] == RANKS[-1]).sum()), weight[4].mean()
    trend = mean.mean().dropna().reset_index().corr("spearman").iloc[0, 1]
    fast = weight[mean > 80].sum(axis=1).mean()
    ratio, negative = variance[1].mean() / variance.mean()[1:].max(), table["negative"].max()
    lowest = sorted(mean.mean().nsmallest(3).index.tolist())
    run.claim(
        claims.statement(
            "records that reach 10 components", "none", f"{full} of {n}", n, full == 0
        ),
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
    for number, name, values, unit in (
        (5, "weight", weight, ""),
        (6, "mean", mean, " (bpm)"),
        (7, "variance", variance, " (bpm²)"),
    ):
        middle, error = values.mean().to_frame("records"), values.sem().to_frame("records")
        run.figure(
            f"{name}-by-rank",
            f"Figure {number}: the mean {name}, with its standard error.",
            figures.curves,
            middle,
            "Rank",
            name.capitalize() + unit,
            errors=error,
        )


def _simulators(run: Run, table: pd.DataFrame) -> None:
    days = min(SIMULATED_DAYS, max(len(table), 3))
    run.section(
        "Two simulators",
        f"{days} simulated days of each on a 128 Hz clock. The paper gives no parameter values, so "
        "these are the simulators' defaults.",
    )
    weights = {"records": by_rank(table, "weight")}
    for name, simulator in SIMULATORS.items():
        paths = [
            (run.out / "work" / "simulated" / f"{name}-{run.seed}-{k}.txt").absolute()
            for k in range(days)
        ]
        for k, path in enumerate(paths):
            if not path.exists():
                bh.simulate.write(simulator(rate=128, seed=run.seed * SIMULATED_DAYS + k), path)
        listed = pd.DataFrame(
            {"group": name, "subject": "", "name": [p.stem for p in paths]},
            [p.as_posix() for p in paths],
        )
        own = weights[name] = by_rank(run.each(name, _greedy_em, listed), "weight")
        t, p = stats.ttest_rel(own.mean(), weights["records"].mean())
        samples = {f"{side} {k}": w[k] for side, w in weights.items() for k in RANKS}
        tests = analyses.pairwise_tests(
            samples, "t", [(f"{name} {k}", f"records {k}") for k in RANKS]
        )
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
    middle, error = (
        pd.DataFrame({k: getattr(w, how)() for k, w in weights.items()}) for how in ("mean", "sem")
    )
    run.figure(
        "simulators",
        "Mean weights, with their standard errors.",
        figures.curves,
        middle,
        "Rank",
        "Weight",
        errors=error,
    )


def _enough(run: Run, table: pd.DataFrame) -> None:
    run.section(
        "Are three Gaussians enough?",
        "BIC takes 100,000 beats as independent, and so asks for many components. Held-out "
        "blocks of time ask what carries over to another part of the day.",
    )
    chosen, n, scores = table["chosen"], len(table), by_rank(table, "held_out")
    enough, best = int((chosen <= 3).sum()), scores.idxmax(axis=1)
    answer = "K chosen: " + ", ".join(
        f"{k} in {v}" for k, v in chosen.value_counts().sort_index().items()
    )
    run.claim(
        claims.statement(
            "three Gaussians or fewer suffice",
            "enough",
            f"{enough} of {n}",
            n,
            enough >= claims.MOST * n,
            bayesian=answer,
            note="On held-out blocks, in 90 % of the records.",
        ),
        claims.unpublished(
            "records whose best held-out K is over 3", f"{(best > 3).sum()} of {n}", n
        ),
        claims.unpublished(
            "held-out loss of K = 3 per 1,000 beats, median", -scores[3].median(), n
        ),
    )
    run.find(
        "On held-out blocks, three Gaussians or fewer are within one standard error of the best "
        f"in {enough} of {n} records. {answer}."
    )
    run.figure(
        "held-out",
        "Held-out log score below each record's best K.",
        figures.boxes,
        {str(k): -scores[k] for k in scores},
        "Loss per 1,000 beats",
        x="Components, K",
        log="y",
    )
    samples = {"held-out, within 1 SE": chosen, "held-out, best": best, "BIC": table["k"]}
    run.figure(
        "chosen-k",
        "The K that each rule chooses.",
        figures.histograms,
        samples,
        "Components, K",
        bins=np.arange(0.5, 11),
    )


def arrange(run: Run) -> None:
    table = run.each("mixtures", _mixtures_and_spectra, run.records.assign(group="healthy"))
    run.find(f"A replication on other people: {len(table)} healthy records.")
    _series(run, table)
    _components(run, table)
    costa_spectra.arrange(run, table)
    _simulators(run, table)
    _enough(run, table)
