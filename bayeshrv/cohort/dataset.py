"""A cohort's rows as one xarray dataset. docs/stored-formats.md describes the layout."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from bayeshrv.cohort.entry import Entry
from bayeshrv.cohort.worker import QUANTILE_LEVELS, SCORES

COHORT_FORMAT = 1
STATISTICS = ("estimate", "sd", "lower", "upper", "r_hat", "ess_bulk", "clock_shift")
_TEXTS = ("status", "reason", "warnings", "file")
# Earlier releases wrote format 1 without some of these. The last two are a review's.
BEAT_FACTS = (
    "ectopic_share", "labelled", "detected", "model_labelled", "changed_beats", "excluded_s",
)  # fmt: skip
TICKS = ("resolution_ms", "effective_resolution_ms")
_NUMBERS = ("n", "components", *TICKS, "duration_s", "simulated", *BEAT_FACTS, *SCORES)


def _storable(text: str) -> str:
    """HDF5 takes neither NUL nor the surrogates that stand for a file name's stray bytes."""
    return text.encode("utf-8", errors="replace").decode().replace("\0", "")


def assemble(
    entries: list[Entry], rows: Iterable[dict[str, dict[str, Any]]], settings: dict[str, Any]
) -> xr.Dataset:
    """`rows` gives each entry's rows by model. Whatever a record lacks is NaN or empty."""
    labels = list(settings["models"])
    shape = (len(entries), len(labels))
    texts = {name: np.full(shape, "", dtype=object) for name in _TEXTS}
    numbers = {name: np.full(shape, np.nan) for name in _NUMBERS}
    width, parameters = len(STATISTICS) + QUANTILE_LEVELS.size, dict[str, np.ndarray]()
    for i, by_model in enumerate(rows):
        for j, row in enumerate(by_model[label] for label in labels):
            for name, column in texts.items():
                column[i, j] = _storable(row.get(name, ""))
            for name, column in numbers.items():
                column[i, j] = np.nan if row.get(name) is None else row[name]
            for name, values in row.get("parameters", {}).items():
                if name not in parameters:
                    parameters[name] = np.full((*shape, width), np.nan)
                statistics = (values.get(key, np.nan) for key in STATISTICS)
                parameters[name][i, j] = [*statistics, *values["quantiles"]]
    table = np.reshape(list(parameters.values()), (-1, *shape, width)).transpose(1, 2, 0, 3)
    dims, covariates = ("record", "model", "parameter"), list(entries[0].covariates)

    def strings(values: Iterable[str]) -> np.ndarray:
        return np.array([_storable(value) for value in values], dtype=str)

    texts["clock"] = np.full(shape, settings["clock"], dtype=object)
    cells = strings(entry.covariates[name] for entry in entries for name in covariates)
    return xr.Dataset(
        {name: (dims[:2], column) for name, column in (texts | numbers).items()}
        | {name: (dims, table[..., k]) for k, name in enumerate(STATISTICS)}
        | {
            "quantiles": ((*dims, "level"), table[..., len(STATISTICS) :]),
            "covariates": (("record", "covariate"), cells.reshape(len(entries), -1)),
        },
        {
            "record": strings(entry.record for entry in entries),
            "group": ("record", strings(entry.group for entry in entries)),
            "subject": ("record", strings(entry.subject for entry in entries)),
            "model": labels,
            "parameter": strings(parameters),
            "covariate": strings(covariates),
            "level": QUANTILE_LEVELS,
        },
        {"bayeshrv_cohort_format": COHORT_FORMAT, "settings": json.dumps(settings, default=int)},
    )


def with_later_variables(dataset: xr.Dataset) -> xr.Dataset:
    """Add what earlier releases did not store. They had only the recorded clock."""
    unknown = xr.full_like(dataset["n"], np.nan)
    later = dict.fromkeys((*BEAT_FACTS, "effective_resolution_ms"), unknown)
    later["clock_shift"] = xr.full_like(dataset["estimate"], np.nan)
    later["clock"] = xr.full_like(dataset["n"], "recorded", dtype=object)
    return dataset.assign({name: one for name, one in later.items() if name not in dataset})
