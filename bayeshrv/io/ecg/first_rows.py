"""The first rows under a header, which show the separator and the columns of times."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Self

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.ecg.timestamps import Clock
from bayeshrv.io.reader_errors import damaged
from bayeshrv.io.table.cells import parse_clock, parse_number, parse_numbers
from bayeshrv.io.table.text import filled_lines, find_separator, split_lines

FIRST_ROWS = 400
_COMMENT = re.compile(r'[\t,; ]"?#[*\d].*')
_SECONDS = {"h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6}
_SPELLINGS = (
    (r"h(ou)?rs?", "h"),
    (r"minutes?|mins", "min"),
    (r"sec(ond)?s?", "s"),
    (r"^milli", "m"),
    (r"^(micro|[^ -~]+)", "u"),
)


def unit_seconds(unit: str) -> float:
    """The length of a unit of time such as "milliSec", or NaN for any other word."""
    unit = unit.strip().lower()
    for spelling, short in _SPELLINGS:
        unit = re.sub(spelling, short, unit)
    return _SECONDS.get(unit, math.nan)


def rate_of(interval: float, unit: str) -> float:
    """The rate in Hz of a sampling interval, or NaN. Rounding hides the error of the division."""
    seconds = interval * unit_seconds(unit)
    return round(1 / seconds, 9) if seconds > 0 else math.nan


@dataclass(frozen=True)
class FirstRows:
    """`first` is the line of the first row."""

    first: int
    separator: str
    cells: list[list[str]]

    @classmethod
    def of(cls, lines: Iterable[str], first: int, kind: str, name: str) -> Self:
        """`lines` starts at line number `first`."""
        filled = islice(filled_lines(lines, first), FIRST_ROWS)
        bare = [(i, _COMMENT.sub("", line)) for i, line in filled if line[:2] != "# "]
        if not bare:
            raise damaged(kind, name)
        # In a single column, a tab stands only before a comment.
        separator = find_separator([line for _, line in bare]) or "\t"
        rows = [cells for _, cells in split_lines(bare, separator, name)]
        return cls(bare[0][0], separator, rows)

    @property
    def width(self) -> int:
        """Up to the last filled cell. A few rows may be longer, as where a note is typed."""
        ends = [max((k for k, cell in enumerate(row, 1) if cell), default=0) for row in self.cells]
        return sorted(ends)[len(ends) * 99 // 100]

    def column(self, number: int) -> list[str]:
        return [row[number - 1] if number <= len(row) else "" for row in self.cells]

    def is_text(self, number: int) -> bool:
        """Whether a column holds dates or times of day, and not numbers."""
        cell = self.column(number)[len(self.cells) // 2]
        return math.isnan(parse_number(cell)) and bool(re.search(r"\d[-/.:](\d|\w+[-/.]\d)", cell))

    def times(self, number: int) -> np.ndarray:
        return (parse_clock if self.is_text(number) else parse_numbers)(self.column(number))

    def clock(self, number: int, seconds: float) -> Clock:
        is_text = self.is_text(number)
        return Clock(number, 1.0 if is_text else seconds, is_text, is_nominal=True)

    def check_width(self, expected: int, source: str, name: str) -> None:
        """Names that do not match the columns would choose the wrong signal."""
        if not self.width <= expected <= max(map(len, self.cells)):
            raise BayesHRVError(
                f"{name}: its rows have {self.width} column(s), but {source} names {expected}. "
                "Correct the names, or export it again."
            )
