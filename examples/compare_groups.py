"""Normal against heart failure against ST changes: do the tails differ, or only the width?

python examples/compare_groups.py [MANIFEST]

It writes the folder cohort/ and two reports into the current folder.
"""

import sys

import numpy as np

import bayeshrv as bh

manifest = sys.argv[1] if sys.argv[1:] else "simulated-people"
if not sys.argv[1:]:  # a sub-folder for each group, alike in alpha but not in scale
    rng = np.random.default_rng(0)
    for group, scale in {"N": 15, "CHF": 9, "ST": 16}.items():
        for number in range(6):
            truth = {"alpha": rng.uniform(1.5, 1.9), "scale": scale * rng.uniform(0.9, 1.1)}
            seed = int(rng.integers(10**6))
            beats = bh.simulate.from_model("stable", truth, n_beats=5000, rate=128, seed=seed)
            bh.simulate.write(beats, f"{manifest}/{group}/{number}.txt")

cohort = bh.batch(manifest, "stable", "cohort", progress=True)
for parameter in ("alpha", "scale"):
    result = bh.groups(cohort, parameter, reference="N")
    print(*result.sentences, sep="\n")
    result.report(f"{parameter}.html")
