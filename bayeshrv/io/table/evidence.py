"""Whether the rest of a table confirms that a column holds beats.

A waveform, a resampled tachogram or a daily summary can pass for intervals. Each check returns a
`Doubt` or None. `recording.plausibility.settle` turns a doubt into a refusal or a warning.
"""

import numpy as np

from bayeshrv.io.table.choice import agrees_with_rate
from bayeshrv.io.table.column import Column
from bayeshrv.io.table.layout import ParsedTable
from bayeshrv.io.table.preamble import stated_rate, states_intervals
from bayeshrv.io.table.timing import (
    SECONDS_PER,
    is_resampled,
    lost_time,
    seconds_per_unit,
    steps_by,
)
from bayeshrv.recording.plausibility import (
    IF_AN_ECG,
    RAW_ECG,
    RESAMPLED,
    SLOW_WAVE,
    Doubt,
    doubt_about,
    waveform_doubt,
)

_SUMMARY_S = 10.0  # rows that lie further apart than this, as a rule, are not single beats
# With nothing to say that they are intervals, values must give a rate from 25 to 800 a minute.
_USUAL_MS = (75.0, 2400.0)
_SHORTEST_SIGNAL_S, _SHORTEST_SIGNAL_ROWS = 2.0, 1000


def _row_spacing_s(time: Column) -> float | None:
    """The mean time between rows, without the longest gaps, if the column's unit is known."""
    scale, steps = seconds_per_unit(time), np.diff(time.finite)
    if scale is None or steps.size < 3:
        return None
    moves = steps[steps > 0]
    longest = 4 * np.median(moves) if moves.size else 0.0
    return float(scale * steps[(steps >= 0) & (steps <= longest)].mean()) if moves.size else None


def _spacing_doubt(time: Column, beat_s: float = 1.0) -> Doubt | None:
    """What the distance between rows says, where the clock does not keep step with the values."""
    spacing = _row_spacing_s(time)
    if spacing is None:
        return None
    shown = f"{1000 * spacing:.3g} ms" if spacing < 1 else f"{spacing:.3g} s"
    if spacing > _SUMMARY_S:
        return Doubt(f"its rows lie about {shown} apart, so it seems to be a summary")
    if spacing < min(0.06, 0.3 * beat_s):
        return Doubt(f"its rows lie {shown} apart, so it seems to be a sampled waveform")
    return None


def doubt_of_sampling(table: ParsedTable, rate: float | None) -> Doubt | None:
    """Where nothing names beats or times them, whether the file says that its rows are samples."""
    numeric = [c for c in table.numeric if not c.is_row_number]
    if any(c.is_time or c.names_interval or (c.unit and not c.is_prose) for c in numeric):
        return None
    if signal := next((c for c in numeric if c.names_signal or c.names_ecg), None):
        cause = f"the title {signal.label} says that the rows are samples of a waveform"
        return Doubt(cause, IF_AN_ECG)
    if not rate or table.lines.size < min(_SHORTEST_SIGNAL_S * rate, _SHORTEST_SIGNAL_ROWS):
        return None
    cause = f"the file states a sampling rate of {rate:g} Hz, so its rows are samples of a waveform"
    return None if states_intervals(table) else Doubt(cause, IF_AN_ECG)


def doubt_before_unit(column: Column, table: ParsedTable, *, has_unit: bool) -> Doubt | None:
    """Doubts that need no unit, so that a waveform is never met with a request for --unit."""
    stamps = [time for time in table.clocks if time is not column]
    if not column.is_time and any(steps_by(time, column) for time in stamps):
        return None
    if column.names_ecg:
        return RAW_ECG if not column.is_time else None
    if what := column.names_other:
        return Doubt(f"its title says that it is {what}")
    if dates := next((c for c in table.columns if c.is_calendar), None):
        return Doubt(f"column {dates.label} gives each row a date, so it seems to be a summary")
    if column.is_time:
        spacing = _spacing_doubt(column) if column.is_clock else None
        return spacing or doubt_about(np.diff(column.values))
    rr_s = column.likeliest_s
    if column.names_interval or any(lost_time(time.values, rr_s) is not None for time in stamps):
        return None
    doubts = [None if has_unit else doubt_of_sampling(table, stated_rate(table))]
    doubts += [] if column.unit else [_spacing_doubt(time) for time in stamps]
    doubt = next(filter(None, doubts), None) or waveform_doubt(column.values)
    return None if doubt is SLOW_WAVE else doubt


def _clock_doubt(time: Column, rr_s: np.ndarray) -> Doubt | None:
    """For a clock that does not step by the intervals. It may only be too coarse to show that."""
    if doubt := _spacing_doubt(time, float(np.median(rr_s[rr_s > 0]))):
        minutes = time.is_clock and _fills(time, rr_s, (60.0,), 0.5)  # hh:mm reads as mm:ss
        return None if minutes else doubt
    scale = seconds_per_unit(time)
    if is_resampled(time.values, rr_s):
        return Doubt(
            "the times rise in equal steps, so the values were resampled and are not beats",
            "Export one row for each beat.",
        )
    if scale is None and not time.names_time:
        return None  # it rises, but nothing says that it is a clock
    scales = SECONDS_PER if scale is None else (scale, 60.0) if time.is_clock else (scale,)
    if _fills(time, rr_s, scales, 0.7 if scale is None else 0.05):
        return None
    return Doubt(f"its sum does not keep step with the clock in column {time.label}")


def _fills(time: Column, rr_s: np.ndarray, scales: tuple[float, ...], least: float) -> bool:
    """Whether the intervals fill at least this share of the clock's span, and no more than all."""
    steps, total = np.diff(time.finite), rr_s[rr_s > 0].sum()
    span, tick = steps[steps > 0].sum(), np.median(steps[steps > 0]) if steps.max() > 0 else np.inf
    return any(least * span * s <= total <= 1.1 * (span + 2 * tick) * s for s in scales)


def doubt_about_intervals(
    column: Column, table: ParsedTable, rr_s: np.ndarray, *, has_clock: bool, unit_is_stated: bool
) -> Doubt | None:
    """`has_clock` says that a column of times keeps step with the intervals `rr_s`."""
    stamps = table.clocks
    if any(steps_by(time, column) for time in stamps):
        return None
    if has_clock and not any(is_resampled(time.values, rr_s) for time in stamps):
        return None
    doubts = [_clock_doubt(time, rr_s) for time in stamps]
    if doubts and all(doubts):
        return doubts[0]
    doubt = doubt_about(column.values)
    if doubt is SLOW_WAVE and (column.names_interval or unit_is_stated):
        return None
    if column.names_interval:
        return doubt and Doubt(doubt.cause, doubt.remedy, firm=doubt in (RAW_ECG, RESAMPLED))
    typical_ms = 1000 * np.median(rr_s[rr_s > 0])
    is_usual = _USUAL_MS[0] <= typical_ms <= _USUAL_MS[1]
    if not (is_usual or unit_is_stated or (doubt and doubt.firm)):
        return Doubt(f"as intervals its values would mean {60_000 / typical_ms:.3g} beats a minute")
    return doubt


def doubt_about_title(column: Column, table: ParsedTable) -> Doubt | None:
    """For a column that the user did not name, and that no clock confirms."""
    others = [c for c in table.measurements if c is not column and c.varies]
    if any(c.names_heart_rate and agrees_with_rate(column, c) for c in others):
        return None
    is_only_a_clock = column.is_time and (column.names_time or column.is_clock) and not others
    if column.names_interval or column.names_nothing or column.names_beats or is_only_a_clock:
        return None
    if others and not column.unit:
        listed = ", ".join(c.label for c in [column, *others][:6])
        return Doubt(
            f"nothing marks it as beats, and the table seems to hold other measurements ({listed})",
            "If one of them is the intervals, name it with --column.",
        )
    return Doubt("its title does not name beats, and no clock bears it out", firm=False)
