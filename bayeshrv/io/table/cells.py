"""Numbers and time stamps in cells, however the locale writes them."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

type Rows = list[tuple[int, list[str]]]

DAY_S = 86_400.0
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
_SPACING = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f](?=\d{3}(?!\d))")
_CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d{1,4}):(\d\d(?:[.,]\d+)?)(?:\s*([ap])m)?", re.IGNORECASE)


def cell_text(cell: Any) -> str:
    """A workbook's or a data frame's cell, as a text file would hold it."""
    if isinstance(cell, datetime.timedelta):
        return str(cell.total_seconds())
    return "" if cell is None else str(cell).strip()


def parse_number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        text = _SPACING.sub("", text.lstrip("'")).replace("\u2212", "-")
        marks = re.findall(r"[.,]", text)
        if len(marks) > 1 and _GROUPED.fullmatch(text) and len(set(marks)) == 1:
            text = text.replace(marks[0], "")
        elif len(set(marks)) == 2:  # the last mark is the decimal one
            text = text.replace(marks[0], "")
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            return np.nan
    return value if abs(value) < 1e100 else np.nan


def parse_numbers(cells: Sequence[str]) -> np.ndarray:
    """A column's values, NaN where there is none. Among 812 and 990, "1,012" is 1012."""
    values = np.array([parse_number(cell) for cell in cells], dtype=float)
    marked = np.array(["," in cell or "." in cell for cell in cells], dtype=bool)
    plain = values[~marked & (values > 0)]
    if plain.size and 100 <= np.median(plain) < 1000:
        rows = np.flatnonzero(marked & np.isfinite(values))
        if all(_GROUPED.fullmatch(cells[i]) for i in rows):
            grouped = np.array([float(re.sub(r"[.,]", "", cells[i])) for i in rows])
            # 812.125 among whole numbers is a fraction: it is already of their size.
            if rows.size and values[rows[0]] < 0.1 * np.median(plain):
                values[rows] = grouped
    return values


def _time_of_day(text: str) -> float:
    match = _CLOCK.search(text)
    if not match:
        return np.nan
    hours = int(match[1] or 0)
    if match[4]:
        hours = hours % 12 + 12 * (match[4].lower() == "p")
    return 3600 * hours + 60 * int(match[2]) + float(match[3].replace(",", "."))


def parse_clock(cells: Sequence[str]) -> np.ndarray:
    """Seconds from stamps. A date that is not ISO is ignored, and midnight is told by the wrap."""
    seconds = np.array([_time_of_day(cell) for cell in cells], dtype=float)
    rows = np.flatnonzero(np.isfinite(seconds))
    try:
        stamps = [datetime.datetime.fromisoformat(cells[i]) for i in rows]
        seconds[rows] = [(stamp - stamps[0]).total_seconds() for stamp in stamps]
    except (ValueError, TypeError):
        seconds[rows[1:]] += DAY_S * np.cumsum(np.diff(seconds[rows]) < -DAY_S / 2)
    return seconds


def is_value(text: str) -> bool:
    return bool(np.isfinite(parse_number(text)) or _CLOCK.search(text))
