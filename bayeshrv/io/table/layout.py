"""Rows to named, typed columns: where the titles end, and what each column holds."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.table.cells import Rows, is_value, parse_clock, parse_numbers, unit_suffix
from bayeshrv.recording.assemble import is_rising

_UNIT_WORDS = {
    "ms": {"ms", "msec", "millis", "millisecond", "milliseconds"},
    "s": {"s", "sec", "secs", "second", "seconds", "sek"},
    "samples": {"sample", "samples", "idx"},
}
_INTERVAL_WORDS = {"rr", "rri", "rrs", "ibi", "ibis", "nn", "nni", "ppi", "pp", "rrdata"}
_TIME_WORDS = {"t", "time", "timestamp", "zeit"}
_RATE_WORDS = {"hr", "hf", "fc", "pulse", "puls"}
_MISSING = re.compile(
    r"[-+]?(nan|inf(inity)?)|n/?a|nat|null|none|<na>|#[a-z/0]+[!?]|#n/a|[-?]", re.I
)
_MOST_COLUMNS = 200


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
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.title).lower()
        spaced = re.sub(r"\br[-_ ]r\b", "rr", re.sub(r"['\u2019]s\b", "", spaced))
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
        whole = self.is_time and not self.is_clock and bool(np.all(self.finite % 1 == 0))
        whole = whole and not (self.unit in ("s", "ms") or self.words & _TIME_WORDS)
        return bool(whole and (steps == 1).mean() > 0.6 and (steps == 0).mean() < 0.01)

    @property
    def names_interval(self) -> bool:
        return bool(self.words & _INTERVAL_WORDS) or "interval" in self.title.lower()

    @property
    def names_heart_rate(self) -> bool:
        squeezed = re.sub(r"[^a-z]", "", self.title.lower())
        rate = self.words & _RATE_WORDS or re.search(
            "heartrate(?!variab|monitor|sensor)|frequen(?!zvariab)", squeezed
        )
        per_minute = "bpm" in self.words or re.search(r"/ ?min|per min", self.title.lower())
        return bool(per_minute or (rate and not self.names_interval))

    @property
    def unit(self) -> str | None:
        if re.search(r"/ ?1024|1024 ?(hz|th)", self.title.lower()):
            return "1/1024s"
        # "Sample export" is a title; "RR (samples)" and "sample" state a unit.
        prose = len(self.words) > 1 and self.title.lower().startswith("sample ")
        words = self.words - {"sample"} if prose and not self.is_time else self.words
        return next((unit for unit, names in _UNIT_WORDS.items() if names & words), None)


def _shape(cells: list[str]) -> tuple[int, ...]:
    return tuple(i for i, cell in enumerate(cells) if is_value(cell))


def _column(number: int, title: str, cells: list[str]) -> Column:
    clock = sum(":" in cell for cell in cells[:100]) > len(cells[:100]) / 2
    suffix = Counter(map(unit_suffix, cells[:100])).most_common(1)[0][0]
    title = f"{title} ({suffix})".strip() if suffix and suffix not in title else title
    return Column(
        number, title, cells, parse_clock(cells) if clock else parse_numbers(cells), clock
    )


def _upright(rows: Rows) -> Rows:
    """A series written along one row, as a column."""
    long = [k for k, (_, cells) in enumerate(rows[:20]) if len(_shape(cells[:20])) >= 10]
    if len(long) != 1 or len(rows) - long[0] > 3:
        return rows
    # A blank cell inside the row is a missing value.
    return [
        (line, [cell.strip("[] ")])
        for k, (line, cells) in enumerate(rows)
        for cell in "\0".join(cells).strip("\0").split("\0")
        if cell or k == long[0]
    ]


def _is_comment(cells: list[str]) -> bool:
    """Excel's #N/A and #DIV/0! are missing values, not comments."""
    return bool(cells) and cells[0][:1] == "#" and not _MISSING.fullmatch(cells[0])


def _spoilt_rows(above: list[list[str]], usual: tuple[int, ...]) -> int:
    """How many of the last rows above the first whole one are data with a bad cell."""

    def spoilt(cells: list[str]) -> bool:
        return any(
            is_value(cells[j]) or _MISSING.fullmatch(cells[j]) for j in usual if j < len(cells)
        )

    count = next((k for k, cells in enumerate(reversed(above)) if not spoilt(cells)), len(above))
    header = above[-count - 1] if count < len(above) else []
    if len(header) > usual[-1] and header[usual[-1]]:
        return count
    # With no header over them, rows like "Age, 45" are notes about the recording.
    marked = (any(map(_MISSING.fullmatch, cells)) for cells in reversed(above))
    return next((k for k, missing in enumerate(marked) if not missing), len(above))


def find_columns(rows: Rows, name: str) -> tuple[list[Column], np.ndarray, int]:
    """The columns, each row's line number, and the number of title lines above them."""
    rows = _upright(rows)
    body = [row for row in rows if not _is_comment(row[1])]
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
        return set(usual) <= set(_shape(cells)) and not wordy

    if usual[-1] >= _MOST_COLUMNS:
        raise BayesHRVError(
            f"{name}: over {_MOST_COLUMNS} columns. Give a table with one beat in each row."
        )
    first = next((i for i, (_, cells) in enumerate(body) if opens_data(cells)), 0)
    first -= _spoilt_rows([cells for _, cells in body[:first]], usual)
    above = [cells for _, cells in rows[: rows.index(body[first])]]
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
        for j in range(min(width, _MOST_COLUMNS))
    ]
    return columns, np.array([line for line, _ in data]), len(above)
