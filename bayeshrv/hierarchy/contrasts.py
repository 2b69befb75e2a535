"""The cells of a study with one factor or two, the contrasts between them, and their table.

A contrast is m[a] - m[b] for cell means m, and an interaction is m[a] - m[b] - m[c] + m[d]. Its
ratio is the exponential of the same contrast of log means, or of centres under the log link.

`same_way` is the posterior mean of Phi(sign * (centre[a] - centre[b]) / s), the probability that a
new subject changes in the direction of the posterior median. The SD of subjects' changes is

    s = sqrt(spread[a]^2 + spread[b]^2 - 2 load[a] load[b])
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayeshrv.errors import BayesHRVError, require_choice
from bayeshrv.hierarchy.design import GroupDesign
from bayeshrv.hierarchy.links import Link

_COLUMNS = ["estimate", "lower", "upper", "p_above", "p_below", "p_negligible"]


@dataclass(frozen=True)
class Contrast:
    """`cells` holds what is compared and what is subtracted; an interaction has two such pairs."""

    name: str
    cells: tuple[int, ...]
    labels: tuple[str, ...]

    @property
    def is_interaction(self) -> bool:
        return len(self.cells) == 4

    def of(self, values: np.ndarray) -> np.ndarray:
        """From values by cell, along the last axis."""
        return values[..., self.cells] @ np.array([1, -1, -1, 1][: len(self.cells)])


def cell_names(factors: pd.DataFrame) -> pd.Series:
    """Empty for a record that lacks a level."""
    names = pd.Series([", ".join(row) for row in factors.to_numpy()], factors.index)
    if names.nunique() < len(factors.drop_duplicates()):
        raise BayesHRVError(
            f"Commas in {' and '.join(factors.columns)} give two cells one name. Take them out of "
            "the manifest, and run the batch again."
        )
    return names.where((factors != "").all(axis=1), "")


def reference_levels(factors: pd.DataFrame, reference: str | None) -> list[str]:
    """A level of each factor: the one that `reference` names, or else the first."""
    levels = [column.unique().tolist() for _, column in factors.items()]
    chosen, known = [own[0] for own in levels], [level for own in levels for level in own]
    if reference is None:
        return chosen
    text, free = str(reference), list(range(len(levels)))
    is_one = len(levels) == 1 or text in known
    for name in [text] if is_one else [part.strip() for part in text.split(",")]:
        require_choice("reference group", name, known)
        if (k := next((k for k in free if name in levels[k]), None)) is None:
            raise BayesHRVError(f"reference is {text!r}. Name at most one level of each factor.")
        chosen[k] = name
        free.remove(k)
    return chosen


def comparisons(factors: pd.DataFrame, reference: list[str]) -> list[Contrast]:
    """Each factor against its reference at each level of the other, and then the interactions.

    Cells are numbered as they first appear. What needs a cell without records is left out.
    """
    cells = list(factors.drop_duplicates().itertuples(index=False, name=None))
    levels = [column.unique().tolist() for _, column in factors.items()]
    others = [[x for x in own if x != base] for own, base in zip(levels, reference, strict=True)]
    wanted: list[tuple[str, list[tuple[str, ...]]]]
    if len(levels) == 1:
        wanted = [(a, [(a,), (reference[0],)]) for a in others[0]]
    else:
        a0, b0 = reference
        wanted = [
            (f"{a}: {b} vs {b0}", [(a, b), (a, b0)]) for a, b in product(levels[0], others[1])
        ]
        wanted += [
            (f"{b}: {a} vs {a0}", [(a, b), (a0, b)]) for b, a in product(levels[1], others[0])
        ]
        wanted += [
            (f"interaction: {b} vs {b0}, {a} vs {a0}", [(a, b), (a, b0), (a0, b), (a0, b0)])
            for a, b in product(*others)
        ]
    return [
        Contrast(name, tuple(map(cells.index, parts)), tuple(map(", ".join, parts)))
        for name, parts in wanted
        if all(part in cells for part in parts)
    ]


def _log_typical(posterior: Any, link: Link) -> np.ndarray | None:
    """The log of each cell's geometric mean on a log link, and otherwise of its positive mean."""
    if link.name == "log":
        return posterior["centre"].values
    means = posterior["mean"].values
    return np.log(means) if (means > 0).all() else None


def _paired_people(design: GroupDesign, cells: tuple[int, ...]) -> int:
    """Those with records in both cells of a pair. An interaction is paired along either factor."""
    people = [set(design.subject[design.group == cell]) for cell in cells]
    pairs = [(0, 1)] if len(cells) == 2 else [(0, 1), (2, 3), (0, 2), (1, 3)]
    return len(set().union(*(people[a] & people[b] for a, b in pairs)))


def _same_way(posterior: Any, load: np.ndarray, one: Contrast) -> float:
    """The chance that a new person changes in the direction that was found to be typical."""
    change, spread = one.of(posterior["centre"].values), posterior["spread"].values[..., one.cells]
    variance = (spread**2).sum(axis=-1) - 2 * load[..., one.cells].prod(axis=-1)
    return float(ndtr(np.sign(np.median(change)) * change / np.sqrt(variance + 1e-300)).mean())


def contrast_table(
    posterior: Any,
    compared: list[Contrast],
    design: GroupDesign,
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
