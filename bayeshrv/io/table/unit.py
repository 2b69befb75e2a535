"""The unit of a column: from the user, its title, the preamble, or the clock beside it."""

from dataclasses import dataclass

import numpy as np

from bayeshrv.io.options import Options
from bayeshrv.io.table.column import Column
from bayeshrv.io.table.layout import ParsedTable
from bayeshrv.io.table.preamble import stated_rate, stated_unit
from bayeshrv.io.table.timing import (
    SECONDS_PER,
    are_proportional,
    epoch_unit,
    is_steady,
    pace,
    seconds_per_unit,
)
from bayeshrv.recording.clock import RATES_HZ
from bayeshrv.recording.units import guess_unit

_SPAN = 150  # rows over which the jitter of Bluetooth arrival times is small


@dataclass(frozen=True)
class UnitChoice:
    """Where `unit` is None, it is left to be guessed from the size of the values."""

    unit: str | None = None
    rate: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def _in_samples_at(stated_hz: float) -> UnitChoice:
    return UnitChoice("samples", stated_hz, (f"The file states a rate of {stated_hz:g} Hz.",))


def _by_clock(column: Column, time: Column) -> tuple[str, float | None] | None:
    """The unit in which the intervals add up to the time that another column shows."""
    rows = np.flatnonzero(np.isfinite(time.values) & (column.values > 0))[:20_000]
    if rows.size < 10:
        return None
    stamps, values = time.values[rows], column.values[rows]
    exact = are_proportional(np.diff(stamps), values, 0.01)
    ratio = pace(stamps, values, min(4 if exact else _SPAN, rows.size // 2))
    known = seconds_per_unit(time)
    if not is_steady(ratio, 0.05):
        return None
    for scale in SECONDS_PER[:4] if known is None else (known,):
        rate = 1 / max(float(np.median(ratio)) * scale, 1e-300)
        # With both units unknown, a running sum fits any one, so it says nothing.
        if abs(rate / 1000 - 1) < 0.004 and (known or scale == 1):
            return "ms", None
        if abs(rate / 1024 - 1) < 0.008:
            return "1/1024s", None
        match = next((hz for hz in RATES_HZ if abs(rate / hz - 1) < 0.004), None)
        if match and exact and (known or scale == 1) and np.all(values % 1 == 0):
            return "samples", float(match)
    return None


def _by_preamble(column: Column, rate: float) -> UnitChoice:
    """A stated rate may be only the ECG's, with the values in ms or s all the same."""
    values = np.diff(column.finite) if column.is_time else column.finite
    typical, tick = float(np.median(values)), 1000 / rate
    if np.any(values % 1) or not 0.07 < typical / rate < 2.4 or rate == 1000:
        return UnitChoice()
    if guess_unit(typical) != "ms":
        return _in_samples_at(rate)
    if tick > 1.9 and np.mean(np.abs(values - np.round(values / tick) * tick) <= 0.5) > 0.98:
        return UnitChoice()  # multiples of the tick, rounded to whole ms
    warning = (
        f"The file states a rate of {rate:g} Hz, so its whole numbers are read as samples "
        f"({60 * rate / typical:.0f} bpm). If they are ms ({60_000 / typical:.0f} bpm), "
        "give --unit ms."
    )
    return UnitChoice("samples", rate, warnings=(warning,))


def find_unit(column: Column, table: ParsedTable, options: Options) -> UnitChoice:
    if column.is_clock:
        return UnitChoice("s", options.rate)
    unit = options.unit or column.unit or (None if options.rate else stated_unit(table))
    if options.rate or (unit and unit != "samples"):
        return UnitChoice(unit, options.rate)
    rate = column.tick_rate or stated_rate(table)
    if unit and rate:
        return _in_samples_at(rate)
    if column.is_time and not unit and (by_size := epoch_unit(column.finite)):
        return UnitChoice(by_size)
    for time in () if column.is_time else table.clocks:
        if (found := _by_clock(column, time)) and unit in (None, found[0]):
            return UnitChoice(*found, (f"The unit follows from the times in column {time.label}.",))
    return _by_preamble(column, rate) if rate else UnitChoice(unit)
