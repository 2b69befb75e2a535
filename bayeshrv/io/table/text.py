"""Lines of delimited text to rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from bayeshrv.io.table.cells import Row, is_value, parse_number
from bayeshrv.io.table.column import names_interval
from bayeshrv.io.table.layout import check_rows
from bayeshrv.io.table.titles import names_condition, names_subject
from bayeshrv.recording.assemble import check_count, is_rising

_SAMPLE, _FEWEST = 400, 15
_SNIFFED_LINES, _LONGEST_SNIFFED = 8000, 2000
_PIECE = 1_000_000
_LONE, _SEVERAL = re.compile(r"[\d.]+"), re.compile(r"[\d.]+([,;\t ]+[\d.]+)+")
_WORD, _NUMBERS = re.compile(r"\S+"), re.compile(r"[\d., ]{1,2000}")
# Lines such as "12:00:01 0,812 N", in which any comma is decimal.
_SPACED_NUMBERS = (
    r"^[-\d:]+(,\d+)?( +[-\d:]+(,\d+)?)* +[-\d]+(,\d+)?( +[A-Za-z])?$|^\d+,\d+ +[A-Za-z]$"
)
_LINE_END = re.compile(r"\r{1,2}\n|[\r\n]")


def _are_two_series(pairs: list[tuple[str, str]]) -> bool:
    """Whether lines like "812,790" hold two intervals. Decimals would spread from 0 to 999."""
    if len(pairs) < _FEWEST or any(right[0] == "0" for _, right in pairs):
        return False
    low, high = np.quantile(np.array(pairs, float), [0.05, 0.95], axis=0)
    return bool(np.all((low > 250) & (high < 2.2 * low) & (high > low)))


def _without_lone_tail(lines: list[str]) -> list[str]:
    """Drops the last lines, where only the longest of several columns still has values."""
    end = next((k for k in range(len(lines), 0, -1) if not _LONE.fullmatch(lines[k - 1])), 0)
    is_table = end >= _FEWEST and all(map(_SEVERAL.fullmatch, lines[end - _FEWEST : end]))
    return lines[:end] if is_table else lines


def _titles_two_columns(header: str, data: list[str]) -> bool:
    """Whether a header such as "subject,rr" makes the comma in "1,812.5" a column separator."""
    first, _, second = header.partition(",")
    if not second or any(re.search(r",0\d", line) for line in data):
        return False
    is_key = names_subject(first) or names_condition(first)
    return is_key or (names_interval(second) and not any(ln.startswith("0,") for ln in data))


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


def _only_within_a_cell(mark: str, data: list[str], lines: list[str]) -> bool:
    """Whether commas separate the cells, and the mark only the intervals of one packet."""
    commas = {line.count(",") for line in data}
    if len(commas) > 1 or commas == {0}:
        return False
    headed = any("," in line and mark not in line and not line[0].isdigit() for line in lines[:1])
    varies = len({line.count(mark) for line in data}) > 1
    after_commas = all(line.rfind(",") < line.find(mark) for line in data if mark in line)
    return after_commas and (varies or (headed and lines[0].count(",") in commas))


def find_separator(lines: list[str]) -> str | None:
    """A character, " " for any white space, or None for one column.

    A comma may separate columns, decimals or thousands, so the size of the numbers decides.
    """
    lines = [line[:_LONGEST_SNIFFED] for line in lines[:_SNIFFED_LINES]]
    numeric = [ln.strip(" ") for ln in lines if re.search(r"\d", ln) and not ln.startswith("#")]
    numeric = _without_lone_tail(numeric)
    data = numeric[len(numeric) // 4 :][:_SAMPLE]  # past any title lines
    # Marks inside quotes separate nothing, and a comma beside a quote is never decimal.
    bare = [re.sub(r'"[^"]*"', "q0", line)[:_LONGEST_SNIFFED] for line in data]

    def share(pattern: str) -> float:
        return sum(bool(re.search(pattern, line)) for line in bare) / max(len(bare), 1)

    for mark in (";", "\t", "|"):
        if share(re.escape(mark)) > 0.6 and not _only_within_a_cell(mark, bare, lines):
            return mark
    if share(_SPACED_NUMBERS) > 0.6 and not _only_within_a_cell(" ", bare, lines):
        grouped = share(r"^\d{1,3}( \d{3})*(,\d+)?$") > 0.98 and share(r"^[12] \d{3}") > 0.6
        return None if grouped else " "  # "1 012" is one number
    header = next((ln for ln in lines[49::-1] if not any(map(is_value, ln.split(",")))), "")
    lone = share(r"^\d+$") > 0.05
    if share(r"^-?\d+,[\d.]+$") > 0.6 and not lone and _titles_two_columns(header, bare):
        return ","
    if share(r"^[1-3]\.\d{3},\d\d?$|^[1-3],\d{3}\.\d+$") > 0.6 and share(r"^\d\d") < 0.5:
        return None  # like 1.012,5 or 1,012.5
    if share(r"^\d{1,3}(,\d{3})+$") > 0.98 and share(r",0\d\d") and share(r",.*,"):
        return None  # beat times like 1,002,050
    pairs = [(m[1], m[2]) for line in bare if (m := re.fullmatch(r"(-?\d+),(\d+)", line))]
    if _are_two_series(pairs) and share(r"^\d+$") == 0:
        return ","
    if len(pairs) > 0.6 * len(bare):
        return None if lone or _comma_is_decimal(pairs, header) else ","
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


def _cells(line: str, separator: str, name: str) -> list[str]:
    if len(line) > _PIECE:  # a series along one row
        check_count(line.count(separator), name)
    return [cell.strip().strip('"') for cell in _split(line, separator)]


def _aligned(line: str, full: str, cells: list[str]) -> list[str]:
    """In columns that are aligned with spaces, the cells under those of a full line."""
    spans = [match.span() for match in _WORD.finditer(full)]
    places = [
        next((k for k, (a, b) in enumerate(spans) if a < word.end() and word.start() < b), -1)
        for word in _WORD.finditer(line)
    ]
    if -1 in places or len(set(places)) != len(cells):
        return cells
    return [cells[places.index(k)] if k in places else "" for k in range(len(spans))]


def _split_at_spaces(lines: Iterable[tuple[int, str]], name: str) -> Iterator[Row]:
    full, width = "", 0
    for number, line in lines:
        cells = _cells(line, " ", name)
        if len(cells) >= width or not _NUMBERS.fullmatch(line):
            full, width = (line, len(cells)) if _NUMBERS.fullmatch(line) else ("", 0)
        elif "    " in line:
            cells = _aligned(line, full, cells)
        yield number, cells


def _lines(text: str) -> Iterator[str]:
    """A piece at a time, since a list of all lines would take twenty times the text's memory."""
    start = 0
    while start < len(text):
        end = _LINE_END.search(text, start + _PIECE)
        yield from _LINE_END.split(text[start : end.start() if end else None])
        start = end.end() if end else len(text)


def filled_lines(lines: Iterable[str], first: int = 1) -> Iterator[tuple[int, str]]:
    return ((i, line) for i, line in enumerate(lines, first) if line.strip(' \t,;"\xa0'))


def split_lines(
    lines: Iterable[tuple[int, str]], separator: str | None, name: str
) -> Iterator[Row]:
    if separator is None:
        return ((i, [line.strip().strip('",;').strip()]) for i, line in lines)
    if separator == " ":
        return _split_at_spaces(lines, name)
    return ((i, _cells(line, separator, name)) for i, line in lines)


def split_rows(text: str, name: str) -> Iterator[Row]:
    """Rows with their line numbers, without the blank ones."""
    filled = filled_lines(_lines(text))
    head = list(islice(filled, _SNIFFED_LINES))
    separator = find_separator([line for _, line in head])
    # Counting is quick, so a file that is too large is refused before its cells are read.
    n_rows = (text.count("\n") or text.count("\r")) * len(head) // head[-1][0] if head else 0
    n_separators = text.count(separator) if separator and separator != " " else 0
    check_rows(n_rows, n_rows + n_separators, name)
    return split_lines(chain(head, filled), separator, name)
