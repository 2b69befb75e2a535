"""Do the 95 % intervals hold? python benchmarks/calibration.py [--data DIR] [--picture F.png]"""

import argparse
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import signal, special, stats

import bayeshrv as bh
from bayeshrv.plots.style import BLUE, DATA, RED, legend, prepare

BEATS, TICK = 100_000, 7.8125
SINGLE = ("stable", "student-t", "ggd", "gaussian", "laplace", "cauchy", "exgaussian")


def memory(rng, beats):
    """A standard Gaussian AR(1) series with this correlation time; 0 is independence."""
    rho = np.exp(-1 / beats) if beats else 0.0
    noise = rng.normal(size=BEATS)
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


def band(rng):
    rr = np.clip(800 + scale_mixture(rng, "student-t", 50), 300, 1500)
    return bh.make_signal(bh.Recording.from_intervals(rr, "ms"), "lf")


# Label: (simulator, model, parameter, truth). With no formula for the truth of a filtered signal,
# the mean of the runs' estimates stands in for it.
SCENARIOS = {
    "Student-t, memory 50": (increments("student-t", 50), "student-t", "inv_nu", 0.25),
    "Student-t, memory 200": (increments("student-t", 200), "student-t", "inv_nu", 0.25),
    "stable, memory 50": (increments("stable", 50), "stable", "alpha", 1.6),
    "ex-Gaussian, memory 50": (fibrillation(50), "exgaussian", "gamma", 6.0),
    "LF band, memory 50": (band, "student-t", "inv_nu", None),
    "Student-t, independent": (increments("student-t", 0), "student-t", "inv_nu", 0.25),
    "stable, independent": (increments("stable", 0), "stable", "alpha", 1.6),
    "ex-Gaussian, independent": (fibrillation(0), "exgaussian", "gamma", 6.0),
}


def coverage(label, runs, method):
    simulate, model, parameter, truth = SCENARIOS[label]
    rows = []
    for run in range(runs):
        fit = bh.fit(
            simulate(np.random.default_rng(run)), model, method=method, seed=run, warn=False
        )
        both = [np.quantile(fit.draws(plain=p)[parameter], [0.025, 0.975]) for p in (False, True)]
        rows.append([fit.estimates()[parameter], *both[0], *both[1]])
    estimate, low, high, plain_low, plain_high = np.transpose(rows)
    truth = estimate.mean() if truth is None else truth
    return {
        "blocks": np.mean((low <= truth) & (truth <= high)),
        "none": np.mean((plain_low <= truth) & (truth <= plain_high)),
        "median widening": np.median((high - low) / (plain_high - plain_low)),
    }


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
        Figure((7, 3.8), layout="constrained").subplots(), "Coverage of 95 % intervals (%)", ""
    )
    ax.axvspan(90, 99, color=DATA, alpha=0.5, lw=0, label="90 to 99 %")
    for name, style, colour in (("none", "x", RED), ("blocks", "o", BLUE)):
        ax.plot(100 * table[name][::-1], table.index[::-1], style, color=colour, label=name)
    bh.plots.save(legend(ax), path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="folder with n-chf-st.csv and its records")
    parser.add_argument("--picture", type=Path)
    parser.add_argument("--runs", type=int, default=400)
    arguments = parser.parse_args()
    rows = {label: coverage(label, arguments.runs, "map") for label in SCENARIOS}
    first = next(iter(SCENARIOS))
    rows[f"{first}, MCMC"] = coverage(first, arguments.runs // 2, "mcmc")
    table = pd.DataFrame(rows).T
    print(table.round(3), flush=True)
    if arguments.picture:
        draw(table, arguments.picture)
    if arguments.data:
        paths = pd.read_csv(arguments.data / "n-chf-st.csv")["path"]
        agreement = pd.DataFrame([halves_agree(arguments.data / path) for path in paths])
        print(
            f"Odd and even blocks agree, of {len(paths)} records:",
            agreement.sum().to_dict(),
            flush=True,
        )
    for model in SINGLE:
        print(
            f"{model}: least rank p-value {rank_uniformity(model, arguments.runs // 4):.3f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
