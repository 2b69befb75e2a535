"""The cells of a small table that people write by hand: a manifest, or a list of episodes."""

import csv
import io

from bayeshrv.io.content import ZIP_MAGIC, decode
from bayeshrv.io.table.cells import Rows
from bayeshrv.io.table.workbook import read_sheets


def possible_tables(data: bytes, name: str) -> tuple[list[Rows], list[str]]:
    """Each sheet of a workbook, or the text split by each separator, and any warning."""
    if data.startswith(ZIP_MAGIC):
        return list(read_sheets(data, name).values()), []
    readings, notes, content = [], [], decode(data) or ""
    if b"\0" not in data and data.decode("utf-8", errors="ignore").encode() != data:
        notes.append(
            f"{name} is not UTF-8, and was read as Western European. If names look wrong, "
            "save it as CSV UTF-8 or as .xlsx."
        )
    for separator in ",;\t|":
        text = io.StringIO(content, newline="")
        reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error:
            continue
        readings.append([(line, cells) for line, cells in rows if any(cells)])
    return readings, notes
