"""Greedy EM against scikit-learn on the heart rate of real recordings.

    python benchmarks/greedy_em.py FOLDER [--records 20] [--tol 1e-3] [--every 1]

FOLDER holds WFDB records, such as PhysioNet's nsr2db. scikit-learn fits the unbinned values with
3 starts, and both results are scored on the same bins. A positive gain favours greedy EM.
--tol is scikit-learn's stopping rule, and --every 10 gives both methods every tenth beat.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import sklearn.mixture

import bayeshrv as bh
from bayeshrv.families.mixture.greedy_em import GaussianMixture
from bayeshrv.signals import make_histogram

COMPONENTS = (2, 3, 4, 5)
TOLERANCE = 1e-4


def rival(values, components, tol):
    fitted = sklearn.mixture.GaussianMixture(
        components, n_init=3, tol=tol, max_iter=2000, random_state=0
    )
    fitted.fit(values[:, None])
    sigma = np.sqrt(fitted.covariances_.ravel())
    return GaussianMixture(fitted.weights_, fitted.means_.ravel(), sigma)


def measure(header, tol, every):
    """Gain per beat for each K, the spread over 3 seeds, and the CPU seconds of each method."""
    signal = bh.make_signal(bh.read(header), "hr")
    signal = bh.Signal.from_values(signal.values[::every], "hr", resolution_ms=signal.resolution_ms)
    histogram = make_histogram(signal)
    began = time.process_time()
    runs = [bh.greedy_em(histogram, max_components=max(COMPONENTS), seed=s) for s in range(3)]
    middle = time.process_time()
    rivals = [rival(signal.values, k, tol) for k in COMPONENTS]
    seconds = (middle - began) / len(runs), time.process_time() - middle
    ours = np.array([[run[k - 1].log_likelihood for k in COMPONENTS] for run in runs])
    theirs = [histogram.counts @ mixture.log_bin_probability(histogram.edges) for mixture in rivals]
    return (ours[0] - theirs) / histogram.n, np.ptp(ours, axis=0) / histogram.n, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--records", type=int, default=20)
    parser.add_argument("--tol", type=float, default=1e-3)
    parser.add_argument("--every", type=int, default=1)
    options = parser.parse_args()
    results = []
    for header in sorted(options.folder.glob("*.hea"))[: options.records]:
        results.append(measure(header, options.tol, options.every))
        print(header.stem, *(f"{gain:+.5f}" for gain in results[-1][0]), flush=True)
    gains, spreads, seconds = map(np.array, zip(*results, strict=True))
    print(f"No worse in {(gains >= -TOLERANCE).sum()} of {gains.size} fits")
    print(f"Gain per beat: least {gains.min():.1e}, median {np.median(gains):.1e}")
    print(f"Seeds agree at K = {COMPONENTS} on {(spreads <= TOLERANCE).sum(axis=0)} records")
    print(f"Largest difference between seeds, per beat: {spreads.max():.1e}")
    print("Median CPU seconds, greedy EM and scikit-learn:", np.median(seconds, axis=0).round(2))


if __name__ == "__main__":
    main()
