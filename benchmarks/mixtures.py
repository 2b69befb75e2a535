"""Mixtures on real records: python benchmarks/mixtures.py DATA."""

import sys
from collections import Counter
from pathlib import Path

import bayeshrv as bh


def main(data: Path) -> None:
    verdicts = Counter()
    for path in sorted(data.glob("ltafdb/*.atr")):
        recording = bh.read(path)
        if recording.af_share >= 0.9:
            models, episodes = ["exgaussian", "exgaussian-mixture"], recording.select(rhythm="AFIB")
            table = bh.compare(episodes, models=models, method="map", warn=False).table
            verdicts["records"] += 1
            verdicts["better held out"] += int(table["cv_elpd"].idxmax() == models[1])
            verdicts["clearly better"] += int(table.loc[models[0], "distinguishable"])
    print("The ex-Gaussian mixture against the single one:", dict(verdicts), flush=True)

    chosen = Counter()
    for path in sorted([*data.glob("nsr2db/*.ecg"), *data.glob("nsrdb/*.atr")]):
        chosen[bh.fit(path, "mixture", components="auto", method="map", warn=False).components] += 1
    print("Healthy records by chosen K:", dict(sorted(chosen.items())))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
