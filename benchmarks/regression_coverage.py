"""Coverage, width and power of `regress` and `groups`, beside a t test or statsmodels' mixed model.

    python benchmarks/regression_coverage.py [--runs 400] [--designs NAME,NAME] [--jobs 2]

The outcome is the RMSSD of five simulated minutes. On its logarithm, the SD is 0.5 between people,
0.14 between one person's conditions, and 0.15 between days. The peers take the logarithms of the
same estimates. The models run two chains in place of four, and all designs together then take about
an hour of one core.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from loky import get_reusable_executor
from scipy import signal, stats
from simulated_cohorts import Pool

import bayeshrv as bh
from bayeshrv.hierarchy import sampler

SUBJECT_SD, RESPONSE_SD, DAY_SD = 0.5, 0.14, 0.15
POOLS = {"five minutes": [350] * 1500, "unequal": [70] * 1000 + [4000] * 500}


@dataclass(frozen=True)
class Design:
    """`draw` gives the table and the true log scales, and each method an interval of `effect`."""

    effect: float
    draw: Callable
    methods: dict[str, Callable]
    pool: str = "five minutes"


def crossed(**levels):
    return pd.DataFrame(list(product(*levels.values())), columns=list(levels))


def effects(rng, sd, table, *columns):
    """A random effect for each combination of the columns."""
    level = table.groupby(list(columns)).ngroup().to_numpy()
    return rng.normal(0, sd, level.max() + 1)[level]


def visits(rng, effect, people, conditions=2, repeats=1, arms=1, dropout=0.0, noise=1.0):
    """The last arm changes at the last condition. People with low values drop out more often."""
    names = [f"c{k}" for k in range(conditions)]
    table = crossed(subject=range(people), condition=names, repeat=range(repeats))
    table["arm"] = [f"a{subject % arms}" for subject in table["subject"]]
    is_treated = (table["arm"] == f"a{arms - 1}") & (table["condition"] == names[-1])
    within = effects(rng, RESPONSE_SD, table, "subject", "condition")
    within += rng.normal(0, DAY_SD, len(table))
    y = effects(rng, SUBJECT_SD, table, "subject") + noise * within + effect * is_treated
    leaves = rng.random(len(table)) < 2 * dropout * stats.norm.cdf(-y / SUBJECT_SD)
    kept = leaves.astype(int) - pd.Series(leaves).groupby(table["subject"]).cumsum() == 0
    return table[kept].reset_index(drop=True), y[kept].to_numpy()


def unequal_lengths(rng, effect):
    """A third of the people are recorded for an hour, and the rest for a minute."""
    table, y = visits(rng, effect, people=30, noise=0.25)
    return table.assign(beats=np.where(table["subject"] % 3, 70, 4000)), y


def ages(rng, effect):
    table = pd.DataFrame({"subject": range(40), "age": rng.uniform(20, 80, 40).round()})
    return table, effect * table["age"] + rng.normal(0, SUBJECT_SD, 40)


def slopes(rng, effect):
    table = crossed(subject=range(30), week=range(6))
    level, other = (effects(rng, 1, table, "subject") for _ in range(2))
    slope = effect + 0.05 * (0.3 * level + 0.91**0.5 * other)
    return table, SUBJECT_SD * level + slope * table["week"] + rng.normal(0, DAY_SD, len(table))


def days(rng, effect, autocorrelation):
    steps = rng.normal(0, DAY_SD * (1 - autocorrelation**2) ** 0.5, 160)
    drift = signal.lfilter([1], [1, -autocorrelation], steps)[100:]
    table = pd.DataFrame({"subject": 0, "date": pd.date_range("2026-01-01", periods=60)})
    return table.assign(day=range(60)), effect * np.arange(60) + drift


def regress(formula, term):
    def method(cohort, _):
        result = bh.regress(cohort, f"rmssd ~ {formula}", loo=False, warn=False)
        ends = result.terms.loc[term, ["lower", "upper"]]
        is_unusual = result.series["latest"]["unusual"] if result.series else np.nan
        return *ends, result.diagnostics["converged"], is_unusual

    return method


def groups(by):
    def method(cohort, _):
        result = bh.groups(cohort, "rmssd", by=by, loo=False, warn=False)
        ends = np.log(result.contrasts[["ratio_lower", "ratio_upper"]].iloc[-1])
        return *ends, result.diagnostics["converged"], np.nan

    return method


def t_test(_, table):
    """On each person's change between the means of the two conditions."""
    means = table.pivot_table("y", ["arm", "subject"], "condition")
    changes = [own for _, own in (means["c1"] - means["c0"]).groupby("arm")]
    test = stats.ttest_ind(*changes[::-1]) if len(changes) > 1 else stats.ttest_1samp(*changes, 0)
    return *test.confidence_interval(), True, np.nan


def statsmodels(formula, term, random=None):
    def method(_, table):
        with warnings.catch_warnings(action="ignore"):
            if random is None:
                fit = smf.ols(f"y ~ {formula}", table).fit()
            else:
                model = smf.mixedlm(f"y ~ {formula}", table, random, groups=table["subject"])
                fit = model.fit(method="powell")  # the default often fails on random slopes
        return *fit.conf_int().loc[term], getattr(fit, "converged", True), np.nan

    return method


PAIRED = regress("condition + (1 | subject)", "condition[c1]")
ONE_PERSON = {"regress": regress("date", "date"), "least squares": statsmodels("day", "day")}
DESIGNS = {
    "paired": Design(
        0.2,
        partial(visits, people=12),
        {"regress": PAIRED, "groups": groups("condition"), "t test": t_test},
    ),
    "paired-7-repeats": Design(
        0.14,
        partial(visits, people=12, repeats=7),
        {
            "regress": regress("condition + (condition | subject)", "condition[c1]"),
            "groups": groups("condition"),
            "t test": t_test,
        },
    ),
    "two-by-two": Design(
        0.25,
        partial(visits, people=30, arms=2),
        {"groups": groups("arm,condition"), "t test": t_test},
    ),
    "trial-with-dropouts": Design(
        0.25,
        partial(visits, people=40, conditions=3, arms=2, dropout=0.15),
        {
            "regress": regress("arm * condition + (1 | subject)", "arm[a1]:condition[c2]"),
            "mixed model": statsmodels("arm * condition", "arm[T.a1]:condition[T.c2]", "1"),
        },
    ),
    "age": Design(
        -0.01, ages, {"regress": regress("age", "age"), "least squares": statsmodels("age", "age")}
    ),
    "random-slopes": Design(
        0.025,
        slopes,
        {
            "regress": regress("week + (week | subject)", "week"),
            "mixed model": statsmodels("week", "week", "week"),
        },
    ),
    "one-person": Design(-0.004, partial(days, autocorrelation=0.5), ONE_PERSON),
    "one-person-independent": Design(-0.004, partial(days, autocorrelation=0.0), ONE_PERSON),
    "unequal-lengths": Design(
        0.08,
        unequal_lengths,
        {
            "regress": PAIRED,
            "mixed model": statsmodels("condition", "condition[T.c1]", "1"),
            "t test": t_test,
        },
        "unequal",
    ),
}


def studies(design, pool, seeds):
    """By study and method: the interval's ends, convergence, and an alarm on the latest reading."""
    rows, sampler.CHAINS = [], 2
    for seed in seeds:
        rng = np.random.default_rng(seed)
        table, log_scale = design.draw(rng, design.effect)
        cohort = pool.cohort(rng, table, log_scale)
        table = table.assign(y=np.log(cohort.dataset["estimate"].values.ravel()))
        rows.append([method(cohort, table) for method in design.methods.values()])
    return np.array(rows, dtype=float)


def summarise(design, found):
    lower, upper, converged, alarm = np.moveaxis(found, -1, 0)
    widths = upper - lower
    columns = {
        "covered (%)": 100 * ((lower < design.effect) & (design.effect < upper)).mean(axis=0),
        "power (%)": 100 * (lower * upper > 0).mean(axis=0),
        "width over the last row's": np.nanmedian(widths / widths[:, -1:], axis=0),
        "converged (%)": 100 * converged.mean(axis=0),
        "latest unusual (%)": 100 * alarm.mean(axis=0),
    }
    return pd.DataFrame(columns, list(design.methods)).dropna(axis="columns", how="all").round(2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--designs", default=",".join(DESIGNS))
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    options, pools = parser.parse_args(), {}
    for name in options.designs.split(","):
        design, number = DESIGNS[name], list(DESIGNS).index(name)
        if design.pool not in pools:
            rng = np.random.default_rng(options.seed)
            pools[design.pool] = Pool.simulate(rng, POOLS[design.pool])
        seeds = np.array([(options.seed, number, run) for run in range(options.runs)])
        run = partial(studies, design, pools[design.pool])
        parts = get_reusable_executor(options.jobs).map(run, np.array_split(seeds, options.jobs))
        print(
            name, summarise(design, np.concatenate(list(parts))).to_string(), sep="\n", flush=True
        )


if __name__ == "__main__":
    main()
