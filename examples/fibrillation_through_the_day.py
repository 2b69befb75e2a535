"""Follow gamma through a day of atrial fibrillation, and save the plot in the current folder.

python examples/fibrillation_through_the_day.py [RECORDING]
"""

import sys

import numpy as np

import bayeshrv as bh

if sys.argv[1:]:
    recording = bh.read(sys.argv[1])
    if recording.af_share:  # keep the annotated episodes
        recording = recording.select(rhythm="AFIB")
else:  # simulated: gamma falls from 8 Hz to 4 Hz and back
    rng = np.random.default_rng(0)
    gamma_hz = 6 + 2 * np.cos(np.linspace(0, 2 * np.pi, 110_000))
    rr_ms = rng.normal(600, 70, gamma_hz.size) + rng.exponential(1000 / gamma_hz)
    recording = bh.Recording.from_intervals(rr_ms.round(), "ms", name="simulated AF")

print(bh.af_estimates(recording))
windows = bh.fit_windows(recording, "exgaussian", window="2h")
print(windows[["status", "gamma", "gamma_lower", "gamma_upper"]].to_dataframe().round(2))
bh.plots.save(bh.plots.plot_windows(windows, "gamma"), "gamma.png")
