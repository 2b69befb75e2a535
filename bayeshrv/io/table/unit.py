"""The unit of a column: from the user, its title, the preamble, or the clock beside it."""

from dataclasses import dataclass

import numpy as np

from bayeshrv.io.options import Options
from bayeshrv.io.table.column import Column
from bayeshrv.io.table.evidence import stamps_of
from bayeshrv.io.table.layout import Table
from bayeshrv.io.table.preamble import stated_rate, stated_unit
from bayeshrv.io.table.timing import SECONDS_PER, epoch_unit, is_steady, seconds_per_unit
from bayeshrv.recording.clock import RATES_HZ
from bayeshrv.recording.units import guess_unit

_SPAN = 150  # rows over which the jitter of Bluetooth arrival times is small


@dataclass(frozen=True)
class Said:
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def _by_clock(column: Column, time: Column) -> tuple[str, float | None] | None:
    """The unit in which the intervals add up to the time that another column shows."""
    rows = np.flatnonzero(np.isfinite(time.values) & (column.values > 0))[:20_000]
    if rows.size < 10:
        return None
    stamps, values = time.values[rows], column.values[rows]
    exact = is_steady(np.diff(stamps) / values[1:], 0.01) or is_steady(
        np.diff(stamps) / values[:-1], 0.01
    )
    span = min(4 if exact else _SPAN, rows.size // 2)
    ratio = (stamps[span:] - stamps[:-span]) / np.convolve(values[1:], np.ones(span), "valid")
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


def _by_preamble(column: Column, rate: float) -> tuple[str | None, Said]:
    """A stated rate may be only the ECG's, with the values in ms or s all the same."""
    values = np.diff(column.finite) if column.is_time else column.finite
    typical, tick = float(np.median(values)), 1000 / rate
    if np.any(values % 1) or not 0.07 < typical / rate < 2.4 or rate == 1000:
        return None, Said()
    if guess_unit(typical) != "ms":
        return "samples", Said((f"The file states a rate of {rate:g} Hz.",))
    if tick > 1.9 and np.mean(np.abs(values - np.round(values / tick) * tick) <= 0.5) > 0.98:
        return None, Said()
    warning = (
        f"The file states a rate of {rate:g} Hz, so its whole numbers are read as samples "
        f"({60 * rate / typical:.0f} bpm). If they are ms ({60_000 / typical:.0f} bpm), "
        "give --unit ms."
    )
    return "samples", Said(warnings=(warning,))


def find_unit(
    column: Column, table: Table, options: Options
) -> tuple[str | None, float | None, Said]:
    """The unit and the rate. Where the unit is None, the size of the values must tell."""
    if column.is_clock:
        return "s", options.rate, Said()
    unit = options.unit or column.unit or (None if options.rate else stated_unit(table))
    rate = options.rate or column.tick_rate or stated_rate(table)
    if unit == "samples" and rate and not options.rate:
        return unit, rate, Said((f"The file states a rate of {rate:g} Hz.",))
    if options.rate or (unit and unit != "samples"):
        return unit, options.rate, Said()
    if column.is_time and not unit and (by_size := epoch_unit(column.finite)):
        return by_size, None, Said()
    for time in () if column.is_time else stamps_of(table):
        if (found := _by_clock(column, time)) and unit in (None, found[0]):
            return *found, Said((f"The unit follows from the times in column {time.label}.",))
    if rate and not unit:
        unit, said = _by_preamble(column, rate)
        return unit, rate if unit else None, said
    return unit, None, Said()
