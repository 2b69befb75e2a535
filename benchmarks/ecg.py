"""The ECG detector beside NeuroKit2 (with its Kubios correction) and plain SleepECG.

    make ecg    # or, with NeuroKit2 installed: python benchmarks/ecg.py ../shared

A record is mostly sinus and free of AF if at least half of its reference intervals lie between two
beats labelled N, L or R, and none of its rhythm notes is AFIB. The first lead is used.
"""

import argparse
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import resample_poly

import bayeshrv as bh
from bayeshrv.beats.ecg.detect import detect_beats
from bayeshrv.beats.ecg.lead import Lead
from bayeshrv.beats.ecg.peaks import nearest

RATE, WITHIN_S = 360, 0.15
BEATS, SINUS = list("NLRBAaJSVrFejnE/fQ?"), list("NLR")


def ours(signal, rate):
    """Each method gives its intervals' opening and closing times, and which of them it keeps."""
    found = detect_beats(Lead.from_array(signal, rate))
    kept = found.kinds[:, 0] * (1 - found.p_af) > 0.5
    return found.opening_sample / rate, found.closing_sample / rate, kept


def all_kept(times):
    return times[:-1], times[1:], np.ones(times.size - 1, bool)


def neurokit(signal, rate):
    import neurokit2

    _, found = neurokit2.ecg_peaks(neurokit2.ecg_clean(signal, rate), rate, correct_artifacts=True)
    return all_kept(np.asarray(found["ECG_R_Peaks"]) / rate)


def sleep(signal, rate):
    from sleepecg import detect_heartbeats

    return all_kept(detect_heartbeats(signal, rate) / rate)


METHODS = {"bayeshrv": ours, "NeuroKit2": neurokit, "SleepECG": sleep}


def load(path):
    import wfdb

    stem = str(path.with_suffix(""))
    labels = wfdb.rdann(stem, "atr")
    is_beat = np.isin(labels.symbol, BEATS)
    sinus = np.isin(labels.symbol, SINUS)[is_beat]
    has_af = any("AFIB" in note for note in labels.aux_note)
    signal = wfdb.rdrecord(stem, channels=[0]).p_signal[:, 0]
    is_wide = np.array(labels.symbol)[is_beat] == "V"
    return signal, labels.sample[is_beat] / RATE, sinus[1:] & sinus[:-1], has_af, is_wide


def rmssd(opening, closing, kept):
    pairs = kept[1:] & kept[:-1] & (opening[1:] == closing[:-1])
    return (
        1000 * np.sqrt(np.mean(np.diff(closing - opening)[pairs] ** 2)) if pairs.any() else np.nan
    )


def matched(times, opening, closing):
    """The reference beat that opens each interval, and whether the interval is a true one."""
    first, last = nearest(times, opening), nearest(times, closing)
    error = np.maximum(np.abs(times[first] - opening), np.abs(times[last] - closing))
    return first, (error <= WITHIN_S) & (last == first + 1)


def arrhythmia(folder):
    rows = []
    for path in sorted(folder.glob("*.atr")):
        signal, times, nn, has_af, is_wide = load(path)
        # The reader also masks intervals that hold an artefact or flutter, by the other labels.
        read = np.sqrt(np.mean(bh.make_signal(bh.read(path), "increments").values ** 2))
        for name, method in METHODS.items():
            opening, closing, kept = method(signal, RATE)
            beats, found = np.union1d(opening, closing), rmssd(opening, closing, kept)
            near = nearest(times, beats)
            hits = np.unique(near[np.abs(times[near] - beats) <= WITHIN_S])
            ratios = found / read, found / rmssd(times[:-1], times[1:], nn)
            sinus = nn.mean() >= 0.5 and not has_af
            counts = hits.size, beats.size + times.size, is_wide[hits].sum(), is_wide.sum()
            rows.append((name, path.stem, sinus, *counts, *ratios))
    columns = ["method", "record", "sinus", "hits", "beats", "V found", "V"]
    columns += ["as read", "by beat labels alone"]
    table = pd.DataFrame(rows, columns=columns).set_index(["method", "record"])
    sinus, sums = table[table["sinus"]], table.groupby("method").sum()
    print("RMSSD over the reference's\n", sinus["as read"].unstack(0).round(2), "\n")
    close = ((sinus[columns[-2:]] - 1).abs() <= 0.1).groupby("method").sum()
    runs = table.xs("205", level="record")
    return {
        "F1": 2 * sums["hits"] / sums["beats"],
        "ventricular beats found": sums["V found"] / sums["V"],
        "ventricular beats found in 205": runs["V found"] / runs["V"],
    } | {
        f"RMSSD within 10 %, of {len(sinus) // len(METHODS)}, {name}": close[name] for name in close
    }


def noise(path, method):
    signal, times, nn, *_ = load(path)
    opening, closing, kept = method(signal, RATE)
    first, true = matched(times, opening, closing)
    quiet = (times < 300) | ((times - 300) % 240 >= 120)
    clean = quiet[1:] & quiet[:-1]
    return {
        "noise: true among all intervals": true.mean(),
        "noise: true among those kept as normal": true[kept].mean(),
        "noise: clean intervals found": clean[first[true]].sum() / clean.sum(),
        "noise: clean NN intervals kept": (clean & nn)[first[true & kept]].sum()
        / (clean & nn).sum(),
    }


def slow_clock(path, method):
    signal = load(path)[0]
    opening, closing, _ = method(signal, RATE)
    opens, closes, _ = method(resample_poly(signal, 16, 45, padtype="line"), 128)
    twin = nearest(closing, closes)
    both = (np.abs(closing[twin] - closes) < WITHIN_S) & (np.abs(opening[twin] - opens) < WITHIN_S)
    error_s = (closes - opens - (closing - opening)[twin])[both]
    return {f"{path.stem} at 128 Hz: RMS change in ms": 1000 * np.sqrt(np.mean(error_s**2))}


def gaps(folder):
    """What the gaps are called, where they hold ventricular flutter and where they hold noise."""
    for record in ("mitdb/207.dat", "nstdb/118e06.dat"):
        seconds = bh.read(folder / record).ecg.gap_seconds
        print(record, {kind: round(s) for kind, s in seconds.items()})


def layouts(folder):
    """The same 90 s in six kinds of file, which only bayeshrv reads."""
    for path in sorted(folder.iterdir()):
        recording = bh.read(path)
        print(f"{path.name}: {recording.n_intervals} intervals, mean {recording.mean_ms:.2f} ms")


def long_lead(path, name, days):
    """Run in a process of its own, imports included. A week is tiled as it is read."""
    tile = resample_poly(load(path)[0], 25, 36, padtype="line")
    size = days * 86_400 * 250
    signal, start = np.resize(tile, size) if days == 1 else None, time.process_time()
    if signal is None:
        detect_beats(Lead(lambda first, last: tile[np.arange(first, last) % tile.size], size, 250))
    elif name == "bayeshrv":
        bh.Recording.from_ecg(signal, 250)
    else:
        METHODS[name](signal, 250)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(time.process_time() - start, peak / (2**20 if sys.platform == "darwin" else 2**10))


def cost(shared, name, days):
    command = [sys.executable, __file__, str(shared), "--long", name, str(days)]
    seconds, megabytes = map(float, subprocess.check_output(command).split())
    return {f"{days} d: CPU seconds": seconds, f"{days} d: peak MB": megabytes}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--quick", action="store_true", help="leave out the day and the week")
    parser.add_argument("--long", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    folder = options.shared / "ecg"
    clean = folder / "mitdb/122.atr"
    if options.long:
        long_lead(clean, options.long[0], int(options.long[1]))
        return
    columns = {name: {} for name in METHODS}
    if not options.quick:  # first, because a child's peak memory starts from its parent's
        columns = {name: cost(options.shared, name, 1) for name in METHODS}
        columns["bayeshrv"] |= cost(options.shared, "bayeshrv", 7)
    for name, method in METHODS.items():
        columns[name] |= noise(folder / "nstdb/118e06.atr", method) | slow_clock(clean, method)
    table = pd.concat([pd.DataFrame(arrhythmia(folder / "mitdb")).T, pd.DataFrame(columns)])
    print(table[list(METHODS)].round(4).to_string())
    gaps(folder)
    layouts(folder / "made")


if __name__ == "__main__":
    main()
