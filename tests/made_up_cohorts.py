"""Cohorts whose records have chosen estimates and errors, so that no beats need simulating."""

import json
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import bayeshrv as bh
from bayeshrv.hierarchy.links import link_of_index


def crossed_table(**counts):
    """A row for each combination of the columns' numbers."""
    return pd.DataFrame(product(*map(range, counts.values())), columns=list(counts))


def random_effect(rng, sd, table, *columns):
    level = table.groupby(list(columns)).ngroup().to_numpy()
    return rng.normal(0, sd, level.max() + 1)[level]


def one_batch(folder):
    np.savetxt(folder / "rr.txt", np.random.default_rng(0).normal(900, 20, 300), "%.2f")
    manifest = pd.DataFrame({"path": [folder / "rr.txt"]})
    return bh.batch(manifest, "indices", folder / "out", jobs=1, warn=False)


def cohort_like(template, table, y, se=0.05, parameter="rmssd"):
    """Each record's likelihood is Normal(y, se) on the link scale, within any bounds."""
    data, link = template.dataset.drop_dims("covariate"), link_of_index(parameter)
    data, cells = data.isel(record=[0] * len(table)), table.astype(str).fillna("")
    y, se = (np.broadcast_to(x, len(table))[:, None] for x in (y, se))
    levels = np.r_[0.5, 0.025, 0.975, data["level"]]
    ends = (link.low - y) / se, (link.high - y) / se
    values = link.inverse(stats.truncnorm.ppf(levels, *ends, y, se))
    at = {"model": "indices", "parameter": parameter}
    for name, own in zip(("estimate", "lower", "upper"), values.T, strict=False):
        data[name].loc[at] = own
    data["quantiles"].loc[at] = values[:, 3:]
    records, covariates = (
        [f"r{k}" for k in range(len(table))],
        cells.columns.difference(["subject"]),
    )
    data = data.assign_coords(
        record=records,
        subject=("record", cells["subject"].tolist() if "subject" in cells else records),
        covariate=np.array(covariates, dtype=str),
    )
    data["covariates"] = ("record", "covariate"), cells[covariates].to_numpy(dtype=str)
    roles = {name: "subject" if name == "subject" else "covariate" for name in cells}
    settings = json.dumps(template.settings | {"columns": roles})
    return bh.Cohort(template.folder, data.assign_attrs(settings=settings))
