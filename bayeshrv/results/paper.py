"""The table, figure, page and methods of `groups` and `regress`, for one outcome or several."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bayeshrv._files import FIGURES, PAGES, TABLES, PathLike, check_format, write_bytes
from bayeshrv._tables import write_csv, write_workbook
from bayeshrv.hierarchy.findings import Findings, wording
from bayeshrv.reporting.cohort_methods import methods_paragraph
from bayeshrv.reporting.paper_table import PaperTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = (*PAGES, *FIGURES, *TABLES)
_PRINT_DPI = 300


def write_results(results: Sequence[Findings], out: PathLike, *, table_only: bool = False) -> Path:
    """The table, the figure or else the page, as the suffix says."""
    suffix = check_format(out, (*PAGES, *TABLES) if table_only else FORMATS)
    if suffix == ".csv":
        return write_csv(out, PaperTable(results).numbers())
    if suffix == ".xlsx":
        return write_workbook(out, [PaperTable(results).sheet()])
    from bayeshrv.plots import save  # Matplotlib is slow to import
    from bayeshrv.plots.estimates import panels
    from bayeshrv.reporting.groups import findings_page

    if suffix in FIGURES:
        return save(panels(results), out, dpi=_PRINT_DPI)
    return write_bytes(out, findings_page(results, table_only=table_only))


def paper_table(
    results: Findings | Iterable[Findings], out: PathLike | None = None
) -> pd.DataFrame:
    """One table for a paper, from one or several results of `groups` or `regress`.

    Parameters
    ----------
    out
        Also write it, as .html, .xlsx or .csv. The first two have the footnote.

    Returns
    -------
    DataFrame
        A row for each `outcome` and `cell`, with `n` people, their `records`, and the observed
        `mean` and `sd`. `estimate`, `lower` and `upper` are the model's value of the `average`,
        such as the geometric mean. Beside them stands the cell's `comparison`, with its `estimand`
        and its `effect` from `effect_lower` to `effect_upper`. An effect that has no cell has a row
        of its own, and one that an interaction contains is left out. Numbers are rounded to the
        precision of their intervals, and `attrs["footnote"]` says what they are.
    """
    is_several = isinstance(results, Iterable)
    table = PaperTable(list(results) if is_several else [results])  # type: ignore[arg-type,list-item]
    if out is not None:
        write_results(table.results, out, table_only=True)
    numbers = table.numbers()
    numbers.attrs["footnote"] = " ".join(table.notes())
    return numbers


def summary_text(results: Sequence[Findings]) -> str:
    """What the commands print. Several outcomes give their answers and one table."""
    if len(results) == 1:
        return wording(results[0]).text()
    table = PaperTable(results)
    answers = [line for one in results for line in wording(one).answers()]
    text = table.text()
    rows = [list(text.columns), *text.to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n\n".join("\n".join(part) for part in (answers, lines, table.notes()))


class ForPaper(Findings):
    """The shortcuts that `GroupComparison` and `Regression` share."""

    @property
    def methods(self) -> str:
        """A paragraph for a paper's methods section."""
        return methods_paragraph([self])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The recorded values, with the model's estimates and their intervals."""
        from bayeshrv.plots import plot_estimates

        return plot_estimates(self, ax=ax)

    def report(self, out: PathLike) -> Path:
        """Write one self-contained HTML page.

        A name in .png, .svg or .pdf gives the figure alone, and one in .xlsx or .csv the table.
        """
        return write_results([self], out)
