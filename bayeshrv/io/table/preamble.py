"""What the lines above a table say of its rate and unit, and header lines that are numbers."""

import re
from dataclasses import replace

import numpy as np

from bayeshrv.io.table.column import names_interval, unit_in
from bayeshrv.io.table.layout import ParsedTable
from bayeshrv.recording.clock import RATES_HZ

_RATE = re.compile(
    r"(?:(?<![a-z])(?:fs|sf|sr)|sampl(?:e|ing)[ _-]?(?:rate|freq(?:uency)?)"
    r"|abtast(?:rate|frequenz))(?![a-z])"
    r"[ _]*(?:[(\[]?(?:in )?hz[)\]]?)?[\"' :=]*(\d+(?:[.,]\d+)?) ?(k?)",
    re.IGNORECASE,
)
_UNIT = re.compile(r"(?<![a-z])(?:units?|einheit)[\"' ]*[:= ][\"' ]*([\wµ]+)", re.IGNORECASE)
_EMPATICA_HZ = (1, 4, 32, 64)
_EMPATICA_IBI = re.compile(r"\W*\d{10}([.,]\d+)?\W+IBI\W*")


def stated_rate(table: ParsedTable) -> float | None:
    """From a line such as "Fs: 500" or "Sampling rate = 1 kHz", if all such lines agree."""
    first = table.columns[0].values[:3] if table.columns else np.empty(0)
    if first.size == 3 and 1e9 < first[0] < 4e9 and first[1] in _EMPATICA_HZ:
        return float(first[1])  # Empatica's signals begin with their start time and their rate
    matches = (match for line in table.preamble for match in _RATE.finditer(line[:2000]))
    rates = {float(m[1].replace(",", ".")) * (1000 if m[2] else 1) for m in matches} - {0.0}
    return rates.pop() if len(rates) == 1 else None


def stated_unit(table: ParsedTable) -> str | None:
    words = (match[1] for line in table.preamble for match in _UNIT.finditer(line[:2000]))
    units = {"samples" if word.lower() == "index" else unit_in(word) for word in words}
    return units.pop() if len(units) == 1 else None


def states_intervals(table: ParsedTable) -> bool:
    """Whether a line above the table names intervals, or a unit that they could have."""
    return bool(stated_unit(table)) or any(names_interval(line[:200]) for line in table.preamble)


def is_empatica_ibi(table: ParsedTable) -> bool:
    """Its header holds the start time in place of the first column's title."""
    return any(map(_EMPATICA_IBI.fullmatch, table.preamble))


def without_lone_numbers(table: ParsedTable) -> ParsedTable:
    """Moves into the preamble a first line that holds only the rate, or the number of values."""
    if len(table.columns) > 1 or table.lines.size < 10:
        return table
    values = table.columns[0].values
    first, others = values[0], values[2:][np.isfinite(values[2:])]
    if not (first > 0 and first % 1 == 0 and others.size):
        return table
    low, high = np.quantile(others, [0.01, 0.99])
    is_count = first in (values.size - 1, values.size - 2) and not 0.7 * low < first < 1.3 * high
    is_rate = first in RATES_HZ and first > 10 * high
    if not (is_count or is_rate):
        return table
    what = "the sampling rate" if is_rate else "the number of values"
    rest = table.take(np.arange(1, values.size), f"Line {table.lines[0]} holds {what}, {first:g}.")
    return without_lone_numbers(rest)


def with_numbered_titles(table: ParsedTable) -> ParsedTable:
    """Takes a first row of 1, 2, 3, or of subjects' numbers, for the columns' titles."""
    columns = [c for c in table.numeric if np.isfinite(c.values[0])]
    if len(columns) < 2 or table.lines.size < 5 or any(c.title for c in columns[1:]):
        return table
    first, typical = np.array([(c.values[0], c.typical) for c in columns]).T
    steps, is_unlike = np.diff(first), np.abs(first - typical) > 0.2 * typical
    counts = steps.min() >= 1 and np.median(steps) == 1 and is_unlike.mean() >= 0.75
    are_codes = first.min() > 0 and np.all((first < 0.4 * typical) | (first > 4 * typical))
    if np.any(first % 1) or not (counts or (are_codes and np.unique(first).size > 2)):
        return table
    rest = table.take(np.arange(1, table.lines.size), f"Line {table.lines[0]} numbers the columns.")
    if {c.is_time for c in rest.numeric} == {True, False}:
        return table  # a clock may well start at 0 beside a placeholder of 1
    # Numbers from 0 would clash with --column, which counts from 1.
    titles = {c.number: f"{c.values[0]:.0f}" for c in columns if first[0] > 0}
    return replace(rest, columns=[replace(c, title=titles.get(c.number, "")) for c in rest.columns])
