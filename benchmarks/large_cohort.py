"""The time and memory of `bayeshrv groups` and `regress` on a large cohort, with their defaults.

    python benchmarks/large_cohort.py [--records 5000] [--designs paired,between,random-slopes]

Run it twice, because the first use of a model also compiles it.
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
import pandas as pd
from simulated_cohorts import Pool

from bayeshrv.cohort.folder import write_tables

RATIO, GROUPS = 1.1, ["groups", "--parameter", "rmssd"]
# The records of a person, and the command.
DESIGNS = {
    "paired": (2, [*GROUPS, "--by", "condition"]),
    "two-by-two": (2, [*GROUPS, "--by", "group,condition"]),
    "between": (1, GROUPS),
    "random-slopes": (10, ["regress", "rmssd ~ age + group * condition + (condition | subject)"]),
}


def write_cohort(folder, design, records, pool, rng):
    """Each visit, a number, multiplies the RMSSD of group B by `RATIO`, give or take."""
    visits = DESIGNS[design][0]
    person, visit = np.divmod(np.arange(records), visits)
    is_treated = (person % 2 == 1) | (design == "paired")
    level, slope, age = rng.normal([[0], [0], [50]], [[0.5], [0.05], [10]], (3, records))[:, person]
    change = (np.log(RATIO) * is_treated + slope) * (visit if visits > 1 else 1)
    group = np.where(is_treated, "B", "A")
    table = pd.DataFrame({"subject": person, "group": group, "condition": visit, "age": age})
    write_tables(pool.cohort(rng, table, level + change + rng.normal(0, 0.15, records), folder))


def measure(folder, name, *arguments):
    command = [sys.executable, "-m", "bayeshrv", name, folder, *arguments, "--json"]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        result = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    ratio = next(iter(result["effects"].values()))["estimate"]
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
    pool = Pool.simulate(rng, [350] * 200)
    with tempfile.TemporaryDirectory() as name:
        for design in options.designs.split(","):
            write_cohort(Path(name, design), design, options.records, pool, rng)
            print(f"{design}: {measure(Path(name, design), *DESIGNS[design][1])}", flush=True)


if __name__ == "__main__":
    main()
