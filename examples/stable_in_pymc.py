"""`bh.Stable` in a PyMC model of your own: does the width of the increments grow with RR?

python examples/stable_in_pymc.py [RECORDING]

This model treats its 1,000 beats as independent and unrounded, so its intervals are too narrow.
"""

import sys

import arviz as az
import numpy as np
import pymc as pm

import bayeshrv as bh

if sys.argv[1:]:
    recording = bh.read(sys.argv[1])
else:  # simulated: the width grows as RR to the power 2
    usual_ms = 850 + 200 * np.sin(np.linspace(0, 20, 10_000))
    noise = pm.draw(bh.Stable.dist(1.8, 8 * (usual_ms / 850) ** 2), random_seed=0)
    recording = bh.Recording.from_intervals(usual_ms + noise, "ms", name="simulated")

increments, rr = (bh.make_signal(recording, kind) for kind in ("increments", "rr"))
chosen = np.linspace(0, increments.values.size - 1, 1000).astype(int)
level = np.interp(increments.time_s[chosen], rr.time_s, np.log(rr.values / rr.values.mean()))

with pm.Model():
    alpha = pm.Uniform("alpha", 0.5, 2)
    scale = pm.LogNormal("scale", np.log(15), 1)
    power = pm.Normal("power", 0, 2)
    bh.Stable("x", alpha, scale * pm.math.exp(power * level), observed=increments.values[chosen])
    tree = pm.sample(random_seed=0, progressbar=False)

print(az.summary(tree))
