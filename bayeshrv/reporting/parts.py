"""What a page is made of: sections that hold text, tables and pictures."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayeshrv.plots.style import SIZE


@dataclass(frozen=True)
class Picture:
    caption: str
    png: bytes
    wide: bool

    @property
    def png_base64(self) -> str:
        return base64.b64encode(self.png).decode()


@dataclass(frozen=True)
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]

    @cached_property
    def is_text(self) -> list[bool]:
        """Which columns are long enough to wrap."""
        return [any(len(row[k]) > 20 for row in self.rows) for k in range(len(self.header))]


@dataclass
class Section:
    """`findings` also open the page. A section with no title has only those."""

    title: str
    text: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)

    def draw(
        self, caption: str, plot: Callable[..., Any], *data: Any, wide: bool = False, **options: Any
    ) -> None:
        figure = Figure(figsize=(2 * SIZE[0], SIZE[1]) if wide else SIZE, layout="constrained")
        plot(*data, ax=figure.subplots(), **options)
        buffer = io.BytesIO()
        with warnings.catch_warnings():  # a name in another script still stands in the tables
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            figure.savefig(buffer, format="png", dpi=130)
        self.pictures.append(Picture(caption, buffer.getvalue(), wide))

    def tabulate(self, caption: str, frame: pd.DataFrame) -> None:
        frame = frame.dropna(axis="columns", how="all")
        rows = [[cell_text(cell) for cell in row] for row in frame.itertuples(index=False)]
        self.tables.append(Table(caption, [str(name) for name in frame.columns], rows))


def cell_text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float | int):
        return str(value)
    if np.isnan(value):
        return ""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"
