"""A folder of reviews, and the cohort that results when they stand in for their recordings."""

import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any, Self

from bayeshrv._files import find_stored_path, stored_path, write_bytes
from bayeshrv._wording import list_first_few
from bayeshrv.cohort.entry import Entry
from bayeshrv.cohort.parts import FilePart
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.ecg.wfdb_header import signal_files
from bayeshrv.io.reading import locate
from bayeshrv.io.review_file import (
    SUFFIX,
    ReviewHeader,
    ReviewSource,
    file_flags,
    is_review,
    read_header,
)

INDEX, INDEX_FORMAT = "bayeshrv-review.json", 1
DROPPED, REPORT_SUFFIX = "dropped-files", ".report.html"
_MARK = "bayeshrv_review_folder_format"


def source_of(entry: Entry, flags: Mapping[str, Any]) -> ReviewSource:
    """The whole recording that an entry is a part of. The entry's own flags override `flags`."""
    part, path = entry.part or FilePart({}), entry.source
    own = file_flags({**flags, **part.reading})
    if path and not part.rows:
        found = locate(path, detect="channel" in own)
        # A WFDB record's header and its one signal file name the same recording.
        signals = signal_files(found) if found.suffix.lower() == ".hea" else []
        path = str(signals[0] if len(signals) == 1 and signals[0].suffix != ".hea" else found)
    content_key = replace(entry, source=path, problem="").content_key()
    return ReviewSource(str(Path(path).absolute()), content_key, own)


def find_review(entry: Entry, flags: Mapping[str, Any], reviews: Mapping[str, Path]) -> Path | None:
    """The entry's own file if that is a review, or else its match among `reviews`."""
    path = Path(entry.source)
    return path if is_review(path) else reviews.get(source_of(entry, flags).key)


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

    def headers(self) -> dict[Path, ReviewHeader]:
        """A review that cannot be read is an error, since to skip it would drop its edits."""
        return {path: read_header(path) for path in sorted(self.path.glob(f"[!.]*{SUFFIX}"))}

    def reviews(self) -> dict[str, Path]:
        """By `ReviewSource.key`. Of two with one key, the first by name counts."""
        return {header.source.key: path for path, header in reversed(self.headers().items())}

    def place_of(self, source: ReviewSource, name: str) -> Path:
        """The file that has the review of this source, or else a name that is free."""
        if path := self.reviews().get(source.key):
            return path
        stem = re.sub(r"[^\w.+-]+", "_", name).strip("._")[-60:] or "recording"
        paths = (self.path / f"{stem}{f'-{n}' if n > 1 else ''}{SUFFIX}" for n in count(1))
        return next(path for path in paths if not os.path.lexists(path))


class Substitution:
    """Puts reviews in the place of a cohort's recordings, and counts those that have none."""

    def __init__(self, folder: ReviewFolder) -> None:
        self._folder, self._reviews = folder, folder.reviews()
        self._found: dict[tuple[Any, ...], Path | None] = {}
        self._unfinished: list[str] = []

    def _review_of(self, entry: Entry) -> Path | None:
        review, is_finished = None, False
        with suppress(BayesHRVError):  # the batch will report a file that cannot be read
            review = find_review(entry, self._folder.flags, self._reviews)
            is_finished = review is not None and read_header(review).is_finished
        if not is_finished:
            self._unfinished.append(entry.record)
        return review and review.absolute()

    def __call__(self, entry: Entry) -> Entry:
        if Path(entry.source) in self._found.values():
            return entry
        part = entry.part or FilePart({})
        part = replace(part, reading=self._folder.flags | part.reading)
        whole = (entry.source, str(file_flags(part.reading)), part.rows)
        if whole not in self._found:
            self._found[whole] = self._review_of(entry)
        if review := self._found[whole]:
            reading = {k: v for k, v in part.reading.items() if k not in file_flags(part.reading)}
            entry = replace(entry, source=str(review))
            part = replace(part, reading=reading, rows=None)
        return replace(entry, part=None if part == FilePart({}) else part)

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
