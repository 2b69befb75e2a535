"""How well atrial fibrillation (AF) is found from the intervals, with notes and labels hidden.

    python benchmarks/beats_fibrillation.py SHARED

The model was developed on the even-numbered half of each database's sorted records, counting from
0. The rule of release 0.2.0 judges a whole recording, so its verdict stands for all of the beats.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayeshrv as bh
from bayeshrv.beats.fibrillation import fibrillation_probability

DATABASES = {
    "ltafdb": "physionet/ltafdb/*.atr",
    "nsr2db": "physionet/nsr2db/*.ecg",
    "nsrdb": "physionet/nsrdb/*.atr",
    "rr-interval-healthy-subjects": "physionet/rr-interval-healthy-subjects/*.txt.gz",
    "chf2db": "physionet/chf2db/*.ecg",
    "chfdb": "physionet/chfdb/*.ecg",
    "ltstdb": "physionet/ltstdb/*.atr",
    "gudb": "designs/gudb/*/*.tsv",
    "slpdb": "designs/slpdb/*.ecg",
    "shareedb": "physionet/shareedb/*.txt.gz",
}
HEALTHY = ["nsr2db", "nsrdb", "rr-interval-healthy-subjects"]
HALVES = ("development", "held out")
METHODS = ("model", "released rule")


def released_rule(rr_ms: np.ndarray) -> bool:
    """The median change is over 10 % both from the last interval and from the last but one."""
    return all(np.median(np.abs(rr_ms[lag:] / rr_ms[:-lag] - 1)) > 0.1 for lag in (1, 2))


def count_beats(path: Path) -> list[dict[str, str | int]]:
    """For each method, the record's intervals by their noted rhythm and by the method's call."""
    with warnings.catch_warnings(action="ignore"):
        recording = bh.read(path, rate=250) if path.suffix == ".tsv" else bh.read(path)
    rr_ms, tick_ms = recording.rr_ms, recording.resolution_ms or 0.0
    rhythm = np.full(rr_ms.size, "") if recording.rhythm is None else recording.rhythm
    noted, unknown = rhythm == "AFIB", rhythm == ""
    visible = rr_ms if recording.labelled else rr_ms[recording.excluded == ""]
    calls = (
        fibrillation_probability(rr_ms, recording.gap_before, tick_ms) > 0.5,
        np.full(rr_ms.size, released_rule(visible)),
    )
    return [
        {
            "method": method,
            "af": int(noted.sum()),
            "found": int((called & noted).sum()),
            "other": int((~noted).sum()),
            "false": int((called & ~noted).sum()),
            "known_other": int((~noted & ~unknown).sum()),
            "known_false": int((called & ~noted & ~unknown).sum()),
        }
        for method, called in zip(METHODS, calls, strict=True)
    ]


def count_records(shared: Path) -> pd.DataFrame:
    """A row for each record and method."""
    return pd.DataFrame(
        {"database": database, "record": path.name, "half": HALVES[i % 2], **counts}
        for database, pattern in DATABASES.items()
        for i, path in enumerate(sorted(shared.glob(pattern)))
        for counts in count_beats(path)
    )


def figures(records: pd.DataFrame) -> dict[str, float]:
    """The figures of one method on one half."""
    total = records.groupby("database").sum(numeric_only=True)
    total.loc["all healthy"] = total.loc[HEALTHY].sum()
    found, false = 100 * total["found"] / total["af"], 100 * total["false"] / total["other"]
    known_false = 100 * total["known_false"] / total["known_other"]
    noisy = records[records["database"] == "shareedb"]
    return {
        "ltafdb: sensitivity, %": found["ltafdb"],
        "ltafdb: specificity, %": 100 - false["ltafdb"],
        "ltafdb: specificity after each record's first note, %": 100 - known_false["ltafdb"],
        "chfdb: sensitivity, %": found["chfdb"],
        **{
            f"{name}: beats called AF with no such note, %": false[name]
            for name in ["all healthy", *DATABASES]
            if name != "ltafdb"
        },
        "shareedb: records called mostly AF": (noisy["false"] > noisy["other"] / 2).sum(),
    }


def measure(shared: Path) -> pd.DataFrame:
    """A row for each figure, and a column for each method and half."""
    records = count_records(shared)
    groups = pd.concat([records, records.assign(half="both")]).groupby(["method", "half"])
    return pd.DataFrame({key: figures(group) for key, group in groups})


if __name__ == "__main__":
    print(measure(Path(sys.argv[1])).round(2).to_string())
