"""All records' counts in one hierarchical model: python examples/one_hierarchy.py MANIFEST.csv"""

import sys
from pathlib import Path

import arviz as az
import pandas as pd
import pymc as pm

import bayeshrv as bh

people = pd.read_csv(manifest := Path(sys.argv[1]))
group, names = pd.factorize(people["group"])
signals = (bh.make_signal(bh.read(manifest.parent / p), "increments") for p in people["path"])
histograms = [bh.make_histogram(signal) for signal in signals]
with pm.Model(coords={"group": names, "record": people["path"]}) as model:
    mean = pm.Uniform("mean", 0.5, 2, dims="group")
    precision = pm.LogNormal("precision", 2, 1, dims="group")
    share = pm.Beta("share", mu=(mean[group] - 0.5) / 1.5, nu=precision[group], dims="record")
    scale = pm.LogNormal("scale", 2.5, 1, dims="record")
    bh.observe("beats", "stable", histograms, alpha=0.5 + 1.5 * share, scale=scale)
    pm.Deterministic("contrast", mean - mean[0], dims="group")
    tree = bh.allow_for_dependence(pm.sample(cores=2, random_seed=0), model)
print(az.summary(tree, var_names=["mean", "contrast"], kind="stats", ci_prob=0.95, round_to=3))
