"""What a page is made of: sections that hold text, tables and pictures."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from bayeshrv._tables import inert
from bayeshrv.plots.style import SIZE, quick_log_ticks

_DPI = 130


@dataclass(frozen=True)
class Picture:
    caption: str
    png: bytes
    wide: bool

    @property
    def png_base64(self) -> str:
        return base64.b64encode(self.png).decode()


class Gauge(NamedTuple):
    """A value against a range that runs from 0 to 1. `side` is -1 below it, 0 inside, 1 above."""

    position: float
    side: int


@dataclass(frozen=True)
class PageTable:
    """`rows` are for reading, and `data` is what a reader can save, with all its digits.

    A row can have a gloss under its first cell, and a gauge after its last. A table with a
    `footnote` is set as a journal's, and a row with a first cell begins one of its blocks.
    """

    caption: str
    header: list[str]
    rows: list[list[str]]
    data: pd.DataFrame
    glosses: Sequence[str] = ()
    gauges: Sequence[Gauge | None] = ()
    footnote: str = ""

    @cached_property
    def is_text(self) -> list[bool]:
        """Which columns are long enough to wrap."""
        return [any(len(row[k]) > 22 for row in self.rows) for k in range(len(self.header))]

    @property
    def csv_name(self) -> str:
        return "-".join(re.findall(r"[a-z0-9]+", self.caption.lower())[:6] or ["table"]) + ".csv"

    @property
    def csv_base64(self) -> str:
        text = self.data.rename(columns=inert).map(inert).to_csv(index=False, lineterminator="\n")
        # Excel needs the byte-order mark to read ms² as such.
        return base64.b64encode(text.encode("utf-8-sig", errors="replace")).decode()


@dataclass
class Section:
    """`verdict` answers the title in a few words, in a `tone` of "good", "care" or none.

    `notes` are small print. On a page with no opening, all `findings` take its place, and a section
    with no title has only those.
    """

    title: str
    text: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    tables: list[PageTable] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    verdict: str = ""
    tone: str = ""
    folded: bool = False

    def draw(
        self,
        caption: str,
        plot: Callable[..., Any],
        *data: Any,
        wide: bool = False,
        height: float = SIZE[1],
        **options: Any,
    ) -> None:
        figure = Figure(figsize=((1 + wide) * SIZE[0], height), layout="constrained")
        ax = figure.subplots()
        plot(*data, ax=ax, **options)
        quick_log_ticks(ax)
        self.add_figure(caption, figure, wide=wide)

    def add_figure(self, caption: str, figure: Figure, *, wide: bool) -> None:
        buffer, figure.dpi = io.BytesIO(), _DPI
        with warnings.catch_warnings():  # a name in another script still stands in the tables
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            FigureCanvasAgg(figure).print_png(buffer)  # `savefig` would draw it twice
        self.pictures.append(Picture(caption, buffer.getvalue(), wide))

    def tabulate(self, caption: str, frame: pd.DataFrame) -> None:
        frame = frame.dropna(axis="columns", how="all")
        rows = [[cell_text(cell) for cell in row] for row in frame.itertuples(index=False)]
        self.tables.append(PageTable(caption, [str(name) for name in frame.columns], rows, frame))


class Answers(NamedTuple):
    """A row of the first screen. The one section with a table stands left of the others."""

    title: str
    sections: list[Section]


def cell_text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float | int):
        return str(value)
    if np.isnan(value):
        return ""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"
