"""Recordings that are stacked or interleaved in a long table, and must not be read as one."""

from collections.abc import Iterator

import numpy as np

from bayeshrv._wording import list_first_few
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.table.column import BLANK, Column, fill_forward
from bayeshrv.io.table.flags import beat_labels, is_flag, read_flags
from bayeshrv.io.table.layout import ParsedTable
from bayeshrv.io.table.timing import lost_time
from bayeshrv.io.table.titles import names_condition, names_subject

_FEWEST_ROWS, _FEWEST_UNTITLED = 10, 20  # of one recording
_LONGEST_PAUSE = 300  # in beats, between two conditions of one recording
_MOST_INTERLEAVED = 50  # recordings in one log
# What changes in the course of one recording.
_WITHIN = {
    "stage", "sleep", "rhythm", "activity", "event", "marker", "comment", "note", "notes", "lap",
    "segment", "window", "hour", "minute", "min", "battery",
}  # fmt: skip


def _levels(column: Column) -> np.ndarray:
    """A number for each row's cell. A blank continues the cell above, as merged cells do."""
    cells = np.where(np.isnan(column.values), -1e100 * (3.0 + column.codes), column.values)
    return fill_forward(cells, column.codes != BLANK)


def _first_rows(column: Column, fewest: int) -> np.ndarray:
    """The first row of each level with at least `fewest` rows, if such levels cover most rows."""
    _, firsts, sizes = np.unique(_levels(column), return_index=True, return_counts=True)
    common = sizes >= fewest
    return np.sort(firsts[common]) if sizes[common].sum() > 0.8 * sizes.sum() else firsts[:0]


def _refusal(
    column: Column, firsts: np.ndarray, name: str, what: str, or_else: str
) -> BayesHRVError:
    cells = column.take(firsts)
    texts = [
        text if np.isnan(x) else f"{x:g}"
        for x, text in zip(cells.values, cells.texts(), strict=True)
    ]
    return BayesHRVError(
        f"{name}: column {column.label} divides the rows among several {what} "
        f"({list_first_few(texts)}), so the table is not one recording. `bayeshrv batch` reads it "
        f"as a cohort{or_else}."
    )


def require_one_subject(table: ParsedTable, name: str) -> None:
    for column in (c for c in table.columns if names_subject(c.title)):
        if (firsts := _first_rows(column, _FEWEST_ROWS)).size > 1:
            raise _refusal(column, firsts, name, "subjects", "; or save one subject's rows alone")
    for column in (c for c in table.numeric if c.values.size > 2 * _FEWEST_ROWS):
        headings = [text for text in column.levels if names_subject(text.rstrip("0123456789 :"))]
        rows = np.flatnonzero(column.where(*map(str.lower, headings))[_FEWEST_ROWS:-_FEWEST_ROWS])
        if rows.size:
            raise BayesHRVError(
                f"{name}: another subject seems to begin at line "
                f"{table.lines[rows[0] + _FEWEST_ROWS]}, so the table is not one recording. Save "
                "each in a file of its own, or add a column subject for `bayeshrv batch`."
            )


def _is_in_blocks(column: Column, table: ParsedTable, beats: Column) -> bool:
    """Whether a column with no known title labels the rows, with each label in one block."""
    is_label = not column.is_numeric and bool(column.words & {"label", "class", "type"})
    is_known = column.words & _WITHIN or column.names_time or column.names_heart_rate
    if column is beats or is_known or (is_flag(column) and not is_label) or beat_labels([column]):
        return False
    if np.mean(column.codes == BLANK) > 0.1 or read_flags([column], table.lines.size).notes:
        return False
    if column.is_numeric and (column.is_clock or np.any(column.finite % 1)):
        return False
    levels = _levels(column)
    n_blocks = 1 + np.count_nonzero(np.diff(levels))
    if n_blocks > table.lines.size / _FEWEST_UNTITLED or n_blocks > 1.2 * np.unique(levels).size:
        return False
    # A clock in minutes looks the same.
    return not column.is_numeric or lost_time(column.values, beats.likeliest_s) is None


def _refuse_interleaved(column: Column, clocks: list[Column], beats: Column, name: str) -> None:
    """Where a clock matches the intervals of each label in `column`, but not all of them pooled."""
    firsts = _first_rows(column, _FEWEST_UNTITLED)
    if not 1 < firsts.size <= _MOST_INTERLEAVED:
        return
    levels, rr_s = _levels(column), beats.likeliest_s
    for clock in (c for c in clocks if lost_time(c.values, rr_s) is None):
        by_label = (levels == level for level in levels[firsts])
        if all(lost_time(clock.values[rows], rr_s[rows]) is not None for rows in by_label):
            raise _refusal(column, firsts, name, "recordings", " if that column is titled subject")


def _pauses(clock: Column, rows: np.ndarray) -> np.ndarray:
    """The clock's step into each of these rows, in units of its mean step from row to row."""
    known = np.flatnonzero(np.isfinite(clock.values))
    steps = np.diff(clock.values[known])
    across = np.unique(np.searchsorted(known, rows).clip(1, steps.size) - 1)
    usual = np.delete(steps, across).clip(0).sum() / steps.size
    return steps[across] / (usual or np.inf)


def _warn_of_second_header(table: ParsedTable, beats: Column) -> list[str]:
    lines = table.lines[beats.where(beats.title.lower())].tolist()
    if not (beats.title and lines):
        return []
    return [
        f"The header comes again at line {list_first_few(lines)}, so the table may hold several "
        "recordings. If so, save each in a file of its own."
    ]


def _warn_of_restarts(clocks: list[Column]) -> Iterator[str]:
    for clock in (c for c in clocks if c.names_time):
        since = clock.finite - clock.finite[0]
        restarts = (since[1:-1] < 0.1 * since[:-2]) & (since[2:] < 0.2 * since[:-2])
        if n := np.count_nonzero(restarts & (since[:-2] > 0)):
            yield (
                f"The times in column {clock.label} start again {n} time(s), so the table may hold "
                "several recordings. If so, add a column subject, and use `bayeshrv batch`."
            )


def require_one_session(table: ParsedTable, beats: Column, name: str) -> tuple[str, ...]:
    """Conditions belong to one recording only if a clock runs on through them. Gives warnings."""
    labels = [c for c in table.columns if names_condition(c.title) and c is not beats]
    others = [c for c in table.columns if c not in labels and _is_in_blocks(c, table, beats)]
    clocks = [c for c in table.clocks if c not in labels + others and c.finite.size > 2]
    clocks = [c for c in clocks if not names_subject(c.title)]
    if clocks and not beats.is_time:
        for column in (c for c in table.columns if c is not beats and not c.is_time):
            _refuse_interleaved(column, clocks, beats, name)
    warnings = []
    for column in labels + others:
        is_titled = column in labels
        firsts = _first_rows(column, _FEWEST_ROWS if is_titled else _FEWEST_UNTITLED)
        if firsts.size < 2:
            continue
        changes = 1 + np.flatnonzero(np.diff(_levels(column)))
        longest = _LONGEST_PAUSE if is_titled else np.inf
        pauses = (_pauses(clock, changes) for clock in clocks)
        if not any(np.all((pause >= 0) & (pause < longest)) for pause in pauses):
            retitle = "" if is_titled else " if that column is titled subject or condition"
            or_else = f"{retitle}. If the rows are one continuous recording, delete the column"
            raise _refusal(column, firsts, name, "conditions or sessions", or_else)
        if is_titled:
            warnings.append(
                f"Column {column.label} names {firsts.size} conditions, which are read together. "
                "`bayeshrv batch` gives a result for each."
            )
    if not clocks:
        warnings += _warn_of_second_header(table, beats)
    return tuple(warnings or _warn_of_restarts(clocks))
