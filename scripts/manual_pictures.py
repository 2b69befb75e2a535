"""Make the pictures of the README, the tutorial and four other pages, from PhysioNet's records.

    python -m scripts.manual_pictures FOLDER

FOLDER has physionet/ with n-chf-st.csv and its records, and ecg/mitdb. It needs chromium and
chromedriver.
"""

import contextlib
import io
import runpy
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image
from scipy.signal import lfilter
from selenium.webdriver import Keys

import bayeshrv as bh
from bayeshrv.plots.sheets import beats_sheet
from bayeshrv.plots.style import BLUE, RED, legend, prepare, spread_offsets
from tests.browser import set_window, start_chromium
from tests.review.driving import Page, reviewing

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"


def first_screen(page):
    with start_chromium() as shown:
        set_window(shown, 1280, 1200)
        shown.execute_cdp_cmd("Emulation.setScrollbarsHidden", {"hidden": True})
        shown.get(page.as_uri())
        opening = shown.find_element("id", "opening").rect
        whole = Image.open(io.BytesIO(shown.get_screenshot_as_png()))
    return whole.crop((0, 0, whole.width, round(opening["y"] + opening["height"] + 12)))


def save_report(data, age, name, folder):
    picture = first_screen(bh.report(data, folder / "report.html", age=age)).convert("RGB")
    picture.quantize(128, Image.Quantize.FASTOCTREE).save(IMAGES / name, optimize=True)


def save_review(data, folder):
    with reviewing(data / "ecg/mitdb/223.dat", cwd=folder) as server, start_chromium() as shown:
        server.edit("mark", start_s=10, end_s=370, label="baseline")
        page = Page(shown, server.url, (1440, 800))
        page.keys("e", Keys.ENTER)
        picture = Image.open(io.BytesIO(shown.get_screenshot_as_png())).convert("RGB")
    picture.save(IMAGES / "review.png", optimize=True)


def save_tutorial(data, folder):
    short = folder / "five-minutes.txt"
    beats = bh.read(data / "physionet/nsr2db/nsr001.ecg", start="2h", duration="5min")
    np.savetxt(short, beats.rr_ms, "%.4f")
    save_report(short, 64, "tutorial-report.png", folder)
    fit = bh.fit(bh.read(short, clean=True), "stable")
    bh.plots.save(fit.plot(), IMAGES / "tutorial-fit.png")
    print(fit.summary().round(2))  # the tutorial quotes it
    ecg = bh.read(data / "ecg/mitdb/205.dat", duration="5min")
    bh.plots.save(beats_sheet(ecg), IMAGES / "tutorial-ecg.png")


def save_dynamic(data):
    fit = bh.fit(data / "physionet/nsr2db/nsr029.ecg", "dynamic", method="map")
    figure = Figure(figsize=(9, 6), layout="constrained")
    axes = figure.subplot_mosaic([["scale", "scale"], ["spectrum", "memory"]])
    for name, ax in axes.items():
        getattr(bh.plots, f"plot_{name}")(fit, ax=ax)
    figure.savefig(IMAGES / "dynamic.png", dpi=100)


def save_one_person(folder):
    """Simulated mornings that decline by 40 %, with autocorrelation and a last bad night."""
    rng, dates = np.random.default_rng(0), pd.date_range("2026-01-01", periods=60)
    logs = np.linspace(0, np.log(0.6), 60) + lfilter([1], [1, -0.4], rng.normal(0, 0.1, 60))
    logs[-1] -= 0.3
    paths = [folder / f"{date:%Y-%m-%d}.txt" for date in dates]
    for path, scale in zip(paths, np.exp(logs), strict=True):
        rr_ms = bh.simulate.feedback(duration="5min", rate=1000, seed=rng.integers(2**31)).rr_ms
        np.savetxt(path, rr_ms.mean() + scale * (rr_ms - rr_ms.mean()), "%.0f")
    manifest = pd.DataFrame({"path": [path.name for path in paths], "date": dates})
    manifest.to_csv(folder / "mornings.csv", index=False)
    result = bh.regress(
        bh.batch(folder / "mornings.csv", "indices", folder / "out"), "rmssd ~ date"
    )
    print(*result.sentences[:4], sep="\n")  # docs/one-person.md quotes them
    bh.plots.save(result.plot(), IMAGES / "one-person.png")


def run_example(name, path):
    """It prints the figures that docs/own-model.md quotes, and draws into the manual."""
    sys.argv[1:] = [str(path)]
    with contextlib.chdir(IMAGES):
        return runpy.run_path(str(IMAGES.parents[1] / "examples" / f"{name}.py"))


def save_hierarchy(data):
    found = run_example("one_hierarchy", data / "physionet/n-chf-st.csv")
    posterior, levels, draws = found["tree"]["posterior"], [0.5, 0.025, 0.975], ("chain", "draw")
    ax = prepare(Figure(figsize=(7, 3.4), layout="constrained").subplots(), "", "alpha")
    records = found["group"] - 0.4 + 0.6 * spread_offsets(len(found["group"]))
    for x, alpha, style in (
        (records, 0.5 + 1.5 * posterior["share"], {"label": "record", "color": BLUE, "lw": 0.5}),
        (np.arange(3) + 0.32, posterior["mean"], {"label": "group mean", "color": RED, "ms": 9}),
    ):
        middle, *ends = alpha.quantile(levels, draws).values
        ax.errorbar(x, middle, np.abs(ends - middle), fmt=".", **{"ms": 3} | style)
    ax.set_xticks(range(3), found["names"])
    bh.plots.save(legend(ax), IMAGES / "one-hierarchy.png")


def save_own_models(data):
    run_example("drifting_scale", data / "physionet/nsr2db/nsr029.ecg")
    run_example("cosinor", data / "physionet/nsrdb/16273.atr")


if __name__ == "__main__":
    data = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as name:
        save_report(data / "physionet/chf2db/chf205.ecg", 39, "report.png", Path(name))
        save_tutorial(data, Path(name))
        save_review(data, Path(name))
        save_one_person(Path(name))
    save_dynamic(data)
    save_own_models(data)
    save_hierarchy(data)
