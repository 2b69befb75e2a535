"""Who is who: a table of paths, a long table of beats, or a folder with a sub-folder per group."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from bayeshrv._wording import list_first_few
from bayeshrv.cohort.conditions import split_by_label, warn_of_pairs
from bayeshrv.cohort.entry import Entry
from bayeshrv.cohort.long_table import LongTable, find_long_table, read_long_table
from bayeshrv.cohort.reviewed import (
    DROPPED,
    INDEX,
    REPORT_SUFFIX,
    ReviewFolder,
    Substitution,
    without_reviews_of_others,
)
from bayeshrv.cohort.rows import read_table
from bayeshrv.errors import BayesHRVError
from bayeshrv.io import parquet
from bayeshrv.io.annotations import SIGNAL_SUFFIXES, find_record
from bayeshrv.io.content import decode, read_bytes
from bayeshrv.io.ecg.wfdb_header import signal_files
from bayeshrv.io.episodes import OWN_ANNOTATIONS
from bayeshrv.io.reading import companions
from bayeshrv.io.sheets import possible_tables
from bayeshrv.io.table.cells import Row, Rows, cell_text
from bayeshrv.io.table.choice import find_by_name_or_number
from bayeshrv.io.table.text import split_rows
from bayeshrv.io.table.workbook import read_sheets

ONE_GROUP = "all"
_BLOCK = 100_000
_NOT_RECORDINGS = re.compile(
    r"[.~].*|readme.*|license.*|records|annotators|sha256sums.*|thumbs\.db|desktop\.ini|__macosx"
    f"|{INDEX}|{DROPPED}|.*{REPORT_SUFFIX}",
    re.IGNORECASE,
)
# A record with no declared subject has its path as the subject, with any column or sheet after it.
_FILE_NAME = re.compile(r".*\.([a-z][a-z0-9]{1,3}|[A-Z][A-Z0-9]{1,3})( \[.*\])?")


@dataclass(frozen=True)
class Manifest:
    """`columns` says by title what each column was taken for."""

    entries: list[Entry]
    warnings: tuple[str, ...]
    columns: dict[str, str] = field(default_factory=dict)


def _one_file_a_record(files: list[Path]) -> tuple[list[Path], list[Path]]:
    """A folder's recordings, and the further files of records that already count.

    A WFDB record counts by its annotations if it has any, and otherwise by its header.
    """
    by_stem = defaultdict(list)
    for file in files:
        by_stem[Path(file.name.removesuffix(".gz")).stem].append(file)
    signals = {file: signal_files(file) for file in files if file.suffix.lower() == ".hea"}
    parts = {part for own in signals.values() for part in own}
    kept = {f for f in files if f not in parts and not f.name.lower().endswith(SIGNAL_SUFFIXES[:2])}
    spare = set()
    for header, own in signals.items():
        siblings = by_stem[header.stem]
        kept -= {file for file in siblings if file.name.lower().endswith(SIGNAL_SUFFIXES)}
        try:
            chosen = find_record(header, siblings)
        except BayesHRVError:
            continue  # it has nothing to read, or annotations of several unusual kinds
        if chosen != header:
            spare |= kept.intersection(siblings) - {chosen}
        elif own and header not in parts:
            kept.add(header)
    return sorted(kept - spare), sorted(spare)


def _companions(files: list[Path]) -> set[Path]:
    """A Unisens recording counts by its descriptor, and a BIDS recording by its table."""
    found: set[Path] = set()
    for file in sorted(files, key=lambda file: (file.suffix != ".xml", file.suffix == ".json")):
        if file.absolute() not in found:
            with suppress(BayesHRVError, OSError):  # reading the file will report it
                found.update(part.absolute() for part in companions(file))
    return found


def _from_folder(folder: Path, *, is_reviewed: bool) -> tuple[list[Entry], list[str]]:
    files, spare = [], []
    for place, folders, names in folder.walk(follow_symlinks=True):
        if {"cohort.nc", "unfinished"} & set(names):  # a cohort's own output
            folders.clear()
            continue
        folders[:] = [name for name in folders if not _NOT_RECORDINGS.fullmatch(name)]
        wanted = sorted(place / name for name in names if not _NOT_RECORDINGS.fullmatch(name))
        recordings, further = _one_file_a_record(wanted)
        files += recordings
        spare += [file.relative_to(folder).as_posix() for file in further]
    parts, (files, reviews) = _companions(files), without_reviews_of_others(files)
    files = [file.relative_to(folder) for file in files if file.absolute() not in parts]
    grouped = [file for file in files if len(file.parts) > 1]
    notes = []
    if reviews and not is_reviewed:
        notes.append(
            f"{len(reviews)} review(s) are left out, because their uncorrected recordings are in "
            f"the folder too: {list_first_few(file.name for file in reviews)}. To use them, run "
            "bayeshrv review on the whole folder, and give its --out to the batch."
        )
    if spare:
        notes.append(
            f"{len(spare)} further file(s) of WFDB records are left out, so that each record "
            f"counts once: {list_first_few(sorted(spare))}."
        )
    if grouped and (loose := sorted(file.name for file in files if len(file.parts) == 1)):
        notes.append(
            f"{len(loose)} file(s) outside the groups' sub-folders are left out: "
            f"{list_first_few(loose)}."
        )
    entries = [
        Entry(
            file.as_posix(),
            str((folder / file).absolute()),
            file.parts[0] if grouped else folder.resolve().name,
            file.as_posix(),
        )
        for file in sorted(grouped or files, key=Path.as_posix)
    ]
    return entries, notes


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


def _tables(source: Any, name: str, sheet: Any) -> tuple[LongTable | list[Rows], Path, list[str]]:
    """The beats or the ways to read a manifest's cells, the folder of its paths, and warnings."""
    if isinstance(source, pd.DataFrame):
        long = find_long_table(_frame_rows(source), Path())
        return long or [list(_frame_rows(source.reset_index(drop=True)))], Path(), []
    if not (path := Path(name).expanduser()).is_file():
        raise BayesHRVError(
            f"{path}: no such file or folder. Give a manifest, or a folder with one sub-folder "
            "for each group."
        )
    data, folder = read_bytes(path), path.parent
    if parquet.is_parquet(data):
        return _tables(parquet.read_frame(data, path.name), name, sheet)[0], folder, []
    if data.startswith(b"PK\3\4"):
        sheets = read_sheets(data, path.name)
        return _long_sheet(sheets, sheet, folder, name) or list(sheets.values()), folder, []
    if long := find_long_table(split_rows(decode(data) or "", path.name), folder):
        return long, folder, []
    readings, notes = possible_tables(data, path.name)
    return readings, folder, notes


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
    reading, substitute, columns = reading or {}, None, dict[str, str]()
    name = "The data frame" if isinstance(source, pd.DataFrame) else str(source)
    if reviewed and (review := ReviewFolder.of_cohort(Path(name).expanduser())):
        name, substitute = str(review.manifest), Substitution(review)
        reading = reading | review.flags
    if not isinstance(source, pd.DataFrame) and (path := Path(name).expanduser()).is_dir():
        listed, notes = _from_folder(path, is_reviewed=bool(substitute))
        own, has_group = [""] * len(listed), any("/" in entry.record for entry in listed)
    else:
        readings, folder, notes = _tables(source, name, reading.get("sheet"))
        if isinstance(readings, LongTable):
            listed, columns, more = read_long_table(readings, name)
            own = [""] * len(listed)
        else:
            listed, own, columns, more = read_table(readings, folder, name)
        notes, has_group = notes + more, "group" in columns.values()
    if not listed:
        raise BayesHRVError(f"{name}: it lists no recordings. Add a row or a file for each.")
    pairs = [] if "subject" in columns.values() else warn_of_pairs(listed)
    entries = listed
    if episodes or any(own):
        entries = []
        for entry, cell in zip(listed, own, strict=True):
            where = (cell, folder) if cell else (episodes, Path())
            if substitute and where[0].lower() == OWN_ANNOTATIONS:  # as the user marked them
                entry = substitute(entry)
            records, more = split_by_label(entry, *where, has_group=has_group, reading=reading)
            entries += records
            notes += [note for note in more if note not in notes]
    elif columns and not {"group", "condition and group"} & set(columns.values()):
        entries = [replace(entry, group=ONE_GROUP) for entry in listed]
    if substitute:
        entries = list(map(substitute, entries))
        notes += substitute.warnings
    seen, unique = Counter[str](), []
    for entry in entries:
        seen[entry.record] += 1
        number = seen[entry.record]
        unique.append(replace(entry, record=f"{entry.record} #{number}") if number > 1 else entry)
    if twice := [record for record, count in seen.items() if count > 1]:
        notes.append(f"{len(twice)} path(s) are listed more than once: {list_first_few(twice)}.")
    notes += _warn_of_spellings("groups", _spellings(entry.group for entry in entries))
    if "subject" in columns.values():
        notes += alike_subjects(entry.subject for entry in entries)
    if homeless := [e.record for e in entries if e.source and not (e.group or e.problem)]:
        notes.append(f"{len(homeless)} record(s) have no group: {list_first_few(homeless)}.")
    return Manifest(unique, (*notes, *pairs), columns)
