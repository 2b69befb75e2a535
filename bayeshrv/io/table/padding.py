"""Rows beside or below the beats that hold none: padding, and whatever follows the table."""

from dataclasses import replace

import numpy as np

from bayeshrv.io.table.choice import measurements, steps_by
from bayeshrv.io.table.column import BLANK, OTHER, Column
from bayeshrv.io.table.evidence import stamps_of
from bayeshrv.io.table.layout import Table
from bayeshrv.io.table.timing import lost_time


def without_other_clocks(table: Table, column: Column) -> Table:
    """Where recordings stand side by side, each with its own times, those of the others."""
    others = [time for time in stamps_of(table) if column.is_time or not steps_by(time, column)]
    if len(others) == len(stamps_of(table)):
        return table
    rivals = [c for c in measurements(table) if c is not column]
    return table.without([time for time in others if any(steps_by(time, c) for c in rivals)])


def without_what_follows(table: Table, column: Column) -> tuple[Table, tuple[str, ...]]:
    """Cuts where the column ends beside longer ones, or where another table begins below it."""
    filled = np.flatnonzero(column.codes != BLANK)
    if (beyond := table.lines.size - 1 - filled[-1]) >= 3 and not any(
        np.isfinite(time.values[-1])
        for time in stamps_of(table)
        if time.is_clock or time.names_time
    ):
        note = f"Column {column.label} ends {beyond:,} rows above the others."
        return table.take(np.arange(filled[-1] + 1), note), ()
    above, values = column.finite[:200], column.values
    for row in np.flatnonzero(column.codes >= 0)[:50].tolist():
        below = values[row:][np.isfinite(values[row:])]
        if row < 20 or below.size < 3 or not column.levels[column.codes[row]][:1].isalpha():
            continue
        if column.is_time:
            unlike = np.mean(np.diff(below) > 0) < 0.8 or below[0] < above[-1] > below[-1] * 10
        else:
            unlike = not 0.25 < np.median(below) / (np.median(above) or 1) < 4
        if unlike and np.isfinite(values[:row]).sum() > below.size / 10:
            warning = (
                f"Another table seems to begin at line {table.lines[row]}, so the "
                f"{values.size - row:,} rows from there on are left out."
            )
            return table.take(np.arange(row), f"The table ends above line {table.lines[row]}."), (
                warning,
            )
    return table, ()


def _row_clock(rows: np.ndarray, values: np.ndarray) -> Column | None:
    """In a channel that is sampled evenly, a beat's row is its time, in the unit of the values."""
    span = min(12, rows.size - 1)
    sums = np.convolve(values[1:], np.ones(span), "valid")
    per_row = float(np.median(sums / (rows[span:] - rows[:-span])))
    if np.mean(np.abs(np.diff(rows) * per_row - values[1:]) <= 1.1 * per_row) < 0.93:
        return None
    if np.median(values) < 1.8 * per_row:  # zeros at random would fit a row for each beat as well
        return None
    rate = round(1 / (per_row * (1e-3 if np.median(values) > 10 else 1.0)), 1)
    codes = np.full(rows.size, OTHER, np.int16)
    return Column(0, f"row at {rate:g} Hz", rows * per_row, codes, [], is_clock=False)


def without_padding(table: Table, column: Column) -> Table:
    """Takes out zeros and blanks that only fill the time between beats, and so are no gaps."""
    empty = (column.values == 0) | (column.codes == BLANK)
    rows = np.flatnonzero(~empty)
    if column.is_time or rows.size < 13 or empty[rows[0] :].sum() < 2:
        return table
    values = np.nan_to_num(column.values[rows])
    rr_s = np.nan_to_num(column.likeliest_s[rows])
    part = table.take(
        rows, f"{empty.sum():,} zero or blank rows lie between beats, and are no gaps."
    )
    for time in stamps_of(part):
        lost = lost_time(time.values, rr_s)
        # Had they been lost beats, the clock would show a loss at most of them.
        if lost is not None and np.count_nonzero(lost) < 0.2 * np.count_nonzero(np.diff(rows) > 1):
            return part
    if not stamps_of(table) and (clock := _row_clock(rows, values)):
        kept = part.without([c for c in part.columns if c.is_time]).columns
        return replace(part, columns=[*kept, replace(clock, number=len(kept) + 1)])
    return table
