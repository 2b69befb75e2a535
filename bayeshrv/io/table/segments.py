"""MindWare's IBI series: one recording that is cut into segments, with a column for each.

A cut falls between two beats, so the last value of one column and the first of the next are the two
parts of one interval.
"""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bayeshrv.io.options import Options
from bayeshrv.io.table.choice import find_by_name_or_number, measurements
from bayeshrv.io.table.column import Column
from bayeshrv.io.table.layout import Table
from bayeshrv.io.table.timing import UNKNOWN
from bayeshrv.recording import Recording
from bayeshrv.recording.assemble import from_intervals
from bayeshrv.recording.core import assembled

_ROUNDING_MS = 10.0  # of a segment's sum
_FEWEST_VALUES = 5


def with_numbered_titles(table: Table) -> Table:
    """Takes a first row of 1, 2, 3, or of subjects' numbers, for the columns' titles."""
    columns = [c for c in table.columns if c.is_numeric and np.isfinite(c.values[0])]
    if len(columns) < 2 or table.lines.size < _FEWEST_VALUES or any(c.title for c in columns[1:]):
        return table
    first, typical = np.array([(c.values[0], c.typical) for c in columns]).T
    steps, is_unlike = np.diff(first), np.abs(first - typical) > 0.2 * typical
    counts = steps.min() >= 1 and np.median(steps) == 1 and is_unlike.mean() >= 0.75
    are_codes = first.min() > 0 and np.all((first < 0.4 * typical) | (first > 4 * typical))
    if np.any(first % 1) or not (counts or (are_codes and np.unique(first).size > 2)):
        return table
    rest = table.take(np.arange(1, table.lines.size), f"Line {table.lines[0]} numbers the columns.")
    if any(c.is_time for c in rest.columns if c.is_numeric) and not all(
        c.is_time for c in rest.columns if c.is_numeric
    ):
        return table  # a clock may well start at 0 beside a placeholder of 1
    # Numbers from 0 would clash with --column, which counts from 1.
    titles = {c.number: f"{c.values[0]:.0f}" for c in columns if first[0] > 0}
    return replace(rest, columns=[replace(c, title=titles.get(c.number, "")) for c in rest.columns])


def _values(column: Column) -> np.ndarray:
    return column.values[: np.flatnonzero(np.isfinite(column.values))[-1] + 1]


def _number(column: Column) -> int | None:
    match = re.fullmatch(r"(?:seg\w*\W*?|)(\d+)", column.title, re.IGNORECASE)
    return int(match[1]) if match else None


def _find_segments(table: Table) -> list[Column]:
    """The columns, if they begin and end with parts of intervals, and are numbered or add up."""
    columns = measurements(table)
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


def read_segments(table: Table, options: Options, *assumptions: str) -> Recording | None:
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
