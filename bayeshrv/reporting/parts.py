"""What a page is made of: sections that hold text, tables and pictures."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayeshrv.plots.style import SIZE


@dataclass(frozen=True)
class Picture:
    caption: str
    png_base64: str
    wide: bool


@dataclass(frozen=True)
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]


@dataclass
class Section:
    """`findings` also open the page."""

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
        figure.savefig(buffer, format="png", dpi=130)
        self.pictures.append(Picture(caption, base64.b64encode(buffer.getvalue()).decode(), wide))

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
