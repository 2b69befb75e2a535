"""Does `allow_for_dependence` cover a slope on a covariate of the blocks?

    python benchmarks/slope_coverage.py [--runs 200] [--jobs 2]

The increments are Gaussian. Their log SD is a slope times the covariate, plus an AR(1) that the
model does not know of. Compiling for every run would take hours, so the plain draws come from the
Gaussian approximation of the posterior, which SciPy finds here. With 20,000 beats and two
parameters it stands in well for NUTS; tests/observation/test_correction.py compares the two.
"""

import argparse
import warnings
from itertools import product

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from calibration import memory
from loky import get_reusable_executor
from scipy import optimize, special

import bayeshrv as bh

BEATS, BLOCK, SLOPE = 20_000, 200, 0.2
PLACE = (np.arange(BEATS // BLOCK) + 0.5) * BLOCK / BEATS
COVARIATES = {
    "independent between blocks": lambda rng: rng.normal(size=PLACE.size),
    "on and off, five times": lambda _: np.sign(np.sin(10 * np.pi * PLACE)),
    "one cycle of a cosine": lambda _: np.cos(2 * np.pi * PLACE),
    "linear trend": lambda _: 2 * PLACE - 1,
    "one episode, a third of the time": lambda _: 1.0 * (abs(PLACE - 0.7) < 1 / 6),
    "one episode, a tenth of the time": lambda _: 1.0 * (abs(PLACE - 0.7) < 0.05),
}


def simulate(covariate, memory_beats, rng):
    x = COVARIATES[covariate](rng)
    log_sd = 3 + SLOPE * np.repeat(x, BLOCK) + 0.4 * memory(rng, memory_beats, BEATS)
    signal = bh.Signal.from_values(np.exp(log_sd) * rng.normal(size=BEATS), "increments")
    return bh.make_histogram(signal, block_length=BLOCK), x


def slope_model(histogram, x):
    with pm.Model() as model:
        intercept, slope = pm.Normal("intercept", 3, 2), pm.Normal("slope", 0, 1)
        bh.observe("beats", "gaussian", histogram, sigma=pm.math.exp(intercept + slope * x))
    return model


def plain_tree(histogram, x, rng, draws=200):
    block, column = np.nonzero(histogram.block_counts)
    low, high = np.sort(np.abs([histogram.edges[column], histogram.edges[column + 1]]), axis=0)
    low = np.where(histogram.edges[column] * histogram.edges[column + 1] < 0, -low, low)

    def cost(p):
        sd = np.exp(p[0] + p[1] * x[block])
        near, far = special.log_ndtr(-low / sd), special.log_ndtr(-high / sd)
        likelihood = histogram.block_counts[block, column] @ (near + np.log(-np.expm1(far - near)))
        return (p[0] - 3) ** 2 / 8 + p[1] ** 2 / 2 - likelihood

    mode = optimize.minimize(cost, [3.0, 0.0], method="Nelder-Mead", options={"xatol": 1e-6}).x
    curvature = optimize.approx_fprime(mode, lambda p: optimize.approx_fprime(p, cost, 1e-4), 1e-4)
    z = rng.permuted(np.tile(special.ndtri((np.arange(draws) + 0.5) / draws), (2, 1)), axis=1)
    intercept, slope = mode[:, None] + np.linalg.cholesky(np.linalg.inv(curvature)) @ z
    return az.from_dict({"posterior": {"intercept": intercept[None], "slope": slope[None]}})


def one_run(task):
    covariate, memory_beats, seed = task
    rng = np.random.default_rng([seed, memory_beats, len(covariate)])
    histogram, x = simulate(covariate, memory_beats, rng)
    with warnings.catch_warnings(record=True, category=bh.BayesHRVWarning, action="always") as said:
        tree = bh.allow_for_dependence(plain_tree(histogram, x, rng), slope_model(histogram, x))
    warned = any(one.category is bh.BayesHRVWarning for one in said)
    row = {"covariate": covariate, "memory": memory_beats, "warned": 100.0 * warned}
    for label, group in (("corrected", "posterior"), ("plain", "plain_posterior")):
        low, high = np.quantile(tree[group]["slope"], [0.025, 0.975])
        row[label] = 100.0 * (low < SLOPE < high)
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    tasks = product(COVARIATES, (50, 200), range(options.runs))
    rows = pd.DataFrame(get_reusable_executor(options.jobs).map(one_run, tasks, chunksize=10))
    print(f"Share of {options.runs} intervals of 95 % that cover the slope, in %:")
    print(rows.groupby(["covariate", "memory"], sort=False).mean().round(1))
