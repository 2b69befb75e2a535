"""`read_manifest`: a cohort's records, from a table of paths, a long table of beats or a folder."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any

import pandas as pd

from bayeshrv._wording import list_first_few
from bayeshrv.cohort.conditions import split_by_label, warn_of_pairs
from bayeshrv.cohort.entry import Entry
from bayeshrv.cohort.long_table import LongTable, find_long_table, read_long_table
from bayeshrv.cohort.manifest_folder import read_folder
from bayeshrv.cohort.manifest_table import RecordListing, read_table
from bayeshrv.cohort.reviewed import ReviewFolder, Substitution
from bayeshrv.errors import BayesHRVError
from bayeshrv.io import parquet
from bayeshrv.io.content import ZIP_MAGIC, decode, read_bytes
from bayeshrv.io.episodes import OWN_ANNOTATIONS
from bayeshrv.io.table.cells import Row, Rows, cell_text
from bayeshrv.io.table.hand_written import possible_tables
from bayeshrv.io.table.text import split_rows
from bayeshrv.io.table.titles import find_by_name_or_number
from bayeshrv.io.table.workbook import read_sheets

ONE_GROUP = "all"
_BLOCK = 100_000
# A record with no declared subject has its path as the subject, with any column or sheet after it.
_FILE_NAME = re.compile(r".*\.([a-z][a-z0-9]{1,3}|[A-Z][A-Z0-9]{1,3})( \[.*\])?")


@dataclass(frozen=True)
class Manifest:
    """`columns` has each column's role, by title."""

    entries: list[Entry]
    warnings: tuple[str, ...]
    columns: dict[str, str] = field(default_factory=dict)


def _plain_name(name: str) -> str:
    letters = unicodedata.normalize("NFKC", name).casefold()
    visible = (c for c in letters if not c.isspace() and unicodedata.category(c) != "Cf")
    return "".join(visible).rstrip(".")


def _spellings(names: Iterable[str]) -> list[list[str]]:
    """The sets of names that differ only in case, spaces, Unicode form or a final full stop."""
    by_plain = defaultdict(list)
    for name in sorted(set(map(str, names))):
        by_plain[_plain_name(name)].append(name)
    return [same for same in by_plain.values() if len(same) > 1]


def _warn_of_spellings(kind: str, spellings: list[list[str]]) -> list[str]:
    if not spellings:
        return []
    listed = list_first_few(" and ".join(map(repr, same)) for same in spellings)
    return [
        f"The {kind} {listed} differ only in case, in spaces or in how they are typed, and count "
        "as different. If they are the same, spell them alike in the manifest and run the batch "
        "again, which refits nothing."
    ]


def alike_subjects(names: Iterable[str]) -> list[str]:
    """A warning if one subject may be spelt in two ways. The names of files are exempt."""
    spellings = [same for same in _spellings(names) if not all(map(_FILE_NAME.fullmatch, same))]
    return _warn_of_spellings("subjects", spellings)


def _frame_rows(frame: pd.DataFrame) -> Iterator[Row]:
    """An index with names, such as subject, is among the columns."""
    frame = frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)
    blocks = (frame.iloc[first : first + _BLOCK] for first in range(0, len(frame), _BLOCK))
    filled = (block.astype(object).where(block.notna(), None) for block in blocks)
    rows = chain(
        [frame.columns], (row for block in filled for row in block.itertuples(index=False))
    )
    return ((line, [cell_text(cell) for cell in row]) for line, row in enumerate(rows, 1))


def _long_sheet(sheets: dict[str, Rows], sheet: Any, folder: Path, name: str) -> LongTable | None:
    tables = {title: find_long_table(rows, folder) for title, rows in sheets.items()}
    long = [title for title, table in tables.items() if table]
    if long and sheet is not None:
        return tables[list(sheets)[find_by_name_or_number(sheet, list(sheets), "sheet", name)]]
    if len(long) > 1:
        raise BayesHRVError(
            f"{name}: {len(long)} sheets hold beats ({', '.join(long)}). Choose one with --sheet."
        )
    return tables[long[0]] if long else None


def _read_frame(frame: pd.DataFrame, folder: Path, name: str) -> RecordListing:
    if long := find_long_table(_frame_rows(frame), folder):
        return read_long_table(long, name)
    return read_table([list(_frame_rows(frame.reset_index(drop=True)))], folder, name)


def _read_path(name: str, sheet: Any, *, is_reviewed: bool) -> RecordListing:
    path = Path(name).expanduser()
    if path.is_dir():
        return read_folder(path, is_reviewed=is_reviewed)
    if not path.is_file():
        raise BayesHRVError(
            f"{path}: no such file or folder. Give a manifest, or a folder with one sub-folder "
            "for each group."
        )
    data, folder = read_bytes(path), path.parent
    if parquet.is_parquet(data):
        return _read_frame(parquet.read_frame(data, path.name), folder, name)
    if data.startswith(ZIP_MAGIC):
        sheets = read_sheets(data, path.name)
        if long := _long_sheet(sheets, sheet, folder, name):
            return read_long_table(long, name)
        return read_table(list(sheets.values()), folder, name)
    if long := find_long_table(split_rows(decode(data) or "", path.name), folder):
        return read_long_table(long, name)
    readings, notes = possible_tables(data, path.name)
    listing = read_table(readings, folder, name)
    return replace(listing, warnings=notes + listing.warnings)


def _split_by_episodes(
    listing: RecordListing, episodes: str, reading: dict[str, Any], substitute: Substitution | None
) -> RecordListing:
    """With an entry for each label. `episodes` holds for the rows that name none of their own."""
    entries, notes = [], list(listing.warnings)
    for entry, cell in zip_longest(listing.entries, listing.episodes):
        where = (cell, listing.folder) if cell else (episodes, Path())
        if substitute and where[0].lower() == OWN_ANNOTATIONS:  # as marked in the review
            entry = substitute(entry)
        records, more = split_by_label(entry, *where, has_group=listing.has_group, reading=reading)
        entries += records
        notes += [note for note in more if note not in notes]
    return replace(listing, entries=entries, warnings=notes)


def _with_unique_names(entries: list[Entry]) -> list[Entry]:
    seen, unique = Counter[str](), []
    for entry in entries:
        seen[entry.record] += 1
        number = seen[entry.record]
        unique.append(replace(entry, record=f"{entry.record} #{number}") if number > 1 else entry)
    return unique


def _warn_of_slips(entries: list[Entry], *, has_subject: bool) -> list[str]:
    notes = []
    if twice := [record for record, n in Counter(e.record for e in entries).items() if n > 1]:
        notes.append(f"{len(twice)} path(s) are listed more than once: {list_first_few(twice)}.")
    notes += _warn_of_spellings("groups", _spellings(entry.group for entry in entries))
    if has_subject:
        notes += alike_subjects(entry.subject for entry in entries)
    if ungrouped := [e.record for e in entries if e.source and not (e.group or e.problem)]:
        notes.append(f"{len(ungrouped)} record(s) have no group: {list_first_few(ungrouped)}.")
    return notes


def read_manifest(
    source: Any, episodes: str = "", reading: dict[str, Any] | None = None, *, reviewed: bool = True
) -> Manifest:
    """From a CSV or xlsx file, a folder, or a data frame with paths from the current folder.

    `episodes` and the flags in `reading` hold for the rows that have none of their own. The flag
    `sheet` also chooses among several long tables in one workbook. The folder of a cohort's review
    gives that cohort with the reviews in place of their recordings, unless `reviewed` is False.
    """
    if isinstance(source, Manifest):
        return source
    reading, substitute = reading or {}, None
    if isinstance(source, pd.DataFrame):
        name = "The data frame"
        listing = _read_frame(source, Path(), name)
    else:
        name = str(source)
        if reviewed and (review := ReviewFolder.of_cohort(Path(name).expanduser())):
            name, substitute = str(review.manifest), Substitution(review)
            reading = reading | review.flags
        listing = _read_path(name, reading.get("sheet"), is_reviewed=bool(substitute))
    if not listing.entries:
        raise BayesHRVError(f"{name}: it lists no recordings. Add a row or a file for each.")
    roles = set(listing.columns.values())
    pairs = [] if "subject" in roles else warn_of_pairs(listing.entries)
    if episodes or any(listing.episodes):
        listing = _split_by_episodes(listing, episodes, reading, substitute)
    elif roles and not roles & {"group", "condition and group"}:
        listing = replace(listing, entries=[replace(e, group=ONE_GROUP) for e in listing.entries])
    entries, notes = listing.entries, listing.warnings
    if substitute:
        entries = list(map(substitute, entries))
        notes = notes + substitute.warnings
    slips = _warn_of_slips(entries, has_subject="subject" in roles)
    return Manifest(_with_unique_names(entries), (*notes, *slips, *pairs), listing.columns)
