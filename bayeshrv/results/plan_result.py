"""`Plan`: the size of a planned study, as a sentence and a table."""

from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The result of `bayeshrv.plan`.

    Attributes
    ----------
    people
        The total for the chosen design, with recordings as long and as many as the pilot's.
    sentences
        That answer, and then what it assumes and what the pilot cannot tell.
    table
        The total `people` by `design`, `minutes` per recording, and `recordings` per person and
        condition. `lower` and `upper` are the 95 % credible interval of the number that the true
        variances call for. `at_least` marks the lower bounds, for which all people respond alike.
    components
        The pilot's variance components, as in `Regression`.
    """

    people: int
    sentences: tuple[str, ...]
    table: pd.DataFrame
    components: pd.DataFrame
    settings: dict[str, Any]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Everything, in built-in types."""
        tables = {"table": self.table.to_dict("records")}
        return vars(self) | tables | {"components": self.components.to_dict("index")}

    def _grid(self) -> pd.DataFrame:
        rows = self.table.to_dict("records")
        shown = self.table.assign(
            minutes=[f"{row['minutes']:g} min" for row in rows],
            people=[
                f"{'>= ' if row['at_least'] else ''}{row['people']} "
                f"({row['lower']} to {row['upper']})"
                for row in rows
            ],
        )
        grid = shown.pivot_table("people", ["design", "recordings"], "minutes", "first", sort=False)
        return grid.reset_index().rename_axis(columns=None)

    def __repr__(self) -> str:
        answer, *notes = self.sentences
        grid = self._grid().to_string(index=False)
        return "\n".join([answer, "", "People in all (95 % credible interval):", grid, "", *notes])

    def _repr_html_(self) -> str:
        answer, *notes = (f"<p>{escape(line)}</p>" for line in self.sentences + self.warnings)
        return answer + self._grid().to_html(index=False) + "".join(notes)
