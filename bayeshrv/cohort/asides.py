"""The rows of a manifest that are no records: units under the header, and totals.

A record whose file is missing must fail in plain sight, so every doubt leaves a row a record.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

_TOTAL = (
    r"(grand |sub-?)?tota(ls?|le|al)|overall|means?|averages?|avg|medians?"
    r"|summe|gesamt|mittelwert|moyenne|promedio"
)
# These are also the names of people, records and groups, so they count only in the path's place.
_SHORT = r"sum|all|n|count|min(imum)?|max(imum)?|range|sd|sem?|std|st\.? ?dev|iqr"
_STATISTIC = rf"({_TOTAL}|{_SHORT})"
_SUMMARY = re.compile(
    rf"{_STATISTIC}( ?(±|\+/-) ?{_STATISTIC}| ?\([^()]*\)| ?[=:] ?\d*)?"
    rf"|({_TOTAL})( [^\W\d]+)+:?|([^\W\d]+ )+(total|mean|average)",
    re.IGNORECASE,
)
_NAMES_A_TOTAL = re.compile(rf"\b({_TOTAL})\b", re.IGNORECASE)
_NUMBER = re.compile(r"(n ?= ?)?[-+]?\d[\d.,\s]*%?|=.*", re.IGNORECASE)
_UNIT = re.compile(
    r"[-\u2013\u2014]*|\[[^][]*\]|\([^()]*\)|units?:?|text|string|label|category|n/a",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Row:
    """The cells as written, and `source`, where the path leads."""

    path: str
    source: str
    group: str
    subject: str
    others: Sequence[str]


def _is_present(source: str) -> bool:
    """Whether there is such a file, or a record of that bare name."""
    path = Path(source)
    try:
        names = [file.name for file in path.parent.iterdir()]
    except OSError:
        return False
    return os.path.lexists(path) or any(name.startswith(f"{path.name}.") for name in names)


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell))


def _is_units(row: Row) -> bool:
    roles = (row.path, row.group, row.subject)
    return all(map(is_unit, roles)) and not any(map(_NUMBER.fullmatch, row.others))


def _is_total(row: Row, groups: set[str]) -> bool:
    counted = not row.group or (bool(_NUMBER.fullmatch(row.group)) and row.group not in groups)
    if _SUMMARY.fullmatch(row.path):
        named = row.group not in groups and _SUMMARY.fullmatch(row.group)
        return bool(counted or named or is_unit(row.group))
    # A count may stand in the path's column, but so may a WFDB record's name, such as 100.
    if row.path and not (row.path.isdecimal() and counted):
        return False
    labels = (row.subject, *row.others, "" if row.group in groups else row.group)
    if any(_NAMES_A_TOTAL.search(cell) and _SUMMARY.fullmatch(cell) for cell in labels):
        return True
    unnamed = not (row.path or row.group or row.subject)
    return unnamed and all(_NUMBER.fullmatch(cell) for cell in row.others if cell)


def find_asides(rows: Sequence[Row]) -> list[bool]:
    """Whether each row gives units or totals. A row whose file exists is always a record."""
    groups = {row.group for row in rows if row.path and not _SUMMARY.fullmatch(row.path)}
    asides: list[bool] = []
    under_header = True
    for row in rows:
        looks_aside = (under_header and _is_units(row)) or _is_total(row, groups)
        asides.append(looks_aside and not (row.path and _is_present(row.source)))
        under_header &= asides[-1]
    return asides
