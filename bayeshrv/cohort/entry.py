"""`Entry`: one record of a cohort, with its name, its seed and the digest of its file."""

import hashlib
import os
import re
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Any

from bayeshrv.cohort.parts import FilePart
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.reading import content_key


@dataclass(frozen=True)
class Entry:
    """`record` is the path as the manifest gives it, with any part in brackets, and unique.

    `source` is where the path leads. A record with a `problem` fails for that reason.
    """

    record: str
    source: str
    group: str
    subject: str
    covariates: dict[str, str] = field(default_factory=dict)
    part: FilePart | None = None
    problem: str = ""

    @property
    def slug(self) -> str:
        """A safe file name that is unique, also on file systems that ignore case."""
        stem = re.sub(r"[^A-Za-z0-9_-]+", "_", PurePosixPath(self.record).name.partition(".")[0])
        return f"{stem[:40]}-{hashlib.sha256(os.fsencode(self.record)).hexdigest()[:10]}"

    def seed(self, seed: int) -> int:
        """The record's own seed, which its place in the manifest does not change."""
        return int.from_bytes(hashlib.sha256(f"{seed} {self.slug}".encode()).digest()[:4])

    @property
    def part_facts(self) -> list[Any]:
        """What a part adds to a record's key. Whole files keep the keys of earlier releases."""
        return [[self.part.reading, self.part.spans]] if self.part else []

    def content_key(self) -> str:
        """A digest of all that reading the record depends on."""
        if self.problem:
            raise BayesHRVError(self.problem)
        if self.part and self.part.rows:
            return self.part.rows.digest()
        if not self.source:
            raise BayesHRVError("The manifest gives no path. Fill it in, or remove the row.")
        return content_key(self.source)
