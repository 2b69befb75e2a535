"""Rows that a logger wrote twice.

Two beats of one packet share their time stamp, and may well have the same interval. So rows count
as repeats only where chance cannot explain them, or where they make the intervals outrun the clock.
"""

import numpy as np

from bayeshrv.io.table.choice import steps_by
from bayeshrv.io.table.column import OTHER, Column
from bayeshrv.io.table.evidence import stamps_of
from bayeshrv.io.table.flags import beat_labels
from bayeshrv.io.table.layout import Table
from bayeshrv.io.table.timing import SECONDS_PER, seconds_per_unit
from bayeshrv.recording.assemble import describe_left_out

_SLACK_S, _CLOCK_ERROR, _MOST_EXCESS = 2.0, 0.002, 0.04
_MOST_REPEATED = 0.7  # with more, the column is a sampled step function


def _seen_before(stamps: np.ndarray, values: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Whether an earlier line has the same stamp and the same interval."""
    order = np.lexsort((values, stamps))
    is_new = np.r_[True, (np.diff(stamps[order]) != 0) | (np.diff(values[order]) != 0)]
    first = order[np.maximum.accumulate(np.where(is_new, np.arange(order.size), 0))]
    seen = np.zeros(order.size, bool)
    seen[order] = lines[order] > lines[first]
    return seen & (values > 0)


def _stamped_again(stamps: np.ndarray, values: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Whether the line before has the same interval, and a stamp that is only slightly earlier."""
    steps, is_same = np.diff(stamps), np.diff(values) == 0
    usual = np.nanmedian(steps[~is_same]) if np.isfinite(steps[~is_same]).any() else 0.0
    return np.r_[False, is_same & (steps < 0.3 * usual) & (np.diff(lines) > 0)] & (values > 0)


def _seconds_per_unit(time: Column, span: float, total_s: float) -> float:
    by_sum = min(SECONDS_PER, key=lambda s: abs(np.log(s * span / total_s)))
    return by_sum if time.is_clock else seconds_per_unit(time) or by_sum  # hh:mm reads as mm:ss


def _outrun_the_clock(time: Column, rr_s: np.ndarray, seen: np.ndarray) -> bool:
    """Whether the intervals exceed the time by about the sum of the rows that were seen before."""
    steps = np.diff(np.maximum.accumulate(time.take(~seen).finite))
    if not (seen.any() and steps.any()):
        return False
    tick, total_s, repeated_s = np.median(steps[steps > 0]), np.nansum(rr_s), rr_s[seen].sum()
    span = np.where(steps > 3 * tick, tick, steps).sum() + tick  # without the gaps
    scale = _seconds_per_unit(time, span, total_s - repeated_s)
    slack_s = max(_SLACK_S, 2 * tick * scale) + _CLOCK_ERROR * total_s
    excess_s = total_s - span * scale
    # Bluetooth's ticks of 1/1024 s also outrun the clock, if they are taken for ms.
    misfit_s = abs(total_s / 1.024 - span * scale)
    are_ticks = misfit_s < min(slack_s, abs(excess_s - repeated_s) + tick * scale)
    return bool(slack_s < excess_s and 0.5 < excess_s / repeated_s < 1.5 and not are_ticks)


def _are_surely_repeats(time: Column, column: Column, seen: np.ndarray) -> bool:
    """Where every other beat has a stamp or a number of its own."""
    time, column = time.take(~seen), column.take(~seen)
    if not seen.any() or column.values.size < 3 or not np.diff(time.finite).all():
        return False
    chance = np.mean(np.diff(column.values) == 0) + 1 / column.values.size
    return time.is_row_number or chance < 1e-4 ** (1 / seen.sum()) or steps_by(time, column)


def _repeats(time: Column, column: Column, lines: np.ndarray) -> np.ndarray | None:
    seen, rr_s = (
        np.zeros(lines.size, bool),
        np.where(np.isnan(time.values), 0, column.likeliest_s.clip(0)),
    )
    if np.any(np.diff(time.finite) <= 0):
        seen = _seen_before(time.values, column.values, lines)
    if _are_surely_repeats(time, column, seen):
        return seen
    if time.is_row_number:
        return None
    either = seen | _stamped_again(time.values, column.values, lines)
    return next((rows for rows in (seen, either) if _outrun_the_clock(time, rr_s, rows)), None)


def warn_of_outrun(table: Table, rr_s: np.ndarray) -> list[str]:
    """For repeats that could not be told from beats."""
    total_s, excesses = float(np.nansum(rr_s.clip(0))), []
    for time in stamps_of(table):
        steps = np.diff(time.finite).clip(0)
        if (span := steps.sum() + 2 * steps.max(initial=0)) > 0:
            excesses.append(total_s / (span * _seconds_per_unit(time, span, total_s)) - 1)
    if min(excesses, default=0) < _MOST_EXCESS:
        return []
    return [
        f"The intervals add up to {min(excesses):.0%} more than the clock shows, so some may have "
        "been logged twice. Check the file."
    ]


def _repeated_beats(table: Table, times: Column) -> np.ndarray | None:
    """Duplicate beat times, in adjacent rows or in a block. An isolated match may be chance.

    A rhythm note may share a beat's time, so the rows' labels must agree too.
    """
    letters = beat_labels(table.columns)
    labels = letters[0].codes - OTHER + 1 if letters else np.ones(table.lines.size)
    seen = _seen_before(times.values, labels, table.lines)
    is_adjacent = np.diff(times.values, prepend=np.nan) == 0
    seen &= is_adjacent | np.r_[seen[1:], False] | np.r_[False, seen[:-1]]
    return seen if 0 < seen.mean() < _MOST_REPEATED else None


def without_repeats(table: Table, column: Column) -> tuple[Table, tuple[str, ...]]:
    """The table without them, and a warning that counts them."""
    numbers = [c for c in table.columns if c.is_numeric and c.is_row_number]
    for time in [column] if column.is_time else (*stamps_of(table), *numbers):
        is_own = time is column
        seen = _repeated_beats(table, time) if is_own else _repeats(time, column, table.lines)
        if seen is not None:
            rest = table.take(~seen, f"Column {time.label} shows repeated rows.")
            # A jump in the row numbers would now pass for a gap.
            rest = rest.without([c for c in numbers if c is not time])
            return rest, (describe_left_out("repeated row(s)", table.lines[seen], "line"),)
    return table, ()
