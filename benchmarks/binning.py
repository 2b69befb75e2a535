"""What binning costs in time and accuracy, on lf and hf of 18 h from minute 5.

    python benchmarks/binning.py RECORD...

The errors are those of the MAP shape and scale, relative to SciPy's fit to the unbinned samples.
"""

import sys
import time

import numpy as np
from scipy import stats

import bayeshrv as bh
from bayeshrv.signals import make_histogram

LAWS = (("student-t", stats.t, "nu"), ("ggd", stats.gennorm, "alpha"))


def binning_ms(signal, repeats=20):
    began = time.process_time()
    for _ in range(repeats):
        make_histogram(signal)
    return 1000 * (time.process_time() - began) / repeats


def main(sources):
    for source in sources:
        recording = bh.read(source, start="5min", duration="18h")
        for kind in ("lf", "hf"):
            signal = bh.make_signal(recording, kind)
            occupied = np.count_nonzero(make_histogram(signal).counts)
            print(f"{recording.name} {kind}: {signal.values.size} samples, {occupied} bins")
            print(f"  binning {binning_ms(signal):.1f} ms")
            for model, law, name in LAWS:
                shape, _, scale = law.fit(signal.values)
                ours = bh.fit(signal, model, method="map", warn=False).estimates()
                errors = f"{ours[name] / shape - 1:+.2%}, sigma {ours['sigma'] / scale - 1:+.2%}"
                print(f"  {model}: {name} {shape:.3f} {errors}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
