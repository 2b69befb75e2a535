"""The cells of a study with one factor or two, and the comparisons between them."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from bayeshrv.errors import BayesHRVError, require_choice


@dataclass(frozen=True)
class Comparison:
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


def comparisons(factors: pd.DataFrame, reference: list[str]) -> list[Comparison]:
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
        Comparison(name, tuple(map(cells.index, parts)), tuple(map(", ".join, parts)))
        for name, parts in wanted
        if all(part in cells for part in parts)
    ]
