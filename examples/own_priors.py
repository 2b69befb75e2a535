"""On a few minutes of beats the prior matters: set your own, and see what it changes.

python examples/own_priors.py [RECORDING]
"""

import sys

import preliz as pz

import bayeshrv as bh

recording = bh.read(sys.argv[1]) if sys.argv[1:] else bh.simulate.feedback(duration="1h", rate=128)
minutes = recording.select(duration="3min")

for label, priors in {"default": None, "own": {"alpha": pz.Normal(1.7, 0.2)}}.items():
    # The plain posterior shows the prior's pull alone, without the widening for dependence.
    fit = bh.fit(minutes, "stable", priors=priors, dependence="none", warn=False)
    alpha = fit.summary().loc["alpha"]
    print(f"{label} prior: alpha {alpha.estimate:.3f} ({alpha.lower:.3f} to {alpha.upper:.3f})")
