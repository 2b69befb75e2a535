"""Add the logistic distribution as a family, and rank it against two that are built in.

python examples/new_family.py [RECORDING]

The command line takes this file too: bayeshrv fit FILE --model logistic --plugin new_family.py
"""

import sys

import pytensor.tensor as pt

import bayeshrv as bh
from bayeshrv.families import from_symmetric_tail, location, scale

LOGISTIC = bh.Family(
    name="logistic",
    title="Logistic",
    default_signal="increments",
    parameters=(scale(), location()),
    # A symmetric law needs only the log of its tail, which is 1 / (1 + exp(z)) here.
    log_bin_probability=lambda p, bins: from_symmetric_tail(
        (bins.edges - p["mu"]) / p["sigma"], lambda z: -pt.softplus(z)
    ),
    draw=lambda p, n, rng: rng.logistic(p["mu"], p["sigma"], n),
    start=lambda histogram, _: [{"sigma": 0.6 * histogram.spread, "mu": histogram.centre}],
    symmetric=True,
)
bh.register_family(LOGISTIC)

if __name__ == "__main__":
    bh.check_family(LOGISTIC, {"sigma": 10})
    if sys.argv[1:]:
        recording = bh.read(sys.argv[1])
    else:
        recording = bh.simulate.from_model("logistic", {"sigma": 10}, n_beats=20_000, rate=250)
    print(*bh.compare(recording, models=["logistic", "gaussian", "laplace"]).sentences)
