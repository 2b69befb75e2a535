"""The sheets of an .xlsx workbook as rows."""

import io
import warnings
import zipfile

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.content import check_size
from bayeshrv.io.options import Options
from bayeshrv.io.table.cells import Rows, cell_text, is_value
from bayeshrv.io.table.columns import find_by_name_or_number, read_rows
from bayeshrv.io.table.text import split_rows
from bayeshrv.recording import Recording

_FEWEST_ROWS = 10


def _unpasted(rows: Rows) -> Rows:
    """Delimited text that was opened with the wrong separator lies whole in the first column."""
    if not rows or any(any(cells[1:]) for _, cells in rows):
        return rows
    return [(rows[k - 1][0], cells) for k, cells in split_rows([cells[0] for _, cells in rows])]


def read_sheets(data: bytes, name: str) -> dict[str, Rows]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), name)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # writers often state them wrongly
                rows = ((i, [cell_text(c) for c in row]) for i, row in enumerate(sheet.values, 1))
                sheets[sheet.title] = _unpasted([(i, cells) for i, cells in rows if any(cells)])
            return sheets
    except BayesHRVError:
        raise
    except Exception as error:  # it raises whatever its parser trips over
        raise BayesHRVError(
            f"{name}: not a readable .xlsx workbook. Unpack it if it is an archive, or save it "
            "again as .xlsx or CSV."
        ) from error


def read_workbook(data: bytes, options: Options) -> Recording:
    sheets = read_sheets(data, options.name)
    if options.sheet is not None:
        title = list(sheets)[
            find_by_name_or_number(options.sheet, list(sheets), "sheet", options.name)
        ]
    else:
        sizes = {t: sum(any(map(is_value, c)) for _, c in rows[:200]) for t, rows in sheets.items()}
        filled = [title for title, size in sizes.items() if size >= _FEWEST_ROWS]
        if len(filled) > 1:
            raise BayesHRVError(
                f"{options.name}: {len(filled)} sheets hold data ({', '.join(filled)}). "
                "Choose one with --sheet."
            )
        title = max(sizes, key=lambda title: sizes[title], default="")
    return read_rows(sheets.get(title, []), options, f"Sheet {title!r} of {len(sheets)}.")
