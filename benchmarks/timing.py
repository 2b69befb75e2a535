"""What the benchmarks of speed share: their data, a stopwatch, and docs/performance.md."""

import argparse
import os
import platform
import re
import statistics
import sys
import time
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

import bayeshrv as bh
from bayeshrv._files import write_bytes

BAYESHRV = [sys.executable, "-m", "bayeshrv"]
PAGE = Path(__file__).resolve().parents[1] / "docs" / "performance.md"


def make_parser(description):
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the folder of PhysioNet databases")
    parser.add_argument("--update-page", action="store_true", help=f"write into {PAGE.name}")
    return parser


def find_records(physionet, folder):
    """The annotation files of one day and of a cohort, which are simulated if none are given."""
    if physionet:
        paths = pd.read_csv(physionet / "n-chf-st.csv")["path"]
        return physionet / "nsr2db" / "nsr029.ecg", [physionet.absolute() / p for p in paths]
    import wfdb

    for seed in range(10):
        ticks = np.round(bh.simulate.feedback(rate=128, seed=seed).end_s * 128).astype(int)
        wfdb.wrann(f"day{seed}", "atr", ticks, ["N"] * ticks.size, fs=128, write_dir=str(folder))
    return folder / "day0.atr", [folder / f"day{k % 10}.atr" for k in range(157)]


def once(work):
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def warm(work, repeats=7):
    """The median time after a first run, and that run's result."""
    result = work()
    return statistics.median(once(work)[0] for _ in range(repeats)), result


def setting(is_real, *libraries):
    """A sentence on the data, the hardware and the versions."""
    processor = platform.machine()
    with suppress(OSError, TypeError):
        processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    versions = ", ".join(f"{name} {version(name)}" for name in libraries)
    return (
        f"{'Real' if is_real else 'Simulated'} records, on {os.cpu_count()} cores ({processor}), "
        f"with Python {platform.python_version()}, {versions}."
    )


def rounded(number, digits=3):
    return f"{float(f'{number:.{digits}g}'):,g}"


def markdown(header, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def update_page(name, text):
    """Replace what lies between the comments <!-- NAME --> and <!-- /NAME -->."""
    opening, closing = f"<!-- {name} -->\n", f"\n<!-- /{name} -->"
    before, rest = PAGE.read_text(encoding="utf-8").split(opening)
    write_bytes(PAGE, f"{before}{opening}{text}\n{closing}{rest.split(closing)[1]}".encode())
