"""Do short records need --joint? python benchmarks/short_cohorts.py [--records 100]

For each setting a pool of records is fitted once by MAP, and cohorts of 12 are drawn from it. A
group's posterior is computed on a grid of centre and spread, from the model's own likelihood, so
that thousands of cohorts take a second.
"""

import argparse

import numpy as np
import pandas as pd
from calibration import clocked, memory
from scipy import special, stats

import bayeshrv as bh
from bayeshrv.cohort.worker import QUANTILE_LEVELS
from bayeshrv.families.registry import find_family
from bayeshrv.hierarchy.design import make_design
from bayeshrv.hierarchy.evidence import from_quantiles
from bayeshrv.hierarchy.joint import from_counts
from bayeshrv.hierarchy.links import link_of
from bayeshrv.hierarchy.population import group_model, mixture_terms

GROUP, COHORTS, MEMORY, SPREAD = 12, 500, 10, 0.07
# Parameter: (model, the centres of two groups on the link scale).
SETTINGS = {
    "alpha": ("stable", (1.9, 1.7)),
    "inv_nu": ("student-t", (0.1, 0.25)),
    "sigma": ("student-t", (3.0, 3.2)),
}


def increments(rng, parameter, value, beats):
    """A Gaussian scale mixture with this value of the parameter, whose variance has a memory."""
    share = special.ndtr(memory(rng, MEMORY, beats))
    if parameter == "sigma":
        variance = (value / 25) ** 2 * stats.invgamma.ppf(share, 2, scale=2)
    elif parameter == "inv_nu":
        variance = stats.invgamma.ppf(share, 0.5 / value, scale=0.5 / value)
    else:  # the quantiles of Kanter's positive stable variable
        a, u, e = min(value / 2, 0.9999), rng.uniform(0, np.pi, 20_000), rng.exponential(1, 20_000)
        draws = np.sin(a * u) / np.sin(u) ** (1 / a) * (np.sin((1 - a) * u) / e) ** (1 / a - 1)
        variance = np.quantile(draws, share)
    return clocked(25 * np.sqrt(variance) * rng.normal(size=beats), "increments")


def mean_draws(evidence, rng):
    """(cohort, draw) of the group's mean. The priors are the model's, in the pool's units."""
    n = evidence.sd.size
    design = make_design(["A"] * n, range(n), pd.DataFrame(index=range(n)))
    data = group_model(evidence, design).data
    centre, spread = (
        a.ravel() for a in np.meshgrid(np.linspace(-3, 4, 71), np.arange(0.05, 3, 0.1))
    )
    fixed = {"slope": np.empty(0), "share": np.array([0.5])}
    log_likelihood = np.transpose(
        [
            np.logaddexp(*mixture_terms(fixed | {"centre": c, "spread": s}, data))
            for c, s in zip(centre[:, None], spread[:, None], strict=True)
        ]
    )
    beyond = np.abs(centre - evidence.clip(centre)) / (2 * np.hypot(spread, data["group_sd"]))
    log_prior = stats.t.logpdf(spread, 4) - (centre / 5) ** 2 / 2 - beyond**2 / 2
    draws = []
    for _ in range(COHORTS):
        weights = special.softmax(log_prior + log_likelihood[rng.integers(n, size=GROUP)].sum(0))
        cell = rng.choice(centre.size, 1000, p=weights)
        eta = evidence.origin + evidence.unit * (centre[cell] + rng.uniform(-0.05, 0.05, 1000))
        draws.append(evidence.link.mean(eta, evidence.unit * spread[cell]))
    return np.array(draws)


def errors_of_a_group(parameter, centre, beats, records):
    """By treatment, the draws of the group's mean minus its truth."""
    model, rng = SETTINGS[parameter][0], np.random.default_rng([beats, round(100 * centre)])
    link = link_of(find_family(model), parameter)
    truths = link.inverse(centre + SPREAD * special.ndtri((np.arange(records) + 0.5) / records))
    fits = [
        bh.fit(increments(rng, parameter, truth, beats), model, method="map", warn=False)
        for truth in truths
    ]
    quantiles = np.array([np.quantile(fit.draws()[parameter], QUANTILE_LEVELS) for fit in fits])
    stored = from_quantiles(quantiles, QUANTILE_LEVELS, link)
    both = {"posteriors": stored, "counts": from_counts(fits, parameter, stored)}
    return {
        name: mean_draws(evidence, np.random.default_rng(round(100 * centre))) - truths.mean()
        for name, evidence in both.items()
    }


def score(errors):
    low, middle, high = np.quantile(errors, [0.025, 0.5, 0.975], axis=1)
    covered = np.mean((low <= 0) & (high >= 0))
    return {"covered": covered, "bias": middle.mean(), "width": np.median(high - low)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=100)
    parser.add_argument("--beats", type=int, nargs="+", default=[350, 2000, 10_000])
    parser.add_argument("--parameters", nargs="+", choices=SETTINGS, default=list(SETTINGS))
    arguments = parser.parse_args()
    for parameter in arguments.parameters:
        centres = SETTINGS[parameter][1]
        for beats in arguments.beats:
            a, b = (errors_of_a_group(parameter, c, beats, arguments.records) for c in centres)
            rows = {}
            for name in a:
                rows[f"mean near {centres[0]}", name] = score(a[name])
                rows[f"mean near {centres[1]}", name] = score(b[name])
                rows["contrast", name] = score(b[name] - a[name])
            table = pd.DataFrame(rows).T.sort_index().round(3)
            print(f"{parameter}, {beats} beats\n{table}", flush=True)


if __name__ == "__main__":
    main()
