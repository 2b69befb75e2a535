"""The stable law with a scale that follows a random walk over the blocks. What becomes of alpha?

python examples/drifting_scale.py [RECORDING]
"""

import sys

import arviz as az
import numpy as np
import pymc as pm
from matplotlib import pyplot

import bayeshrv as bh

if sys.argv[1:]:
    recording = bh.read(sys.argv[1])
else:  # simulated: Gaussian intervals, whose SD changes slowly
    sd_ms = 15 * np.exp(0.7 * np.sin(np.linspace(0, 12, 20_000)))
    rr_ms = np.random.default_rng(0).normal(850, sd_ms).round()
    recording = bh.Recording.from_intervals(rr_ms, "ms", name="simulated")
histogram = bh.make_histogram(bh.make_signal(recording, "increments"), block_length=500)
hours = histogram.block_time_s / 3600

with pm.Model(coords={"block": hours}) as model:
    alpha = pm.Uniform("alpha", 0.5, 2)
    step_sd = pm.HalfNormal("step_sd", 0.5)
    first = pm.Normal.dist(np.log(histogram.spread), 1)
    log_scale = pm.GaussianRandomWalk("log_scale", sigma=step_sd, init_dist=first, dims="block")
    bh.observe("beats", "stable", histogram, alpha=alpha, scale=pm.math.exp(log_scale))
    tree = pm.sample(cores=2, random_seed=0)
tree = bh.allow_for_dependence(tree, model, var_names=["alpha"])

print(az.summary(tree, var_names=["alpha"], kind="stats", ci_prob=0.95, round_to=3))
whole = bh.fit(histogram, "stable", method="map")
segments = bh.fit_windows(recording, "stable", window=500, warn=False)
print(f"With one scale: {whole.estimates()['alpha']:.3f}")
print(f"Mean of Sassi's 500-point segments: {segments['alpha'].mean():.3f}")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
scale = np.exp(tree["posterior"]["log_scale"]).median(("chain", "draw"))
left.plot(hours, scale, lw=1)
left.set(xlabel="Time (h)", ylabel="Scale (ms)", ylim=0)
bh.plots.plot_predictive(tree, model, ax=right, log=True)
bh.plots.save(figure, "drifting-scale.png")
