"""The part of a file that one record stands for: a stretch, a label's episodes, or some rows."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, repeat
from typing import Any

from bayeshrv.errors import BayesHRVError
from bayeshrv.io import read
from bayeshrv.io.episodes import TimeRange
from bayeshrv.io.options import FILE_FLAGS, Options
from bayeshrv.io.table.series import read_rows
from bayeshrv.recording import Recording
from bayeshrv.recording.episodes import inside, keep_intervals

_AFTER_READING = (*TimeRange._fields, "clean", "clean_rule")
CELL_END = "\x1f"


@dataclass(frozen=True, eq=False)
class OwnRows:
    """One record's rows of a long table, below its `header` lines.

    A column is one string with `CELL_END` between its cells, at a tenth of the memory of a list.
    """

    name: str
    header: tuple[list[str], ...]
    columns: tuple[str, ...]
    lines: Sequence[int]

    def digest(self) -> str:
        return hashlib.sha256(ascii((self.header, self.columns)).encode()).hexdigest()

    def read(self, flags: dict[str, Any]) -> Recording:
        cells = (column.split(CELL_END) if column else repeat("") for column in self.columns)
        rows = ((line, row) for line, *row in zip(self.lines, *cells, strict=False))
        given = {name: flags[name] for name in FILE_FLAGS if name in flags}
        return read_rows(chain(enumerate(self.header, 1), rows), Options(self.name, **given))


@dataclass(frozen=True)
class FilePart:
    """`reading` holds a row's own flags, and perhaps its `end`. `spans` are those of `label`."""

    reading: dict[str, Any]
    label: str = ""
    spans: tuple[TimeRange, ...] = ()
    rows: OwnRows | None = None


@lru_cache(maxsize=1)
def _read_whole(source: str | Recording, content_key: str, **flags: Any) -> Recording:
    """Cached for the file's next part. `content_key` invalidates the cache if the file changes."""
    return read(source, **flags)


def read_part(
    source: str, reading: dict[str, Any], part: FilePart | None, content_key: str
) -> Recording:
    """`reading` holds the flags of all records, which a row's own replace."""
    flags = reading | (part.reading if part else {})
    beats = part.rows.read(flags) if part and part.rows else source
    if part is None or not (part.spans or part.reading.keys() & set(TimeRange._fields)):
        return read(beats, **flags)
    whole = _read_whole(
        beats, content_key, **{k: v for k, v in flags.items() if k not in _AFTER_READING}
    )
    extent, stretch = whole.extent, TimeRange(*map(flags.get, TimeRange._fields))
    begin_s, finish_s, notes = extent.place(*stretch, extent.first_s)
    keep = inside(whole, [(begin_s, finish_s)])
    if part.spans:
        placed = [extent.place(*span, -whole.offset_s) for span in part.spans]
        keep &= inside(whole, [span[:2] for span in placed])
        notes += [note for span in placed for note in span[2]]
    if not keep.any():
        where = f"the episodes of {part.label!r}" if part.spans else "that stretch"
        raise BayesHRVError(f"{whole.name}: no beats in {where}; {extent}. Check the times.")
    warnings = tuple(dict.fromkeys((*whole.reading_warnings, *notes)))
    chosen = keep_intervals(whole, keep, reading_warnings=warnings)
    rule = flags.get("clean_rule")
    return chosen.clean(rule or "model") if flags.get("clean") or rule else chosen
