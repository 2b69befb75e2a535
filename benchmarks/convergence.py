"""NUTS with three Gaussians on every healthy record: python benchmarks/convergence.py DATA."""

import sys
import time
from pathlib import Path

import pandas as pd

import bayeshrv as bh


def main(data: Path) -> None:
    paths = sorted([*data.glob("nsr2db/*.ecg"), *data.glob("nsrdb/*.atr")])
    bh.fit(paths[0], "mixture", warn=False)  # compiles
    rows = {}
    for path in paths:
        recording = bh.read(path)
        began = time.perf_counter()
        fit = bh.fit(recording, "mixture", components=3, warn=False)
        rows[path.stem] = {
            "seconds": time.perf_counter() - began,
            "r_hat": fit.summary()["r_hat"].max(),
            "divergences": int(fit.tree["sample_stats"]["diverging"].sum()),
            "converged": fit.converged,
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table[~table["converged"]])
    print(f"R-hat <= 1.01 on {(table['r_hat'] <= 1.01).sum()} of {len(table)} records;")
    print(f"every check passes on {table['converged'].sum()}.")
    print(f"Seconds: median {table['seconds'].median():.2f}, most {table['seconds'].max():.2f}.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
