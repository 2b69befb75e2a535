"""A fit as one NetCDF file. docs/stored-formats.md describes the layout."""

import io
import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import xarray as xr

from bayeshrv._files import PathLike, netcdf_bytes, write_bytes
from bayeshrv.errors import BayesHRVError, require_choice
from bayeshrv.families import FAMILIES
from bayeshrv.inference.record import Fit
from bayeshrv.inference.dependence import Dependence
from bayeshrv.signals import Histogram

FIT_FORMAT = 1
_ARRAYS = {"edges": ("edge",), "block_counts": ("block", "bin")}


def save(fit: Fit, path: PathLike) -> Path:
    return write_bytes(path, to_bytes(fit))


def to_bytes(fit: Fit) -> bytes:
    histogram = fit.histogram
    facts = {f.name: getattr(histogram, f.name) for f in fields(histogram) if f.name not in _ARRAYS}
    outcome = {
        "warnings": fit.warnings,
        "converged": fit.converged,
        "dependence": asdict(fit.dependence) if fit.dependence else None,
    }
    tree = fit.tree.copy()
    tree.attrs = {"bayeshrv_format": FIT_FORMAT} | {
        name: json.dumps(value, default=lambda number: number.item())
        for name, value in (("settings", fit.settings), ("outcome", outcome), ("histogram", facts))
    }
    counts = xr.Dataset({name: (dims, getattr(histogram, name)) for name, dims in _ARRAYS.items()})
    counts["block_counts"].encoding["zlib"] = True
    tree["constant_data"] = counts
    if fit.component_evidence is not None:
        tree["component_evidence"] = fit.component_evidence.to_xarray()
    return netcdf_bytes(tree)


def from_bytes(content: bytes) -> Fit:
    with xr.open_datatree(io.BytesIO(content), engine="h5netcdf") as opened:
        return _from_tree(opened.load())


def load(path: PathLike) -> Fit:
    """Open a fit that `Fit.save` wrote. It needs neither the recording nor a spec."""
    if not Path(path).is_file():
        raise BayesHRVError(f"{path}: no such file. Give the path of a saved fit.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            tree = opened.load()
        if tree.attrs["bayeshrv_format"] > FIT_FORMAT:
            raise BayesHRVError(
                f"It has format {tree.attrs['bayeshrv_format']} and this version reads up to "
                f"{FIT_FORMAT}. Upgrade bayeshrv."
            )
        return _from_tree(tree)
    except BayesHRVError as error:
        raise BayesHRVError(f"{path}: {error}") from error
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise BayesHRVError(
            f"{path}: not a saved fit, or a damaged one. Give a file that Fit.save or "
            "`bayeshrv fit --out` wrote."
        ) from error


def _from_tree(tree: xr.DataTree) -> Fit:
    settings, outcome, facts = (
        json.loads(tree.attrs[k]) for k in ("settings", "outcome", "histogram")
    )
    require_choice("model", settings["model"], FAMILIES)
    arrays: dict[str, Any] = {name: tree["constant_data"][name].values for name in _ARRAYS}
    evidence = tree.children.get("component_evidence")
    return Fit(
        tree=tree,
        histogram=Histogram(**arrays, **facts),
        settings=settings,
        warnings=tuple(outcome["warnings"]),
        converged=outcome["converged"],
        dependence=Dependence(**outcome["dependence"]) if outcome["dependence"] else None,
        component_evidence=None if evidence is None else evidence.to_dataset().to_dataframe(),
    )
