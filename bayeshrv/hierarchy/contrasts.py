"""The table of contrasts: differences, ratios, and how many people change that way."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayeshrv.hierarchy.cells import Comparison
from bayeshrv.hierarchy.design import Design
from bayeshrv.hierarchy.links import Link

_COLUMNS = ["estimate", "lower", "upper", "p_above", "p_below", "p_negligible"]


def _log_typical(posterior: Any, link: Link) -> np.ndarray | None:
    """The log of each cell's geometric mean on a log link, and otherwise of its positive mean."""
    if link.name == "log":
        return posterior["centre"].values
    means = posterior["mean"].values
    return np.log(means) if (means > 0).all() else None


def _paired_people(design: Design, cells: tuple[int, ...]) -> int:
    """Those with records in both cells of a pair. An interaction is paired along either factor."""
    people = [set(design.subject[design.group == cell]) for cell in cells]
    pairs = [(0, 1)] if len(cells) == 2 else [(0, 1), (2, 3), (0, 2), (1, 3)]
    return len(set().union(*(people[a] & people[b] for a, b in pairs)))


def _same_way(posterior: Any, load: np.ndarray, one: Comparison) -> float:
    """The chance that a new person changes in the direction that was found to be typical."""
    change, spread = one.of(posterior["centre"].values), posterior["spread"].values[..., one.cells]
    variance = (spread**2).sum(axis=-1) - 2 * load[..., one.cells].prod(axis=-1)
    return float(ndtr(np.sign(np.median(change)) * change / np.sqrt(variance + 1e-300)).mean())


def contrast_table(
    posterior: Any,
    compared: list[Comparison],
    design: Design,
    link: Link,
    load: np.ndarray,
    negligible: float,
    levels: list[float],
) -> pd.DataFrame:
    """`load` is each cell's loading on a person's level. Columns that say nothing are left out."""
    logs, rows = _log_typical(posterior, link), []
    for one in compared:
        draws = one.of(posterior["mean"].values)
        chances = (draws > 0).mean(), (draws < 0).mean(), (abs(draws) <= negligible).mean()
        row = dict(zip(_COLUMNS, [*np.quantile(draws, [0.5, *levels]), *chances], strict=True))
        if logs is not None:
            ratios = np.exp(np.quantile(one.of(logs), [0.5, *levels]))
            row |= dict(zip(("ratio", "ratio_lower", "ratio_upper"), ratios, strict=True))
        if design.paired.any():
            row["pairs"] = _paired_people(design, one.cells)
            is_change = row["pairs"] and not one.is_interaction
            row["same_way"] = _same_way(posterior, load, one) if is_change else np.nan
        rows.append(row)
    index = pd.Index([one.name for one in compared], name="group", dtype=str)
    return pd.DataFrame(rows, index) if rows else pd.DataFrame(None, index, _COLUMNS, dtype=float)
