"""The part of a file that one record stands for: a stretch, the episodes of a label, or both."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from bayeshrv.errors import BayesHRVError
from bayeshrv.io import read
from bayeshrv.io.episodes import Span
from bayeshrv.recording import Recording
from bayeshrv.recording.episodes import inside, keep_intervals

_AFTER_READING = (*Span._fields, "clean", "clean_rule")


@dataclass(frozen=True)
class Part:
    """`reading` holds a row's own flags, and perhaps its `end`. `spans` are those of `label`."""

    reading: dict[str, Any]
    label: str = ""
    spans: tuple[Span, ...] = ()


@lru_cache(maxsize=1)
def _read_whole(source: str, content_key: str, **flags: Any) -> Recording:
    """Kept for the file's next part. `content_key` tells when the file has changed."""
    return read(source, **flags)


def read_part(
    source: str, reading: dict[str, Any], part: Part | None, content_key: str
) -> Recording:
    """`reading` holds the flags of all records, which a row's own replace."""
    flags = reading | (part.reading if part else {})
    if part is None or not (part.spans or part.reading.keys() & set(Span._fields)):
        return read(source, **flags)
    whole = _read_whole(
        source, content_key, **{k: v for k, v in flags.items() if k not in _AFTER_READING}
    )
    extent, stretch = whole._extent, Span(*map(flags.get, Span._fields))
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
