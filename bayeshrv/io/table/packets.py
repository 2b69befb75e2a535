"""Rows that hold several intervals, as a Bluetooth logger writes one row for each packet."""

import re
import statistics
from collections import Counter
from collections.abc import Iterator
from itertools import chain

import numpy as np

from bayeshrv.io.table.cells import Row, Rows, is_value
from bayeshrv.io.table.column import names_interval

_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_LIST = re.compile(r"[\[({]? *(?:\d+(?:\.\d+)?[ ;,|/]*)*[\])}]?")
_SAMPLE, _MOST_IN_A_PACKET = 600, 20


def _numbers(cells: list[str]) -> list[str] | None:
    """The numbers in these cells, or None if they hold anything else."""
    if all(len(cell) < 200 and _LIST.fullmatch(cell) for cell in cells):
        return [number for cell in cells for number in _NUMBER.findall(cell)]
    return None


def _is_list_of_intervals(fields: list[list[str]]) -> bool:
    """Whether rows hold different numbers of values, all of one size.

    The parts of "1 012" or "0,812" differ in size, or one has a leading zero.
    """
    packets = [numbers for cells in fields if (numbers := _numbers(cells))]
    several = [numbers for numbers in packets if len(numbers) > 1]
    if not several or len(packets) < 0.3 * len(fields):
        return False
    if any(re.match(r"0\d", number) for numbers in several for number in numbers):
        return False
    usual = statistics.median(float(numbers[0]) for numbers in packets)
    alike = [
        all(usual / 3 < float(number) < 3 * usual for number in numbers) for numbers in several
    ]
    near = [abs(float(numbers[1]) - float(numbers[0])) < 0.3 * usual for numbers in several]
    return statistics.mean(alike) > 0.8 and statistics.mean(near) > 0.5


def _is_wrapped(rows: list[list[str]]) -> bool:
    """Whether one series wraps over the rows: neighbours along a row are then the more alike."""
    numbers = [numbers for cells in rows if (numbers := _numbers(cells))][:-1]
    if len(numbers) < 4 or len(set(map(len, numbers))) > 1 or len(numbers[0]) < 2:
        return False
    block = np.array(numbers, float)
    along = max(np.abs(np.diff(block)).mean(), np.abs(block[1:, 0] - block[:-1, -1]).mean())
    return bool(along < 0.75 * np.abs(np.diff(block, axis=0)).mean())


def _are_packets(rows: list[list[str]], *, is_first: bool) -> bool:
    """Packets fill their fields from the left, and their size goes up and down.

    Recordings that stand side by side only ever end, or have a blank where a value was deleted.
    `is_first` says that no stamp or other field precedes them.
    """
    rows = [cells for cells in rows if any(cells)]
    sizes = np.array([sum(map(bool, cells)) for cells in rows])
    has_holes = any(not all(cells[:size]) for cells, size in zip(rows, sizes, strict=True))
    if has_holes or sizes.max() > _MOST_IN_A_PACKET:
        return False
    pairs = np.array([n[:2] for cells in rows if len(n := _numbers(cells) or []) > 1], float)
    along, down = np.abs(np.diff(pairs)).mean(), np.abs(np.diff(pairs[:, 0]))
    if down.size > 10 and along > 2 * down.mean():  # successive beats would be more alike
        return False
    if sizes[:10].min() < sizes.max():
        return bool(np.any(np.diff(sizes) > 0))
    return bool(np.count_nonzero(np.diff(sizes) > 0) > (0.04 * sizes.size if is_first else 2))


def _stem(title: str) -> str:
    return re.sub(r"[\W_\d]", "", title.lower())


def _find_field(data: list[list[str]], header: list[str]) -> slice | None:
    """The cells of a row that hold the packet's intervals."""
    widest = min(max(map(len, data)), 30)
    for j in range(widest):
        title = header[j] if j < len(header) else ""
        own = [cells[j : j + 1] for cells in data]
        marks = Counter(m for cell in own for m in set(re.findall(r"[\[(;| ,]", "".join(cell))))
        # A lone comma is a decimal one, unless the title says that the cell lists intervals.
        lists = marks.keys() - {","} or (
            marks and names_interval(title) and marks[","] < 0.9 * len(own)
        )
        further = {_stem(text) for text in header[j + 1 :]} - {""}
        rest = [cells[j:] for cells in data]
        counts = {sum(map(bool, cells)) for cells in rest} - {0}
        # The intervals spill into further fields if those vary in number, or have no titles.
        spills = len(counts) > 1 or (len(header) == j + 1 and names_interval(title))
        spills = spills and max(counts, default=0) > 1 and further <= {_stem(title)}
        if spills and _is_list_of_intervals(rest):
            in_order = _are_packets(rest, is_first=j == 0) or _is_wrapped(rest)
            return slice(j, None) if in_order else None
        bracketed = marks["["] > 0.9 * len(own) and all(map(_numbers, filter(_has_digit, own[:20])))
        if bracketed or (lists and _is_list_of_intervals(own)):
            return slice(j, j + 1)
    return None


def _has_digit(cells: list[str]) -> bool:
    return any(map(_NUMBER.search, cells))


def _unpacked(rows: Iterator[Row], field: slice) -> Iterator[Row]:
    for line, cells in rows:
        numbers = _numbers(cells[field])
        before, after = cells[: field.start], cells[field.stop or len(cells) :]
        if numbers is None:  # a header, or a bad cell, which is counted later
            yield line, [*before, *cells[field][:1], *after]
        else:  # an empty packet gives no row; the clock shows whether beats were lost
            yield from ((line, [*before, number, *after]) for number in numbers)


def one_interval_a_row(head: Rows, rest: Iterator[Row]) -> tuple[Iterator[Row], tuple[str, ...]]:
    """All the rows, with a packet's row repeated for each of its intervals, and a note if so."""
    rows = chain(head, rest)
    filled = [k for k, (_, cells) in enumerate(head) if _has_digit(cells[:30])]
    start = next(
        (k for k in filled if any(map(is_value, head[k][1][:30]))), filled[0] if filled else 0
    )
    header = head[start - 1][1] if start else []
    data = [head[k][1] for k in filled if k >= start and head[k][1][0][:1] != "#"]
    # A slow heart seldom has two beats in a packet, so the rows that look fullest are all taken.
    fullness = [-len("".join(cells).split()) - len(cells) for cells in data]
    fullest = sorted(range(10, len(data)), key=fullness.__getitem__)[:30]
    # The last row shows that a series was wrapped, or that columns are of unequal length.
    chosen = {*range(min(len(data), _SAMPLE)), *fullest, *range(len(data))[-1:]}
    data = [data[k] for k in sorted(chosen)]
    field = _find_field(data, header) if len(data) >= 5 else None
    if field is None:
        return rows, ()
    return _unpacked(rows, field), ("Rows hold several intervals, which are taken in order.",)
