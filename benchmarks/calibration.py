"""Do the 95 % intervals hold?

python benchmarks/calibration.py [PART ...] [--data DIR] [--picture F.png]
"""

import argparse
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import signal, special, stats

import bayeshrv as bh
from bayeshrv.plots.style import BLUE, DATA, RED, legend, prepare

BEATS, TICK = 100_000, 7.8125
SINGLE = ("stable", "student-t", "ggd", "gaussian", "laplace", "cauchy", "exgaussian")
PARTS = ("days", "mcmc", "short", "minutes", "halves", "ranks")
# The correction's priors were chosen on seeds below this one.
FIRST_SEED = 10_000


def memory(rng, beats, size=BEATS):
    """A standard Gaussian AR(1) series with this correlation time; 0 is independence."""
    rho = np.exp(-1 / beats) if beats else 0.0
    noise = rng.normal(size=size)
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, zi=[rho * rng.normal()])[0]


@cache
def variance_table(law):
    """The latent variance by Gaussian score: inverse gamma for nu = 4, or stable for alpha 1.6."""
    scores = np.linspace(-5, 5, 2001)
    if law == "student-t":
        return scores, stats.invgamma.ppf(special.ndtr(scores), 2, scale=2)
    draws = stats.levy_stable.rvs(0.8, 1, 0, np.cos(0.4 * np.pi) ** 1.25, 8_000_000, random_state=0)
    draws.sort()
    return scores, 2 * draws[(special.ndtr(scores) * draws.size).astype(int)]


def scale_mixture(rng, law, beats):
    variance = np.interp(memory(rng, beats), *variance_table(law))
    return 20 * np.sqrt(variance) * rng.normal(size=BEATS)


def clocked(values, kind):
    return bh.Signal.from_values(np.round(values / TICK) * TICK, kind, resolution_ms=TICK)


def increments(law, beats):
    return lambda rng: clocked(scale_mixture(rng, law, beats), "increments")


def fibrillation(beats):
    return lambda rng: clocked(
        600 + 70 * memory(rng, beats) + rng.exponential(1000 / 6, BEATS), "rr"
    )


def all_normal(rr_ms):
    """Calling the beats labelled spares the search for ectopic ones, and changes no value."""
    return replace(bh.Recording.from_intervals(rr_ms, "ms"), labelled=True)


def band(rng):
    rr = np.clip(800 + scale_mixture(rng, "student-t", 50), 300, 1500)
    return bh.make_signal(all_normal(rr), "lf")


def two_levels(rng):
    """RR at 700 ms for 30 % of the beats and at 900 ms for the rest, with a memory of 50."""
    level = np.where(memory(rng, 50) < special.ndtri(0.3), 700, 900)
    return clocked(level + 60 * memory(rng, 5), "rr")


def gaussian_increments(rng):
    return clocked(np.diff(sinus(rng, "peaks", BEATS)), "increments")


def peak(rng, cycles_a_beat, size):
    """A standard Gaussian AR(2) series with a spectral peak at this frequency."""
    a, b = 2 * 0.93 * np.cos(2 * np.pi * cycles_a_beat), -(0.93**2)
    gain = np.sqrt((1 + b) * ((1 - b) ** 2 - a**2) / (1 - b))
    return signal.lfilter([gain], [1, -a, -b], rng.normal(size=size + 200))[200:]


def sinus(rng, process, size):
    """RR in ms. "peaks" has LF and HF waves on a slow level; in "drift" their size drifts too."""
    if process == "independent":
        return 850 + 30 * np.exp(0.4 * rng.normal(size=size)) * rng.normal(size=size)
    waves = 25 * peak(rng, 0.085, size) + 15 * peak(rng, 0.21, size) + 5 * rng.normal(size=size)
    if process == "drift":
        waves *= np.exp(0.4 * memory(rng, 50, size))
    return 850 + 25 * memory(rng, 30, size) + waves


def recording(rng, process, size):
    rr = np.clip(sinus(rng, process, size), 300, 1500)
    return all_normal(np.round(rr / TICK) * TICK)


# Label: (simulator, model, parameter, truth). With no formula for the truth of a filtered signal,
# the mean of the runs' estimates stands in for it.
SCENARIOS = {
    "Student-t, memory 50": (increments("student-t", 50), "student-t", "inv_nu", 0.25),
    "Student-t, memory 200": (increments("student-t", 200), "student-t", "inv_nu", 0.25),
    "stable, memory 50": (increments("stable", 50), "stable", "alpha", 1.6),
    "ex-Gaussian, memory 50": (fibrillation(50), "exgaussian", "gamma", 6.0),
    "LF band, memory 50": (band, "student-t", "inv_nu", None),
    "mixture, memory 50": (two_levels, "mixture", "weight[0]", 0.3),
    "stable at alpha = 2": (gaussian_increments, "stable", "alpha", 2.0),
    "Student-t, independent": (increments("student-t", 0), "student-t", "inv_nu", 0.25),
    "stable, independent": (increments("stable", 0), "stable", "alpha", 1.6),
    "ex-Gaussian, independent": (fibrillation(0), "exgaussian", "gamma", 6.0),
}


# The band is slow to make, and the longest memory is nearest to falling short.
RUN_FACTORS = {"LF band, memory 50": 0.25, "Student-t, memory 200": 3}
# (model, signal): parameters, for short recordings.
SHORT_FITS = {
    ("stable", "increments"): ("alpha", "scale"),
    ("student-t", "increments"): ("inv_nu", "sigma"),
    ("gaussian", "rr"): ("mu", "sigma"),
    ("student-t", "lf"): ("inv_nu",),
}
BOUNDS, NEAR_BOUND = {"alpha": 2.0, "inv_nu": 0.001}, 0.02


def coverage(label, runs, method):
    simulate, model, parameter, truth = SCENARIOS[label]
    options = {"method": method, "components": 2 if model == "mixture" else None, "warn": False}
    rows = []
    for seed in range(FIRST_SEED, FIRST_SEED + runs):
        fit = bh.fit(simulate(np.random.default_rng(seed)), model, seed=seed, **options)
        uncorrected = fit.tree.copy()
        uncorrected["posterior"] = fit.tree["plain_posterior"]
        wide, plain = (
            one.summary().loc[parameter] for one in (fit, replace(fit, tree=uncorrected))
        )
        rows.append([wide.estimate, wide.lower, wide.upper, plain.lower, plain.upper])
    estimate, low, high, plain_low, plain_high = np.transpose(rows)
    truth = estimate.mean() if truth is None else truth
    return {
        "blocks": np.mean((low <= truth) & (truth <= high)),
        "none": np.mean((plain_low <= truth) & (truth <= plain_high)),
        "median widening": np.median((high - low) / (plain_high - plain_low)),
    }


def short_fits(beats):
    for model, kind in SHORT_FITS:
        try:
            yield model, kind, bh.fit(beats, model, signal=kind, method="map", warn=False)
        except bh.BayesHRVError as error:  # at 150 beats, a band may lack its 120 s
            if "needs at least" not in str(error):
                raise


def short_coverage(process, lengths, runs):
    """A row per run and parameter. The truth is the fit to 600,000 beats of the same process.

    `near` lets an interval end just short of a truth that lies on a bound. `wider` is for the
    interval that the warning advises: a third wider about the estimate.
    """
    long = recording(np.random.default_rng(1), process, 600_000)
    truths = {(model, kind): fit.estimates() for model, kind, fit in short_fits(long)}
    rows = []
    for length, run in product(lengths, range(runs)):
        beats = recording(np.random.default_rng([length, FIRST_SEED + run]), process, length)
        for model, kind, fit in short_fits(beats):
            table = fit.summary()
            for name in SHORT_FITS[model, kind]:
                truth, row = truths[model, kind][name], table.loc[name]
                miss = max(row.lower - truth, truth - row.upper, 0)
                slack = NEAR_BOUND * (truth == BOUNDS.get(name))
                end = row.upper if truth > row.estimate else row.lower
                rows.append(
                    {"fit": f"{model} {name} on {kind}", "beats": length, "covered": miss == 0}
                    | {"near": miss <= slack, "wider": miss <= slack + abs(end - row.estimate) / 3}
                    | {"widening": fit.dependence.widening[name]}
                )
    return pd.DataFrame(rows)


def five_minutes(path):
    """Whether five minutes from the third hour warn, and agree at 95 % with the next five."""
    day = bh.read(path)
    both = [day.select(start=start, duration=300) for start in (7200, 7500)]
    found = {}
    for (model, kind, first), (*_, second) in zip(*map(short_fits, both), strict=True):
        found[f"{model} on {kind} warns"] = any("too short" in note for note in first.warnings)
        for name in SHORT_FITS[model, kind]:
            a, b = first.summary().loc[name], second.summary().loc[name]
            agree = abs(a.estimate - b.estimate) <= 1.96 * np.hypot(a.sd, b.sd)
            found[f"{model} {name} on {kind} agrees"] = agree
    return found


def rank_uniformity(model, runs):
    """Simulation-based calibration (Talts et al. 2018): the least KS p-value over parameters."""
    kind, centre = ("rr", 800.0) if model == "exgaussian" else ("lf", 0.0)

    def histogram(values):  # one fixed prior, where the default would follow each data set
        made = bh.make_histogram(bh.Signal.from_values(values, kind))
        return replace(made, centre=centre, spread=30.0)

    prior = bh.prior_predictive(histogram(centre + np.arange(99.0)), model, draws=runs, n=200)
    ranks, rng = [], np.random.default_rng(0)
    for run, values in enumerate(prior["prior_predictive"][kind].values[0]):
        options = {"dependence": "none", "draws": 300, "chains": 2, "seed": run, "warn": False}
        draws = bh.fit(histogram(values), model, **options).draws(99)
        truths = {name: v.values[0, run] for name, v in prior["prior"].data_vars.items()}
        ranks.append([((draws[n] < t).sum() + rng.random()) / 100 for n, t in truths.items()])
    return min(stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks))


def halves_agree(path):
    """Whether alpha from the odd and from the even blocks of 2,000 increments agree at 95 %."""
    whole = bh.make_signal(bh.read(path), "increments")
    odd = np.arange(whole.values.size) // 2000 % 2 == 1
    halves = [replace(whole, values=whole.values[m], time_s=whole.time_s[m]) for m in (odd, ~odd)]
    fits = [bh.fit(half, "stable", method="map", warn=False) for half in halves]
    gap = abs(fits[0].estimates()["alpha"] - fits[1].estimates()["alpha"])
    return {
        name: gap <= 1.96 * np.hypot(*(fit.draws(plain=plain)["alpha"].std() for fit in fits))
        for name, plain in (("blocks", False), ("none", True))
    }


def draw(table, path):
    ax = prepare(
        Figure((7, 4.4), layout="constrained").subplots(), "Coverage of 95 % intervals (%)", ""
    )
    ax.axvspan(90, 99, color=DATA, alpha=0.5, lw=0, label="90 to 99 %")
    for name, style, colour in (("none", "x", RED), ("blocks", "o", BLUE)):
        ax.plot(100 * table[name][::-1], table.index[::-1], style, color=colour, label=name)
    bh.plots.save(legend(ax), path)


def print_days(parts, runs, picture):
    rows = {}
    for label in SCENARIOS if "days" in parts else ():
        rows[label] = coverage(label, round(runs * RUN_FACTORS.get(label, 1)), "map")
    if "mcmc" in parts:
        first = next(iter(SCENARIOS))
        rows[f"{first}, MCMC"] = coverage(first, runs // 4, "mcmc")
    table = pd.DataFrame(rows).T
    print(table.round(3), flush=True)
    if picture:
        draw(table, picture)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {PARTS}; by default all")
    parser.add_argument("--data", type=Path, help="folder with n-chf-st.csv and its records")
    parser.add_argument("--picture", type=Path)
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--beats", type=int, nargs="+", default=[150, 350, 1000])
    arguments = parser.parse_args()
    parts, runs, data = arguments.parts or PARTS, arguments.runs, arguments.data
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no part is named {unknown.pop()}")
    if {"days", "mcmc"} & set(parts):
        print_days(parts, runs, arguments.picture)
    for process in ("independent", "peaks", "drift") if "short" in parts else ():
        rows = short_coverage(process, arguments.beats, 3 * runs // 8)
        table = rows.groupby(["fit", "beats"]).agg(
            {"covered": "mean", "near": "mean", "wider": "mean", "widening": "median"}
        )
        print(process, table.round(3).to_string(), sep="\n", flush=True)
    if data and "minutes" in parts:
        found = pd.DataFrame(map(five_minutes, sorted(data.glob("nsr2db/*.ecg"))[:40]))
        print(f"Five minutes of {len(found)} records:", found.sum().to_string(), sep="\n")
    if data and "halves" in parts:
        paths = pd.read_csv(data / "n-chf-st.csv")["path"]
        agreement = pd.DataFrame([halves_agree(data / path) for path in paths])
        print(f"Odd and even blocks agree, of {len(paths)} records:", agreement.sum().to_dict())
    for model in SINGLE if "ranks" in parts else ():
        print(f"{model}: least rank p-value {rank_uniformity(model, runs // 4):.3f}", flush=True)


if __name__ == "__main__":
    main()
