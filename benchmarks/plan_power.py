"""The power that a study really has, when `bayeshrv.plan` has sized it for 80 %.

    python benchmarks/plan_power.py [--pilots 80]

RMSSD scales with its series, so each record is one of a pool of simulated series, scaled to its
person, condition and day. Every row of every pilot's plan is then run 250 times, on new series of
the planned length, and judged by SciPy's t test.
"""

import argparse
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from index_coverage import drifting
from scipy import stats
from simulated_cohorts import Pool

import bayeshrv as bh

RATIO, PEOPLE, STUDIES, PILOT_POOL, STUDY_POOL, MEAN_RR_S = 1.2, 20, 250, 1200, 5000, 0.85


@dataclass(frozen=True)
class Scenario:
    """The pilot's layout, and the true SDs of log RMSSD."""

    conditions: int
    recordings: int
    minutes: float
    subject_sd: float
    response_sd: float
    day_sd: float

    def log_scales(self, rng, *shape):
        """The last three axes are people, conditions and recordings."""
        return (
            rng.normal(0, self.subject_sd, (*shape[:-2], 1, 1))
            + rng.normal(0, self.response_sd, (*shape[:-1], 1))
            + rng.normal(0, self.day_sd, shape)
        )


SCENARIOS = {
    "one recording each": Scenario(1, 1, 5, 0.4, 0.1, 0.15),
    "once before and once after": Scenario(2, 1, 5, 0.4, 0.1, 0.15),
    "twice before and twice after": Scenario(2, 2, 2, 0.4, 0.1, 0.15),
}


def beats(minutes):
    return round(60 * minutes / MEAN_RR_S)


def make_pilot(scenario, pool, rng):
    logs = scenario.log_scales(rng, PEOPLE, scenario.conditions, scenario.recordings)
    table = pd.DataFrame(np.ndindex(logs.shape), columns=["subject", "condition", "day"])
    return pool.cohort(rng, table, logs.ravel() + np.log(RATIO) * table["condition"])


@cache
def log_rmssds(minutes):
    rng = np.random.default_rng(round(60 * minutes))
    squares = [np.mean(np.diff(drifting(rng, beats(minutes))) ** 2) for _ in range(STUDY_POOL)]
    return np.log(squares) / 2


def real_power(scenario, row, rng):
    shape = (STUDIES, row.people, 1 if row.design == "parallel" else 2, row.recordings)
    means = (scenario.log_scales(rng, *shape) + rng.choice(log_rmssds(row.minutes), shape)).mean(-1)
    values = means[..., 0] if row.design == "parallel" else means[..., 1] - means[..., 0]
    if row.design == "paired":
        test = stats.ttest_1samp(values + np.log(RATIO), 0, axis=1)
    else:
        control, treated = np.split(values, 2, axis=1)
        test = stats.ttest_ind(treated + np.log(RATIO), control, axis=1)
    return np.mean(test.pvalue < 0.05)


def measure(scenario, pilots, rng):
    pool = Pool.simulate(rng, [beats(scenario.minutes)] * PILOT_POOL)
    tables = []
    for seed in range(pilots):
        pilot = make_pilot(scenario, pool, rng)
        table = bh.plan(pilot, "rmssd", RATIO, seed=seed, warn=False).table
        powers = [100 * real_power(scenario, row, rng) for row in table.itertuples()]
        tables.append(table.assign(power=powers))
    rows = pd.concat(tables).groupby(["design", "recordings", "minutes", "at_least"], sort=False)
    return rows.agg(
        people=("people", "median"),
        power=("power", "mean"),
        se=("power", "sem"),
        tenth=("power", lambda power: power.quantile(0.1)),
        ninetieth=("power", lambda power: power.quantile(0.9)),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pilots", type=int, default=80)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    for name, scenario in SCENARIOS.items():
        table = measure(scenario, options.pilots, rng)
        print(f"Pilot of {PEOPLE} people, {name}\n{table.round(1).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()
