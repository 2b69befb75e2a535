"""Rows to named, typed columns: where the titles end, and what each column holds."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.table.cells import Rows, is_value, parse_clock, parse_numbers
from bayeshrv.recording.assemble import is_rising

_UNIT_WORDS = {
    "1/1024s": {"1024"},
    "ms": {"ms", "msec", "millis", "millisecond", "milliseconds"},
    "s": {"s", "sec", "secs", "second", "seconds", "sek"},
    "samples": {"sample", "samples", "idx"},
}
_INTERVAL_WORDS = {"rr", "rri", "rrs", "ibi", "ibis", "nn", "nni", "ppi", "pp", "rrdata"}


@dataclass(frozen=True, eq=False)
class Column:
    number: int
    title: str
    cells: list[str]
    values: np.ndarray
    is_clock: bool

    @property
    def label(self) -> str:
        return repr(self.title) if self.title else str(self.number)

    @cached_property
    def words(self) -> set[str]:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.title).lower().replace("r-r", "rr")
        return set(re.findall(r"[a-z]+|\d+", spaced))

    @cached_property
    def finite(self) -> np.ndarray:
        return self.values[np.isfinite(self.values)]

    @property
    def is_numeric(self) -> bool:
        return self.finite.size > 0.5 * sum(map(bool, self.cells))

    @cached_property
    def typical(self) -> float:
        positive = self.finite[self.finite > 0]
        return float(np.median(positive)) if positive.size > 0.3 * self.finite.size else 0.0

    @cached_property
    def is_time(self) -> bool:
        return self.is_clock or is_rising(self.finite)

    @cached_property
    def is_row_number(self) -> bool:
        steps = np.diff(self.finite)
        whole = self.is_time and not self.is_clock and np.all(self.finite % 1 == 0)
        return bool(whole and (steps == 1).mean() > 0.6 and (steps == 0).mean() < 0.01)

    @property
    def names_interval(self) -> bool:
        return bool(self.words & _INTERVAL_WORDS) or "interval" in self.title.lower()

    @property
    def names_heart_rate(self) -> bool:
        squeezed = re.sub(r"[^a-z]", "", self.title.lower())
        rate = self.words & {"hr", "pulse", "puls"} or re.search("heartrate|frequen", squeezed)
        return "bpm" in self.words or bool(rate and not self.names_interval)

    @property
    def unit(self) -> str | None:
        return next((unit for unit, words in _UNIT_WORDS.items() if words & self.words), None)


def _shape(cells: list[str]) -> tuple[int, ...]:
    return tuple(i for i, cell in enumerate(cells) if is_value(cell))


def _column(number: int, title: str, cells: list[str]) -> Column:
    clock = sum(":" in cell for cell in cells[:100]) > len(cells[:100]) / 2
    return Column(
        number, title, cells, parse_clock(cells) if clock else parse_numbers(cells), clock
    )


def find_columns(rows: Rows, name: str) -> tuple[list[Column], np.ndarray, int]:
    """The columns, each row's line number, and the number of title lines above them."""
    body = [row for row in rows if not (row[1] and row[1][0].startswith("#"))]
    sample = [cells for _, cells in body[:: max(1, len(body) // 500)]]
    shapes = Counter(shape for cells in sample if (shape := _shape(cells)))
    if not shapes:
        raise BayesHRVError(
            f"{name}: no numbers found. Give a table of RR intervals or beat times."
        )
    usual = shapes.most_common(1)[0][0]
    width = Counter(len(c) for c in sample if _shape(c) == usual).most_common(1)[0][0]

    def opens_data(cells: list[str]) -> bool:
        wordy = any(len(c) > 12 and re.search("[A-Za-z]{3}", c) and ":" in c for c in cells[:1])
        return len(cells) >= width and set(usual) <= set(_shape(cells)) and not wordy

    first = next((i for i, (_, cells) in enumerate(body) if opens_data(cells)), 0)
    above = [
        cells for line, cells in rows[: first + len(rows) - len(body)] if line < body[first][0]
    ]
    # Names and units may stand on two lines. A comment counts only where it is short.
    headers = [c for c in above[-2:] if len(c) >= width or width > len(c) > usual[-1]]
    if not (len(headers) == 2 and all(len(cell) <= 6 for cell in headers[1])):
        headers = headers[-1:]
    headers = [c for c in headers if not (c[0].startswith("#") and len(c[0].split()) > 4)]
    data = body[first:]
    columns = [
        _column(
            j + 1,
            " ".join(cells[j].lstrip("# ") for cells in headers if j < len(cells)).strip(),
            [cells[j] if j < len(cells) else "" for _, cells in data],
        )
        for j in range(min(width, 200))
    ]
    return columns, np.array([line for line, _ in data]), len(above)
