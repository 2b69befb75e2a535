"""Tables and datasets as files: CSV, workbooks and NetCDF. A user's text stays text."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayeshrv._files import PathLike, atomic_path

if TYPE_CHECKING:
    import pandas as pd

_CSV_ROWS = 100_000


def netcdf_bytes(data: Any) -> bytes:
    """A dataset or tree, built in memory so that a full disk is a plain OSError, not HDF5's."""
    # Beside a Dask cluster xarray would ask the scheduler for a lock, which fails for memory.
    dask = sys.modules.get("dask")
    with dask.config.set(scheduler="synchronous") if dask else nullcontext():
        return bytes(data.to_netcdf(engine="h5netcdf"))


def inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell


def write_csv(path: PathLike, table: "pd.DataFrame") -> Path:
    with atomic_path(path) as temporary, temporary.open("wb") as stream:
        for first in range(0, max(len(table), 1), _CSV_ROWS):
            part = table.iloc[first : first + _CSV_ROWS].rename(columns=inert)
            for place, dtype in enumerate(part.dtypes):
                if dtype not in ("float64", "int64"):
                    cells = part.iloc[:, place].astype(object).map(inert)
                    part.isetitem(place, cells.to_numpy())
            text = part.to_csv(index=False, header=not first, lineterminator="\n")
            stream.write(text.encode("utf-8", errors="replace"))
    return Path(path)


def write_table(path: PathLike, table: "pd.DataFrame") -> Path:
    """A workbook if the name ends in .xlsx, and otherwise CSV. In both, text stays text."""
    if Path(path).suffix.lower() != ".xlsx":
        return write_csv(path, table)
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = Workbook()
    sheet, cells = book.worksheets[0], table.astype(object).where(table.notna(), None)
    for row, values in enumerate([table.columns, *cells.to_numpy()], start=1):
        for column, value in enumerate(values, start=1):
            cell = sheet.cell(row, column)
            if isinstance(value, str):
                text = value.encode("utf-8", errors="replace").decode()
                cell.value, cell.data_type = ILLEGAL_CHARACTERS_RE.sub("?", text), "s"
            else:
                cell.value = value
    sheet.freeze_panes = "B2"
    with atomic_path(path) as temporary:
        book.save(temporary)
    return Path(path)
