"""Removal of the rows that are not the recording's beats.

These are a log's other events, whatever follows the table, padding between beats, and rows that a
logger wrote twice.
"""

from dataclasses import replace

import numpy as np

from bayeshrv._wording import list_first_few
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.table.column import BLANK, OTHER, Column, names_interval
from bayeshrv.io.table.flags import beat_labels, is_flag
from bayeshrv.io.table.layout import ParsedTable
from bayeshrv.io.table.timing import SECONDS_PER, lost_time, seconds_per_unit, steps_by
from bayeshrv.io.table.titles import names_condition
from bayeshrv.recording.assemble import describe_left_out
from bayeshrv.recording.units import guess_unit

_SLACK_S, _CLOCK_ERROR, _MOST_EXCESS = 2.0, 0.002, 0.04
_MOST_REPEATED = 0.7  # with more, the column is a sampled step function


def _named_event(events: Column, sizes: np.ndarray) -> int | None:
    """The most frequent kind of event whose name means an interval."""
    named = [k for k, text in enumerate(events.levels) if names_interval(text) and sizes[k] > 2]
    best = max(named, key=sizes.__getitem__, default=None)
    # "NN" among other labels marks the good rows of a table, and is no kind of event.
    return None if best is None or events.levels[best].lower() == "nn" else best


def _event_by_size(events: Column, sizes: np.ndarray, table: ParsedTable, name: str) -> int | None:
    """Where kinds of event alternate with values of different sizes, the kind that could be RR."""
    values = next((c for c in table.measurements if c.varies and c.names_nothing), None)
    common = np.flatnonzero(sizes > 5).tolist()
    if values is None or len(common) < 2 or np.count_nonzero(np.diff(events.codes)) < 10:
        return None
    parts = {k: values.take(events.codes == k).typical for k in common}
    if max(parts.values()) <= 3 * min(parts.values()):
        return None
    likely = [k for k, typical in parts.items() if guess_unit(typical)]
    if len(likely) != 1:
        raise BayesHRVError(
            f"{name}: column {values.label} mixes several kinds of measurement "
            f"({list_first_few(events.levels[k] for k in common)}). Keep only the intervals' rows."
        )
    return likely[0]


def only_beat_events(table: ParsedTable, name: str) -> ParsedTable:
    """In a log with several kinds of event, the rows of the kind that holds the intervals."""
    texts = [c for c in table.columns if not c.is_numeric and not names_condition(c.title)]
    for events in (c for c in texts if 1 < len(c.levels) < 50):
        sizes = np.bincount(events.codes[events.codes >= 0], minlength=len(events.levels))
        best = _named_event(events, sizes)
        if best is None and not (is_flag(events) and "type" not in events.words):
            best = _event_by_size(events, sizes, table, name)
        # A few other rows are a header that was repeated, or stray lines, and are counted later.
        if best is not None and np.delete(sizes, best).max() > 2:
            rows, event = events.codes == best, events.levels[best]
            note = f"Only the rows of {event!r}; {(~rows).sum():,} are other events."
            return table.take(rows, note).titled(event)
    return table


def without_other_clocks(table: ParsedTable, column: Column) -> ParsedTable:
    """Where recordings stand side by side with their own times, blanks the others' times."""
    others = [time for time in table.clocks if column.is_time or not steps_by(time, column)]
    if len(others) == len(table.clocks):
        return table
    rivals = [c for c in table.measurements if c is not column]
    return table.without([time for time in others if any(steps_by(time, c) for c in rivals)])


def without_what_follows(table: ParsedTable, column: Column) -> tuple[ParsedTable, tuple[str, ...]]:
    """Cuts where the column ends beside longer ones, or where another table begins below it."""
    filled = np.flatnonzero(column.codes != BLANK)
    if (beyond := table.lines.size - 1 - filled[-1]) >= 3 and not any(
        np.isfinite(time.values[-1]) for time in table.clocks if time.is_clock or time.names_time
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
            note = f"The table ends above line {table.lines[row]}."
            return table.take(np.arange(row), note), (warning,)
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


def without_padding(table: ParsedTable, column: Column) -> ParsedTable:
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
    for time in part.clocks:
        lost = lost_time(time.values, rr_s)
        # Had they been lost beats, the clock would show a loss at most of them.
        if lost is not None and np.count_nonzero(lost) < 0.2 * np.count_nonzero(np.diff(rows) > 1):
            return part
    if not table.clocks and (clock := _row_clock(rows, values)):
        kept = part.without([c for c in part.columns if c.is_time]).columns
        return replace(part, columns=[*kept, replace(clock, number=len(kept) + 1)])
    return table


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
    """Whether all the other rows have distinct stamps, and chance is no explanation."""
    time, column = time.take(~seen), column.take(~seen)
    if not seen.any() or column.values.size < 3 or not np.diff(time.finite).all():
        return False
    chance = np.mean(np.diff(column.values) == 0) + 1 / column.values.size
    return time.is_row_number or chance < 1e-4 ** (1 / seen.sum()) or steps_by(time, column)


def _repeats(time: Column, column: Column, lines: np.ndarray) -> np.ndarray | None:
    seen = np.zeros(lines.size, bool)
    rr_s = np.where(np.isnan(time.values), 0, column.likeliest_s.clip(0))
    if np.any(np.diff(time.finite) <= 0):
        seen = _seen_before(time.values, column.values, lines)
    if _are_surely_repeats(time, column, seen):
        return seen
    if time.is_row_number:
        return None
    either = seen | _stamped_again(time.values, column.values, lines)
    return next((rows for rows in (seen, either) if _outrun_the_clock(time, rr_s, rows)), None)


def warn_of_outrun(table: ParsedTable, rr_s: np.ndarray) -> list[str]:
    """A warning if the intervals still exceed the clock's span, as undetected duplicates do."""
    total_s, excesses = float(np.nansum(rr_s.clip(0))), []
    for time in table.clocks:
        steps = np.diff(time.finite).clip(0)
        if (span := steps.sum() + 2 * steps.max(initial=0)) > 0:
            excesses.append(total_s / (span * _seconds_per_unit(time, span, total_s)) - 1)
    if min(excesses, default=0) < _MOST_EXCESS:
        return []
    return [
        f"The intervals add up to {min(excesses):.0%} more than the clock shows, so some may have "
        "been logged twice. Check the file."
    ]


def _repeated_beats(table: ParsedTable, times: Column) -> np.ndarray | None:
    """Duplicate beat times, in adjacent rows or in a block. An isolated match may be chance.

    A rhythm note may share a beat's time, so the rows' labels must agree too.
    """
    letters = beat_labels(table.columns)
    labels = letters[0].codes - OTHER + 1 if letters else np.ones(table.lines.size)
    seen = _seen_before(times.values, labels, table.lines)
    is_adjacent = np.diff(times.values, prepend=np.nan) == 0
    seen &= is_adjacent | np.r_[seen[1:], False] | np.r_[False, seen[:-1]]
    return seen if 0 < seen.mean() < _MOST_REPEATED else None


def without_repeats(table: ParsedTable, column: Column) -> tuple[ParsedTable, tuple[str, ...]]:
    """The table without duplicated rows, and a warning that counts them.

    Two beats of one packet share their time stamp, and may have the same interval. So rows count as
    duplicates only where chance cannot explain them, or they make the intervals outrun the clock.
    """
    numbers = table.row_numbers
    for time in [column] if column.is_time else (*table.clocks, *numbers):
        is_own = time is column
        seen = _repeated_beats(table, time) if is_own else _repeats(time, column, table.lines)
        if seen is not None:
            rest = table.take(~seen, f"Column {time.label} shows repeated rows.")
            # A jump in the row numbers would now pass for a gap.
            rest = rest.without([c for c in numbers if c is not time])
            return rest, (describe_left_out("repeated row(s)", table.lines[seen], "line"),)
    return table, ()
