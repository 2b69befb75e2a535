"""MindWare's IBI series: one recording that is cut into segments, with a column for each.

A cut falls between two beats, so the last value of one column and the first of the next are the two
parts of one interval.
"""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bayeshrv.io.options import Options
from bayeshrv.io.table.column import Column
from bayeshrv.io.table.layout import ParsedTable
from bayeshrv.io.table.timing import UNKNOWN
from bayeshrv.io.table.titles import find_by_name_or_number
from bayeshrv.recording import Recording
from bayeshrv.recording.assemble import from_intervals
from bayeshrv.recording.core import assembled

_ROUNDING_MS = 10.0  # of a segment's sum
_FEWEST_VALUES = 5


def _values(column: Column) -> np.ndarray:
    """Without the blanks below a short column."""
    return column.values[: np.flatnonzero(np.isfinite(column.values))[-1] + 1]


def _number(column: Column) -> int | None:
    match = re.fullmatch(r"(?:seg\w*\W*?|)(\d+)", column.title, re.IGNORECASE)
    return int(match[1]) if match else None


def _find_segments(table: ParsedTable) -> list[Column]:
    """The columns, if two of three signs show that they are segments.

    Their sums are the same whole number of seconds, their titles are numbers, and their first and
    last values are short, as parts of intervals are.
    """
    columns = table.measurements
    if len(columns) == 1 and columns[0].values[0] == 1 and not columns[0].title:
        columns = [replace(columns[0].take(np.arange(1, table.lines.size)), title="1")]
    parts = [_values(c) for c in columns if c.finite.size]
    if not parts or any(p.size < _FEWEST_VALUES or np.isnan(p[0]) for p in parts):
        return []
    sums = np.array([np.nansum(part) for part in parts[: max(len(parts) - 1, 2)]])
    add_up = bool(np.all(np.abs(sums - np.round(sums[0], -3)) <= _ROUNDING_MS) and sums[0] > 5000)
    is_numbered = all(_number(column) is not None for column in columns)
    if len(columns) == 1:
        return columns if add_up and is_numbered else []
    ends = np.array(
        [part[[0, -1]] / c.typical for part, c in zip(parts, columns, strict=True) if c.typical]
    )
    are_parts = ends.size > 0 and ends.mean() < 0.85 and ends.mean(axis=0).max() < 0.95
    return columns if add_up + is_numbered + are_parts >= 2 else []


def _joints(columns: list[Column]) -> np.ndarray:
    """The interval across each cut. It is NaN where the two parts do not make a likely one."""
    parts = [_values(column) for column in columns]
    inner = [part[1:-1] for part in parts]
    residuals = np.concatenate([np.diff(values, 2) / 2 for values in inner])
    usual = np.nanmedian(np.concatenate(inner))
    tolerance = max(6 * np.nanmedian(np.abs(residuals)), 0.1 * usual)
    joints = np.array([one[-1] + other[0] for one, other in pairwise(parts)])
    expected = np.array([(one[-1] + other[0]) / 2 for one, other in pairwise(inner)])
    numbers = np.array([_number(column) or column.number for column in columns])
    return np.where(
        (np.abs(joints - expected) <= tolerance) & (np.diff(numbers) == 1), joints, np.nan
    )


def read_segments(table: ParsedTable, options: Options, *assumptions: str) -> Recording | None:
    """All segments in turn, or the one that `--column` names.

    It is None for any other table, and for segments that do not follow each other.
    """
    if not (columns := _find_segments(table)):
        return None
    if options.column is not None:
        titles = [column.title for column in table.columns]
        number = find_by_name_or_number(options.column, titles, "column", options.name) + 1
        if not (columns := [column for column in columns if column.number == number]):
            return None
    joints = _joints(columns)
    if (n_gaps := int(np.isnan(joints).sum())) > 0.3 * joints.size:
        return None
    series, lines, lost_s = [], [], []
    for column, joint in zip(columns, np.r_[np.nan, joints], strict=True):
        values = np.r_[joint, _values(column)[1:-1]]
        rows = np.arange(int(np.isnan(joint)), values.size)
        series.append(values[rows])
        lines.append(table.lines[rows])
        lost_s.append(np.where((rows == 1) & np.isnan(joint), UNKNOWN, 0.0))
    fields = from_intervals(
        np.concatenate(series),
        name=options.name,
        unit=options.unit,
        rate=options.rate,
        lines=np.concatenate(lines),
        lost_s=np.concatenate(lost_s),
    )
    if n_gaps:
        fields["reading_warnings"] += (
            f"{n_gaps} segment(s) do not continue the one before, and follow a gap of unknown "
            "length. --column reads one segment.",
        )
    note = (
        f"{len(columns)} segment(s) of an IBI series, a column for each. The parts of "
        f"{joints.size - n_gaps} cut interval(s) are joined, and {2 + 2 * n_gaps} are left out."
    )
    return assembled(fields, *assumptions, note, *table.notes)
