"""What a coarse clock does to the estimates, and how much of that `clock="ideal"` undoes.

    python benchmarks/clock.py records ../shared/clock
    python benchmarks/clock.py coverage [--runs 200]
    python benchmarks/clock.py speed ../shared/physionet/nsr2db/nsr029.ecg

`records` takes a folder of recordings on a 1 ms clock, with a manifest.csv of their paths and
groups. Each is cleaned on that clock, and its beat times are then rounded to the coarser ones.
"""

import argparse
import time
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from loky import get_reusable_executor

import bayeshrv as bh
from bayeshrv.families.dynamic.family import DYNAMIC, Heart, draw_beats
from bayeshrv.families.dynamic.recursion import LAGS

RATES_HZ = (250, 128, 64)
QUANTITIES = {
    ("stable", "increments"): ("alpha", "scale"),
    ("student-t", "increments"): ("inv_nu",),
    ("student-t", "hf"): ("inv_nu",),
    ("dynamic", "increments"): ("sigma", "inv_nu", "scale_sd", "predictable"),
    ("indices", "nn"): ("rmssd", "sd1", "pnn50", "hf", "lf_hf", "dfa_alpha1", "sampen"),
}
RELATIVE = ("scale", "sigma", "rmssd", "sd1", "hf", "lf_hf")  # their errors are given in per cent
HEART = {"inv_nu": 0.12, "fast_sd": 0.13, "slow_sd": 0.27, "fast_minutes": 0.06}
HEART |= {"slow_minutes": 2.0, "memory": np.r_[1.4, -0.15, 0.2, 0.1, -0.05, 0.05, [0] * (LAGS - 6)]}
# A level that roams more widely would not be stationary within a recording.
RESTING = Heart(850.0, 1.0, (820.0, 880.0), (300.0, 2000.0))
LONG_RUN = 3_000_000


def estimates(recording, model, signal, clock="recorded"):
    if model == "indices":
        table = bh.indices(recording, clock=clock, warn=False)
    else:
        options = {"signal": signal, "method": "map", "clock": clock, "warn": False}
        table = bh.fit(recording, model, **options).summary()
    return table.loc[list(QUANTITIES[model, signal]), ["estimate", "lower", "upper"]]


def one_record(path, group):
    fine, rows = bh.read(path).clean(), []
    for model, signal in QUANTITIES:
        truth = estimates(fine, model, signal)["estimate"]
        for hz in RATES_HZ:
            coarse = fine.on_clock(f"{hz}Hz")
            ideal = estimates(coarse, model, signal, "ideal")
            recorded = estimates(coarse, model, signal)["estimate"]
            held = 1.0 * truth.between(ideal["lower"], ideal["upper"])
            of = model if signal != "hf" else f"{model} of hf"
            for name, value in truth.items():
                unit = value / 100 if name in RELATIVE else 1.0
                rows.append(
                    {
                        "quantity": f"{of}: {name}{' (%)' if name in RELATIVE else ''}",
                        "hz": hz,
                        "group": group,
                        "recorded": (recorded[name] - value) / unit,
                        "ideal": (ideal["estimate"][name] - value) / unit,
                        "held": held[name] if ideal["estimate"].notna()[name] else np.nan,
                    }
                )
    return rows


def records(folder, pool):
    manifest = pd.read_csv(folder / "manifest.csv")
    done = pool.map(one_record, [folder / path for path in manifest["path"]], manifest["group"])
    errors = pd.DataFrame([row for rows in done for row in rows])
    first, second = manifest["group"].unique()
    for hz, own in errors.groupby("hz", sort=False):
        by_quantity, clocks = own.groupby("quantity", sort=False), ["recorded", "ideal"]
        bias = own.groupby(["group", "quantity"], sort=False)[clocks].mean()
        table = pd.concat(
            [
                by_quantity[clocks].agg(lambda one: one.abs().mean()).add_prefix("error, "),
                (bias.loc[second] - bias.loc[first]).add_prefix("false difference, "),
                by_quantity["held"].mean(),
                by_quantity["ideal"].count().rename("records"),
            ],
            axis=1,
        )
        print(f"\n{hz} Hz: mean absolute errors, and {second} minus {first} in the mean errors")
        print(table.to_string(float_format="{:.3f}".format))


def independent(model, parameters, beats, seed):
    options = {"signal": "increments", "n_beats": beats, "seed": seed}
    return replace(bh.simulate.from_model(model, parameters, **options), labelled=True)


def dependent(sigma, beats, seed):
    rng = np.random.default_rng(seed)
    rr_ms = draw_beats(HEART | {"sigma": sigma}, beats, rng, RESTING)[:, 1]
    return replace(bh.Recording.from_intervals(rr_ms, "ms"), labelled=True)


def scenarios():
    """A name, a simulator, the number of beats, the model and signal, and the true values."""
    for scale, beats in [(1.5, 5000), *product((4.0, 10.0), (400, 5000, 50_000))]:
        truth = {"alpha": 1.6, "scale": scale}
        simulate = partial(independent, "stable", truth)
        yield f"stable, scale {scale} ms", simulate, beats, ("stable", "increments"), truth
    for sigma, beats in product((4.0, 10.0), (5000, 50_000)):
        simulate = partial(independent, "student-t", {"inv_nu": 0.25, "sigma": sigma})
        name, fitted = f"student-t, sigma {sigma} ms", ("student-t", "increments")
        yield name, simulate, beats, fitted, {"inv_nu": 0.25}
    for sigma in (5.0, 12.0):
        simulate, name = partial(dependent, sigma), f"dynamic, sigma {sigma} ms"
        for fitted in list(QUANTITIES)[:3]:
            truth = estimates(simulate(LONG_RUN, 10**6), *fitted)["estimate"].to_dict()
            yield name, simulate, 20_000, fitted, truth
        truth = DYNAMIC.with_derived(HEART | {"sigma": sigma})
        yield name, simulate, 5000, ("dynamic", "increments"), truth


def one_run(simulate, beats, fitted, truth, hz, seed):
    """Whether each interval holds the truth: on the ideal clock, and for the unrounded beats."""
    fine, held = simulate(beats, seed), {}
    for name, recording in (("ideal", fine.on_clock(f"{hz}Hz")), ("unrounded", fine)):
        table = estimates(recording, *fitted, "ideal")
        true = pd.Series(truth)[table.index].astype(float)
        if fitted[0] == "dynamic":  # its sigma is stated at the recording's own median interval
            true["sigma"] *= np.median(fine.rr_ms) / RESTING.typical_ms
        held[name] = (table["lower"] <= true) & (true <= table["upper"])
    return pd.DataFrame(held)


def coverage(runs, hz, pool):
    print("The coverage on the ideal clock, and in brackets that of the unrounded beats")
    for name, simulate, beats, fitted, truth in scenarios():
        count = runs // 2 if fitted[0] == "dynamic" else runs
        run = partial(one_run, simulate, beats, fitted, truth, hz)
        held = 100 * sum(pool.map(run, range(count), chunksize=5)) / count
        found = ", ".join(f"{row[0]} {row[1]:.1f} ({row[2]:.1f})" for row in held.itertuples())
        print(f"{name}, {beats:,} beats; {' of '.join(fitted)}, {count} runs: {found}", flush=True)


def speed(path):
    """A plain fit estimates the clock's effect for its warning, so it is also timed without."""
    recording = bh.read(path)
    unchecked = patch("bayeshrv.estimators.model.clock_shift", return_value={})
    for (model, signal), method in product(list(QUANTITIES)[:4], ("map", "mcmc")):
        if (model, method) == ("dynamic", "mcmc"):
            continue  # it takes minutes, to which the imputation adds the same few seconds
        seconds = {"unchecked": [], "recorded": [], "ideal": []}
        for _, kind in product(range(4 if model == "dynamic" else 8), seconds):
            clock, began = "ideal" if kind == "ideal" else "recorded", time.perf_counter()
            with unchecked if kind == "unchecked" else nullcontext():
                bh.fit(recording, model, signal=signal, method=method, clock=clock, warn=False)
            seconds[kind].append(time.perf_counter() - began)
        times = ", ".join(f"{kind} {np.median(own[1:]):.3f} s" for kind, own in seconds.items())
        print(f"{model} of {signal}, {method}: {times}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("records", "coverage", "speed"))
    parser.add_argument("path", type=Path, nargs="?")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--hz", type=int, default=128)
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    if args.part == "speed":
        speed(args.path)
    elif args.part == "records":
        records(args.path, get_reusable_executor(args.jobs))
    else:
        coverage(args.runs, args.hz, get_reusable_executor(args.jobs))


if __name__ == "__main__":
    main()
