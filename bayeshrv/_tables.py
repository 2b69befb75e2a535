"""Tables and datasets as files: CSV, workbooks and NetCDF. A user's text stays text."""

import codecs
import sys
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from bayeshrv._files import PathLike, atomic_path

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_CSV_ROWS = 100_000


class Sheet(NamedTuple):
    """With `places`, each cell's number of decimals, it is set as a journal's table."""

    title: str
    table: "pd.DataFrame"
    places: "pd.DataFrame | None" = None
    notes: Sequence[str] = ()


def netcdf_bytes(data: Any) -> bytes:
    """A dataset or tree, built in memory so that a full disk is a plain OSError, not HDF5's."""
    # Beside a Dask cluster xarray would ask the scheduler for a lock, which fails for memory.
    dask = sys.modules.get("dask")
    with dask.config.set(scheduler="synchronous") if dask else nullcontext():
        return bytes(data.to_netcdf(engine="h5netcdf"))


def flat_table(dataset: "xr.Dataset", dim: str) -> "pd.DataFrame":
    """A row for each entry of `dim`. A variable with a second dimension gives columns `name[k]`."""
    import pandas as pd

    columns = {}
    for name, variable in {**dataset.coords, **dataset.data_vars}.items():
        if variable.dims == (dim,):
            columns[str(name)] = variable.values
        elif dim in variable.dims:
            entries = variable.transpose(..., dim).values
            columns |= {f"{name}[{k}]": values for k, values in enumerate(entries)}
    return pd.DataFrame(columns)


def inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell


def _plain(cell: object) -> object:
    return "ms^2" if isinstance(cell, str) and cell == "ms²" else inert(cell)


def _csv_parts(table: "pd.DataFrame") -> Iterator[str]:
    for first in range(0, max(len(table), 1), _CSV_ROWS):
        part = table.iloc[first : first + _CSV_ROWS].rename(columns=inert)
        for place, dtype in enumerate(part.dtypes):
            if dtype not in ("float64", "int64"):
                part.isetitem(place, part.iloc[:, place].astype(object).map(_plain).to_numpy())
        yield part.to_csv(index=False, header=not first, lineterminator="\n")


def write_csv(path: PathLike, table: "pd.DataFrame") -> Path:
    """Excel on Windows reads UTF-8 only after a byte-order mark, which some scripts trip over.

    So the units are written in ASCII, and the mark only where other text needs it.
    """
    texts = _csv_parts(table.select_dtypes(exclude="number"))
    is_ascii = all(map(str.isascii, chain(map(str, table.columns), texts)))
    with atomic_path(path) as temporary, temporary.open("wb") as stream:
        stream.write(b"" if is_ascii else codecs.BOM_UTF8)
        for text in _csv_parts(table):
            stream.write(text.encode("utf-8", errors="replace"))
    return Path(path)


def _fill(sheet: Any, table: "pd.DataFrame", notes: Sequence[str]) -> None:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    cells = table.astype(object).where(table.notna(), None)
    rows = [table.columns, *cells.to_numpy(), [], *([note] for note in notes)]
    for row, values in enumerate(rows, start=1):
        for column, value in enumerate(values, start=1):
            cell = sheet.cell(row, column)
            if isinstance(value, str):
                text = value.encode("utf-8", errors="replace").decode()
                cell.value, cell.data_type = ILLEGAL_CHARACTERS_RE.sub("?", text), "s"
            else:
                cell.value = value
    sheet.freeze_panes = "B2"


def _typeset(sheet: Any, places: "pd.DataFrame") -> None:
    """Rules under the head and the last row, trailing zeros, and columns as wide as their text."""
    from openpyxl.styles import Alignment, Border, Font, Side

    columns = sheet.iter_cols(max_row=len(places) + 1)
    for (head, *cells), decimals in zip(columns, places.to_numpy().T, strict=True):
        head.font, head.alignment = Font(bold=True), Alignment(wrap_text=True)
        head.border = cells[-1].border = Border(bottom=Side("thin"))
        widest = max(len(str(cell.value or "")) for cell in cells)
        sheet.column_dimensions[head.column_letter].width = max(widest + 2, 10)
        for cell, n in zip(cells, decimals, strict=True):
            if n >= 0:
                cell.number_format = f"{0:.{n:.0f}f}"


def write_workbook(path: PathLike, sheets: Sequence[Sheet]) -> Path:
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.worksheets[0])
    for title, table, places, notes in sheets:
        _fill(sheet := book.create_sheet(title), table, notes)
        if places is not None:
            _typeset(sheet, places)
    with atomic_path(path) as temporary:
        book.save(temporary)
    return Path(path)


def write_table(path: PathLike, table: "pd.DataFrame", *further: Sheet) -> Path:
    """A workbook if the name ends in .xlsx, and otherwise CSV, which has no `further` sheets."""
    if Path(path).suffix.lower() != ".xlsx":
        return write_csv(path, table)
    return write_workbook(path, [Sheet("Sheet", table), *further])
