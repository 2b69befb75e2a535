"""Which column of a table holds the beats."""

from itertools import takewhile

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.table.column import BLANK, Column
from bayeshrv.io.table.layout import ParsedTable
from bayeshrv.io.table.timing import is_steady, steps_by
from bayeshrv.io.table.titles import find_by_name_or_number
from bayeshrv.recording.units import guess_unit


def _is_heart_rate(column: Column, others: list[Column]) -> bool:
    """By its name, or because it is 60 s over another column."""
    return column.names_heart_rate or (
        not column.names_interval
        and 20 < column.typical < 250
        and any(agrees_with_rate(other, column) for other in others if other is not column)
    )


def agrees_with_rate(column: Column, bpm: Column) -> bool:
    return any(abs(column.typical * bpm.typical / minute - 1) < 0.1 for minute in (60, 60_000))


def _same_beats(one: Column, other: Column) -> bool:
    """Whether two columns differ only in their unit, unlike raw and corrected intervals."""
    if one.is_time != other.is_time:
        return False
    ratio = one.intervals / other.intervals
    ratio = ratio[np.isfinite(ratio)]
    return bool(ratio.size and np.abs(ratio / np.median(ratio) - 1).max() < 0.02)


def _is_alike(one: Column, other: Column) -> bool:
    return one.typical / 2.5 < other.typical < 2.5 * one.typical


def named_column(table: ParsedTable, choice: str | int, name: str) -> Column:
    titles = [c.title for c in table.columns]
    column = table.columns[find_by_name_or_number(choice, titles, "column", name)]
    if column.names_heart_rate or not column.is_numeric or (column.codes == BLANK).all():
        raise BayesHRVError(
            f"{name}: column {column.label} holds heart rate or text, not intervals. "
            "Choose another --column."
        )
    return column


def choose_column(table: ParsedTable, name: str) -> Column:
    """The likeliest column. Whether it really holds beats is judged afterwards."""
    numeric, times = table.measurements, table.clocks
    positive = [c for c in numeric if c.typical]
    in_bpm = {c.number - 1 for c in table.columns if c.where("bpm")[:1].all()}
    rates = [c for c in positive if _is_heart_rate(c, positive) or c.number in in_bpm]
    eligible = [c for c in positive if c not in rates and not (c.names_other or c.names_ecg)]
    varying = [c for c in eligible if c.varies]
    if rates and not any(c.names_interval or guess_unit(c.typical) for c in varying):
        raise BayesHRVError(
            f"{name}: it holds heart rate in bpm, from which intervals cannot be recovered. "
            "Export the RR intervals."
        )
    beat_times = [c for c in times if not is_steady(np.diff(c.finite[:5000]), 1e-4)]
    # From the strongest evidence to the weakest. The later ones are there so that the refusal
    # which follows can say what the column holds instead.
    candidates = (
        [c for c in eligible if c.names_interval and (c in varying or not varying)]
        or [c for c in varying if any(steps_by(time, c) for time in times)]
        or [c for c in beat_times if c.names_beats]
        or [c for c in varying if guess_unit(c.typical)]
        or [c for c in numeric if c.names_ecg][:1]
        or varying
        or [c for c in numeric if c.varies and c not in rates and c.names_other][:1]
        or [c for c in times if c.is_clock or guess_unit(float(np.median(np.diff(c.finite))))]
        or times
        or eligible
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
