"""The time and peak memory of `batch` on a manifest, and on the same records ten times over.

python benchmarks/cohort_memory.py MANIFEST [--copies 10] [--model stable]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil


def measure(table, folder, model):
    table.to_csv(folder / "people.csv", index=False)
    command = [
        "batch",
        str(folder / "people.csv"),
        "--model",
        model,
        "--out",
        str(folder / "out"),
    ]
    began, peaks = time.perf_counter(), {}
    parent = psutil.Popen([sys.executable, "-m", "bayeshrv", *command], stdout=subprocess.DEVNULL)
    while parent.poll() is None:
        with suppress(psutil.NoSuchProcess):
            for one in (parent, *parent.children()):
                peaks[one.pid] = max(peaks.get(one.pid, 0), one.memory_info().rss / 1e6)
        time.sleep(0.1)
    good = (pd.read_csv(folder / "out" / "summary.csv")["status"] == "ok").sum()
    print(
        f"{len(table)} records, {good} converged: {time.perf_counter() - began:.0f} s, command "
        f"{peaks.pop(parent.pid):.0f} MB, largest worker {max(peaks.values(), default=0):.0f} MB",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path)
    parser.add_argument("--copies", type=int, default=10)
    parser.add_argument("--model", default="stable")
    options = parser.parse_args()
    table = pd.read_csv(options.manifest)
    table["path"] = [options.manifest.absolute().parent / path for path in table["path"]]
    for copies in sorted({1, options.copies}):
        with tempfile.TemporaryDirectory() as folder:
            measure(pd.concat([table] * copies), Path(folder), options.model)


if __name__ == "__main__":
    main()
