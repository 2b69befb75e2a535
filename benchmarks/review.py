"""How much of the error in log RMSSD the review's queue removes, and how quick its page is.

    make review    # or: python -m benchmarks.review ../shared

A simulated reviewer gives each interval that it is shown its reference label, normal or not. The
error is the distance from the log RMSSD of the reference beats. The start is timed in units, where
one unit is the time of importing PyMC, nutpie and ArviZ. Nothing else should be running while the
page is timed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import wfdb
from scipy.signal import resample_poly
from selenium.webdriver.support.wait import WebDriverWait

import bayeshrv as bh
from bayeshrv.conventional.beats import without_labels
from bayeshrv.recording.history import History
from bayeshrv.review.queue import SETTLED, make_queue
from benchmarks.ecg import load, matched
from tests.browser import start_chromium
from tests.review.driving import Page, reviewing

PLACES, REPEATS = 20, 30
STARTS, TARGET_UNITS = 3, 1.5
IMPORTS = [sys.executable, "-c", "import pymc, nutpie, arviz"]
# From the event to the first frame after the last stroke that it causes, fetched samples included.
TIMED = """
    const [target, type, properties, done] = arguments;
    const element = document.querySelector(target), start = performance.now();
    const Kind = type === 'wheel' ? WheelEvent : KeyboardEvent;
    const {left, top, width} = element.getBoundingClientRect();
    const place = {clientX: left + width / 2, clientY: top + 50, bubbles: true, cancelable: true};
    element.dispatchEvent(new Kind(type, {...place, ...properties}));
    const look = () => requestAnimationFrame(() => setTimeout(() =>
        document.querySelector('[aria-busy=true]') ? look() : done(performance.now() - start)));
    look();
"""


def log_rmssd(recording):
    return np.log(bh.hrv_summary(recording.clean())["rmssd_ms"])


def relabelled(recording, rows, is_normal):
    return replace(
        recording,
        excluded=np.where(rows, np.where(is_normal, "", "ectopic"), recording.excluded),
        rhythm=np.where(rows & is_normal, "N", recording.rhythm),
        p_normal=np.where(rows, is_normal, recording.p_normal),
        reviewed=recording.reviewed | rows,
    )


def rows_of(recording, places):
    end_s = recording.end_s
    inside = [(end_s > one.start_s + 1e-3) & (end_s < one.end_s + 1e-3) for one in places]
    return np.any([np.zeros(end_s.size, bool), *inside], axis=0)


def score(found, is_normal, reference):
    start, truth = History.of(found).recording, log_rmssd(reference)
    is_top = bh.classify_beats(found)["priority"].rank(method="first", ascending=False) <= PLACES
    places = rows_of(start, make_queue(start).places[:PLACES])
    recording, seen = start, ()
    while not (queue := make_queue(recording, seen)).is_settled:
        recording = relabelled(recording, rows_of(recording, queue.places[:1]), is_normal)
        seen += ((queue.places[0].start_s, queue.places[0].end_s),)
    complete = log_rmssd(relabelled(start, np.ones(start.n_intervals, bool), is_normal))
    return {
        "error": abs(log_rmssd(start) - truth),
        "after 20 places": abs(log_rmssd(relabelled(start, places, is_normal)) - truth),
        "after 20 intervals": abs(log_rmssd(relabelled(start, is_top.values, is_normal)) - truth),
        "places until settled": len(seen),
        "left when settled": abs(log_rmssd(recording) - complete),
    }


def ecg_records(folder, channel):
    for path in sorted(folder.glob("*.atr")):
        _, times, nn, has_af, _ = load(path)
        if nn.mean() >= 0.5 and not has_af:
            found, reference = bh.read(path.with_suffix(".hea"), channel=channel), bh.read(path)
            first, is_true = matched(times, found.end_s - found.rr_ms / 1000, found.end_s)
            is_normal = is_true & (reference.excluded == "")[first.clip(max=nn.size - 1)]
            yield path.stem, (found, is_normal, reference)


def holter_stretches(folder, start):
    """Half an hour of each record, with its labels hidden from the model."""
    for path in sorted(folder.glob("*.ecg")):
        with suppress(bh.BayesHRVError):
            reference = bh.read(path, start=start, duration="30min")
            if (is_normal := reference.excluded == "").mean() >= 0.5 and not reference.af_share:
                found = without_labels(reference)
                yield path.stem, (found, is_normal, reference)


def queue(shared):
    sets = {
        "mitdb, first lead": ecg_records(shared / "ecg/mitdb", 1),
        "mitdb, second lead": ecg_records(shared / "ecg/mitdb", 2),
        "nsr2db at 7 h": holter_stretches(shared / "physionet/nsr2db", "7h"),
        "chf2db at 7 h": holter_stretches(shared / "physionet/chf2db", "7h"),
    }
    summary = {}
    for name, records in sets.items():
        table = pd.DataFrame({record: score(*parts) for record, parts in records}).T
        if not summary:
            print(table.round(3).to_string(), "\n")
        rest = table.drop(table["error"].idxmax())
        summary[name] = {
            "records": len(table),
            "mean error": table["error"].mean(),
            "removed by 20 places": 1 - table["after 20 places"].sum() / table["error"].sum(),
            "by 20 intervals": 1 - table["after 20 intervals"].sum() / table["error"].sum(),
            "by 20 places, worst record left out": 1
            - rest["after 20 places"].sum() / rest["error"].sum(),
            "median places until settled": table["places until settled"].median(),
            "records then within 2 %": (table["left when settled"] <= SETTLED).sum(),
            "records then within 5 %": (table["left when settled"] <= 0.05).sum(),
            "most left": table["left when settled"].max(),
        }
    print(pd.DataFrame(summary).round(3).to_string())


def seconds_of_imports():
    began = time.perf_counter()
    subprocess.run(IMPORTS, check=True)
    return time.perf_counter() - began


def seconds_until_drawn(browser, file, cache):
    """From the start of the process until the tachogram is drawn, with this cache for Numba."""
    browser.get("about:blank")
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        began = time.perf_counter()
        with reviewing(file, cwd=folder) as server:
            browser.get(server.url)
            is_drawn = "return document.querySelector('#tachogram').dataset.end > 80000"
            WebDriverWait(browser, 180, 0.05).until(lambda _: browser.execute_script(is_drawn))
            return time.perf_counter() - began


def startup(shared):
    day, rows = shared / "physionet/nsr2db/nsr029.ecg", []
    with tempfile.TemporaryDirectory() as folder, start_chromium() as browser:
        np.savetxt(unlabelled := Path(folder, "day.txt"), bh.read(day).rr_ms, "%.4f")
        for name, file in [("labelled", day), ("unlabelled", unlabelled)] * STARTS:
            cache, unit_s = tempfile.mkdtemp(dir=folder), seconds_of_imports()
            for state in ("cold", "warm"):
                seconds = seconds_until_drawn(browser, file, cache)
                rows.append((name, state, unit_s, seconds, seconds / unit_s))
    table = pd.DataFrame(rows, columns=["day", "cache", "unit (s)", "seconds", "units"])
    print(f"Until the page shows a day of RR intervals (the target is {TARGET_UNITS} units):")
    print(table.groupby(["day", "cache"]).median().round(2).to_string())


def write_day(shared, folder):
    """A record with many ectopic beats, repeated for 24 hours at 250 Hz."""
    tile = resample_poly(load(shared / "ecg/mitdb/223.atr")[0], 25, 36, padtype="line")
    samples = np.resize((200 * tile).astype(np.int16), 86_400 * 250)[:, None]
    scale = {"fmt": ["16"], "adc_gain": [200], "baseline": [0]}
    wfdb.wrsamp("day", 250, ["mV"], ["II"], d_signal=samples, write_dir=folder, **scale)


def peak_megabytes(process):
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def speed(shared):
    with tempfile.TemporaryDirectory() as folder, start_chromium() as browser:
        write_day(shared, folder)

        def timed(target, kind, *events):
            steps = (events[k % len(events)] for k in range(REPEATS))
            return [browser.execute_async_script(TIMED, target, kind, one) for one in steps]

        def keys(*names):
            return timed("#strip", "keydown", *({"key": name} for name in names))

        def wheel(target, axis, *steps):
            return timed(target, "wheel", *({axis: step} for step in steps))

        for occasion in ("first", "resumed"):
            start = time.perf_counter()
            with reviewing("day.dat", cwd=folder) as server:
                page = Page(browser, server.url, (1440, 800))
                print(f"{occasion}: {time.perf_counter() - start:.1f} s until the indices show")
                if occasion == "resumed":
                    continue
                ms = {
                    "pan the ECG by two screens": wheel("#strip", "deltaX", 2000),
                    "zoom the ECG, up to 5 min": wheel("#strip", "deltaY", *[500] * 4, *[-500] * 4),
                    "zoom the tachogram": wheel("#tachogram", "deltaY", -300, -300, 300, 300),
                    "pan the tachogram": wheel("#tachogram", "deltaX", 30, -30),
                }
                page.click("#filtered")
                page.keys("-" * 12)
                ms["pan 5 min of filtered ECG"] = wheel("#strip", "deltaX", 2000)
                page.keys(" ")
                ms["indices after a new label"] = keys("e", "n")
                ms["indices after adding or deleting"] = keys("b", "d")
                ms["indices after checking a place"] = keys("Enter")
                ms["indices after undo or redo"] = keys("z", "z", "y")
                assert not page.text("#message")
                print(pd.DataFrame(ms).describe().T[["50%", "max"]].round().to_string())
                print(f"The server's peak memory: {peak_megabytes(server.process):.0f} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--only", choices=["queue", "startup", "speed"])
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in (queue, startup, speed):
        if options.only in (None, part.__name__):
            part(options.shared.resolve())


if __name__ == "__main__":
    main()
