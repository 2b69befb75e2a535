"""A folder of reviews, and the cohort that results when they stand in for their recordings."""

import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any, Self

from bayeshrv._files import find_stored_path, stored_path, write_bytes
from bayeshrv._wording import list_first_few
from bayeshrv.cohort.entry import Entry
from bayeshrv.cohort.parts import Part
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.ecg.wfdb_header import signal_files
from bayeshrv.io.reading import locate
from bayeshrv.io.review_file import SUFFIX, Header, Source, file_flags, is_review, read_header

INDEX, INDEX_FORMAT = "bayeshrv-review.json", 1
DROPPED, REPORT_SUFFIX = "dropped-files", ".report.html"
_MARK = "bayeshrv_review_folder_format"


def source_of(entry: Entry, flags: Mapping[str, Any]) -> Source:
    """The whole recording that an entry is a part of. `flags` yield to the entry's own."""
    part, path = entry.part or Part({}), entry.source
    own = file_flags({**flags, **part.reading})
    if path and not part.rows:
        found = locate(path, detect="channel" in own)
        # A WFDB record's header and its one signal file name the same recording.
        signals = signal_files(found) if found.suffix.lower() == ".hea" else []
        path = str(signals[0] if len(signals) == 1 and signals[0].suffix != ".hea" else found)
    content_key = replace(entry, source=path, problem="").content_key()
    return Source(str(Path(path).absolute()), content_key, own)


def without_reviews_of_others(files: list[Path]) -> tuple[list[Path], list[Path]]:
    """The files to keep, and the reviews among them whose own recording is there too."""
    present, doubles = {file.resolve() for file in files}, []
    present |= {file.with_suffix("") for file in present if file.suffix in (".atr", ".hea")}
    for file in (file for file in files if file.name.endswith(SUFFIX)):
        with suppress(BayesHRVError):  # reading the file will report it
            source = Path(read_header(file).source.path).resolve()
            doubles += [file] if {source, source.with_suffix("")} & present else []
    return [file for file in files if file not in doubles], doubles


@dataclass(frozen=True)
class ReviewFolder:
    """`manifest` is that of the cohort under review, if any, and `flags` are its reading flags."""

    path: Path
    manifest: Path | None
    flags: dict[str, Any]

    @classmethod
    def of_cohort(cls, path: Path) -> Self | None:
        """None unless this is a folder in which a manifest was reviewed."""
        if not (path / INDEX).is_file():
            return None
        try:
            index = json.loads((path / INDEX).read_bytes())
            if index[_MARK] <= INDEX_FORMAT:
                manifest = find_stored_path(index["manifest"], path)
                return cls(path, manifest, file_flags(index["flags"]))
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise BayesHRVError(
                f"{path / INDEX}: it is damaged. Delete it, and run bayeshrv review on the "
                f"manifest with --out {path}, which keeps the reviews."
            ) from error
        raise BayesHRVError(f"{path / INDEX}: it is from a later release. Upgrade bayeshrv.")

    def write_index(self) -> None:
        """Say which cohort this is, so that `batch` can take the folder."""
        assert self.manifest
        earlier = self.of_cohort(self.path)
        before = earlier and earlier.manifest
        if before and before.exists() and not before.samefile(self.manifest):
            raise BayesHRVError(
                f"{self.path}: it holds the review of {before}. Give another --out."
            )
        index = {"manifest": stored_path(self.manifest, self.path), "flags": self.flags}
        write_bytes(self.path / INDEX, json.dumps({_MARK: INDEX_FORMAT} | index, indent=1).encode())

    def headers(self) -> dict[Path, Header]:
        """A review that cannot be read is an error, since to skip it would drop its edits."""
        return {path: read_header(path) for path in sorted(self.path.glob(f"[!.]*{SUFFIX}"))}

    def place_of(self, source: Source, name: str) -> Path:
        """The file that has the review of this source, or else a name that is free."""
        for path, header in self.headers().items():
            if header.source.key == source.key:
                return path
        stem = re.sub(r"[^\w.+-]+", "_", name).strip("._")[-60:] or "recording"
        paths = (self.path / f"{stem}{f'-{n}' if n > 1 else ''}{SUFFIX}" for n in count(1))
        return next(path for path in paths if not os.path.lexists(path))


class Substitution:
    """Puts reviews in the place of a cohort's recordings, and counts those that have none."""

    def __init__(self, folder: ReviewFolder) -> None:
        self._folder = folder
        self._found: dict[tuple[Any, ...], Path | None] = {}
        self._unfinished: list[str] = []

    @cached_property
    def _by_key(self) -> dict[str, tuple[Path, Header]]:
        headers = reversed(self._folder.headers().items())
        return {header.source.key: (path, header) for path, header in headers}

    def _review_of(self, entry: Entry) -> Path | None:
        reviews, found = self._by_key, None
        with suppress(BayesHRVError):  # the batch will report a file that cannot be read
            if is_review(path := Path(entry.source)):
                found = path, read_header(path)
            else:
                found = reviews.get(source_of(entry, self._folder.flags).key)
        if not (found and found[1].is_finished):
            self._unfinished.append(entry.record)
        return found and found[0].absolute()

    def __call__(self, entry: Entry) -> Entry:
        if Path(entry.source) in self._found.values():
            return entry
        part = entry.part or Part({})
        part = replace(part, reading=self._folder.flags | part.reading)
        whole = (entry.source, str(file_flags(part.reading)), part.rows)
        if whole not in self._found:
            self._found[whole] = self._review_of(entry)
        if review := self._found[whole]:
            reading = {k: v for k, v in part.reading.items() if k not in file_flags(part.reading)}
            entry = replace(entry, source=str(review))
            part = replace(part, reading=reading, rows=None)
        return replace(entry, part=None if part == Part({}) else part)

    @property
    def warnings(self) -> list[str]:
        notes, used = [], {path.name for path in self._found.values() if path}
        if self._unfinished:
            notes.append(
                f"{len(self._unfinished)} of {len(self._found)} recording(s) are not marked as "
                "done in the review, and enter with the edits that they have, if any: "
                f"{list_first_few(self._unfinished)}."
            )
        if unused := [path.name for path in self._folder.headers() if path.name not in used]:
            notes.append(
                f"{len(unused)} review(s) are not used, because the manifest has no recording with "
                f"their content and reading flags: {list_first_few(unused)}."
            )
        return notes
