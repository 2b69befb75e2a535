"""How often the interval of a contrast holds the truth, on simulated cohorts.

    python benchmarks/cohort_coverage.py [--cohorts 100]

Each cohort has two groups of 12 stable recordings, and goes through files, `batch` and `groups`.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayeshrv as bh
from bayeshrv._parallel import run_all

RECORDS, BEATS, SPREAD = 12, 2000, 0.1
# The centres of alpha in the two groups, and the records of one subject.
SCENARIOS = {
    "no difference": (1.65, 1.65, 1),
    "a difference, a third of one group at alpha = 2": (1.95, 1.75, 1),
    "a difference, two records a subject": (1.7, 1.55, 2),
}


def one_cohort(task):
    name, seed = task
    *centres, visits = SCENARIOS[name]
    rng, rows = np.random.default_rng([seed, len(name)]), []
    with tempfile.TemporaryDirectory() as folder:
        for group, centre in zip("AB", centres, strict=True):
            own = np.repeat(rng.normal(size=RECORDS // visits), visits)
            deviations = np.sqrt(0.8) * own + np.sqrt(0.2) * rng.normal(size=RECORDS)
            for k, alpha in enumerate(np.minimum(centre + SPREAD * deviations, 2)):
                path, parameters = Path(folder, f"{group}{k}.txt"), {"alpha": alpha, "scale": 10}
                beats = bh.simulate.from_model(
                    "stable", parameters, n_beats=BEATS, rate=250, seed=int(rng.integers(2**31))
                )
                bh.simulate.write(beats, path)
                rows.append({"path": path, "group": group, "subject": f"{group}{k // visits}"})
        options = {"method": "map", "jobs": 1, "warn": False}
        cohort = bh.batch(pd.DataFrame(rows), "stable", Path(folder, "out"), **options)
        result = bh.groups(cohort, "alpha", warn=False)
    means = [stats.norm(c, SPREAD).expect(lambda a: min(a, 2), lb=0.5, ub=3) for c in centres]
    row, truth = result.contrasts.loc["B"], means[1] - means[0]
    return {
        "scenario": name,
        "truth": truth,
        "estimate": row["estimate"],
        "covered": row["lower"] <= truth <= row["upper"],
        "converged": result.diagnostics["converged"],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=100)
    tasks = [(name, seed) for name in SCENARIOS for seed in range(parser.parse_args().cohorts)]
    rows = [row for _, row in run_all(one_cohort, tasks, len(tasks))]
    print(pd.DataFrame(rows).groupby("scenario").mean().round(3).to_string())


if __name__ == "__main__":
    main()
