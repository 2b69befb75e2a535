"""The model of beats with the labels hidden, beside the 20 % rule and NeuroKit2's Kubios method.

    make beats    # or, with NeuroKit2 installed: python benchmarks/beats.py ../shared

The first half is the even rows of n-chf-st.csv, counted from 0. docs/beats.md says which records
the model was developed on.
"""

import argparse
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import beats_fibrillation
import numpy as np
import pandas as pd
from loky import get_reusable_executor
from matplotlib.figure import Figure

import bayeshrv as bh

PROBABILITY_EDGES = np.array([0, 0.02, 0.1, 0.25, 0.4, 0.6, 0.75, 0.9, 0.98, 1.0001])
MASKS_DRAWN = 4


def hidden(recording):
    """Nothing but the intervals, as a text file would hold them."""
    return bh.Recording.from_intervals(recording.rr_ms, "ms")


def masked(recording, stray):
    return replace(recording, excluded=np.where(stray, "suspect", ""), cleaned=True)


def kubios(recording):
    """Masks what NeuroKit2 finds in one pass. Its index is that of an interval's closing beat."""
    import neurokit2

    peaks = np.round(np.r_[0, np.cumsum(recording.rr_ms)]).astype(int)
    found, _ = neurokit2.signal_fixpeaks(peaks, 1000, iterative=False, method="Kubios")
    stray = np.zeros(peaks.size, bool)
    for kind in ("ectopic", "missed", "extra", "longshort"):
        stray[np.array(found[kind], int)] = True
    return masked(recording, stray[1:])


def alpha_draws(recording):
    fit = bh.fit(recording, "stable", method="map", warn=False)
    return fit.summary().loc["alpha"], fit.draws()["alpha"]


def measures(recording):
    alpha, _ = alpha_draws(recording)
    increments = bh.make_signal(recording, "increments").values
    return {**alpha[["estimate", "lower", "upper"]], "rmssd": np.sqrt(np.mean(increments**2))}


def carrying_doubt(recording, p_normal):
    """Pools the posteriors under several masks, each at a threshold of its own."""
    thresholds = (np.arange(MASKS_DRAWN) + 0.5) / MASKS_DRAWN
    fits = [alpha_draws(masked(recording, p_normal <= level)) for level in thresholds]
    lower, upper = np.quantile(np.concatenate([draws for _, draws in fits]), [0.025, 0.975])
    estimate = np.mean([row["estimate"] for row, _ in fits])
    return {"estimate": estimate, "lower": lower, "upper": upper}


def one_record(path):
    labelled = bh.read(path)
    plain, truth = hidden(labelled), measures(labelled)
    if plain.af_share > 0.9:
        print(f"{path.name} is left out: it looks like AF throughout, so cleaning is refused.")
        return pd.DataFrame(), np.zeros((3, PROBABILITY_EDGES.size - 1))
    p_normal = bh.classify_beats(plain)["p_normal"].to_numpy()
    nn, ectopic = labelled.excluded == "", labelled.excluded == "ectopic"
    versions = {
        "no cleaning": masked(plain, np.zeros_like(nn)),
        "20 % rule": plain.clean("karlsson"),
        "Kubios method": kubios(plain),
        "model": plain.clean(),
    }
    rows = [
        {"method": name, "ectopic": ectopic.sum(), "nn": nn.sum(), **measures(version)}
        | {"found": (version.excluded[ectopic] != "").sum()}
        | {"lost": (version.excluded[nn] != "").sum()}
        for name, version in versions.items()
    ]
    rows.append({"method": "model, doubt carried", **carrying_doubt(plain, p_normal)})
    place = np.digitize(p_normal, PROBABILITY_EDGES) - 1
    sums = [np.bincount(place, w, PROBABILITY_EDGES.size - 1) for w in (None, p_normal, nn)]
    return pd.DataFrame(rows).assign(**{f"true_{k}": v for k, v in truth.items()}), np.array(sums)


def score(rows):
    error = rows["estimate"] - rows["true_estimate"]
    close = (rows["rmssd"] / rows["true_rmssd"] - 1).abs().dropna() <= 0.1
    return pd.Series(
        {
            "error": error.abs().mean(),
            **{
                f"bias {group}": bias for group, bias in error.groupby(rows["group"]).mean().items()
            },
            "in labelled": rows["estimate"].between(rows["true_lower"], rows["true_upper"]).mean(),
            "covers": rows["true_estimate"].between(rows["lower"], rows["upper"]).mean(),
            "width": (rows["upper"] - rows["lower"]).mean(),
            "rmssd": close.mean(),
            "found": rows["found"].sum() / max(rows["ectopic"].sum(), 1),
            "lost": rows["lost"].sum() / max(rows["nn"].sum(), 1),
        }
    )


def draw_calibration(by_half, path):
    figure = Figure(figsize=(4.6, 4.2), layout="constrained")
    ax = figure.subplots()
    ax.plot([0, 1], [0, 1], color="#999999", lw=1)
    for (half, (n, said, seen)), colour in zip(
        by_half.items(), ("#009E73", "#0072B2", "#D55E00"), strict=True
    ):
        ax.plot(said / n, seen / n, "o-", color=colour, label=half)
    ax.set(xlabel="The model's p_normal", ylabel="Share of the intervals labelled NN")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    bh.plots.save(ax, path)


def against_labels(shared, pool, out):
    people = pd.read_csv(shared / "physionet" / "n-chf-st.csv")
    people["half"] = np.where(people.index % 2, "second half", "first half")
    # chf06 is left out, because four fifths of it are annotated as AF.
    unseen = [f"chfdb/chf{number:02}.ecg" for number in range(1, 16) if number != 6]
    more = pd.DataFrame({"path": unseen, "group": "CHF", "half": "chfdb"})
    people = pd.concat([people, more], ignore_index=True)
    results = list(pool.map(one_record, [shared / "physionet" / p for p in people["path"]]))
    tables = [
        t.assign(**people.loc[i, ["path", "group", "half"]]) for i, (t, _) in enumerate(results)
    ]
    rows = pd.concat(tables, ignore_index=True)
    rows.to_csv(out / "beats.csv", index=False)
    for half, part in [*rows.groupby("half"), ("both halves", rows[rows["half"] != "chfdb"])]:
        print(f"\nAlpha and RMSSD against the labelled result: {half}, {part['path'].nunique()}")
        print(part.groupby("method", sort=False).apply(score).round(4).to_string())
    sums = np.array([sums for _, sums in results])
    by_half = {half: sums[part.index].sum(axis=0) for half, part in people.groupby("half")}
    draw_calibration(by_half, out / "beats-calibration.png")
    n, said, seen = by_half["second half"]
    print("\nCalibration on the second half")
    print(pd.DataFrame({"n": n, "p_normal": said / n, "NN": seen / n}).round(3).to_string())
    return people


def change_on_sinus_beats(path):
    labelled = bh.read(path)
    plain = bh.Recording.from_intervals(labelled.rr_ms[labelled.excluded == ""], "ms")
    kept = masked(plain, np.zeros(plain.n_intervals, bool))
    return measures(plain.clean())["estimate"] - measures(kept)["estimate"]


def real_variability(shared, people, pool):
    sitting = [bh.read(p, rate=250) for p in sorted((shared / "designs/gudb/sitting").iterdir())]
    for rule in ("model", "karlsson"):
        lost = np.concatenate([recording.clean(rule).excluded != "" for recording in sitting])
        print(f"Sitting, {rule}: {lost.sum()} of {lost.size} masked ({lost.mean():.2%})")
    lost = np.concatenate([kubios(recording).excluded != "" for recording in sitting])
    print(f"Sitting, Kubios method: {lost.sum()} masked ({lost.mean():.2%})")
    healthy = [shared / "physionet" / p for p in people["path"][people["group"] == "N"]]
    changes = np.abs(list(pool.map(change_on_sinus_beats, healthy)))
    print(f"Healthy NN intervals alone: the median change in alpha is {np.median(changes):.4f}")


def speed(day_path, days):
    """Run in a process of its own, so that the peak memory is the model's."""
    import resource

    day = bh.read(day_path).rr_ms
    bh.classify_beats(day[:1000])
    seconds = []
    for _ in range(3):
        recording = bh.Recording.from_intervals(np.tile(day, days), "ms")
        began = time.perf_counter()
        bh.classify_beats(recording)
        seconds.append(time.perf_counter() - began)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{recording.n_intervals:,} intervals: {np.median(seconds):.2f} s, {peak_mb:.0f} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, help="the folder that holds physionet/ and designs/")
    parser.add_argument("--out", type=Path, default=Path("out"))
    parser.add_argument("--days", type=int, help="only time the model, on so many days")
    arguments = parser.parse_args()
    shared = arguments.shared
    if arguments.days:
        speed(shared / "physionet/chf2db/chf207", arguments.days)
        return
    for days in ("1", "10"):
        subprocess.run([sys.executable, __file__, shared, "--days", days], check=True)
    arguments.out.mkdir(parents=True, exist_ok=True)
    pool = get_reusable_executor(env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})
    real_variability(shared, against_labels(shared, pool, arguments.out), pool)
    print("\nAtrial fibrillation, by beat")
    print(beats_fibrillation.measure(shared).to_string())


if __name__ == "__main__":
    main()
