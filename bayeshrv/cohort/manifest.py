"""Who is who: a table with the columns path and group, or a folder with a sub-folder per group."""

import csv
import hashlib
import io
import os
import re
import unicodedata
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from bayeshrv._wording import list_first_few
from bayeshrv.cohort.asides import Row, find_asides
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.annotations import SIGNAL_SUFFIXES, find_record
from bayeshrv.io.content import decode, read_bytes
from bayeshrv.io.ecg.wfdb_header import signal_files
from bayeshrv.io.physionet import SCHEME
from bayeshrv.io.reading import source_files
from bayeshrv.io.table.cells import Rows, cell_text
from bayeshrv.io.table.workbook import read_sheets

_TITLES = {
    "path": ("path", "filepath", "file", "filename", "recording", "record"),
    "group": ("group",),
    "subject": ("subject", "subjectid"),
}
_NOT_RECORDINGS = re.compile(
    r"[.~].*|readme.*|license.*|records|annotators|sha256sums.*|thumbs\.db|desktop\.ini|__macosx",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Entry:
    """`record` is the path as the manifest gives it, and unique. `source` is where that leads."""

    record: str
    source: str
    group: str
    subject: str
    covariates: dict[str, str] = field(default_factory=dict)

    @property
    def slug(self) -> str:
        """A file name of its own, also where case is ignored or the record's name is unusable."""
        stem = re.sub(r"[^A-Za-z0-9_-]+", "_", PurePosixPath(self.record).name.partition(".")[0])
        return f"{stem[:40]}-{hashlib.sha256(os.fsencode(self.record)).hexdigest()[:10]}"

    def seed(self, seed: int) -> int:
        """The record's own seed, which its place in the manifest does not change."""
        return int.from_bytes(hashlib.sha256(f"{seed} {self.slug}".encode()).digest()[:4])

    def content_key(self) -> str:
        """A digest of all that reading the record depends on."""
        if not self.source:
            raise BayesHRVError("The manifest gives no path. Fill it in, or remove the row.")
        digest = hashlib.sha256()
        try:
            for path in source_files(self.source):
                with path.open("rb") as stream:
                    digest.update(hashlib.file_digest(stream, "sha256").digest())
        except OSError as error:
            raise BayesHRVError(
                f"{path}: cannot be read ({error.strerror}). Check the file and its permissions."
            ) from error
        return digest.hexdigest()


@dataclass(frozen=True)
class Manifest:
    entries: list[Entry]
    warnings: tuple[str, ...]


def _places(titles: list[str]) -> dict[str, int]:
    folded = [re.sub(r"[\W_]", "", title.lower()) for title in titles]
    return {
        role: folded.index(found[0])
        for role, names in _TITLES.items()
        if (found := [name for name in names if name in folded])
    }


def _readings(path: Path) -> tuple[list[Rows], list[str]]:
    """Each sheet of a workbook, or the text split by each separator, and any warning."""
    if not path.is_file():
        raise BayesHRVError(
            f"{path}: no such file or folder. Give a manifest, or a folder with one sub-folder "
            "for each group."
        )
    data = read_bytes(path)
    if data.startswith(b"PK\3\4"):
        return list(read_sheets(data, path.name).values()), []
    readings, notes, content = [], [], decode(data) or ""
    if b"\0" not in data and data.decode("utf-8", errors="ignore").encode() != data:
        notes.append(
            f"{path.name} is not UTF-8, and was read as Western European. If names look wrong, "
            "save it as CSV UTF-8 or as .xlsx."
        )
    for separator in ",;\t|":
        text = io.StringIO(content, newline="")
        reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error:
            continue
        readings.append([(line, cells) for line, cells in rows if any(cells)])
    return readings, notes


def _from_rows(readings: list[Rows], folder: Path, name: str) -> tuple[list[Entry], list[str]]:
    tables = [
        rows[first:]
        for rows in readings
        for first, (_, cells) in enumerate(rows[:50])
        if {"path", "group"} <= _places(cells).keys()
    ]
    if not tables:
        raise BayesHRVError(
            f"{name}: no header row with the columns path and group. Add one, and save the "
            "manifest as CSV or .xlsx; subject and covariates are optional."
        )
    (_, titles), *rows = tables[0]
    while not titles[-1]:
        titles = titles[:-1]
    places = _places(titles)
    for title, count in Counter(title.lower() for title in titles if title).items():
        if count > 1:
            raise BayesHRVError(f"{name}: {count} columns are named {title!r}. Rename one.")
    entries, lines, written_rows = [], [], []
    for line, cells in rows:
        if cells[0].startswith(("#", "```")) and not any(cells[1:]):
            continue
        if any(cells[len(titles) :]) or any("\n" in cells[i] for i in places.values() if cells[i:]):
            raise BayesHRVError(
                f"{name}: line {line} does not fit the {len(titles)} columns of the header. "
                "Put quotes around a cell that holds the separator, and close every quote."
            )
        cells = [" ".join(c.splitlines()) for c in cells] + [""] * (len(titles) - len(cells))
        if cells[: len(titles)] == titles:
            continue  # the header again, where two lists were joined
        written = cells[places["path"]].replace("\\", "/")
        source = written
        if written and not written.startswith(SCHEME):
            source = str((folder / os.path.expanduser(written)).absolute())  # noqa: PTH111
        record = written or f"(line {line})"
        subject = cells[places["subject"]] if "subject" in places else ""
        others = {t: cells[i] for i, t in enumerate(titles) if t and i not in places.values()}
        entries.append(Entry(record, source, cells[places["group"]], subject or record, others))
        lines.append(line)
        written_rows.append(Row(written, source, entries[-1].group, subject, [*others.values()]))
    asides = find_asides(written_rows)
    notes = []
    if left_out := [str(line) for line, aside in zip(lines, asides, strict=True) if aside]:
        notes.append(
            f"{len(left_out)} row(s) of the manifest give units or totals and no recording, and "
            f"are left out: line(s) {list_first_few(left_out)}."
        )
    return [entry for entry, aside in zip(entries, asides, strict=True) if not aside], notes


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


def _from_folder(folder: Path) -> tuple[list[Entry], list[str]]:
    files, spare = [], []
    for place, folders, names in folder.walk(follow_symlinks=True):
        if {"cohort.nc", "unfinished"} & set(names):  # a cohort's own output
            folders.clear()
            continue
        folders[:] = [name for name in folders if not _NOT_RECORDINGS.fullmatch(name)]
        wanted = sorted(place / name for name in names if not _NOT_RECORDINGS.fullmatch(name))
        recordings, further = _one_file_a_record(wanted)
        files += [file.relative_to(folder) for file in recordings]
        spare += [file.relative_to(folder).as_posix() for file in further]
    grouped = [file for file in files if len(file.parts) > 1]
    notes = []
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


def _plain_name(group: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", group).casefold().rstrip(".").split())


def read_manifest(source: Any) -> Manifest:
    """From a CSV or xlsx file, a folder, or a data frame with paths from the current folder."""
    notes: list[str] = []
    if isinstance(source, Manifest):
        return source
    if isinstance(source, pd.DataFrame):
        name = "The data frame"
        cells = source.astype(object).where(source.notna(), None).itertuples(index=False)
        rows = [[cell_text(cell) for cell in row] for row in (source.columns, *cells)]
        entries, notes = _from_rows([list(enumerate(rows, 1))], Path(), name)
    elif (path := Path(name := str(source)).expanduser()).is_dir():
        entries, notes = _from_folder(path)
    else:
        readings, notes = _readings(path)
        entries, more = _from_rows(readings, path.parent, name)
        notes += more
    if not entries:
        raise BayesHRVError(f"{name}: it lists no recordings. Add a row or a file for each.")
    seen, unique = Counter[str](), []
    for entry in entries:
        seen[entry.record] += 1
        number = seen[entry.record]
        unique.append(replace(entry, record=f"{entry.record} #{number}") if number > 1 else entry)
    if twice := [record for record, count in seen.items() if count > 1]:
        notes.append(f"{len(twice)} path(s) are listed more than once: {list_first_few(twice)}.")
    names = {entry.group for entry in entries}
    spellings = Counter(map(_plain_name, names))
    if alike := sorted(name for name in names if spellings[_plain_name(name)] > 1):
        notes.append(
            f"The groups {list_first_few(alike)} differ only in case or in how they are typed, "
            "and count as different."
        )
    if homeless := [entry.record for entry in entries if entry.source and not entry.group]:
        notes.append(f"{len(homeless)} record(s) have no group: {list_first_few(homeless)}.")
    return Manifest(unique, tuple(notes))
