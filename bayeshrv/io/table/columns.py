"""Which column holds the beats, in what unit, and what the others say about them."""

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.options import Options
from bayeshrv.io.table.beat_table import is_beat_table, read_beat_table
from bayeshrv.io.table.cells import Rows
from bayeshrv.io.table.gaps import UNKNOWN, lost_time
from bayeshrv.io.table.layout import Column, find_columns
from bayeshrv.recording import Recording
from bayeshrv.recording.assemble import from_beats, from_intervals
from bayeshrv.recording.labels import BEAT_LABELS, SINUS_LABELS, label_reasons
from bayeshrv.recording.units import guess_unit, resolve_unit

_FLAG_WORDS = {"outlier", "artefact", "artifact", "blocker"}


def find_by_name_or_number(choice: str | int, names: list[str], what: str, source: str) -> int:
    """The index of a column or sheet that is given by name, or by number from 1."""
    wanted, folded = str(choice).strip().lower(), [name.strip().lower() for name in names]
    if isinstance(choice, str) and wanted in folded:
        return folded.index(wanted)
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    listed = ", ".join(f"{i} {name}".strip() for i, name in enumerate(names, 1))
    raise BayesHRVError(f"{source}: no {what} {choice!r}. Give --{what} one of: {listed}.")


def _steady(ratio: np.ndarray, tolerance: float) -> bool:
    ratio = ratio[np.isfinite(ratio) & (ratio > 0)]
    return bool(ratio.size and np.median(np.abs(ratio / np.median(ratio) - 1)) < tolerance)


def _is_heart_rate(column: Column, others: list[Column]) -> bool:
    """By its name, or because it is 60 s over another column."""
    return column.names_heart_rate or (
        not column.names_interval
        and 20 < column.typical < 250
        and any(
            abs(column.typical * other.typical / minute - 1) < 0.1
            for other in others
            for minute in (60, 60_000)
            if other is not column
        )
    )


def _series(column: Column) -> np.ndarray:
    values = np.diff(column.values) if column.is_time else column.values
    return np.where(values > 0, values, np.nan)


def _same_beats(one: Column, other: Column) -> bool:
    """Whether two columns differ only in their unit, unlike raw and corrected intervals."""
    ratio = _series(one) / _series(other)
    ratio = ratio[np.isfinite(ratio)]
    return bool(ratio.size and np.abs(ratio / np.median(ratio) - 1).max() < 0.02)


def _choose(columns: list[Column], name: str) -> Column:
    numeric = [c for c in columns if c.is_numeric and not c.is_row_number]
    levels = [c for c in numeric if not c.is_time and c.typical]
    in_bpm = {c.number - 1 for c in columns if c.cells[0].lower() == "bpm"}
    free = [c for c in levels if not (_is_heart_rate(c, levels) or c.number in in_bpm)]
    varying = [c for c in free if np.unique(c.finite).size > 2]
    times = [c for c in numeric if c.is_time]
    if len(free) < len(levels) and not any(
        c.names_interval or guess_unit(c.typical) for c in varying
    ):
        raise BayesHRVError(
            f"{name}: it holds heart rate in bpm, from which intervals cannot be recovered. "
            "Export the RR intervals."
        )
    # A time column that steps by a column's own values settles the matter.
    confirmed = [
        c for c in varying if any(_steady(_series(t) / _series(c)[s], 0.004) for t in times
                                  for s in (slice(1, None), slice(None, -1)))
    ]  # fmt: skip
    candidates = (
        [c for c in free if c.names_interval and (c in varying or not varying)]
        or confirmed
        or [c for c in varying if guess_unit(c.typical)]
        or varying
        or [c for c in times if c.is_clock or guess_unit(float(np.median(np.diff(c.finite))))]
        or times
        or free
    )
    if not candidates:
        raise BayesHRVError(
            f"{name}: no column of intervals or beat times. Name one with --column."
        )
    first = candidates[0]
    if not all(_same_beats(first, other) for other in candidates[1:]):
        raise BayesHRVError(
            f"{name}: the columns {', '.join(c.label for c in candidates)} could each hold the "
            "beats. Choose one with --column."
        )
    return first


def _labels(columns: list[Column]) -> np.ndarray | None:
    for column in columns:
        labels = np.array([cell[:8] for cell in column.cells])
        labels = np.char.upper(labels) if "n" in labels and "N" not in labels else labels
        # L or R may as well name a side, unless ventricular beats stand among them.
        sinus = "N" in labels or (np.isin(labels, SINUS_LABELS).mean() > 0.8 and "V" in labels)
        if sinus and np.isin(labels, BEAT_LABELS).mean() > 0.8:
            return labels
    return None


def _unit_by_stamps(column: Column, times: list[Column]) -> str | None:
    """The unit in which the intervals add up to the time that another column shows."""
    for time in (t for t in times if t.unit in (None, "s", "ms")):
        ratio = _series(time) * (1e-3 if time.unit == "ms" else 1.0) / _series(column)[1:]
        for unit, seconds in (("ms", 1e-3), ("1/1024s", 1 / 1024)):
            if _steady(ratio, 0.05) and abs(np.nanmedian(ratio) / seconds - 1) < 0.004:
                return unit
    return None


def _is_even(time: Column) -> bool:
    steps = np.diff(time.finite)
    return bool(
        steps.size >= 10
        and np.median(steps) > 0
        and np.ptp(np.quantile(steps, [0.05, 0.95])) < 1e-6
    )


def _intervals(column: Column, columns: list[Column], lines: np.ndarray, options: Options) -> dict:
    times = [c for c in columns if c.is_numeric and c.is_time]
    stamps = [c for c in times if not c.is_row_number]
    unit = (
        options.unit or column.unit or (None if options.rate else _unit_by_stamps(column, stamps))
    )
    values = column.values.copy()
    for time in times:  # a row with no time, such as a total, is not a beat
        if time.finite.size > 0.9 * values.size:
            values[np.isnan(time.values)] = np.nan
    _, factor = resolve_unit(column.typical, unit, options.rate, options.name)
    losses = {c.label: lost_time(c.values, values * factor / 1000) for c in stamps}
    usable = {label: lost for label, lost in losses.items() if lost is not None}
    lost_s, notes = np.zeros(values.size), []
    if usable:  # a running sum shows no gaps, so the column that shows most is believed
        label = max(usable, key=lambda label: np.count_nonzero(usable[label]))
        lost_s[: usable[label].size] = usable[label]
        notes.append(f"Gaps from the times in column {label}.")
    elif any(map(_is_even, stamps)):
        raise BayesHRVError(
            f"{options.name}: the times rise in equal steps, so the intervals were resampled and "
            "are not beats. Export one row for each beat."
        )
    elif stamps:
        notes.append("The times do not keep step with the intervals, so gaps cannot be seen.")
    for numbers in (c for c in times if c.is_row_number and not usable):
        lost_s[1:][np.diff(numbers.values) > 1] = UNKNOWN

    labels = _labels(columns)
    reasons = np.full(values.size, "", "U8")
    if labels is not None:
        reasons = label_reasons(np.append("N", labels[:-1]), labels)
    for flags in (c for c in columns if c.words & _FLAG_WORDS):
        flagged = np.isin(np.char.lower(flags.cells), ("1", "1.0", "true"))
        reasons[flagged & (reasons == "")] = "artefact"
    fields = from_intervals(
        values,
        name=options.name,
        unit=unit,
        rate=options.rate,
        reasons=reasons,
        lines=lines,
        lost_s=lost_s,
    )
    fields["labelled"] = bool((reasons == "ectopic").any())
    fields["assumptions" if usable else "reading_warnings"] += tuple(notes)
    return fields


def _beats(column: Column, columns: list[Column], lines: np.ndarray, options: Options) -> dict:
    if _is_even(column):
        raise BayesHRVError(
            f"{options.name}: column {column.label} rises in equal steps, so it is a sampling "
            "clock and not beat times. Give RR intervals, or choose another --column."
        )
    unit = "s" if column.is_clock else options.unit or column.unit
    labels = _labels(columns)
    return from_beats(
        column.values, name=options.name, unit=unit, rate=options.rate, labels=labels, lines=lines
    )


def read_rows(rows: Rows, options: Options, *assumptions: str) -> Recording:
    columns, lines, n_titles = find_columns(rows, options.name)
    if options.column is None and is_beat_table(columns):
        return read_beat_table(columns, lines, options.name)
    for time in (c for c in columns if c.is_numeric and c.finite.size > 10):
        steps = np.diff(time.finite)
        if (steps < 0).mean() > (0.2 if time.is_clock else 0.95):
            raise BayesHRVError(
                f"{options.name}: column {time.label} is not in order. Sort by time."
            )
    if options.column is None:
        column = _choose(columns, options.name)
    else:
        column = columns[
            find_by_name_or_number(
                options.column, [c.title for c in columns], "column", options.name
            )
        ]
        if column.names_heart_rate or not column.is_numeric:
            raise BayesHRVError(
                f"{options.name}: column {column.label} holds heart rate or text, not intervals. "
                "Choose another --column."
            )
    fields = (_beats if column.is_time else _intervals)(column, columns, lines, options)
    kind = "Beat times" if column.is_time else "Intervals"
    found = f"{kind} from column {column.label}, below {n_titles} title or header line(s)."
    return Recording._assembled(fields, *assumptions, found)
