"""Fit the stable law to RR increments, and check it against the histogram.

python examples/fit_and_check.py [RECORDING]
"""

import sys

import bayeshrv as bh

recording = bh.read(sys.argv[1]) if sys.argv[1:] else bh.simulate.feedback(rate=128)

fit = bh.fit(recording, "stable")
print(fit)
print(fit.check())

# Beats are dependent, and treating them as independent makes the interval too narrow.
independent = bh.fit(recording, "stable", dependence="none")
for label, result in [("blocks", fit), ("independent beats", independent)]:
    lower, upper = result.summary().loc["alpha", ["lower", "upper"]]
    print(f"95 % interval for alpha, {label}: {lower:.3f} to {upper:.3f}")
