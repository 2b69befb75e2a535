"""What each column of a manifest means, by its title and its cells.

A column is a covariate by default. It takes another role only if all its cells suit that role, so
that a covariate which happens to be called "duration" keeps its meaning. It stays a covariate too.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any

from bayeshrv._durations import parse_duration
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.table.cells import parse_number
from bayeshrv.io.table.titles import PERSON_TITLES, find_columns, fold_title
from bayeshrv.recording.clock import RATES_HZ, parse_resolution
from bayeshrv.recording.stretches import check_moment
from bayeshrv.recording.units import UNIT_NAMES

# The only columns that are not covariates.
TITLES = {
    "path": ("path", "filepath", "file", "filename", "recording", "record"),
    "group": ("group",),
    "subject": ("subject", "subjectid"),
}
_STRETCH = ("start", "duration", "end")
_YES_OR_NO = {"yes", "no", "y", "n", "true", "false", "0", "1"}
_BLANK = {"", "-", "na", "n/a"}
_RHYTHMS = "N AFIB AFL AB B BII IVR NOD P PREX SBR SVTA T VFL VT"  # as WFDB's notes name them
_LOWEST_RATE_HZ = 200  # below this, a column called rate may hold heart rates


def _rate(cell: str) -> float | None:
    rate = parse_number(cell.lower().removesuffix("hz").strip())
    return rate if rate in RATES_HZ or _LOWEST_RATE_HZ <= rate <= 1e6 else None


def _true_clock(cell: str) -> float | None:
    try:  # a bare 32 could be a rate or a tick
        return None if cell[-1].isdigit() else parse_resolution(cell)
    except BayesHRVError:
        return None


def _time(parse: Callable[[str], str | float]) -> Callable[[str], str | float | None]:
    def value(cell: str) -> str | float | None:
        try:  # a bare number is ambiguous without its unit, unless it is zero
            return None if abs(parse_number(cell)) > 0 and cell[-1].isdigit() else parse(cell)
        except BayesHRVError:
            return None

    return value


# For each flag, the parser of a cell. It gives None if the cell does not suit the flag.
_FLAGS: dict[str, Callable[[str], Any]] = {
    "start": _time(check_moment),
    "duration": _time(parse_duration),
    "end": _time(check_moment),
    "rate": _rate,
    "true_clock": _true_clock,
    "unit": lambda cell: cell if cell in UNIT_NAMES else None,
    "rhythm": lambda cell: cell if cell in _RHYTHMS.split() else None,
    "column": str,
    "channel": str,
    "sheet": str,
}


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANK


def _is_written_as_time(cell: str) -> bool:
    return bool(re.fullmatch(r"[\d.,]+ ?(s|sec|m|min|h|d)|\d\d?:[\d:.]+( ?[ap]m)?", cell.lower()))


def find_roles(titles: list[str], rows: Sequence[list[str]]) -> tuple[dict[str, int], list[str]]:
    """The column index of each role except the episodes, and warnings about unusable cells."""
    filled = [[row[i] for row in rows if not is_blank(row[i])] for i in range(len(titles))]
    # A column such as "patient" identifies nobody if it holds only yes and no.
    names = [
        "" if {cell.lower() for cell in cells} <= _YES_OR_NO else title
        for title, cells in zip(titles, filled, strict=True)
    ]
    places = find_columns(names, {"subject": PERSON_TITLES}) | find_columns(titles, TITLES)
    if "condition" in (lowered := [title.lower() for title in titles]):
        places["condition"] = lowered.index("condition")
    unfit = {}
    flags = {fold_title(flag): flag for flag in _FLAGS}
    for i, title in enumerate(titles):
        if not (flag := flags.get(fold_title(title))) or not filled[i]:
            continue
        if bad := [cell for cell in filled[i] if _FLAGS[flag](cell) is None]:
            unfit[flag] = (i, bad[0])
        else:
            places[flag] = i
    if not any(_is_written_as_time(c) for k in _STRETCH if k in places for c in filled[places[k]]):
        places = {role: i for role, i in places.items() if role not in _STRETCH}  # zeros alone
    notes = [
        f"The column {titles[i]} is only a covariate and chooses no stretch, because of the cell "
        f"{cell!r}. To choose one, write every cell like 90s, 5min or 2h"
        f"{'' if flag == 'duration' else ', or like 23:00'}."
        for flag, (i, cell) in unfit.items()
        if flag in _STRETCH
        and (places.keys() & _STRETCH or any(map(_is_written_as_time, filled[i])))
    ]
    if "true_clock" in unfit:
        i, cell = unfit["true_clock"]
        notes.append(
            f"The column {titles[i]} is only a covariate and states no clock, because of the cell "
            f"{cell!r}. To state one, write every cell like 64Hz."
        )
    return places, notes


def row_flags(places: dict[str, int], cells: list[str]) -> tuple[dict[str, Any], dict[str, str]]:
    """A row's own reading flags and stretch: their values, and the cells as written."""
    written = {k: cells[places[k]] for k in _FLAGS if k in places}
    written = {flag: cell for flag, cell in written.items() if not is_blank(cell)}
    return {flag: _FLAGS[flag](cell) for flag, cell in written.items()}, written


def name_roles(titles: list[str], places: dict[str, int]) -> dict[str, str]:
    """Each column's role, by title."""
    roles = {place: role for role, place in places.items()}
    if "group" not in places and "condition" in places:
        roles[places["condition"]] = "condition and group"
    return {title: roles.get(i, "covariate") for i, title in enumerate(titles) if title}


def describe_columns(columns: dict[str, str]) -> str:
    return f"Columns: {', '.join(f'{title} as {role}' for title, role in columns.items())}."
