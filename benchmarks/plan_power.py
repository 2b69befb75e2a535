"""The power that a study really has, when `bayeshrv.plan` has sized it for 80 %.

    python benchmarks/plan_power.py [--pilots 80]

RMSSD scales with its series, so each record is one of a pool of simulated series, scaled to its
person, condition and day. Every row of every pilot's plan is then run 250 times, on new series of
the planned length, and judged by SciPy's t test.
"""

import argparse
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from index_coverage import drifting
from scipy import stats

import bayeshrv as bh
from bayeshrv.cohort.dataset import assemble
from bayeshrv.cohort.entry import Entry
from bayeshrv.cohort.worker import result_row
from bayeshrv.estimators import estimator_of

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


def series(rng, minutes):
    return drifting(rng, round(60 * minutes / MEAN_RR_S))


def batch_settings(folder, rng):
    np.savetxt(folder / "rr.txt", series(rng, 5), "%.1f")
    manifest = pd.DataFrame({"path": [folder / "rr.txt"]})
    return bh.batch(manifest, "indices", folder / "one", jobs=1, warn=False).settings


def pilot_row(settings, rr_ms):
    """A row like those of a real batch."""
    indices = estimator_of(settings["models"]["indices"])
    prepared = indices.prepare(bh.Recording.from_intervals(rr_ms, "ms"), lambda same: same)
    row = result_row(indices, indices.estimate(prepared, 0))
    return row | {"simulated": False, "duration_s": rr_ms.sum() / 1000}


def make_pilot(scenario, settings, pool, rng):
    entries, rows = [], []
    logs = scenario.log_scales(rng, PEOPLE, scenario.conditions, scenario.recordings)
    for (person, visit, day), log_scale in np.ndenumerate(logs):
        row, scale = pool[rng.integers(len(pool))], np.exp(log_scale) * RATIO**visit
        rmssd = {k: np.multiply(v, scale) for k, v in row["parameters"]["rmssd"].items()}
        rows.append({"indices": row | {"parameters": row["parameters"] | {"rmssd": rmssd}}})
        condition = {"condition": f"visit {visit}"}
        entries.append(Entry(f"{person}-{visit}-{day}", "", "all", f"p{person}", condition))
    return bh.Cohort(Path(), assemble(entries, rows, settings))


@cache
def log_rmssds(minutes):
    rng = np.random.default_rng(round(60 * minutes))
    squares = [np.mean(np.diff(series(rng, minutes)) ** 2) for _ in range(STUDY_POOL)]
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


def measure(scenario, settings, pilots, rng):
    pool = [pilot_row(settings, series(rng, scenario.minutes)) for _ in range(PILOT_POOL)]
    tables = []
    for seed in range(pilots):
        pilot = make_pilot(scenario, settings, pool, rng)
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
    with tempfile.TemporaryDirectory() as folder:
        settings = batch_settings(Path(folder), rng)
    for name, scenario in SCENARIOS.items():
        table = measure(scenario, settings, options.pilots, rng)
        print(f"Pilot of {PEOPLE} people, {name}\n{table.round(1).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()
