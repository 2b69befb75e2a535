"""The time and memory of `bayeshrv groups` on a large cohort, with its defaults.

    python benchmarks/large_cohort.py [--records 5000] [--designs paired,two-by-two,between]

Each record's indices are those of a simulated five minutes, with RMSSD scaled to its person and
condition. Run it twice, because the first comparison ever made also compiles the model.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from index_coverage import drifting

import bayeshrv as bh
from bayeshrv.cohort.dataset import assemble
from bayeshrv.cohort.manifest import Entry
from bayeshrv.cohort.worker import result_row
from bayeshrv.estimators import estimator_of

POOL, RATIO = 20, 1.1
# The records of a person, and the flags.
DESIGNS = {"paired": (2, []), "two-by-two": (2, ["--by", "group,condition"]), "between": (1, [])}


def make_pool(folder, rng):
    """The settings of a real batch, and rows like its own."""
    (folder / "in/A").mkdir(parents=True)
    np.savetxt(folder / "in/A/rr.txt", drifting(rng, 350), "%.1f")
    settings = bh.batch(folder / "in", "indices", folder / "one", jobs=1, warn=False).settings
    recordings = (bh.Recording.from_intervals(drifting(rng, 350), "ms") for _ in range(POOL))
    indices = estimator_of(settings["models"]["indices"])
    results = (indices.estimate(indices.prepare(one, lambda same: same), 0) for one in recordings)
    return settings, [result_row(indices, one) | {"simulated": False} for one in results]


def write_cohort(folder, design, records, settings, pool, rng):
    entries, rows, visits = [], [], DESIGNS[design][0]
    for person in range(records // visits):
        arm, level = "B" if design != "paired" and person % 2 else "A", rng.normal(0, 0.5)
        for visit, condition in enumerate(("before", "after")[:visits]):
            is_changed = visit == visits - 1 and (arm == "B" or design == "paired")
            scale = np.exp(level + rng.normal(0, 0.15)) * RATIO**is_changed
            row = pool[rng.integers(POOL)]
            rmssd = {k: np.multiply(v, scale) for k, v in row["parameters"]["rmssd"].items()}
            rows.append({"indices": row | {"parameters": row["parameters"] | {"rmssd": rmssd}}})
            name = f"p{person}"
            entries.append(Entry(f"{name}-{condition}", "", arm, name, {"condition": condition}))
    bh.Cohort(folder, assemble(entries, rows, settings))._write()


def measure(folder, flags):
    command = ["bayeshrv", "groups", folder, "--parameter", "rmssd", "--json", *flags]
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, "-m", *command], stdout=subprocess.PIPE) as process:
        result = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    ratio = [*result["contrasts"].values()][-1]["ratio"]
    return (
        f"{time.perf_counter() - start:.0f} s, {usage.ru_utime + usage.ru_stime:.0f} s of CPU, "
        f"{usage.ru_maxrss / (1e6 if sys.platform == 'darwin' else 1e3):.0f} MB, ratio {ratio:.3f} "
        f"(true {RATIO}), converged {result['diagnostics']['converged']}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=5000)
    parser.add_argument("--designs", default=",".join(DESIGNS))
    options, rng = parser.parse_args(), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        settings, pool = make_pool(Path(name), rng)
        for design in options.designs.split(","):
            write_cohort(Path(name, design), design, options.records, settings, pool, rng)
            print(f"{design}: {measure(Path(name, design), DESIGNS[design][1])}", flush=True)


if __name__ == "__main__":
    main()
