"""Coverage and power of paired and two-by-two comparisons of RMSSD, beside the t test.

RMSSD scales with its series, so each record is one of a pool of simulated five minutes, scaled to
its person and condition. The SD of log RMSSD is 0.5 between people, and 0.2 between responses.
The model runs two chains in place of four, which halves the time to about 20 minutes.
"""

import argparse

import numpy as np
import pandas as pd
from index_coverage import drifting
from scipy import stats

import bayeshrv as bh
from bayeshrv.cohort.worker import QUANTILE_LEVELS
from bayeshrv.conventional.series import Series
from bayeshrv.conventional.time_domain import time_domain
from bayeshrv.hierarchy.arrays import model_data
from bayeshrv.hierarchy.design import make_design
from bayeshrv.hierarchy.evidence import from_quantiles
from bayeshrv.hierarchy.links import Link
from bayeshrv.hierarchy.sampler import sample_population

POOL, BEATS, LEVEL_SD, RESPONSE_SD = 2000, 350, 0.5, 0.2


def make_pool(rng):
    recordings = (bh.Recording.from_intervals(drifting(rng, BEATS), "ms") for _ in range(POOL))
    found = [time_domain(Series.of(recording))["rmssd"] for recording in recordings]
    quantiles = np.array([one.quantiles(QUANTILE_LEVELS, BEATS) for one in found])
    return np.array([one.value for one in found]), quantiles


def one_study(pool, people, arms, effect, rng):
    """Our interval of the log ratio, or of the interaction, the t test's, and if ours converged."""
    arm = np.arange(people) * arms // people
    responses = rng.normal(effect * (arm == arms - 1), RESPONSE_SD)
    scale = np.exp(rng.normal(0, LEVEL_SD, (people, 1)) + responses[:, None] * [0, 1]).ravel()
    drawn = rng.integers(POOL, size=2 * people)
    evidence = from_quantiles(pool[1][drawn] * scale[:, None], QUANTILE_LEVELS, Link("log"))
    cells, subjects = (2 * arm[:, None] + [0, 1]).ravel(), np.repeat(np.arange(people), 2)
    design = make_design(cells, subjects, pd.DataFrame(index=range(2 * people)))
    sampled = sample_population(model_data(evidence, design), rng.integers(2**31), chains=2)
    centre = sampled.draws["centre"]
    ours = np.quantile(evidence.unit * centre @ [1, -1, -1, 1][-2 * arms :], [0.025, 0.975])
    seen = np.diff(np.log(pool[0][drawn] * scale))[::2]
    test = (
        stats.ttest_ind(seen[arm == 1], seen[arm == 0]) if arms == 2 else stats.ttest_1samp(seen, 0)
    )
    return [ours, test.confidence_interval()], not sampled.diagnostics.problems


def summarise(studies, effect):
    """Counts of runs. `only` counts those in which the other interval holds 0."""
    ends, converged = map(np.array, zip(*studies, strict=True))
    covered = (ends[..., 0] < effect) & (effect < ends[..., 1])
    clear, widths = ends.prod(axis=-1) > 0, np.diff(ends)[..., 0]
    counts = {"covered": covered, "excludes 0": clear, "only": clear & ~clear[:, ::-1]}
    pairs = ", ".join("{} {} (t: {})".format(name, *x.sum(axis=0)) for name, x in counts.items())
    ratio = np.median(widths[:, 0] / widths[:, 1])
    return f"{pairs}, width over t's {ratio:.3f}, converged {converged.sum()} of {len(ends)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    pool = make_pool(rng)
    for people, arms in ((12, 1), (30, 1), (12, 2), (30, 2)):
        for effect in (0.0, round(0.7 * arms / people**0.5, 2)):
            studies = [one_study(pool, people, arms, effect, rng) for _ in range(options.runs)]
            scenario = f"{people} people, {arms} arm(s), log ratio {effect}"
            print(f"{scenario}: {summarise(studies, effect)}", flush=True)


if __name__ == "__main__":
    main()
