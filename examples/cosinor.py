"""A 24-hour cosinor on the scale of the increments: how much does it swing, and when is its peak?

python examples/cosinor.py [RECORDING]
"""

import sys

import arviz as az
import numpy as np
import pymc as pm
from matplotlib import pyplot

import bayeshrv as bh

if sys.argv[1:]:
    recording = bh.read(sys.argv[1])
else:  # simulated: the scale at hour 18 is twice that at hour 6
    swing = 2 ** (0.5 * np.cos(2 * np.pi * (np.arange(86_400) / 3600 - 18) / 24))
    rr_ms = np.random.default_rng(0).normal(1000, 15 * swing).round()
    recording = bh.Recording.from_intervals(rr_ms, "ms", name="simulated")
histogram = bh.make_histogram(bh.make_signal(recording, "increments"), block_length=1000)
hours = histogram.block_time_s / 3600
angle = 2 * np.pi * hours / 24

with pm.Model(coords={"block": hours}) as model:
    alpha = pm.Uniform("alpha", 0.5, 2)
    mesor = pm.Normal("mesor", np.log(histogram.spread), 1)
    cosine, sine = pm.Normal("cosine", 0, 0.5), pm.Normal("sine", 0, 0.5)
    log_scale = mesor + cosine * np.cos(angle) + sine * np.sin(angle)
    scale = pm.Deterministic("scale", pm.math.exp(log_scale), dims="block")
    pm.Deterministic("peak_over_trough", pm.math.exp(2 * pm.math.sqrt(cosine**2 + sine**2)))
    pm.Deterministic("acrophase_h", 12 + pm.math.arctan2(-sine, -cosine) * 12 / np.pi)
    bh.observe("beats", "stable", histogram, alpha=alpha, scale=scale)
    tree = bh.allow_for_dependence(pm.sample(cores=2, random_seed=0), model)

names = ["alpha", "peak_over_trough", "acrophase_h"]
print(az.summary(tree, var_names=names, kind="stats", ci_prob=0.95, round_to=3))

figure, ax = pyplot.subplots(figsize=(7, 3.4), layout="constrained")
windows = bh.fit_windows(recording, "stable", window=1000, warn=False)
ax.plot(windows["time_s"] / 3600, windows["scale"], ".", color="gray", label="1,000 beats alone")
for group, label in (("posterior", "95 % band"), ("plain_posterior", "if beats were independent")):
    band = tree[group]["scale"].quantile([0.025, 0.975], ("chain", "draw"))
    ax.fill_between(hours, *band, alpha=0.3 if group == "posterior" else 1, lw=0, label=label)
ax.set(xlabel="Time from the start (h)", ylabel="Scale (ms)", ylim=0)
ax.legend(frameon=False)
bh.plots.save(figure, "cosinor.png")
