"""Follow the tails of the LF band through the day, and save the plot in the current folder.

python examples/through_the_day.py [RECORDING]
"""

import sys

import bayeshrv as bh

recording = bh.read(sys.argv[1]) if sys.argv[1:] else bh.simulate.feedback(rate=128)

windows = bh.fit_windows(recording, "student-t", window="2h")
columns = ["time_s", "status", "inv_nu", "inv_nu_lower", "inv_nu_upper"]
print(windows[columns].to_dataframe().round(3))

bh.plots.save(bh.plots.plot_windows(windows, "inv_nu"), "through_the_day.png")
