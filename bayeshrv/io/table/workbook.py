"""The sheets of an .xlsx workbook as rows."""

import io
import warnings
import zipfile
from typing import Any

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.content import check_size
from bayeshrv.io.options import Options
from bayeshrv.io.reader_errors import check_limit, failing_as
from bayeshrv.io.table.cells import Rows, cell_text, is_value
from bayeshrv.io.table.series import read_rows
from bayeshrv.io.table.text import split_rows
from bayeshrv.io.table.titles import find_by_name_or_number
from bayeshrv.recording import Recording

MAX_CELLS = 3_000_000
_FEWEST_ROWS = 10
_MINDWARE_SUMMARY, _MINDWARE_BEATS = "HRV Stats", ("IBI", "IBI Series")
_MOST_STYLE_BYTES = 20_000_000
_MOST_PADDING = 50_000_000


def _split_first_column(rows: Rows) -> Rows:
    """Delimited text that was opened with the wrong separator lies whole in the first column."""
    if not rows or any(any(cells[1:]) for _, cells in rows):
        return rows
    text = "\n".join(" ".join(cells[0].splitlines()) for _, cells in rows)
    return [(rows[k - 1][0], cells) for k, cells in split_rows(text, "The sheet")]


def _check_size(archive: zipfile.ZipFile, name: str) -> None:
    """Counting tags takes a moment, where parsing them takes minutes."""
    check_size(sum(member.file_size for member in archive.infolist()), name)
    n_tags = 0
    for member in (m for m in archive.infolist() if m.filename.endswith((".xml", ".rels"))):
        if member.filename.endswith(("styles.xml", "workbook.xml", "].xml", ".rels")):
            check_limit(member.file_size, _MOST_STYLE_BYTES, "bytes of styles and names", name)
        with archive.open(member) as stream:
            while block := stream.read(1 << 22):
                n_tags += block.count(b"<")
    # A cell has about five tags, with its share of the row's.
    check_limit(n_tags // 5, MAX_CELLS, "cells in a workbook", name)


def _rows(sheet: Any, n_before: int, name: str) -> tuple[Rows, int]:
    """The filled rows and the count of cells so far, with the blanks before a far-off cell."""
    sheet.reset_dimensions()  # writers often state them wrongly
    rows, n_cells = [], n_before
    for number, row in enumerate(sheet.values, 1):
        n_cells += max(len(row), 10)
        check_limit(n_cells, _MOST_PADDING, "cells, blank ones included", name)
        if row.count(None) < len(row) and any(cells := [cell_text(cell) for cell in row]):
            rows.append((number, cells))
    return rows, n_cells


def read_sheets(data: bytes, name: str) -> dict[str, Rows]:
    import openpyxl

    unreadable = BayesHRVError(
        f"{name}: not a readable .xlsx workbook. Unpack it if it is an archive, or save it "
        "again as .xlsx or CSV."
    )
    # openpyxl raises many kinds of error, and warns about styles and extensions.
    with failing_as(unreadable, Exception), warnings.catch_warnings(action="ignore"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(archive, name)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets, n_cells = {}, 0
        for sheet in book.worksheets:
            rows, n_cells = _rows(sheet, n_cells, name)
            sheets[sheet.title] = _split_first_column(rows)
        return sheets


def _choose_sheet(sheets: dict[str, Rows], options: Options) -> str:
    if options.sheet is not None:
        titles = list(sheets)
        return titles[find_by_name_or_number(options.sheet, titles, "sheet", options.name)]
    sizes = {t: sum(any(map(is_value, c)) for _, c in rows[:200]) for t, rows in sheets.items()}
    filled = [title for title, size in sizes.items() if size >= _FEWEST_ROWS]
    if len(filled) > 1 and _MINDWARE_SUMMARY in sheets:  # the rest is derived from the IBIs
        sizes = {title: 1 for title in filled if title in _MINDWARE_BEATS} or sizes
        filled = list(sizes)
    if len(filled) > 1:
        raise BayesHRVError(
            f"{options.name}: {len(filled)} sheets hold data ({', '.join(filled)}). "
            "Choose one with --sheet."
        )
    return max(sizes, key=lambda title: sizes[title], default="")


def read_workbook(data: bytes, options: Options) -> Recording:
    sheets = read_sheets(data, options.name)
    title = _choose_sheet(sheets, options)
    return read_rows(sheets.get(title, []), options, f"Sheet {title!r} of {len(sheets)}.")
