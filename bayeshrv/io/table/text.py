"""Lines of delimited text to rows of cells."""

import csv
import re

import numpy as np

from bayeshrv.io.table.cells import Rows, is_value, parse_number
from bayeshrv.recording.assemble import is_rising

_SAMPLE = 400
_LONGEST_SNIFFED = 2000


def _comma_is_decimal(pairs: list[tuple[str, str]], header: str) -> bool:
    """Whether lines like "0,812" are one number each, and not two whole numbers."""
    if any(len(right) > 1 and right[0] == "0" for _, right in pairs):
        return True
    left, right = (np.array([parse_number(pair[i]) for pair in pairs]) for i in (0, 1))
    if np.median(left) <= 2:
        return True
    if len(header.split(",")) == 2 and not header.startswith("#"):
        return False
    if is_rising(left):  # whole seconds of beat times repeat or skip, and their fractions wander
        return bool(np.median(np.abs(np.diff(right))) > 0.15 * np.median(right))
    return not (is_rising(right) or abs(np.median(left * right) / 60_000 - 1) < 0.1)


def _separator(lines: list[str]) -> str | None:
    """A character, " " for any white space, or None for one column."""
    numeric = [ln.strip(" ") for ln in lines if re.search(r"\d", ln) and not ln.startswith("#")]
    data = numeric[len(numeric) // 4 :][:_SAMPLE]  # past any title lines
    # Marks inside quotes separate nothing, and a comma beside a quote is never decimal.
    bare = [re.sub(r'"[^"]*"', "q0", line)[:_LONGEST_SNIFFED] for line in data]

    def share(pattern: str) -> float:
        return sum(bool(re.search(pattern, line)) for line in bare) / max(len(bare), 1)

    for mark in (";", "\t", "|"):
        if share(re.escape(mark)) > 0.6:
            return mark
    if (
        share(
            r"^[-\d:]+(,\d+)?( +[-\d:]+(,\d+)?)* +[-\d]+(,\d+)?( +[A-Za-z])?$|^\d+,\d+ +[A-Za-z]$"
        )
        > 0.6
    ):
        grouped = share(r"^\d{1,3}( \d{3})*(,\d+)?$") > 0.98 and share(r"^[12] \d{3}") > 0.6
        return None if grouped else " "
    if share(r"^[1-3]\.\d{3},\d\d?$|^[1-3],\d{3}\.\d+$") > 0.6 and share(r"^\d\d") < 0.5:
        return None
    if share(r"^\d{1,3}(,\d{3})+$") > 0.98 and share(r",0\d\d") and share(r",.*,"):
        return None  # beat times like 1,002,050
    pairs = [(m[1], m[2]) for line in bare if (m := re.fullmatch(r"(-?\d+),(\d+)", line))]
    if len(pairs) > 0.6 * len(bare):
        titles = [line for line in lines[:50] if not any(map(is_value, line.split(",")))]
        lone = share(r"^\d+$") > 0.05
        return None if lone or _comma_is_decimal(pairs, titles[-1] if titles else "") else ","
    if share(",") > 0.6:
        return ","
    return " " if share(r"\d\s+\S") > 0.6 else None


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        # A stamp's date and time, or a name and its unit in brackets, stay one cell.
        return re.findall(
            r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d+:\S+|\S+(?: [(\[][^)\]]{1,12}[)\]])?', line
        )
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def split_rows(lines: list[str]) -> Rows:
    """Rows with their line numbers, without the blank ones."""
    filled = [(i, line) for i, line in enumerate(lines, 1) if line.strip(' \t,;"\xa0')]
    separator = _separator([line for _, line in filled[: 20 * _SAMPLE]])
    if separator is None:
        return [(i, [line.strip().strip('",;').strip()]) for i, line in filled]
    return [
        (i, [cell.strip().strip('"') for cell in _split(line, separator)]) for i, line in filled
    ]
