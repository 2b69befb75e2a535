"""A cohort from a folder of recordings, with a sub-folder for each group."""

import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from bayeshrv._wording import list_first_few
from bayeshrv.cohort.entry import Entry
from bayeshrv.cohort.manifest_table import RecordListing
from bayeshrv.cohort.reviewed import DROPPED, INDEX, REPORT_SUFFIX, without_reviews_of_others
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.ecg.wfdb_header import signal_files
from bayeshrv.io.reading import companions
from bayeshrv.io.wfdb_annotations import SIGNAL_SUFFIXES, find_record

_NOT_RECORDINGS = re.compile(
    r"[.~].*|readme.*|license.*|records|annotators|sha256sums.*|thumbs\.db|desktop\.ini|__macosx"
    f"|{INDEX}|{DROPPED}|.*{REPORT_SUFFIX}",
    re.IGNORECASE,
)


def _one_file_per_record(files: list[Path]) -> tuple[list[Path], list[Path]]:
    """A folder's recordings, and the further files of records that already count.

    A WFDB record counts by its annotations if it has any, and otherwise by its header.
    """
    by_stem = defaultdict(list)
    for file in files:
        by_stem[Path(file.name.removesuffix(".gz")).stem].append(file)
    signals = {file: signal_files(file) for file in files if file.suffix.lower() == ".hea"}
    parts = {part for own in signals.values() for part in own}
    kept = {f for f in files if f not in parts and not f.name.lower().endswith((".hea", ".hea-"))}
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
    """Files that belong to another. Unisens counts by its descriptor, and BIDS by its table."""
    found: set[Path] = set()
    for file in sorted(files, key=lambda file: (file.suffix != ".xml", file.suffix == ".json")):
        if file.absolute() not in found:
            with suppress(BayesHRVError, OSError):  # reading the file will report it
                found.update(part.absolute() for part in companions(file))
    return found


def read_folder(folder: Path, *, is_reviewed: bool) -> RecordListing:
    files, spare = [], []
    for place, folders, names in folder.walk(follow_symlinks=True):
        if {"cohort.nc", "unfinished"} & set(names):  # a cohort's own output
            folders.clear()
            continue
        folders[:] = [name for name in folders if not _NOT_RECORDINGS.fullmatch(name)]
        wanted = sorted(place / name for name in names if not _NOT_RECORDINGS.fullmatch(name))
        recordings, further = _one_file_per_record(wanted)
        files += recordings
        spare += [file.relative_to(folder).as_posix() for file in further]
    parts = _companions(files)
    files, reviews = without_reviews_of_others(files)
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
    return RecordListing(entries, notes, has_group=bool(grouped))
