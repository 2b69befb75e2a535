"""Which model predicts best over a cohort: how often, and by how much."""

from typing import Any

import pandas as pd
import xarray as xr

from bayeshrv.cohort.worker import labels_sharing_a_signal

COLUMNS = [
    "signal", "group", "model", "records", "unranked", "wins", "clear_wins", "median_diff",
    "lower_quartile", "upper_quartile",
]  # fmt: skip


def rank_models(dataset: xr.Dataset, models: dict[str, dict[str, Any]]) -> pd.DataFrame:
    rows = []
    for labels in labels_sharing_a_signal(models):
        part = dataset.sel(model=labels)
        diff: pd.DataFrame = (1000 * part["elpd_diff"] / part["n"]).to_pandas()
        clear = part["distinguishable"].to_pandas().sum(axis=1) == len(labels) - 1
        groups = part["group"].values
        members = {name: groups == name for name in dict.fromkeys(groups.tolist())}
        if len(members) > 1:
            members["(all)"] = groups == groups
        for name, inside in members.items():
            own = diff[inside].dropna()
            for label in sorted(labels, key=lambda label: -(own[label] == 0).sum()):
                won = own[label] == 0
                counts = [
                    len(own),
                    inside.sum() - len(own),
                    won.sum(),
                    (won & clear[own.index]).sum(),
                ]
                spread = own[label].quantile([0.5, 0.25, 0.75])
                rows.append([models[label]["signal"], name, label, *counts, *spread])
    return pd.DataFrame(rows, columns=COLUMNS)
