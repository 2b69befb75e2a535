"""A fit as one NetCDF file. docs/stored-formats.md describes the layout."""

import json
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import xarray as xr

from bayeshrv._tables import netcdf_bytes
from bayeshrv.errors import BayesHRVError
from bayeshrv.inference.dependence import Dependence
from bayeshrv.inference.record import FitRecord
from bayeshrv.signals import Histogram
from bayeshrv.signals.sequence import BeatSequence

# Format 2 adds a sequence, and 3 the ideal clock. A fit is written in the lowest that holds it.
FIT_FORMAT = 3
# A file without the last three, and a release that does not know them, both still work.
_ARRAYS = {
    "edges": ("edge",),
    "block_counts": ("block", "bin"),
    "block_time_s": ("block",),
    "rounding_sd": ("block",),
    "ideal_sd": (),
}


def to_bytes(fit: FitRecord) -> bytes:
    histogram = fit.histogram
    facts = {f.name: getattr(histogram, f.name) for f in fields(histogram) if f.name not in _ARRAYS}
    outcome = {
        "warnings": fit.warnings,
        "converged": fit.converged,
        "dependence": asdict(fit.dependence) if fit.dependence else None,
    }
    tree = fit.tree.copy()
    version = FIT_FORMAT if fit.clock == "ideal" else 2 if fit.sequence else 1
    tree.attrs = {"bayeshrv_format": version} | {
        name: json.dumps(value, default=lambda number: number.item())
        for name, value in (("settings", fit.settings), ("outcome", outcome), ("histogram", facts))
    }
    arrays = {name: (dims, getattr(histogram, name)) for name, dims in _ARRAYS.items()}
    counts = xr.Dataset({name: pair for name, pair in arrays.items() if pair[1] is not None})
    counts["block_counts"].encoding["zlib"] = True
    tree["constant_data"] = counts
    if fit.component_evidence is not None:
        tree["component_evidence"] = fit.component_evidence.to_xarray()
    if fit.sequence:
        columns = vars(fit.sequence).items()
        tree["sequence"] = xr.Dataset({k: ("value", v, {}, {"zlib": True}) for k, v in columns})
    return netcdf_bytes(tree)


def read_record(source: Any) -> FitRecord:
    """From a path or an open file."""
    with xr.open_datatree(source, engine="h5netcdf") as opened:
        tree = opened.load()
    if tree.attrs["bayeshrv_format"] > FIT_FORMAT:
        raise BayesHRVError(
            f"It has format {tree.attrs['bayeshrv_format']} and this version reads up to "
            f"{FIT_FORMAT}. Upgrade bayeshrv."
        )
    settings, outcome, facts = (
        json.loads(tree.attrs[k]) for k in ("settings", "outcome", "histogram")
    )
    stored = tree["constant_data"]
    arrays: dict[str, Any] = {
        name: np.asarray(stored[name])[()] for name in _ARRAYS if name in stored
    }
    evidence = tree.children.get("component_evidence")
    found: dict[str, Any] = {
        "tree": tree,
        "histogram": Histogram(**arrays, **facts),
        "settings": settings,
        "warnings": tuple(outcome["warnings"]),
        "converged": outcome["converged"],
        "dependence": Dependence(**outcome["dependence"]) if outcome["dependence"] else None,
        "component_evidence": None if evidence is None else evidence.to_dataset().to_dataframe(),
    }
    if sequence := tree.children.get("sequence"):
        found["sequence"] = BeatSequence(**{str(k): v.values for k, v in sequence.dataset.items()})
    return FitRecord(**found)
