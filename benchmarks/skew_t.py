"""On how many records the skew-t predicts held-out increments better than the Student-t.

python benchmarks/skew_t.py n-chf-st.csv
"""

import sys

import bayeshrv as bh
from bayeshrv.inference.dependence import choose_merge
from bayeshrv.inference.held_out import difference_error, held_out_scores


def held_out_gain(recording):
    signal = bh.make_signal(recording, "increments")
    skewed, plain = (bh.fit(signal, m, method="map", warn=False) for m in ("skew-t", "student-t"))
    merge = max(skewed.dependence.blocks_merged, plain.dependence.blocks_merged)
    gains = held_out_scores(skewed, merge) - held_out_scores(plain, merge)
    error = difference_error(gains, plain.histogram, choose_merge(gains[:, None]))
    skew = skewed.estimates()["skew"]
    return {"gain": gains.sum(), "error": error, "n": plain.n, "skew": skew}


if __name__ == "__main__":
    table = bh.analyses.each_record(held_out_gain, sys.argv[1]).query("status == 'ok'")
    print(f"Better on {(table['gain'] > 0).sum()} of {len(table)} records.")
    print(f"Better by over two errors on {(table['gain'] > 2 * table['error']).sum()}.")
    print(f"Worse by over two errors on {(table['gain'] < -2 * table['error']).sum()}.")
    print(f"Median gain: {(table['gain'] / table['n']).median():.5f} nats a beat.")
    print(f"Skew above zero on {(table['skew'] > 0).sum()}; quartiles:")
    print(table["skew"].quantile([0.25, 0.5, 0.75]).round(3).to_string())
