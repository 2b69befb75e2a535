"""Chosen columns of a long text file, parsed a block at a time into arrays."""

import io
from collections.abc import Generator
from contextlib import closing
from itertools import islice

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.content import marked_encoding
from bayeshrv.io.ecg.sampled import Sampled, check_length
from bayeshrv.io.ecg.signal_file import SignalFile, as_floats
from bayeshrv.io.options import Options
from bayeshrv.io.table.cells import ClockReader, parse_numbers
from bayeshrv.io.table.text import filled_lines, split_lines
from bayeshrv.recording import Recording

HEAD_ROWS = 20_000
_BLOCK, _READ = 1 << 21, 1 << 16
_CHECKED_ROWS = 1000
_CUT = "The gzip file is cut off, so only what it holds is read."

type Cells = dict[int, np.ndarray | list[str]]  # by column: numbers, or the texts of a clock


def _blocks(file: SignalFile, warnings: list[str]) -> Generator[str]:
    """Whole lines, each ended by a line feed."""
    encoding = marked_encoding(file.head) or "utf-8-sig"
    with file.stream() as stream:
        text, rest, at_end = io.TextIOWrapper(stream, encoding, "replace", newline=""), "", False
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
    with closing(_blocks(file, [])) as blocks:
        return next(blocks).split("\n", HEAD_ROWS)[:-1]


def _by_cell(
    lines: list[str], first: int, separator: str | None, ecg: Sampled, name: str
) -> tuple[Cells, np.ndarray]:
    """As any table's cells are read, which is slow and takes every spelling."""
    filled = ((i, line) for i, line in filled_lines(lines, first) if line.lstrip()[:2] != "# ")
    rows = list(split_lines(filled, separator, name))
    cells: Cells = {}
    for number in ecg.columns:
        texts = [row[number - 1] if number <= len(row) else "" for _, row in rows]
        cells[number] = texts if number == _text_column(ecg) else parse_numbers(texts)
    return cells, np.array([line for line, _ in rows], np.int32)


def _text_column(ecg: Sampled) -> int | None:
    return ecg.clock.column if ecg.clock and ecg.clock.is_text else None


def _by_pandas(block: str, separator: str | None, ecg: Sampled) -> Cells | None:
    """The quick way, for a block in which every line is a row of plain numbers."""
    import pandas as pd

    in_text = _text_column(ecg)
    for decimal in ".," if separator != "," and "," in block else ".":
        try:
            frame = pd.read_csv(
                io.BytesIO(block.encode()),
                sep={None: "\x1f", " ": r"\s+"}.get(separator, separator),
                header=None,
                usecols=[number - 1 for number in ecg.columns],
                dtype={number - 1: str if number == in_text else float for number in ecg.columns},
                decimal=decimal,
                skipinitialspace=True,
            )
        except (ValueError, IndexError, TypeError):
            continue
        if len(frame) == block.count("\n"):
            return {
                k: frame[k - 1].fillna("").tolist()
                if k == in_text
                else as_floats(frame[k - 1].to_numpy())
                for k in ecg.columns
            }
    return None


def _agree(quick: np.ndarray | list[str], careful: np.ndarray | list[str]) -> bool:
    if isinstance(careful, list):
        return [text.strip() for text in islice(quick, len(careful))] == careful
    return np.allclose(quick[: careful.size], careful, rtol=1e-12, atol=0, equal_nan=True)


def _parse(
    block: str, first: int, separator: str | None, ecg: Sampled, name: str
) -> tuple[Cells, np.ndarray]:
    if "#" not in block and (quick := _by_pandas(block, separator, ecg)):
        careful, _ = _by_cell(block.split("\n", _CHECKED_ROWS)[:-1], first, separator, ecg, name)
        if all(_agree(quick[number], careful[number]) for number in quick):
            return quick, np.arange(first, first + block.count("\n"), dtype=np.int32)
    return _by_cell(block.split("\n")[:-1], first, separator, ecg, name)


def read_stream(
    file: SignalFile,
    ecg: Sampled,
    first_line: int,
    separator: str | None,
    options: Options,
    note: str,
) -> Recording:
    """The ECG whose rows start at `first_line`, counted from 1."""
    parts: dict[int, list[np.ndarray]] = {number: [] for number in ecg.columns}
    lines, warnings, clock, next_line = [], list[str](), ClockReader(), 1
    for block in _blocks(file, warnings):
        if next_line == 1:
            block, next_line = block.split("\n", first_line - 1)[-1], first_line
        first, next_line = next_line, next_line + block.count("\n")
        check_length(next_line - first_line, options.name)
        cells, numbers = _parse(block, first, separator, ecg, options.name)
        lines.append(numbers)
        for number, column in cells.items():
            values = clock.read(column) if isinstance(column, list) else column
            parts[number].append(as_floats(values, np.float32) if number == ecg.column else values)
    arrays = {number: np.concatenate(parts.pop(number)) for number in ecg.columns}
    numbers = np.concatenate(lines)
    lines.clear()
    return ecg.read(arrays, numbers, options, [note], warnings)
