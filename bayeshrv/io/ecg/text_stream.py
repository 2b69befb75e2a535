"""Chosen columns of a long text file, parsed a block at a time into arrays."""

import io
import math
import re
import sys
from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import groupby, islice
from operator import itemgetter

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.content import marked_encoding
from bayeshrv.io.ecg.sampled import TableSignal, check_length
from bayeshrv.io.ecg.signal_file import SignalFile, as_floats
from bayeshrv.io.table.cells import ClockReader, parse_numbers
from bayeshrv.io.table.text import filled_lines, split_lines

HEAD_ROWS = 20_000
_BLOCK, _READ = 1 << 21, 1 << 16
_CHECKED_ROWS = 1000
_CUT = "The gzip file is cut off, so only what it holds is read."

type Cells = dict[int, np.ndarray | list[str]]  # by column: numbers, or the texts of a clock


def _encoding(file: SignalFile) -> str:
    is_utf8 = "\ufffd" not in file.head.decode("utf-8", "replace")[:-1]  # the last may be cut
    return marked_encoding(file.head) or ("utf-8-sig" if is_utf8 else "cp1252")


def head_text(file: SignalFile) -> str:
    return file.head.decode(_encoding(file), "replace").replace("\r", "\n")


def text_blocks(file: SignalFile, warnings: list[str]) -> Generator[str]:
    """Whole lines, each ended by a line feed."""
    with file.stream() as stream:
        text = io.TextIOWrapper(stream, _encoding(file), "replace", newline="")
        rest, at_end = "", False
        while not at_end:
            parts = [rest]
            try:
                while len(parts) <= _BLOCK // _READ and not at_end:
                    parts.append(text.read(_READ))
                    at_end = not parts[-1]
            except EOFError:
                warnings.append(_CUT)
                at_end = True
            block = "".join(parts)
            if at_end:
                block, rest = block.rstrip("\0\x1a\r\n") + "\n", ""
            else:  # a last carriage return may belong to a line feed in the next block
                end = block.rfind("\n") + 1 or block.rfind("\r", 0, -2) + 1
                block, rest = block[:end], block[end:]
            if not block:
                raise BayesHRVError(
                    f"{file.path.name}: a line is over {_BLOCK:,} characters long. Give an ECG "
                    "with one sample in each row."
                )
            if "\r" in block:
                block = block.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            yield block.replace("\ufeff", "")


def first_lines(file: SignalFile) -> list[str]:
    with closing(text_blocks(file, [])) as blocks:
        return next(blocks).split("\n", HEAD_ROWS)[:-1]


@dataclass(frozen=True)
class LineSpan:
    """The lines from `first` up to `end`, and the columns to parse in them. Both count from 1.

    The columns `exact` hold times or counters, for which single precision is too coarse.
    """

    first: int
    separator: str | None
    columns: Sequence[int]
    exact: Collection[int]
    text_clock: int | None
    end: int


def span_of(
    ecgs: Sequence[TableSignal], first: int, separator: str | None, end: int = sys.maxsize
) -> LineSpan:
    """The span that holds these signals, which share any clock."""
    clock, columns = ecgs[0].clock, sorted({number for ecg in ecgs for number in ecg.columns})
    exact = set(columns) - {ecg.column for ecg in ecgs}
    text_clock = clock.column if clock and clock.is_text else None
    return LineSpan(first, separator, columns, exact, text_clock, end)


def _by_cell(lines: list[str], first: int, span: LineSpan, name: str) -> tuple[Cells, np.ndarray]:
    """As any table's cells are read, which is slow and takes every spelling."""
    filled = ((i, line) for i, line in filled_lines(lines, first) if line.lstrip()[:2] != "# ")
    rows = list(split_lines(filled, span.separator, name))
    cells: Cells = {}
    for number in span.columns:
        texts = [row[number - 1] if number <= len(row) else "" for _, row in rows]
        cells[number] = texts if number == span.text_clock else parse_numbers(texts)
    return cells, np.array([line for line, _ in rows], np.int32)


def _by_pandas(block: str, span: LineSpan) -> Cells | None:
    """The quick way, for a block in which every line is a row of plain numbers."""
    import pandas as pd

    for decimal in ".," if span.separator != "," and "," in block else ".":
        try:
            frame = pd.read_csv(
                io.BytesIO(block.encode()),
                sep={None: "\x1f", " ": r"\s+"}.get(span.separator, span.separator),
                header=None,
                usecols=[k - 1 for k in span.columns],
                dtype={k - 1: str if k == span.text_clock else float for k in span.columns},
                decimal=decimal,
                skipinitialspace=True,
            )
        except (ValueError, IndexError, TypeError):
            continue
        if len(frame) == block.count("\n"):
            return {
                k: frame[k - 1].fillna("").tolist()
                if k == span.text_clock
                else as_floats(frame[k - 1].to_numpy())
                for k in span.columns
            }
    return None


def _agree(quick: np.ndarray | list[str], careful: np.ndarray | list[str]) -> bool:
    if isinstance(careful, list):
        return [text.strip() for text in islice(quick, len(careful))] == careful
    return np.allclose(quick[: careful.size], careful, rtol=1e-12, atol=0, equal_nan=True)


def _parse(block: str, first: int, span: LineSpan, name: str) -> tuple[Cells, np.ndarray]:
    has_comment_line = "#" in block and re.search(r"(?m)^[ \t]*#", block)
    if not has_comment_line and (quick := _by_pandas(block, span)):
        careful, _ = _by_cell(block.split("\n", _CHECKED_ROWS)[:-1], first, span, name)
        if all(_agree(quick[number], careful[number]) for number in quick):
            return quick, np.arange(first, first + block.count("\n"), dtype=np.int32)
    return _by_cell(block.split("\n")[:-1], first, span, name)


def _pieces(
    file: SignalFile, spans: Sequence[LineSpan], warnings: list[str]
) -> Iterator[tuple[int, int, str]]:
    """The spans' text a block at a time, with the index of its span and its first line."""
    index, end = 0, 1
    for block in text_blocks(file, warnings):
        first, end, lines = end, end + block.count("\n"), list[str]()
        while index < len(spans) and (low := max(spans[index].first, first)) < end:
            high = min(spans[index].end, end)
            if (low, high) == (first, end):
                yield index, first, block
            elif low < high:
                lines = lines or block.split("\n")
                yield index, low, "\n".join(lines[low - first : high - first]) + "\n"
            if spans[index].end > end:
                break
            index += 1


def read_spans(
    file: SignalFile,
    spans: Sequence[LineSpan],
    name: str,
    warnings: list[str],
    most: float = math.inf,
) -> Iterator[tuple[int, dict[int, np.ndarray], np.ndarray]]:
    """The index, the columns and the line numbers of each span that has lines, in one pass.

    The spans are in order. Reading stops at the end of the block that holds row number `most`.
    """
    n_rows = 0
    for index, pieces in groupby(_pieces(file, spans, warnings), itemgetter(0)):
        span, lines, clock = spans[index], [], ClockReader()
        parts: dict[int, list[np.ndarray]] = {number: [] for number in span.columns}
        for _, first, block in pieces:
            check_length(n_rows := n_rows + block.count("\n"), name)
            cells, numbers = _parse(block, first, span, name)
            lines.append(numbers)
            for number, column in cells.items():
                values = clock.read(column) if isinstance(column, list) else column
                is_exact = number in span.exact
                parts[number].append(values if is_exact else as_floats(values, np.float32))
            if n_rows >= most:
                break
        arrays = {number: np.concatenate(parts.pop(number)) for number in span.columns}
        numbers = np.concatenate(lines)
        lines.clear()
        yield index, arrays, numbers
        if n_rows >= most:
            return
