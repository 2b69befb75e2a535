"""A record's conventional indices, in the shape that a cohort keeps a fit in."""

from dataclasses import asdict
from typing import Any

import numpy as np

from bayeshrv._tables import netcdf_bytes
from bayeshrv.conventional.settings import INDICES, NN, Settings
from bayeshrv.conventional.table import measure_whole
from bayeshrv.recording import Recording

INDICES_FORMAT = 1
QUANTILE_LEVELS = (np.arange(50) + 0.5) / 50


def index_arguments(settings: Settings) -> dict[str, Any]:
    """The indices have a signal of their own, so that they are never ranked against a model."""
    return {"model": INDICES, "signal": NN, **asdict(settings), "bands": list(settings.bands)}


def index_row(
    recording: Recording, arguments: dict[str, Any], tick: float | None
) -> tuple[bytes, dict[str, Any]]:
    """The record's file, and its row."""
    settings = Settings.checked(arguments["clean"], arguments["bands"], arguments["detrend"])
    result = measure_whole(recording, settings, tick)
    table, parameters = result.table(), {}
    for name, row in table.iterrows():
        one = result.found[str(name)]
        quantiles = (
            np.full(QUANTILE_LEVELS.size, np.nan)
            if isinstance(one, str)
            else one.quantiles(QUANTILE_LEVELS, result.n)
        )
        parameters[name] = {
            **row[["estimate", "lower", "upper"]].to_dict(),
            **{"sd": quantiles.std(), "r_hat": np.nan, "ess_bulk": np.nan},
            "quantiles": quantiles.tolist(),
        }
    stored = table.astype({"unit": object, "reason": object}).to_xarray()
    stored = stored.assign_coords(index=table.index.tolist())
    return netcdf_bytes(stored.assign_attrs(bayeshrv_indices_format=INDICES_FORMAT)), {
        "status": "ok",
        "reason": result.reasons,
        "warnings": " ".join(result.warnings),
        "n": result.n,
        "simulated": recording.simulated,
        "parameters": parameters,
    }
