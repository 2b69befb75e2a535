"""Cohorts with a known truth, for the benchmarks of `groups`, `regress` and `plan`.

RMSSD scales with its series. So each record is one of a pool of simulated series, with the estimate
and the uncertainty that `indices` gives it, times a factor for its person and condition.
"""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from index_coverage import drifting

import bayeshrv as bh
from bayeshrv.cohort.worker import QUANTILE_LEVELS
from bayeshrv.conventional.series import NNSeries
from bayeshrv.conventional.time_domain import time_domain
from bayeshrv.conventional.uncertainty import Length


@dataclass(frozen=True)
class Pool:
    """`template` is a real batch of one record. `values` hold RMSSD's estimate and quantiles."""

    template: xr.Dataset
    values: np.ndarray
    beats: np.ndarray
    duration_s: np.ndarray

    @classmethod
    def simulate(cls, rng, beats):
        """One series for each length in `beats`."""
        with tempfile.TemporaryDirectory() as name:
            np.savetxt(path := Path(name, "rr.txt"), drifting(rng, 350), "%.2f")
            manifest = pd.DataFrame({"path": [path]})
            batch = bh.batch(manifest, "indices", Path(name, "out"), jobs=1, warn=False)
        values, duration_s = [], []
        for size in beats:
            recording = bh.Recording.from_intervals(drifting(rng, size), "ms")
            rmssd = time_domain(NNSeries.of(recording))["rmssd"]
            values.append(
                [rmssd.value, *rmssd.quantiles(np.r_[0.025, 0.975, QUANTILE_LEVELS], Length(size))]
            )
            duration_s.append(recording.duration_s)
        template = batch.dataset.sel(parameter=["rmssd"]).drop_dims("covariate")
        return cls(template, np.array(values), np.array(beats), np.array(duration_s))

    def cohort(self, rng, table, log_scale, folder=Path()):
        """`table` has each record's subject, its covariates, and optionally its group and beats."""
        drawn, cells = rng.integers(len(self.values), size=len(table)), table.astype(str)
        for beats in np.unique(table["beats"]) if "beats" in table else ():
            rows = (table["beats"] == beats).to_numpy()
            drawn[rows] = rng.choice(np.flatnonzero(self.beats == beats), rows.sum())
        values = self.values[drawn] * np.exp(np.asarray(log_scale))[:, None]
        data = self.template.isel(record=0 * drawn)
        for k, name in enumerate(("estimate", "lower", "upper")):
            data[name][:, 0, 0] = values[:, k]
        data["quantiles"][:, 0, 0], data["duration_s"][:, 0] = values[:, 3:], self.duration_s[drawn]
        covariates = cells.drop(columns=["subject", "group"], errors="ignore")
        data = data.assign_coords(
            record=[f"r{k}" for k in range(len(table))],
            subject=("record", cells["subject"].tolist()),
            group=("record", cells["group"].tolist() if "group" in cells else ["all"] * len(table)),
            covariate=np.array(covariates.columns, dtype=str),
        )
        data["covariates"] = ("record", "covariate"), covariates.to_numpy(dtype=str)
        return bh.Cohort(folder, data)
