"""Plain columns, Polar's H10 logs among them: whether a table holds an ECG, and where.

A column of peak flags marks the beats. A table that reads as beats stays that, unless it comes with
a rate and is nearly as smooth as a waveform. Any other is offered to the detector.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayeshrv.beats.ecg.lead import Lead
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.ecg import choice
from bayeshrv.io.ecg.detection import ask_for_rate
from bayeshrv.io.ecg.labels import (
    LabelKind,
    label_kind,
    names_other_signal,
    names_pulse_wave,
    printable,
)
from bayeshrv.io.ecg.peak_flags import PeakFlags, find_peak_flags
from bayeshrv.io.ecg.sampled import TableSignal
from bayeshrv.io.ecg.signal_file import as_floats
from bayeshrv.io.ecg.timestamps import Clock, sampling_of
from bayeshrv.io.options import Options
from bayeshrv.io.table.column import Column
from bayeshrv.io.table.layout import ParsedTable
from bayeshrv.io.table.preamble import stated_rate
from bayeshrv.io.table.timing import SECONDS_PER, first_time, seconds_per_unit
from bayeshrv.recording import Recording
from bayeshrv.recording.ecg import LOWEST_HZ
from bayeshrv.recording.plausibility import NO_PULSE_DETECTION, Doubt, settle
from bayeshrv.recording.units import check_rate

_FEWEST_ROWS, _TIMED_ROWS = 250, 100_000
_GUESSED_HZ = (45.0, 20_000.0)  # under a thousandfold, so that one unit of time at most fits
_NEARLY_A_WAVEFORM = -0.25  # an excess that few hearts reach
_OR_INTERVALS = "If it holds intervals after all, give --column and --unit; for an array, --unit."


def _label(column: Column, alone: bool) -> str:
    """A line of prose above a column is no label, and may name a person."""
    title = printable(column.title).strip("'")
    is_prose = ": " in title or (len(title.split()) > 3 and label_kind(title) is LabelKind.UNKNOWN)
    if title and not is_prose and len(title.split()) <= 6:
        return title
    return "" if alone else f"column {column.number}"


def _signals(table: ParsedTable) -> list[Column]:
    return [c for c in table.columns if c.is_numeric and not c.is_time and c.finite.size]


def _find_clock(table: ParsedTable) -> tuple[Clock | None, float]:
    """The column of times that shows the samples best, and its rate."""
    found = []
    for time in (c for c in table.columns if c.is_numeric and c.is_time and not c.is_row_number):
        stamps = time.values[:_TIMED_ROWS]
        is_signal = names_other_signal(time.title) and not (time.names_time or time.is_clock)
        if is_signal or not (sampling := sampling_of(stamps)):  # skin conductance may rise for long
            continue
        seconds = seconds_per_unit(time)
        if seconds is None and time.unit != "samples" and abs(sampling.step - 1) > 1e-6:
            low, high = _GUESSED_HZ
            fitting = (s for s in SECONDS_PER[:4] if low <= 1 / (sampling.step * s) <= high)
            seconds = next(fitting, None)
        clock = Clock(time.number, seconds or math.nan, time.is_clock)
        rate_hz = clock.rate_hz(sampling, stamps.size)
        if time.is_clock or time.names_time or time.unit or seconds or sampling.tolerance < 1:
            rank = not rate_hz >= LOWEST_HZ, round(sampling.tolerance), time.is_clock
            found.append((rank, clock, rate_hz))
    return min(found, key=lambda entry: entry[0])[1:] if found else (None, math.nan)


def _holds_ecg(leads: list[Lead], *, refused: bool, beside_intervals: bool) -> bool:
    kinds = [label_kind(lead.name) for lead in leads]
    leads = [lead for lead, kind in zip(leads, kinds, strict=True) if kind is not LabelKind.OTHER]
    leads = leads[: choice.MOST_TRIED]
    if refused and LabelKind.ECG in kinds and not beside_intervals:
        return True
    if refused and any(choice.shape(lead).kind == "ECG" for lead in leads):
        return True
    return any(
        (refused or choice.shape(lead).excess > _NEARLY_A_WAVEFORM)
        and choice.likeness(lead) >= choice.LIKE_AN_ECG
        for lead in leads
    )


def _named_column(table: ParsedTable, wanted: str | int | None) -> int | None:
    titles = [column.title for column in table.columns]
    index = None if wanted is None else choice.find_channel(wanted, titles)
    return None if index is None else table.columns[index].number


def _refuse_pulse_wave(leads: list[Lead], options: Options) -> None:
    if pulse := choice.find_pulse_wave(leads):
        subject = f"column {pulse.name!r}" if pulse.name else "the series"
        flags = "--column and --unit; for an array, --unit"
        is_titled = names_pulse_wave(pulse.name)
        seems = "its title says that it is" if is_titled else "its waveform looks like"
        may_hold_ecg = len(leads) > 1 and math.isnan(pulse.rate_hz)
        others = " If another column is an ECG, give its --rate." if may_hold_ecg else ""
        doubt = Doubt(f"{seems} a raw pulse wave (PPG)", NO_PULSE_DETECTION + others)
        settle(doubt, options.name, subject, insisted=False, flags=flags)


def _find_flags(table: ParsedTable, options: Options, rate: float | None) -> PeakFlags | None:
    signals, wanted = _signals(table), options.column or options.channel
    if wanted is not None:
        number = _named_column(table, wanted)
        signals = [c for c in signals if c.number == number]
    if not (found := find_peak_flags(signals, is_named=options.column is not None)):
        return None
    if any(not np.array_equal(c.values, found[0].values, equal_nan=True) for c in found[1:]):
        raise BayesHRVError(
            f"{options.name}: the columns {', '.join(c.label for c in found)} could each mark the "
            "beats. Choose one with --column."
        )
    timing = _find_clock(table)[0], _counter(table), rate or math.nan, first_time(table.columns)
    return PeakFlags([found[0].number], _label(found[0], alone=True), choice.Choice(0), *timing)


def source_note(found: TableSignal) -> str:
    return f"{'Peak flags' if isinstance(found, PeakFlags) else 'ECG'} from column {found.column}."


def _find_ecg(
    table: ParsedTable, options: Options, *, refused: bool, rate: float | None
) -> TableSignal | None:
    """`refused` says that the table did not read as beats. `rate` is the file's own."""
    signals = _signals(table)
    runs_back = any(
        np.mean(np.diff(c.finite[:5000]) < 0) > 0.9 for c in table.columns if c.finite.size > 10
    )
    if not signals or runs_back or (table.lines.size < _FEWEST_ROWS and options.channel is None):
        return None
    clock, clock_hz = _find_clock(table)
    stated_hz = rate or math.nan
    rate_hz = stated_hz if math.isnan(clock_hz) else clock_hz
    rate_hz = rate_hz if options.rate is None else check_rate(options.rate, options.name)
    leads = [
        Lead.from_array(as_floats(c.values), rate_hz, _label(c, len(signals) == 1)) for c in signals
    ]
    among = [k for k, c in enumerate(signals) if not (c.names_interval or c.names_heart_rate)]
    if options.channel is None:
        beside_intervals = any(c.names_interval for c in signals) and not clock_hz >= LOWEST_HZ
        wanted = _named_column(table, options.column)
        asked = [k for k, c in enumerate(signals) if options.column is None or c.number == wanted]
        among = [k for k in among if k in asked]
        offered = [leads[k] for k in among]
        if not _holds_ecg(offered, refused=refused, beside_intervals=beside_intervals):
            if refused and not beside_intervals:
                _refuse_pulse_wave([leads[k] for k in asked], options)
            return None
        if math.isnan(rate_hz):
            raise ask_for_rate(options.name, _OR_INTERVALS)
    chosen = choice.choose_lead(leads, options, among, is_table=True)
    label = chosen.lead(leads).name
    if options.channel is None and label_kind(label) is LabelKind.UNKNOWN and len(signals) == 1:
        label = ""  # whatever stands above a lone column may be a person's name
    numbers = [column.number for column in signals]
    timing = clock, _counter(table), stated_hz, first_time(table.columns)
    return TableSignal(numbers, label, chosen, *timing)


def _counter(table: ParsedTable) -> int | None:
    """The last such column, since a data frame's own index stands before a device's counter."""
    return next((c.number for c in table.columns[::-1] if c.is_numeric and c.is_row_number), None)


def _names_a_signal(table: ParsedTable, wanted: str | int) -> bool:
    signals = _signals(table)
    named = choice.parse_channel(wanted, [_label(c, len(signals) == 1) for c in signals])
    return named is not None and not signals[named.index].names_interval


def beats_or_ecg(
    read_beats: Callable[[], Recording],
    get_table: Callable[[], ParsedTable],
    options: Options,
    rate: float | None = None,
) -> Recording | TableSignal:
    """What `read_beats` gives, or else where the ECG lies. With neither, its refusal stands."""
    has_intervals = options.column is None and any(c.names_interval for c in get_table().columns)
    if not has_intervals and (flags := _find_flags(get_table(), options, rate)):
        return flags
    if options.unit and options.column is not None:
        return read_beats()

    def find(*, refused: bool) -> TableSignal | None:
        flags = _find_flags(get_table(), options, rate)
        return flags or _find_ecg(get_table(), options, refused=refused, rate=rate)

    is_named = options.channel is not None and _names_a_signal(get_table(), options.channel)
    if is_named and (found := find(refused=True)):
        return found
    try:
        recording = read_beats()
    except BayesHRVError as error:
        if found := find(refused=True):
            return found
        if options.rate and "--rate" in str(error) and "ECG" in str(error):
            raise BayesHRVError(
                f"{error} No ECG was found in it at {options.rate:g} Hz."
            ) from error
        raise
    if options.channel is not None:
        unused = f"It has no ECG channel {options.channel!r}, so its beats are read as they stand."
        return replace(recording, reading_warnings=(*recording.reading_warnings, unused))
    if recording.ecg or options.unit or not (options.rate or rate):
        return recording
    is_titled = any(c.names_interval or c.names_beats for c in get_table().columns)
    return (None if is_titled else find(refused=False)) or recording


def beats_or_ecg_in(
    table: ParsedTable, read_beats: Callable[[], Recording], options: Options
) -> Recording | TableSignal:
    """The same for a table that is at hand, whose title lines may state a rate."""
    return beats_or_ecg(read_beats, lambda: table, options, stated_rate(table))
