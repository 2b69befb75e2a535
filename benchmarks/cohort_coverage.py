"""How often the interval of a contrast holds the truth, on simulated cohorts.

    python benchmarks/cohort_coverage.py [--cohorts 100]

Each cohort has two groups of 12 stable recordings, fitted by MAP as `batch` would, but in memory.
Beside the model stand Welch's t on the subjects' estimates, and an oracle: Welch's t on their true
values. Power is the share of intervals that exclude a value `SHIFT` away from the truth.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayeshrv as bh
from bayeshrv._parallel import run_all
from bayeshrv._progress import track
from bayeshrv.cohort.dataset import assemble
from bayeshrv.cohort.manifest import Entry
from bayeshrv.cohort.worker import result_row
from bayeshrv.estimators import estimator_of

RECORDS, BEATS, SPREAD, SHIFT = 12, 2000, 0.1, 0.12
ARGUMENTS = {"model": "stable", "signal": "increments", "method": "map"}
ARGUMENTS |= {"dependence": "blocks", "priors": {}}
SETTINGS = {
    "models": {"stable": ARGUMENTS},
    "reading": {},
    "resolution_ms": None,
    "clock": "recorded",
    "seed": 0,
}
# The centres of alpha in the two groups, and the records of one subject.
SCENARIOS = {
    "no difference": (1.65, 1.65, 1),
    "a difference, a third of one group at alpha = 2": (1.95, 1.75, 1),
    "a difference, two records a subject": (1.7, 1.55, 2),
}


def welch(values, visits):
    first, second = np.reshape(values, (2, -1, visits)).mean(axis=-1)
    return stats.ttest_ind(second, first, equal_var=False).confidence_interval()


def one_cohort(task):
    name, seed = task
    *centres, visits = SCENARIOS[name]
    rng, entries, rows, alphas = np.random.default_rng([seed, len(name)]), [], [], []
    for group, centre in zip("AB", centres, strict=True):
        own = np.repeat(rng.normal(size=RECORDS // visits), visits)
        deviations = np.sqrt(0.8) * own + np.sqrt(0.2) * rng.normal(size=RECORDS)
        for k, alpha in enumerate(np.minimum(centre + SPREAD * deviations, 2)):
            parameters, own_seed = {"alpha": alpha, "scale": 10}, int(rng.integers(2**31))
            beats = bh.simulate.from_model(
                "stable", parameters, n_beats=BEATS, rate=250, seed=own_seed
            )
            alphas.append(alpha)
            entries.append(Entry(f"{group}{k}", "", group, f"{group}{k // visits}"))
            fit = bh.fit(beats, **ARGUMENTS, seed=own_seed, warn=False)
            rows.append({"stable": result_row(estimator_of(ARGUMENTS), fit) | {"simulated": True}})
    cohort = bh.Cohort(Path(), assemble(entries, rows, SETTINGS))
    result = bh.groups(cohort, "alpha", loo=False, warn=False)
    means = [stats.norm(c, SPREAD).expect(lambda a: min(a, 2), lb=0.5, ub=3) for c in centres]
    row, truth = result.contrasts.loc["B"], means[1] - means[0]
    intervals = {
        "model": (row["lower"], row["upper"]),
        "Welch": welch(result.records["own"].to_numpy(), visits),
        "oracle": welch(alphas, visits),
    }
    return [
        {
            "scenario": name,
            "method": method,
            "truth": truth,
            "middle": (low + high) / 2,
            "covered": low <= truth <= high,
            "width": high - low,
            "power": np.mean([low > truth - SHIFT, high < truth + SHIFT]),
            "converged": method != "model" or result.diagnostics["converged"],
        }
        for method, (low, high) in intervals.items()
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=100)
    tasks = [(name, seed) for name in SCENARIOS for seed in range(parser.parse_args().cohorts)]
    results = run_all(one_cohort, tasks, len(tasks))
    done = zip(track(tasks, "Cohorts"), results, strict=True)
    table = pd.DataFrame([row for _, (_, rows) in done for row in rows])
    print(table.groupby(["scenario", "method"], sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    main()
