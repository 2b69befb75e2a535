"""Which rows and which column of a table hold the beats."""

from itertools import takewhile

import numpy as np

from bayeshrv._wording import list_first_few
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.table.column import Column, names_interval
from bayeshrv.io.table.flags import is_flag
from bayeshrv.io.table.layout import Table
from bayeshrv.io.table.timing import is_steady
from bayeshrv.io.table.titles import names_condition
from bayeshrv.recording.units import guess_unit


def find_by_name_or_number(choice: str | int, names: list[str], what: str, source: str) -> int:
    """The index of a column or sheet that is given by name, or by number from 1."""
    wanted, folded = str(choice).strip().lower(), [name.strip().lower() for name in names]
    if isinstance(choice, str) and wanted in folded:
        return folded.index(wanted)
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    listed = ", ".join(f"{i} {name}".strip() for i, name in enumerate(names, 1))
    raise BayesHRVError(f"{source}: no {what} {choice!r}. Give --{what} one of: {listed}.")


def _named_event(events: Column, sizes: np.ndarray) -> int | None:
    named = [k for k, text in enumerate(events.levels) if names_interval(text) and sizes[k] > 2]
    best = max(named, key=sizes.__getitem__, default=None)
    # "NN" among other labels marks the good rows of a table, and is no kind of event.
    return None if best is None or events.levels[best].lower() == "nn" else best


def _event_by_size(events: Column, sizes: np.ndarray, table: Table, name: str) -> int | None:
    """Where kinds of event take turns with values of quite different sizes, the heart's kind."""
    values = next((c for c in measurements(table) if c.varies and c.names_nothing), None)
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


def only_beat_events(table: Table, name: str) -> Table:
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


def _is_heart_rate(column: Column, others: list[Column]) -> bool:
    """By its name, or because it is 60 s over another column."""
    return column.names_heart_rate or (
        not column.names_interval
        and 20 < column.typical < 250
        and any(agrees_with_rate(other, column) for other in others if other is not column)
    )


def agrees_with_rate(column: Column, bpm: Column) -> bool:
    return any(abs(column.typical * bpm.typical / minute - 1) < 0.1 for minute in (60, 60_000))


def _series(column: Column) -> np.ndarray:
    values = np.diff(column.values) if column.is_time else column.values
    return np.where(values > 0, values, np.nan)


def _same_beats(one: Column, other: Column) -> bool:
    """Whether two columns differ only in their unit, unlike raw and corrected intervals."""
    if one.is_time != other.is_time:
        return False
    ratio = _series(one) / _series(other)
    ratio = ratio[np.isfinite(ratio)]
    return bool(ratio.size and np.abs(ratio / np.median(ratio) - 1).max() < 0.02)


def _is_alike(one: Column, other: Column) -> bool:
    return one.typical / 2.5 < other.typical < 2.5 * one.typical


def steps_by(time: Column, column: Column) -> bool:
    """Whether a rising column steps by another's own values, in whatever units."""
    steps, values = _series(time)[:5000], _series(column)[:5001]
    follows = any(is_steady(steps / values[s], 0.004) for s in (slice(1, None), slice(None, -1)))
    return follows and not is_steady(steps, 1e-4)


def measurements(table: Table) -> list[Column]:
    """The columns of numbers that are neither times, row numbers nor flags."""
    numeric = [c for c in table.columns if c.is_numeric and not c.is_time and c.finite.size]
    return [c for c in numeric if not is_flag(c)]


def choose_column(table: Table, name: str) -> Column:
    """The likeliest column. Whether it really holds beats is judged afterwards."""
    numeric = measurements(table)
    times = [c for c in table.columns if c.is_numeric and c.is_time and not c.is_row_number]
    levels = [c for c in numeric if c.typical]
    in_bpm = {c.number - 1 for c in table.columns if c.where("bpm")[:1].all()}
    rates = [c for c in levels if _is_heart_rate(c, levels) or c.number in in_bpm]
    free = [c for c in levels if c not in rates and not (c.names_other or c.names_ecg)]
    varying = [c for c in free if c.varies]
    if rates and not any(c.names_interval or guess_unit(c.typical) for c in varying):
        raise BayesHRVError(
            f"{name}: it holds heart rate in bpm, from which intervals cannot be recovered. "
            "Export the RR intervals."
        )
    beat_times = [c for c in times if not is_steady(np.diff(c.finite[:5000]), 1e-4)]
    candidates = (
        [c for c in free if c.names_interval and (c in varying or not varying)]
        or [c for c in varying if any(steps_by(time, c) for time in times)]
        or [c for c in beat_times if c.names_beats]
        or [c for c in varying if guess_unit(c.typical)]
        or [c for c in numeric if c.names_ecg][:1]
        or varying
        or [c for c in numeric if c.varies and c not in rates and c.names_other][:1]
        or [c for c in times if c.is_clock or guess_unit(float(np.median(np.diff(c.finite))))]
        or times
        or free
        or numeric[:1]
    )
    if not candidates:
        raise BayesHRVError(
            f"{name}: no column of intervals or beat times. Name one with --column."
        )
    first = candidates[0]
    if first.names_interval:  # one title may stand above several columns
        untitled = takewhile(lambda c: not c.title and c in varying, table.columns[first.number :])
        candidates += [c for c in untitled if _is_alike(first, c)]
    rivals = [c for c in candidates if c.names_interval or c.names_nothing or c.is_time]
    # Under titles such as people's names, columns of one size are recordings side by side.
    alike = [c for c in candidates if _is_alike(first, c)]
    if max(len(rivals), len(alike)) > 1 and not all(_same_beats(first, c) for c in candidates[1:]):
        is_wide = len(candidates) > table.lines.size
        transpose = " If each row is a recording, transpose the table first." if is_wide else ""
        raise BayesHRVError(
            f"{name}: the columns {', '.join(c.label for c in candidates[:40])} could each hold "
            f"the beats. Choose one with --column.{transpose}"
        )
    return (rivals or candidates)[0]
