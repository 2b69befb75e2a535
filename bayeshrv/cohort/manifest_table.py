"""From a manifest's table to its entries, without its titles, units and totals."""

import os
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from bayeshrv._wording import list_first_few
from bayeshrv.cohort.columns import TITLES, find_roles, is_blank, name_roles, row_flags
from bayeshrv.cohort.conditions import names_episodes
from bayeshrv.cohort.entry import Entry
from bayeshrv.cohort.parts import FilePart
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.physionet import SCHEME
from bayeshrv.io.table.cells import Rows, is_value
from bayeshrv.io.table.titles import find_columns

_SEPARATOR = r"[,;\t|]"
_LIKE_A_PATH = re.compile(r".*\.\w+|\S*[\d/\\]\S*")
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
class RecordListing:
    """A cohort's entries as its table or folder lists them, before episodes and reviews apply.

    `columns` has each column's role by title. `episodes` has each entry's cell of that name, if
    there is such a column, and the paths in those cells start from `folder`.
    """

    entries: list[Entry]
    warnings: list[str]
    has_group: bool
    columns: dict[str, str] = field(default_factory=dict)
    episodes: list[str] = field(default_factory=list)
    folder: Path = Path()


@dataclass(frozen=True)
class _ManifestRow:
    """`path` is as written, and `source` is where it leads."""

    line: int
    cells: list[str]
    path: str
    source: str
    group: str
    subject: str
    covariates: dict[str, str]


def _header_rank(table: Rows) -> tuple[bool, ...]:
    """A sort key: how surely the first row is the header, and not a heading such as "File".

    A group or a condition settles it. Otherwise the row must be split at the right separator,
    and have a path beneath it.
    """
    (_, titles), *rows = table
    places = find_columns(titles, TITLES)
    if "group" in places or {"condition", "episodes"} & {title.lower() for title in titles}:
        return True, "group" in places
    place = places["path"]
    beneath = (cells[place] for _, cells in rows if cells[place:] and cells[0][:1] != "#")
    first = next((cell for cell in beneath if not _UNIT.fullmatch(cell)), "")
    return False, not re.search(_SEPARATOR, titles[place]), bool(_LIKE_A_PATH.fullmatch(first))


def _has_open_quote(cells: list[str], places: dict[str, int], width: int) -> bool:
    """Whether an unclosed quote has swallowed further rows. A remark may span several lines."""
    if any("\n" in cells[i] for i in places.values() if cells[i:]):
        return True
    further = (re.split(_SEPARATOR, line) for cell in cells for line in cell.splitlines()[1:])
    return any(len(row) >= width and _LIKE_A_PATH.fullmatch(row[places["path"]]) for row in further)


def _find_table(readings: list[Rows], name: str) -> tuple[list[str], Rows]:
    """The titles, and the rows below them at the same width."""
    tables = [
        rows[first:]
        for rows in readings
        for first, (_, cells) in enumerate(rows[:50])
        if "path" in find_columns(cells, TITLES) and all(cells != row[1] for row in rows[:first])
    ]
    if not tables:
        raise BayesHRVError(
            f"{name}: no header row with the column path. Add one, and save the manifest as CSV "
            "or .xlsx; group, subject and covariates are optional. A long table of beats needs "
            "the column subject instead."
        )
    (_, titles), *rows = max(tables, key=_header_rank)
    titles = [" ".join(title.splitlines()) for title in titles]
    while not titles[-1]:
        titles = titles[:-1]
    places, body = find_columns(titles, TITLES), []
    for title, count in Counter(title.lower() for title in titles if title).items():
        if count > 1:
            raise BayesHRVError(f"{name}: {count} columns are named {title!r}. Rename one.")
    for line, cells in rows:
        if cells[0].startswith(("#", "```")) and not any(cells[1:]):
            continue
        if any(cells[len(titles) :]) or _has_open_quote(cells, places, len(titles)):
            raise BayesHRVError(
                f"{name}: line {line} does not fit the {len(titles)} columns of the header. "
                "Put quotes around a cell that holds the separator, close every quote, and keep "
                "each path, group and subject on one line."
            )
        cells = [" ".join(c.splitlines()) for c in cells] + [""] * (len(titles) - len(cells))
        if cells[: len(titles)] != titles:  # the header comes again where two lists were joined
            body.append((line, cells))
    return titles, body


def _parse_row(
    line: int, cells: list[str], titles: list[str], fixed: dict[str, int], folder: Path
) -> _ManifestRow:
    source = path = cells[fixed["path"]].replace("\\", "/")
    if path and not path.startswith(SCHEME):
        # Unlike Path.expanduser, this leaves an unknown ~name alone and does not raise.
        source = str((folder / os.path.expanduser(path)).absolute())  # noqa: PTH111
    others = {t: cells[i] for i, t in enumerate(titles) if t and i not in fixed.values()}
    condition = next((cell for title, cell in others.items() if title.lower() == "condition"), "")
    group = cells[fixed["group"]] if "group" in fixed else condition
    subject = cells[fixed["subject"]] if "subject" in fixed else ""
    return _ManifestRow(line, cells, path, source, group, subject, others)


def _is_present(source: str) -> bool:
    """Whether there is such a file, or a record of that bare name."""
    path = Path(source)
    try:
        names = [file.name for file in path.parent.iterdir()]
    except OSError:
        return False
    return os.path.lexists(path) or any(name.startswith(f"{path.name}.") for name in names)


def _is_units(row: _ManifestRow) -> bool:
    roles = (row.path, row.group, row.subject)
    return all(map(_UNIT.fullmatch, roles)) and not any(
        map(_NUMBER.fullmatch, row.covariates.values())
    )


def _is_total(row: _ManifestRow, groups: set[str]) -> bool:
    counted = not row.group or (bool(_NUMBER.fullmatch(row.group)) and row.group not in groups)
    if _SUMMARY.fullmatch(row.path):
        named = row.group not in groups and _SUMMARY.fullmatch(row.group)
        return bool(counted or named or _UNIT.fullmatch(row.group))
    # A count may stand in the path's column, but so may a WFDB record's name, such as 100.
    if row.path and not (row.path.isdecimal() and counted):
        return False
    labels = (row.subject, *row.covariates.values(), "" if row.group in groups else row.group)
    if any(_NAMES_A_TOTAL.search(cell) and _SUMMARY.fullmatch(cell) for cell in labels):
        return True
    unnamed = not (row.path or row.group or row.subject)
    return unnamed and all(_NUMBER.fullmatch(cell) for cell in row.covariates.values() if cell)


def _without_units_and_totals(rows: list[_ManifestRow]) -> tuple[list[_ManifestRow], list[int]]:
    """The rows that are records, and the line numbers of the others.

    A record whose file is missing must fail visibly, so a row stays in case of doubt, and always if
    its file exists.
    """
    groups = {row.group for row in rows if row.path and not _SUMMARY.fullmatch(row.path)}
    records: list[_ManifestRow] = []
    left_out = []
    for row in rows:
        is_suspect = (not records and _is_units(row)) or _is_total(row, groups)
        if is_suspect and not (row.path and _is_present(row.source)):
            left_out.append(row.line)
        else:
            records.append(row)
    return records, left_out


def _record_name(path: str, written: dict[str, str], flags: tuple[str, ...]) -> str:
    chosen = ", ".join(f"{flag} {written[flag]}" for flag in flags if flag in written)
    return f"{path} [{chosen}]" if chosen else path


def _entry(row: _ManifestRow, places: dict[str, int]) -> Entry:
    path = row.path or f"(line {row.line})"
    reading, written = row_flags(places, row.cells)
    # Two columns or sheets of one file may well be two people, unlike two of its stretches.
    series = ("sheet", "column")
    person = row.cells[places["subject"]] if "subject" in places else ""
    subject = row.subject or ("" if is_blank(person) else person)
    return Entry(
        _record_name(path, written, (*series, "channel", "rhythm", "start", "duration", "end")),
        row.source,
        row.group,
        subject or _record_name(path, written, series),
        row.covariates,
        FilePart(reading) if reading else None,
    )


def read_table(readings: list[Rows], folder: Path, name: str) -> RecordListing:
    """`readings` are the candidate tables: a workbook's sheets, or text split in several ways."""
    titles, body = _find_table(readings, name)
    fixed = find_columns(titles, TITLES)
    parsed = [_parse_row(line, cells, titles, fixed, folder) for line, cells in body]
    rows, left_out = _without_units_and_totals(parsed)
    places, notes = find_roles(titles, [row.cells for row in rows])
    if left_out:
        notes.append(
            f"{len(left_out)} row(s) of the manifest give units or totals and no recording, and "
            f"are left out: line(s) {list_first_few(left_out)}."
        )
    episodes = []
    for i in (i for i, title in enumerate(titles) if title.lower() == "episodes"):
        cells = ["" if is_blank(row.cells[i]) else row.cells[i] for row in rows]
        named = (names_episodes(row.cells[i], folder, row.source) for row in rows)
        worded = any(cell and not is_value(cell) for cell in cells)
        if (worded and not places.keys() & {"group", "condition"}) or any(named):
            places["episodes"], episodes = i, cells
    entries, roles = [_entry(row, places) for row in rows], name_roles(titles, places)
    return RecordListing(entries, notes, "group" in roles.values(), roles, episodes, folder)
