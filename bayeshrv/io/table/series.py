"""From the rows of a table to a recording. Start here: `read_rows` calls the rest of the folder.

`layout` finds the columns, `choice` picks one, `trimming` drops the rows that are no beats, and
`stacked` refuses several recordings in one table. `unit`, `timing` and `flags` then give the unit,
the gaps and the masks, and `evidence` checks that the values are beats at all.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.ecg.columns import beats_or_ecg_in, source_note
from bayeshrv.io.options import Options
from bayeshrv.io.table import evidence
from bayeshrv.io.table.beat_table import is_beat_table, read_beat_table
from bayeshrv.io.table.cells import Row
from bayeshrv.io.table.choice import choose_column, named_column
from bayeshrv.io.table.column import Column, names_pulse_intervals
from bayeshrv.io.table.flags import beat_labels, interval_flags, read_flags
from bayeshrv.io.table.layout import ParsedTable, find_table
from bayeshrv.io.table.mindware import read_segments
from bayeshrv.io.table.preamble import is_empatica_ibi, with_numbered_titles, without_lone_numbers
from bayeshrv.io.table.stacked import require_one_session, require_one_subject
from bayeshrv.io.table.timing import UNKNOWN, first_time, is_even, lost_time
from bayeshrv.io.table.trimming import (
    only_beat_events,
    warn_of_outrun,
    without_other_clocks,
    without_padding,
    without_repeats,
    without_what_follows,
)
from bayeshrv.io.table.unit import find_unit
from bayeshrv.recording import Recording, cautions
from bayeshrv.recording.assemble import from_beats, from_intervals
from bayeshrv.recording.core import assembled
from bayeshrv.recording.plausibility import WAVEFORM, Doubt, settle
from bayeshrv.recording.stretches import shifted
from bayeshrv.recording.units import resolve_unit


def _settle(doubt: Doubt | None, column: Column, options: Options) -> tuple[str, ...]:
    """Raises for a firm doubt, unless the user's options overrule it. Otherwise gives warnings."""
    # --rate may be a waveform's, so it counts only for times or for a column titled as intervals.
    in_samples = options.rate and (column.is_time or column.names_interval)
    insisted = options.column is not None and bool(options.unit or in_samples)
    insisted |= doubt is WAVEFORM and bool(options.unit or column.unit) and column.names_nothing
    subject = f"column {column.label}"
    return settle(doubt, options.name, subject, insisted=insisted, flags="--column and --unit")


def _lost_s(table: ParsedTable, rr_s: np.ndarray) -> tuple[np.ndarray, str | None]:
    """The time lost before each row, and the label of the clock that shows it, if one does."""
    losses = {c.label: lost_time(c.values, rr_s) for c in table.clocks}
    usable = {label: lost for label, lost in losses.items() if lost is not None}
    lost_s = np.zeros(rr_s.size)
    if usable:  # a running sum shows no gaps, so the column that shows most is believed
        label = max(usable, key=lambda label: np.count_nonzero(usable[label]))
        lost_s[: usable[label].size] = usable[label]
        return lost_s, label
    for numbers in table.row_numbers:
        lost_s[1:][np.diff(numbers.values) > 1] = UNKNOWN
    return lost_s, None


def _interval_fields(column: Column, table: ParsedTable, options: Options) -> dict[str, Any]:
    found = find_unit(column, table, options)
    unit, rate = found.unit, found.rate
    values = column.values.copy()
    for time in (c for c in table.numeric if c.is_time):
        if time.finite.size > 0.9 * values.size:  # a row with no time, such as a total, is no beat
            values[np.isnan(time.values)] = np.nan
    if not (values > 0).any():
        raise BayesHRVError(
            f"{options.name}: there are no positive intervals. Give a file of RR intervals."
        )
    likeliest, ms_per_unit = resolve_unit(column.typical, unit, rate, options.name)
    rr_s = values * ms_per_unit / 1000
    lost_s, clock = _lost_s(table, rr_s)
    doubt = evidence.doubt_about_intervals(
        column, table, rr_s, has_clock=bool(clock), unit_is_stated=bool(unit or rate)
    )
    if not ((doubt and doubt.firm) or clock) and options.column is None:
        by_title = evidence.doubt_about_title(column, table)
        doubt = by_title if by_title and by_title.firm else doubt or by_title
    warnings = [*_settle(doubt, column, options), *found.warnings]
    if table.clocks and not (clock or doubt):
        warnings.append("The times do not keep step with the intervals, so gaps cannot be seen.")
    warnings += warn_of_outrun(table, rr_s) if clock else ()

    flags = interval_flags([c for c in table.columns if c is not column], values.size)
    fields = from_intervals(
        values,
        name=options.name,
        unit=likeliest if clock else unit,  # a clock that keeps step leaves no doubt of the unit
        rate=rate,
        reasons=flags.reasons,
        lines=table.lines,
        lost_s=lost_s,
    )
    fields["labelled"] = flags.labelled
    if clock:  # a stamp is taken to close its interval, which is at worst one beat off
        first_s = float(fields["end_s"][0])
        fields["start_time"] = shifted(first_time(table.clocks), -first_s)
    notes = [f"Gaps from the times in column {clock}."] if clock else []
    fields["assumptions"] += (*found.notes, *notes, *flags.notes)
    fields["reading_warnings"] += (*warnings, *flags.warnings)
    return fields


def _beat_time_fields(column: Column, table: ParsedTable, options: Options) -> dict[str, Any]:
    if is_even(np.unique(column.finite)):  # rows may share a coarse stamp
        raise BayesHRVError(
            f"{options.name}: column {column.label} rises in equal steps, so it is a sampling "
            "clock and not beat times. Give RR intervals, or choose another --column."
        )
    doubt = evidence.doubt_about_title(column, table) if options.column is None else None
    warnings = _settle(doubt, column, options)
    found = find_unit(column, table, options)
    letters = beat_labels(table.columns)
    others = [c for c in table.columns if c is not column and (not letters or c is not letters[0])]
    flags = read_flags(others, table.lines.size)
    # A flag spoils its beat, and so the intervals on both sides.
    labels = letters[1] if letters else np.full(table.lines.size, "N")
    labels = np.where((flags.reasons == "ectopic") & (labels == "N"), "Q", labels)
    fields = from_beats(
        column.values,
        name=options.name,
        unit=found.unit,
        rate=found.rate,
        labels=labels,
        lines=table.lines,
        spoiled=flags.reasons == "artefact",
    )
    fields["start_time"] = first_time([column, *others])
    if column.is_clock and fields["start_time"]:
        fields["offset_s"] = 0.0
    fields["assumptions"] += (*found.notes, *flags.notes)
    fields["reading_warnings"] += (*warnings, *found.warnings, *flags.warnings)
    return fields


def _require_order(table: ParsedTable, name: str) -> None:
    for time in (c for c in table.numeric if c.finite.size > 10):
        falling = (np.diff(time.finite) < 0).mean() > (0.2 if time.is_clock else 0.95)
        if falling and not (time.names_other or time.names_ecg):
            raise BayesHRVError(f"{name}: column {time.label} is not in order. Sort by time.")


def read_beats(table: ParsedTable, options: Options, *assumptions: str) -> Recording:
    if options.column is None and is_beat_table(table.columns):
        return read_beat_table(table, options.name)
    table = with_numbered_titles(table)
    if segments := read_segments(table, options, *assumptions):
        return segments
    table = without_lone_numbers(only_beat_events(table, options.name))
    _require_order(table, options.name)
    if options.column is None:
        chosen = choose_column(table, options.name)
    else:
        chosen = named_column(table, options.column, options.name)
    index = chosen.number - 1
    table, cut = without_what_follows(without_other_clocks(table, chosen), chosen)
    sessions = require_one_session(table, table.columns[index], options.name)
    table, repeats = without_repeats(table, table.columns[index])
    table = without_padding(table, table.columns[index])
    column = table.columns[index]
    doubt = evidence.doubt_before_unit(column, table, has_unit=bool(options.unit))
    warnings = [*_settle(doubt, column, options), *cut, *sessions, *repeats]
    fields = (_beat_time_fields if column.is_time else _interval_fields)(column, table, options)
    warnings += fields["reading_warnings"]
    if names_pulse_intervals(column.title) or is_empatica_ibi(table):
        warnings.append(cautions.PULSE_INTERVALS)
    kind = "Beat times" if column.is_time else "Intervals"
    note = (
        f"{kind} from column {column.label}, below {len(table.preamble)} title or header line(s)."
    )
    fields["reading_warnings"] = tuple(dict.fromkeys(warnings))
    return assembled(fields, *assumptions, note, *table.notes)


def read_rows(rows: Iterable[Row], options: Options, *assumptions: str) -> Recording:
    """The table's intervals or beat times, or else the beats of an ECG in it."""
    table = find_table(rows, options.name)
    require_one_subject(table, options.name)
    found = beats_or_ecg_in(table, lambda: read_beats(table, options, *assumptions), options)
    if isinstance(found, Recording):
        return found
    table = without_lone_numbers(table)
    arrays = {number: table.columns[number - 1].values for number in found.columns}
    notes = [*assumptions, source_note(found), *table.notes]
    return found.read(arrays, table.lines, options, notes)
