"""Ask which law describes the LF band best, over 18 hours from the fifth minute.

python examples/compare_models.py [RECORDING]
"""

import sys

import bayeshrv as bh

recording = bh.read(sys.argv[1]) if sys.argv[1:] else bh.simulate.feedback(rate=128)

comparison = bh.compare(
    recording.select(start="5min", duration="18h"),
    signal="lf",
    models=["student-t", "gaussian", "laplace"],
)
print(comparison.table[["elpd", "elpd_diff", "se_diff", "l2"]].round(3))
print(*comparison.sentences, sep="\n")
