"""Add the logistic distribution as a family, and rank it against two that are built in.

python examples/new_family.py [RECORDING]

This is the interface for contributors. It is not in `bayeshrv.__all__`, and may change.
"""

import sys

import pytensor.tensor as pt

import bayeshrv as bh
from bayeshrv.families import FAMILIES, Family
from bayeshrv.families.base import location, scale
from bayeshrv.families.bin_probability import from_symmetric_tail

FAMILIES["logistic"] = Family(
    name="logistic",
    title="Logistic",
    default_signal="increments",
    parameters=(scale(), location()),
    # A symmetric law needs only the log of its tail, which is 1 / (1 + exp(z)) here.
    log_bin_probability=lambda p, bins: from_symmetric_tail(
        (bins.edges - p["mu"]) / p["sigma"], lambda z: -pt.softplus(z)
    ),
    draw=lambda p, n, rng: rng.logistic(p.get("mu", 0.0), p["sigma"], n),
    start=lambda histogram, _: [{"sigma": 0.6 * histogram.spread, "mu": histogram.centre}],
)

if sys.argv[1:]:
    recording = bh.read(sys.argv[1])
else:
    recording = bh.simulate.from_model("logistic", {"sigma": 10}, n_beats=20_000, rate=250)
print(*bh.compare(recording, models=["logistic", "gaussian", "laplace"]).sentences)
