"""How time and memory grow from one day to ten, which are ten records end to end.

    python benchmarks/ten_days.py [--data PHYSIONET_FOLDER] [--update-page]

It takes about a minute.
"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import timing

import bayeshrv as bh

# Linear growth is 10; the rest allows for data that no longer fit the processor's cache.
MOST_GROWTH, MOST_FOR_SAMPLING, MOST_MB = 15, 1.5, 1000
MODELS = {"stable": "increments", "student-t": "lf"}


def peak_megabytes(command):
    child, peak = (
        psutil.Popen(
            [str(part) for part in command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ),
        0,
    )
    while child.poll() is None:
        try:
            peak = max(peak, child.memory_info().rss)
        except psutil.NoSuchProcess:
            break
        time.sleep(0.005)
    if child.wait():
        raise RuntimeError(f"{command} failed")
    return peak / 1e6


def steps(path):
    reading, recording = timing.warm(lambda: bh.read(path), 1)
    seconds = {"reading text": reading}
    for model, kind in MODELS.items():
        binning, histogram = timing.warm(
            lambda k=kind: bh.make_histogram(bh.make_signal(recording, k)), 3
        )
        sampling = timing.warm(lambda h=histogram, m=model: bh.fit(h, m, warn=False), 3)[0]
        seconds |= {f"making and binning `{kind}`": binning, f"sampling `{model}`": sampling}
    return seconds


def main():
    options = timing.make_parser(__doc__).parse_args()
    with tempfile.TemporaryDirectory() as name:
        records = timing.find_records(options.data, Path(name))[1]
        days = [bh.read(path).rr_ms for path in records[:10]]
        files = [Path(name, f"part{k}.txt") for k in range(11)]
        for path, rr_ms in zip(files, [*days, np.concatenate(days)], strict=True):
            np.savetxt(path, rr_ms, "%.4f")
        table = pd.DataFrame(map(steps, files))
        peak = max(
            peak_megabytes([*timing.BAYESHRV, "fit", files[-1], "--model", m]) for m in MODELS
        )
    one, ten = table[:10].mean(), table.iloc[-1]
    rows = [[step, *map(timing.rounded, (one[step], ten[step]))] for step in table]
    text = timing.markdown(["step", "seconds for a day", "for ten days"], rows)
    text += f"\n\n`bayeshrv fit` on the ten days peaks at {peak:.0f} MB."
    print(text + "\n")
    for step, growth in (ten / one).items():
        if growth > (MOST_FOR_SAMPLING if step.startswith("sampling") else MOST_GROWTH):
            print(f"The time of {step} grows too fast: {growth:.1f} times.")
    if peak > MOST_MB:
        print(f"The memory misses its target of {MOST_MB} MB.")
    if options.update_page:
        timing.update_page("ten days", text)


if __name__ == "__main__":
    main()
