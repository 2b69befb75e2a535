"""Numbers and time stamps in cells, however the locale writes them."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

type Row = tuple[int, list[str]]  # a line's number, and its cells
type Rows = list[Row]

DAY_S = 86_400.0
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
_GROUPED_FRACTION = re.compile(r"[-+]?[1-9]\d{0,2}(?:(?:,\d{3})+\.|(?:\.\d{3})+,)\d+")
_UNIT_SUFFIX = re.compile(r"(?<=\d) ?(ms|msec|s|sec|bpm)$", re.IGNORECASE)
_SPACING = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f](?=\d{3}(?!\d))")
_CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d{1,4}):(\d\d(?:[.,]\d+)?)(?:\s*([ap])\.?m)?", re.IGNORECASE)


def cell_text(cell: Any) -> str:
    """A workbook's or a data frame's cell, as a text file would hold it."""
    if isinstance(cell, datetime.timedelta):
        return str(cell.total_seconds())
    return "" if cell is None else str(cell).strip()


def unit_suffix(text: str) -> str:
    """The "ms" of "812 ms"."""
    match = _UNIT_SUFFIX.search(text)
    return match[1] if match else ""


def _bare(text: str) -> str:
    """Without a unit, spaces between thousands, Excel's apostrophe or typographic characters."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").lstrip("'")
    return _SPACING.sub("", _UNIT_SUFFIX.sub("", text))


def _localised(text: str) -> str:
    """A number as Python writes it. A lone mark is taken as the decimal one."""
    text = _bare(text)
    marks = re.findall(r"[.,]", text)
    if len(marks) > 1:
        whole = len(set(marks)) == 1 and _GROUPED.fullmatch(text)
        if whole or _GROUPED_FRACTION.fullmatch(text):
            text = text.replace(marks[0], "")
    return text.replace(",", ".")


def parse_number(text: str) -> float:
    """The value, or NaN. Python would read the label "1_000" as a number."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        try:
            value = float(_localised(text))
        except ValueError:
            return np.nan
    return value if abs(value) < 1e100 and "_" not in text else np.nan


def _marks_group_thousands(marked: list[str], plain: np.ndarray) -> bool:
    """Whether the points or commas in these cells are thousands separators, given the others."""
    if not (marked and all(_GROUPED.fullmatch(_bare(cell)) for cell in marked)):
        return False
    if any(len(re.findall(r"[.,]", cell)) > 1 for cell in marked):
        return True
    # 812.125 among whole numbers is a fraction: it is already of their size.
    usual = np.median(plain) if plain.size else 0.0
    return bool(100 <= usual < 1000 and parse_number(marked[0]) < 0.1 * usual)


def _parse_each(cells: Sequence[str]) -> np.ndarray:
    if "_" not in "".join(cells):
        with suppress(ValueError):  # plain numbers, which is the usual case and much the fastest
            values = np.array(list(map(float, cells)), dtype=float)
            return np.where(np.abs(values) < 1e100, values, np.nan)
    parsed = {cell: parse_number(cell) for cell in set(cells)}
    return np.array([parsed[cell] for cell in cells], dtype=float)


def parse_numbers(cells: Sequence[str]) -> np.ndarray:
    """A column's values, NaN where there is none. Among 812 and 990, "1,012" is 1012."""
    values = _parse_each(cells)
    values[np.abs(values) < 1e-100] = 0.0  # so that no ratio of two cells overflows
    if not np.any(values >= 100):
        return values
    marked = np.array(["," in cell or "." in cell for cell in cells], dtype=bool)
    rows = np.flatnonzero(marked & np.isfinite(values))
    if _marks_group_thousands([cells[i] for i in rows.tolist()], values[~marked & (values > 0)]):
        values[rows] = [parse_number(re.sub(r"[.,]", "", _bare(cells[i]))) for i in rows.tolist()]
    return values


def _time_of_day(text: str) -> float:
    match = _CLOCK.search(text)
    if not match:
        return np.nan
    hours = int(match[1] or 0)
    if match[4]:
        hours = hours % 12 + 12 * (match[4].lower() == "p")
    return 3600 * hours + 60 * int(match[2]) + float(match[3].replace(",", "."))


class ClockReader:
    """Seconds from the stamps of one column, a chunk at a time.

    A date that is not ISO 8601 is ignored. A step back of over 12 hours then means midnight.
    """

    def __init__(self) -> None:
        self.origin: datetime.datetime | None = None
        self._is_iso: bool | None = None
        self._last, self._days = np.empty(0), 0

    def _since_origin(self, text: str) -> float:
        try:
            stamp = datetime.datetime.fromisoformat(text)
            self.origin = self.origin or stamp
            return (stamp - self.origin).total_seconds() if ":" in text else np.nan
        except (ValueError, TypeError):
            return np.nan

    def read(self, cells: Sequence[str]) -> np.ndarray:
        if self._is_iso is None:
            first = [cell for cell in cells[:200] if _CLOCK.search(cell)]
            self._is_iso = bool(np.isfinite(list(map(self._since_origin, first))).all())
        if self._is_iso:
            return np.array(list(map(self._since_origin, cells)), dtype=float)
        seconds = np.array(list(map(_time_of_day, cells)), dtype=float)
        rows = np.flatnonzero(np.isfinite(seconds))
        if rows.size:
            known = np.r_[self._last, seconds[rows]]
            days = self._days + np.cumsum(np.diff(known, prepend=known[0]) < -DAY_S / 2)
            self._last, self._days = known[-1:], int(days[-1])
            seconds[rows] += DAY_S * days[-rows.size :]
        return seconds


def parse_clock(cells: Sequence[str]) -> np.ndarray:
    return ClockReader().read(cells)


def is_value(text: str) -> bool:
    return bool(np.isfinite(parse_number(text)) or _CLOCK.search(text))
