"""What the lines above a table say about its clock and unit."""

import re

import numpy as np

from bayeshrv.io.table.column import names_interval, unit_in
from bayeshrv.io.table.layout import Table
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


def stated_rate(table: Table) -> float | None:
    """From a line such as "Fs: 500" or "Sampling rate = 1 kHz", if all such lines agree."""
    first = table.columns[0].values[:3] if table.columns else np.empty(0)
    if first.size == 3 and 1e9 < first[0] < 4e9 and first[1] in _EMPATICA_HZ:
        return float(first[1])  # Empatica's signals begin with their start time and their rate
    matches = (match for line in table.preamble for match in _RATE.finditer(line[:2000]))
    rates = {float(m[1].replace(",", ".")) * (1000 if m[2] else 1) for m in matches} - {0.0}
    return rates.pop() if len(rates) == 1 else None


def stated_unit(table: Table) -> str | None:
    words = (match[1] for line in table.preamble for match in _UNIT.finditer(line[:2000]))
    units = {"samples" if word.lower() == "index" else unit_in(word) for word in words}
    return units.pop() if len(units) == 1 else None


def states_intervals(table: Table) -> bool:
    """Whether a line above the table names intervals, or a unit that they could have."""
    return bool(stated_unit(table)) or any(names_interval(line[:200]) for line in table.preamble)


def is_empatica_ibi(table: Table) -> bool:
    """Its header holds the start time in place of the first column's title."""
    return any(map(_EMPATICA_IBI.fullmatch, table.preamble))


def without_lone_numbers(table: Table) -> Table:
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
