"""The recordings that one server offers: a file, those of a manifest, or files that are dropped."""

import os
import re
import shlex
import shutil
import threading
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from bayeshrv.beats.ecg.lead import Lead
from bayeshrv.cohort.columns import TITLES
from bayeshrv.cohort.entry import Entry
from bayeshrv.cohort.manifest import read_manifest
from bayeshrv.cohort.parts import FilePart, read_part
from bayeshrv.cohort.reviewed import DROPPED, ReviewFolder, find_review, source_of
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.content import decode
from bayeshrv.io.ecg.signal_file import SignalFile
from bayeshrv.io.reading import lead_beside, locate, open_lead
from bayeshrv.io.review_file import ReviewSource, file_flags, is_review, read_header, read_review
from bayeshrv.io.table.titles import fold_title, names_subject
from bayeshrv.recording.history import History
from bayeshrv.review.session import Session

DEFAULT_FOLDER = "reviewed"
MOST_INTERVALS = 2_000_000  # so that a review stays within the size that can be read back
_OPEN_AT_ONCE = 2
_DROP = re.compile(r"[a-z0-9]{1,32}")
_FILE_NAME = re.compile(r"[^\x00-\x1f/\\:]{1,200}")


@dataclass
class Item:
    """`review` is the file of its review, once that is known."""

    entry: Entry
    review: Path | None = None


def _each_alone(files: Iterable[Path]) -> list[Entry]:
    return [Entry(file.name, str(file), "", "") for file in files]


def _whole_recordings(entries: list[Entry], flags: dict[str, Any]) -> list[Item]:
    """Each recording once, however many stretches or episodes of it the manifest lists."""
    items: dict[Any, Item] = {}
    for entry in entries:
        part = entry.part or FilePart({})
        own = file_flags(part.reading)
        name = entry.record if part.rows else re.sub(r"( \[[^\]]*\]| #\d+)+$", "", entry.record)
        name += "".join(f" [{flag} {value}]" for flag, value in own.items())
        whole = Entry(name, entry.source, "", "", part=FilePart(flags | own, rows=part.rows))
        items.setdefault((entry.source, str(own), part.rows), Item(whole))
    return list(items.values())


def _cohort_in(path: Path, flags: dict[str, Any]) -> list[Entry]:
    """Empty if the file is one recording. A manifest must lead to another file, or to several."""
    if path.is_dir():
        return read_manifest(path, "", flags, reviewed=False).entries
    head = SignalFile.at(path).head
    titles = re.split(r"[,;\t|\r\n]", decode(head) or "")
    is_titled = any(fold_title(title) in TITLES["path"] or names_subject(title) for title in titles)
    if not is_review(path) and (is_titled or head.startswith((b"PK\3\4", b"PAR1"))):
        with suppress(BayesHRVError):
            entries = read_manifest(path, "", flags).entries
            if len(entries) > 1 and entries[0].part and entries[0].part.rows:
                return entries
            for entry in (entry for entry in entries if entry.source):
                with suppress(BayesHRVError):
                    if not locate(entry.source).samefile(path):
                        return entries
    return []


def _lead_of(history: History, source: ReviewSource) -> Lead | None:
    """The ECG in which the beats were detected, or that of the record which they annotate."""
    if ecg := history.template.ecg:
        return ecg.lead if ecg.has_signal else None
    return lead_beside(source.path) if history.template.unit == "samples" else None


class Workspace:
    """Hold `lock` to open or edit a recording."""

    def __init__(self, folder: ReviewFolder, items: list[Item], has_source: bool) -> None:
        self._has_source = has_source
        self.folder, self.items, self.lock = folder, items, threading.RLock()
        self._sessions: dict[int, Session] = {}
        self._dropped: set[Path] = set()

    @classmethod
    def start(cls, source: str | None, out: Path | None, reading: dict[str, Any]) -> Self:
        """For a recording, a manifest, a folder of recordings or of reviews, or for nothing yet."""
        flags, path = file_flags(reading), Path(source or "").expanduser()
        if source and (earlier := ReviewFolder.of_cohort(path)):
            assert earlier.manifest
            out, flags, path = out or path, earlier.flags | flags, earlier.manifest
        elif source and not path.is_dir():
            path = locate(source, detect="channel" in flags)
        elif source:
            path = path.resolve()  # such as ".", which has no name
        folder = ReviewFolder(out or Path(DEFAULT_FOLDER), None, flags)
        if not source:
            items = _whole_recordings(_each_alone(folder.headers()), flags)
        elif entries := _cohort_in(path, flags):
            folder, items = replace(folder, manifest=path), _whole_recordings(entries, flags)
            folder.write_index()
        else:
            items = _whole_recordings(_each_alone([path]), flags)
        workspace = cls(folder, items, bool(source))
        workspace._find_reviews()
        return workspace

    def _find_reviews(self) -> None:
        """Only files whose name occurs in a review are hashed, which keeps the start quick."""
        reviews = self.folder.reviews()
        stems = {Path(header.source.path).stem for header in self.folder.headers().values()}
        for item in self.items:
            with suppress(BayesHRVError):  # opening it will report that
                path = Path(item.entry.source)
                if stems & {path.stem, path.name} or is_review(path):
                    item.review = find_review(item.entry, {}, reviews)

    def listing(self) -> dict[str, Any]:
        def progress(review: Path | None) -> str:
            with suppress(BayesHRVError):
                if review and review.is_file():
                    return "done" if read_header(review).is_finished else "started"
            return "new"

        return {
            "folder": str(self.folder.path),
            "is_cohort": self.folder.manifest is not None,
            "has_source": self._has_source,
            "recordings": [
                {"name": item.entry.record, "progress": progress(item.review)}
                for item in self.items
            ],
        }

    def _open(self, entry: Entry) -> Session:
        part, source = entry.part or FilePart({}), None
        if not is_review(path := Path(entry.source)):
            source = source_of(entry, {})
            path = self.folder.place_of(source, entry.record)
        if path.exists():
            source, history = read_review(path, open_lead, source)
        else:
            assert source
            recording = read_part(entry.source, {}, part, source.content_key)
            if recording.n_intervals > MOST_INTERVALS:
                raise BayesHRVError(
                    f"{entry.record}: a review is limited to {MOST_INTERVALS:,} intervals. "
                    "Split the recording."
                )
            history = History.of(recording)
        return Session(path, source, history, _lead_of(history, source))

    def _item(self, number: int) -> Item:
        if not 0 <= number < len(self.items):
            raise BayesHRVError("There is no such recording. Reload the page.")
        return self.items[number]

    def session(self, number: int) -> Session:
        with self.lock:
            item, session = self._item(number), self._sessions.pop(number, None)
            if session is None or session.is_stale:
                try:
                    session = self._open(item.entry)
                except BayesHRVError as error:
                    if (folder := Path(item.entry.source).parent) not in self._dropped:
                        raise
                    raise BayesHRVError(str(error).replace(f"{folder}{os.sep}", "")) from error
            self._sessions[number], item.review = session, session.path
            for oldest in list(self._sessions)[:-_OPEN_AT_ONCE]:
                del self._sessions[oldest]
            return session

    def set_flags(self, number: int, reading: Any) -> None:
        """Read a recording with other flags from now on."""
        if self.folder.manifest:
            raise BayesHRVError("Give the reading flags in the manifest's columns.")
        try:
            flags = file_flags({k: v for k, v in reading.items() if v != ""})
        except (ValueError, TypeError, AttributeError) as error:
            raise BayesHRVError("The rate is no number. Give it in Hz, such as 250.") from error
        with self.lock:
            item = self._item(number)
            item.entry, item.review = replace(item.entry, part=FilePart(flags)), None
            self._sessions.pop(number, None)

    def drop_path(self, drop: str, name: str) -> Path:
        """Where to keep one of the files that were dropped together, under the name `drop`."""
        if self.folder.manifest:
            raise BayesHRVError("This review is of a cohort. Add the file to its manifest.")
        if not (_DROP.fullmatch(drop) and _FILE_NAME.fullmatch(name) and name.strip(". ")):
            raise BayesHRVError(f"{name!r}: a file cannot be kept under this name. Rename it.")
        folder = (self.folder.path / DROPPED / drop).absolute()
        if folder not in self._dropped and folder.exists():
            raise BayesHRVError("These files were dropped before. Drop them again.")
        self._dropped.add(folder)
        return folder / name

    def add_dropped(self, drop: str) -> int:
        """List the recordings among some dropped files, and return the number of the first."""
        folder = self.drop_path(drop, "any").parent
        files = sorted(folder.glob("*"))
        entries = _each_alone(files) if len(files) == 1 else read_manifest(folder).entries
        with self.lock:
            first = len(self.items)
            self.items += _whole_recordings(entries, self.folder.flags)
            return first

    def next_steps(self) -> list[str]:
        """How to use what was saved."""
        saved = dict.fromkeys(i.review for i in self.items if i.review and i.review.exists())
        if saved and self.folder.manifest:
            folder = shlex.quote(str(self.folder.path))
            return [f"Analyse the cohort with: bayeshrv batch {folder} --model indices --out DIR"]
        return [f"Give any command the corrected recording {path}" for path in saved]

    def close(self) -> None:
        """Remove the copies of dropped files that no review needs."""
        with suppress(BayesHRVError):
            reviews = [item.review for item in self.items if item.review and item.review.exists()]
            needed = [*reviews, *(Path(read_header(path).source.path) for path in reviews)]
            for folder in self._dropped:
                if not any(path.resolve().is_relative_to(folder.resolve()) for path in needed):
                    shutil.rmtree(folder, ignore_errors=True)
