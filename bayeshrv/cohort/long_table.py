"""A cohort in one long table, with a row for each beat and columns for subject and condition.

The table is split once. Each record carries its own rows, so workers need no file, and a record's
fit is redone only when its rows change.
"""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import batched, chain, islice, zip_longest
from pathlib import Path

import numpy as np

from bayeshrv._wording import list_first_few
from bayeshrv.cohort.columns import TITLES
from bayeshrv.cohort.manifest_table import RecordListing, read_table
from bayeshrv.cohort.parts import CELL_END, FilePart, OwnRows
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.table.cells import Row, Rows, is_value
from bayeshrv.io.table.column import names_interval
from bayeshrv.io.table.layout import check_rows, is_comment
from bayeshrv.io.table.titles import find_columns, names_condition, names_file, names_subject

_HEAD, _CHUNK, _MOST_TITLE_LINES = 5000, 20_000, 50
_FEWEST_ROWS, _MOST_RECORDS = 5, 100_000
_BEATS = "beats"  # the role of the columns that a record's own rows keep


@dataclass(frozen=True)
class LongTable:
    """`keys` has the indices of the columns that tell records apart, with the subject's first."""

    above: Rows
    titles: list[str]
    keys: list[int]
    rows: Iterator[Row]


@dataclass
class _RecordRows:
    """`positions` numbers the subject's rows, so it jumps where another condition came between."""

    first: list[str]
    lines: array = field(default_factory=lambda: array("q"))
    positions: array = field(default_factory=lambda: array("q"))
    chunks: dict[int, list[str]] = field(default_factory=lambda: defaultdict(list))


def _cell(cells: list[str], place: int) -> str:
    return cells[place] if place < len(cells) else ""


def _find_keys(titles: list[str], body: Rows, folder: Path) -> list[int]:
    """The columns that identify a record. A manifest has none, since its subjects seldom repeat."""
    if (path := find_columns(titles, TITLES).get("path")) is not None:
        named = (_cell(cells, path) for _, cells in body[:_MOST_TITLE_LINES])
        if not any(map(names_interval, titles)) or any((folder / n).is_file() for n in named if n):
            return []

    def n_levels(places: Iterable[int]) -> int:
        return len({tuple(_cell(cells, j) for j in places) for _, cells in body})

    def repeats(place: int) -> bool:
        return _FEWEST_ROWS * n_levels([place]) <= len(body)

    people = [j for j, title in enumerate(titles) if names_subject(title) and repeats(j)]
    people.sort(key=lambda j: (names_file(titles[j]), -n_levels([j])))
    if not people and any(map(names_subject, set(titles) - {"id", "ID"})):
        return []
    keys = people + [j for j, title in enumerate(titles) if names_condition(title) and repeats(j)]
    cells = (c for _, row in body[:_MOST_TITLE_LINES] for j, c in enumerate(row) if j not in keys)
    has_numbers = any(map(is_value, cells))
    return keys if has_numbers and _FEWEST_ROWS * n_levels(keys) <= len(body) else []


def find_long_table(rows: Iterable[Row], folder: Path) -> LongTable | None:
    rest = iter(rows)
    head = list(islice(rest, _HEAD))
    for k, (_, cells) in enumerate(head[:_MOST_TITLE_LINES]):
        titles = [cell.lstrip("# ") for cell in cells]
        is_header = sum(map(bool, titles)) > 1 and not any(map(is_value, titles))
        if is_header and any(names_subject(t) or names_condition(t) for t in titles):
            body = head[k + 1 :]
            if keys := _find_keys(titles, body, folder):
                return LongTable(head[:k], titles, keys, chain(body, rest))
    return None


def _keyed(table: LongTable) -> Iterator[tuple[tuple[str, ...], Row]]:
    """A blank subject continues the one above, and so do its conditions, as in merged cells."""
    key = ("",) * len(table.keys)
    for line, cells in table.rows:
        if is_comment(cells) or cells == table.titles or not any(cells):
            continue
        own = tuple(_cell(cells, j) for j in table.keys)
        key = own if own[0] else tuple(new or old for new, old in zip(own, key, strict=True))
        yield key, (line, cells)


def _split(table: LongTable, name: str) -> tuple[dict[tuple[str, ...], _RecordRows], set[int]]:
    """The records, and the indices of the columns that vary within one."""
    records, varying, n_rows = dict[tuple[str, ...], _RecordRows](), set[int](), 0
    counts, has_subject = defaultdict[str, int](int), names_subject(table.titles[table.keys[0]])
    for chunk in batched(_keyed(table), _CHUNK):
        n_rows += len(chunk)
        check_rows(n_rows, n_rows * len(table.titles), name)
        by_key = defaultdict(list)
        for key, (line, cells) in chunk:
            if key not in records:
                records[key] = _RecordRows(cells)
            counts[who := key[0] if has_subject else ""] += 1
            records[key].lines.append(line)
            records[key].positions.append(counts[who])
            by_key[key].append(cells)
        if len(records) > _MOST_RECORDS:
            raise BayesHRVError(f"{name}: over the limit of {_MOST_RECORDS:,} records. Split it.")
        for key, rows in by_key.items():
            record = records[key]
            for j, (_, *column) in enumerate(zip_longest(table.titles, *rows, fillvalue="")):
                if j not in table.keys and not set(column) <= {_cell(record.first, j), ""}:
                    varying.add(j)
                if j >= len(table.titles) and any(column):
                    raise BayesHRVError(
                        f"{name}: the rows of {' '.join(key)} have more cells than the header has "
                        "titles. Give every column a title, and each row one beat."
                    )
                record.chunks[j].append(CELL_END.join(column))
    return records, varying


def _own_rows(name: str, table: LongTable, record: _RecordRows, varying: set[int]) -> OwnRows:
    """The other columns stay as blanks, so that `--column` counts as it does in the file."""
    places = range(max(varying) + 1)
    titles = [table.titles[j] if j in varying else "" for j in places]
    columns = [CELL_END.join(record.chunks.pop(j)) if j in varying else "" for j in places]
    pauses = np.diff(record.positions) > 1
    if pauses.any() and pauses.mean() < 0.3:  # a jump in row numbers is a gap
        titles.append("index")
        columns.append(CELL_END.join(map(str, np.cumsum(np.r_[1, 1 + pauses]))))
    return OwnRows(
        name, (*(cells for _, cells in table.above), titles), tuple(columns), record.lines
    )


def read_long_table(table: LongTable, name: str) -> RecordListing:
    """The columns that are constant within each record are read as those of a manifest."""
    records, varying = _split(table, name)
    if not varying:
        raise BayesHRVError(f"{name}: no column varies from beat to beat. Add the intervals.")
    notes, titles = [], table.titles
    if nobody := records.pop(("",) * len(table.keys), None):
        notes.append(
            f"{len(nobody.lines):,} row(s) name no {titles[table.keys[0]]}, and are left out: "
            f"line(s) {list_first_few(nobody.lines)}."
        )
    constant = [j for j, title in enumerate(titles) if title and j not in varying]
    constant = [j for j in constant if titles[j].lower() not in ("path", "episodes")]
    manifest = [["path", *(titles[j] for j in constant)]]
    for key, record in records.items():
        cells = dict(enumerate(record.first)) | dict(zip(table.keys, key, strict=True))
        manifest.append(["table.csv", *(cells.get(j, "") for j in constant)])
    listing = read_table([list(enumerate(manifest, 1))], Path(), name)
    roles = {
        t: _BEATS if j in varying else listing.columns.get(t, "") for j, t in enumerate(titles) if t
    }
    has_subject = names_subject(person := titles[table.keys[0]])
    if has_subject:
        roles = {t: "covariate" if role == "subject" else role for t, role in roles.items()}
        roles[person] = "subject"
    entries = []
    for entry, (key, record) in zip(listing.entries, records.items(), strict=True):
        label = f"{key[0]} [{', '.join(key[1:])}]" if key[1:] else key[0]
        rows = _own_rows(label, table, record, varying)
        part = FilePart(entry.part.reading if entry.part else {}, rows=rows)
        subject = key[0] if has_subject else Path(name).name
        entries.append(replace(entry, record=label, source=name, subject=subject, part=part))
    roles = {title: role for title, role in roles.items() if role}
    return RecordListing(entries, notes + listing.warnings, "group" in roles.values(), roles)
