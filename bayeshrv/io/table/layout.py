"""Rows to columns: where the table of beats begins among titles, notes and other tables.

The layout is inferred from the first rows. The rest are parsed in chunks, and kept only as arrays.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import batched, chain, islice, zip_longest

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.table.cells import ClockReader, Row, Rows, is_value, parse_numbers, unit_suffix
from bayeshrv.io.table.column import BLANK, OTHER, Column, names_interval
from bayeshrv.io.table.flags import is_flag
from bayeshrv.io.table.packets import one_interval_a_row

MAX_ROWS, MAX_CELLS = 15_000_000, 40_000_000
_HEAD, _CHUNK, _FEWEST_ROWS = 5000, 20_000, 10
_MOST_COLUMNS, _MOST_LEVELS = 200, 200
_MISSING = re.compile(
    r"[-+]?(nan|inf(inity)?)|n/?a|nat|null|none|<na>|#[a-z/0]+[!?]|#n/a|[-?]", re.I
)


@dataclass(frozen=True, eq=False)
class ParsedTable:
    """`lines` has each row's line number, and `preamble` the text of the lines above the data."""

    columns: list[Column]
    lines: np.ndarray
    preamble: list[str]
    notes: tuple[str, ...] = ()

    @property
    def numeric(self) -> list[Column]:
        return [c for c in self.columns if c.is_numeric]

    @property
    def row_numbers(self) -> list[Column]:
        return [c for c in self.numeric if c.is_row_number]

    @property
    def clocks(self) -> list[Column]:
        """The columns of time stamps or running sums."""
        return [c for c in self.numeric if c.is_time and not c.is_row_number]

    @property
    def measurements(self) -> list[Column]:
        """The columns of numbers that are neither times, row numbers nor flags."""
        return [c for c in self.numeric if not (c.is_time or is_flag(c))]

    def take(self, rows: np.ndarray, note: str) -> "ParsedTable":
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], notes=(*self.notes, note))

    def without(self, unwanted: list[Column]) -> "ParsedTable":
        """With these columns blank, so that the others keep their numbers."""
        if not (numbers := {column.number for column in unwanted}):
            return self
        blank = np.full(self.lines.size, np.nan), np.full(self.lines.size, BLANK, np.int16)
        columns = [
            Column(c.number, "", *blank, [], False) if c.number in numbers else c
            for c in self.columns
        ]
        return replace(self, columns=columns)

    def titled(self, title: str) -> "ParsedTable":
        """With this title added to the first measurement whose own title is uninformative."""
        bare = (c for c in self.numeric if c.names_nothing and not c.is_time)
        first = next(bare, None)
        columns = [
            replace(c, title=f"{c.title} {title}".strip()) if c is first else c
            for c in self.columns
        ]
        return replace(self, columns=columns)


def check_rows(rows: int, cells: int, name: str) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise BayesHRVError(
            f"{name}: over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Split it, or "
            "export the intervals alone."
        )


class _ColumnBuilder:
    def __init__(self, number: int, title: str, first: list[str]) -> None:
        self._first = [cell for cell in first if cell][:100]
        suffix = Counter(map(unit_suffix, self._first or [""])).most_common(1)[0][0]
        self._number = number
        self._title = f"{title} ({suffix})".strip() if suffix and suffix not in title else title
        is_clock = sum(":" in cell for cell in self._first) > len(self._first) / 2
        self._clock = ClockReader() if is_clock else None
        self._values: list[np.ndarray] = []
        self._codes: list[np.ndarray] = []
        self._levels = {"": BLANK}

    def _code(self, text: str) -> int:
        if len(self._levels) > _MOST_LEVELS:
            return OTHER
        return self._levels.setdefault(text, len(self._levels) - 1)

    def add(self, cells: tuple[str, ...]) -> None:
        if self._clock:
            values = self._clock.read(cells)
        else:  # the first cells show what a comma means, where this chunk alone might not
            values = parse_numbers([*self._first, *cells])[len(self._first) :]
        codes, rows = np.full(len(cells), OTHER, np.int16), np.flatnonzero(np.isnan(values))
        known, texts = self._levels, [cells[row] for row in rows.tolist()]
        codes[rows] = [known[text] if text in known else self._code(text) for text in texts]
        self._values.append(values)
        self._codes.append(codes)

    def finish(self) -> Column:
        values, codes = np.concatenate(self._values), np.concatenate(self._codes)
        self._values, self._codes = [], []
        levels, origin = list(self._levels)[1:], self._clock.origin if self._clock else None
        return Column(self._number, self._title, values, codes, levels, bool(self._clock), origin)


def _value_places(cells: list[str]) -> tuple[int, ...]:
    """The indices of the cells that hold a number or a time."""
    return tuple(i for i, cell in enumerate(cells[: _MOST_COLUMNS + 1]) if is_value(cell))


def _transposed(rows: Rows) -> Iterator[Row]:
    """A series written along one row, as a column."""
    long = [k for k, (_, cells) in enumerate(rows[:20]) if len(_value_places(cells[:20])) >= 10]
    if len(long) != 1 or len(rows) - long[0] > 3:
        return iter(rows)
    # A blank cell inside the row is a missing value.
    return (
        (line, [cell.strip("[] ")])
        for k, (line, cells) in enumerate(rows)
        for cell in "\0".join(cells).strip("\0").split("\0")
        if cell or k == long[0]
    )


def is_comment(cells: list[str]) -> bool:
    """Excel's #N/A and #DIV/0! are missing values, not comments."""
    return bool(cells) and cells[0][:1] == "#" and not _MISSING.fullmatch(cells[0])


def _count_bad_rows(above: list[list[str]], usual: tuple[int, ...], example: list[str]) -> int:
    """How many rows just above `example`, the first complete one, are data with a bad cell."""

    def is_bad_data(cells: list[str]) -> bool:
        same_text = any(cell and cell == other for cell, other in zip(cells, example, strict=False))
        return same_text or any(
            is_value(cells[j]) or _MISSING.fullmatch(cells[j]) for j in usual if j < len(cells)
        )

    count = next(
        (k for k, cells in enumerate(reversed(above)) if not is_bad_data(cells)), len(above)
    )
    header = above[-count - 1] if count < len(above) else []
    if len(header) > usual[-1] and header[usual[-1]]:
        return count
    # With no header over them, rows like "Age, 45" are notes about the recording.
    marked = (
        any(map(_MISSING.fullmatch, cells))
        or (len(cells) == len(example) and len(_value_places(cells)) >= max(len(usual) - 1, 2))
        for cells in reversed(above)
    )
    return next((k for k, missing in enumerate(marked) if not missing), len(above))


def _first_row(body: Rows, usual: tuple[int, ...]) -> int:
    """The first row of data. Summaries may stand above a header that names the intervals."""

    def opens_data(cells: list[str]) -> bool:
        wordy = any(len(c) > 12 and re.search("[A-Za-z]{3}", c) and ":" in c for c in cells[:1])
        return set(usual) <= set(_value_places(cells)) and not wordy

    def is_header(cells: list[str]) -> bool:
        return any(names_interval(cells[j]) for j in usual if j < len(cells)) and not _value_places(
            cells
        )

    def heads_a_table(k: int) -> bool:
        return sum(opens_data(cells) for _, cells in body[k + 1 : k + 14]) >= 10

    top = body[:600]
    header = next(
        (k for k, (_, cells) in enumerate(top) if is_header(cells) and heads_a_table(k)), 0
    )
    # Many rows of data above it make it the header of a second file that was joined on.
    unnamed = [opens_data(cells) and not cells[0][:1].isalpha() for _, cells in top[:header]]
    header = 0 if sum(unnamed) >= 20 else header
    first = next((k for k in range(header, len(body)) if opens_data(body[k][1])), 0)
    return first - _count_bad_rows(
        [cells for _, cells in body[header:first]], usual, body[first][1]
    )


def _titles(above: list[list[str]], width: int, last_value: int) -> list[str]:
    """Names and units may stand on two lines. A comment counts only where it is short."""
    headers = [c for c in above[-2:] if len(c) >= width or width > len(c) > last_value]
    if not (len(headers) == 2 and all(len(c) <= 6 or c[0] in "([" for c in headers[1])):
        headers = headers[-1:]
    headers = [c for c in headers if not (c[0].startswith("#") and len(c[0].split()) > 4)]
    return [
        " ".join(cells[j].lstrip("# ") for cells in headers if j < len(cells)).strip()
        for j in range(min(width, _MOST_COLUMNS))
    ]


def find_table(rows: Iterable[Row], name: str) -> ParsedTable:
    rest = iter(rows)
    rest = chain(_transposed(list(islice(rest, _HEAD))), rest)
    rest, notes = one_interval_a_row(list(islice(rest, _HEAD)), rest)
    head = list(islice(rest, _HEAD))
    body = [row for row in head if not is_comment(row[1])]
    sample = [cells for _, cells in body[:: max(1, len(body) // 500)]]
    patterns = Counter(places for cells in sample if (places := _value_places(cells)))
    if not patterns:
        raise BayesHRVError(
            f"{name}: no numbers found. Give a table of RR intervals or beat times."
        )
    usual = patterns.most_common(1)[0][0]  # where a row of data has its values
    if usual[-1] >= _MOST_COLUMNS:
        raise BayesHRVError(
            f"{name}: over {_MOST_COLUMNS} columns. Give a table with one beat or sample in each "
            "row. If each row is a whole recording or signal, transpose the table."
        )
    width = Counter(len(c) for c in sample if _value_places(c) == usual).most_common(1)[0][0]
    first = _first_row(body, usual)
    # Beside one long column, shorter ones may fill only the first rows.
    top = [_value_places(cells) for _, cells in body[first : first + _FEWEST_ROWS]]
    width = max(width, min(max(places, default=0) for places in top) + 1)
    above = [cells for _, cells in head[: head.index(body[first])]]
    builders = [
        _ColumnBuilder(j + 1, title, [c[j] for _, c in body[first : first + 500] if j < len(c)])
        for j, title in enumerate(_titles(above, width, usual[-1]))
    ]
    lines, count = [], 0
    for chunk in batched(chain(body[first:], rest), max(_CHUNK // len(builders), 1000)):
        # The test for # is inlined, to save a call on each row.
        chunk = tuple(r for r in chunk if not (r[1] and r[1][0][:1] == "#" and is_comment(r[1])))
        count += len(chunk)
        check_rows(count, count * len(builders), name)
        lines.append(np.array([line for line, _ in chunk], np.int32))
        by_column = zip_longest(*(cells for _, cells in chunk), fillvalue="")
        for builder in builders:
            builder.add(next(by_column, ("",) * len(chunk)))
    columns = [builder.finish() for builder in builders]
    return ParsedTable(
        columns, np.concatenate(lines), [" ".join(cells).strip() for cells in above], notes
    )
