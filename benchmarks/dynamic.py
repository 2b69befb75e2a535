"""The model dynamic: its coverage, its held-out score beside its rivals, and its speed.

python benchmarks/dynamic.py coverage
python benchmarks/dynamic.py scores n-chf-st.csv    (needs the package arch)
python benchmarks/dynamic.py speed RECORD
"""

import argparse
import resource
import time
from dataclasses import replace

import numpy as np
import pandas as pd

import bayeshrv as bh
from bayeshrv.families import FAMILIES
from bayeshrv.families.dynamic.family import DYNAMIC, Heart, draw_beats
from bayeshrv.families.dynamic.recursion import LAGS
from bayeshrv.inference.diagnostics import scalar_columns
from bayeshrv.inference.dynamic.target import bin_scores
from bayeshrv.inference.held_out import FOLDS, fold_scores
from bayeshrv.inference.mode import find_mode
from bayeshrv.inference.record import make_target

# The Gaussian, Cauchy and Laplace laws are special cases of these.
RIVALS = ("stable", "student-t", "skew-t", "ggd", "scale-mixture")
MERGE = 4  # blocks in a held-out stretch, which makes it about 20 minutes of a day
TRUTH = {"sigma": 18.0, "inv_nu": 0.12, "fast_sd": 0.13, "slow_sd": 0.27, "fast_minutes": 0.06}
TRUTH |= {"memory": np.r_[1.4, -0.15, 0.2, 0.1, -0.05, 0.05, np.zeros(LAGS - 6)]}


def with_gaps(rr_ms, rng):
    """One interval in 200 is lost with its neighbour, and a day loses three runs of 500."""
    lost = np.convolve(rng.random(rr_ms.size) < 0.005, [1, 1], "same") > 0
    for first in rng.integers(rr_ms.size, size=3 * rr_ms.size // 100_000):
        lost[first : first + 500] = True
    whole = bh.Recording.from_intervals(rr_ms, "ms")
    return replace(whole, excluded=np.where(lost, "artefact", ""), labelled=True)


def coverage(runs):
    rng, heart = np.random.default_rng(0), Heart.at_rest(1000 / 128)
    for beats, minutes in ((350, 0.6), (100_000, 8.0)):
        truth, hits, excess = TRUTH | {"slow_minutes": minutes}, [], []
        for seed in range(runs):
            rr_ms = draw_beats(truth, beats, rng, heart)[:, 1]
            fit = bh.fit(with_gaps(rr_ms, rng), "dynamic", method="map", seed=seed, warn=False)
            # The size and the two times are stated at the recording's own median interval.
            pace = np.median(rr_ms) / heart.typical_ms
            own = truth | {k: truth[k] * pace for k in ("sigma", "fast_minutes", "slow_minutes")}
            true, table = pd.Series(scalar_columns(DYNAMIC.with_derived(own), 0)), fit.summary()
            true = true[table.index].astype(float)
            hits.append((table["lower"] <= true) & (true <= table["upper"]) & fit.converged)
            excess.append(table["estimate"]["predictable"] - true["predictable"])
        print(
            f"{runs} recordings of {beats:,} beats:", pd.DataFrame(hits).mean().round(2).to_dict()
        )
        print(f"predictable is {true['predictable']:.2f}, and is off by {np.mean(excess):+.3f}")


def ar_garch_scores(fit, held):
    """AR(12)-GARCH(1,1) with Student-t innovations. A lag that lies beyond a gap is zero."""
    from arch import arch_model

    values, run = fit.sequence.increments, np.cumsum(~fit.sequence.follows)
    lags = [np.roll(values, k) * (np.roll(run, k) == run) for k in range(1, LAGS + 1)]
    unit = values.std()
    y, x = values / unit, np.column_stack(lags) / unit

    def model(rows):
        return arch_model(y[rows], x[rows], mean="LS", dist="t", rescale=False)

    parameters = model(~held).fit(disp="off", show_warning=False).params
    path, nu = model(slice(None)).fix(parameters), parameters["nu"]
    centre, scale = y - path.resid, path.conditional_volatility * np.sqrt((nu - 2) / nu)
    return bin_scores(fit.histogram, values[held], unit * centre[held], unit * scale[held], nu)


def histogram_score(name, histogram, fold):
    target = make_target(FAMILIES[name], {}, histogram, None).without(fold)
    return target.block_scores(find_mode(target).point, fold).sum()


def held_out_gains(recording):
    """In nats a beat, on one of the eight folds of `compare`, so that arch is fitted once."""
    fit = bh.fit(recording, "dynamic", method="map", draws=20, dependence="none", warn=False)
    sizes = fit.histogram.block_counts.sum(axis=1)
    fold = np.arange(sizes.size) // MERGE % FOLDS == 0
    ours, held = fold_scores(fit, [fold]).sum(), np.repeat(fold, sizes)
    best = max(histogram_score(name, fit.histogram, fold) for name in RIVALS)
    return {
        "the best histogram family": (ours - best) / held.sum(),
        "AR-GARCH": (ours - ar_garch_scores(fit, held).sum()) / held.sum(),
        "converged": fit.converged,
    }


def scores(manifest, **options):
    table = bh.analyses.each_record(held_out_gains, manifest, **options)
    print(table["reason"].value_counts().to_string(), f"\n{table['converged'].sum()} converged")
    for rival in ("the best histogram family", "AR-GARCH"):
        gain = table[rival].astype(float)
        quartiles = gain.quantile([0, 0.25, 0.5, 0.75, 1]).round(3).tolist()
        print(f"Better than {rival} in {(gain > 0).sum()} of {gain.size}; quartiles {quartiles}")


def speed(record):
    def timed(title, data, **options):
        start = time.perf_counter()
        fit = bh.fit(data, "dynamic", warn=False, progress=True, **options)
        print(
            f"{title}: {time.perf_counter() - start:.1f} s, converged {fit.converged}", flush=True
        )
        return fit

    day = bh.read(record)
    timed("Compiling or loading", day.slice(20_000, 20_350), draws=20)
    timed("NUTS, five minutes", day.slice(20_000, 20_350))
    mode = timed("MAP, a day", day, method="map").summary()
    ten = bh.simulate.from_model("dynamic", TRUTH | {"slow_minutes": 8.0}, n_beats=10**6, rate=128)
    timed("MAP, ten days", ten, method="map")
    print(f"Peak: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    sampled = timed("NUTS, a day", day).summary()
    apart = ((sampled["estimate"] - mode["estimate"]) / mode["sd"]).abs().max()
    print(f"Its medians are within {apart:.2f} SD of the mode; ESS {sampled['ess_bulk'].min():.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("coverage", "scores", "speed"))
    parser.add_argument("path", nargs="?")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--out", help="a folder that keeps the scores of each record")
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    if given.part == "scores":
        scores(given.path, out=given.out, jobs=given.jobs)
    else:
        coverage(given.runs) if given.part == "coverage" else speed(given.path)
