"""A review as one file of JSON Lines: a header, the beats as first read, and the log of edits.

docs/stored-formats.md describes the layout. The file is a whole recording, and needs its source
only for the samples of an ECG.
"""

import json
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bayeshrv._files import atomic_path, find_stored_path, stored_path
from bayeshrv._version import __version__
from bayeshrv.beats.ecg.lead import Lead
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.content import decode, read_bytes
from bayeshrv.io.ecg.signal_file import SignalFile
from bayeshrv.io.options import FILE_FLAGS, Options
from bayeshrv.recording import Recording
from bayeshrv.recording.core import of_same_beats
from bayeshrv.recording.ecg import ECG, Annotation, Stretch
from bayeshrv.recording.editable import BEAT_KINDS, COLUMNS, Beats
from bayeshrv.recording.history import History, LogEntry, checked_entry, is_finished

REVIEW_FORMAT = 1
SUFFIX = ".review.jsonl"
_MARK = "bayeshrv_review_format"
_TEXTS = ("kind", "mask", "rhythm")
_FACTS = (
    "name", "unit", "resolution_ms", "assumptions", "reading_warnings", "simulated", "offset_s",
)  # fmt: skip


def file_flags(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `FILE_FLAGS` that are given, in canonical form."""
    given = {name: flags[name] for name in FILE_FLAGS if flags.get(name) is not None}
    return {name: float(value) if name == "rate" else str(value) for name, value in given.items()}


@dataclass(frozen=True)
class ReviewSource:
    """What was reviewed: a file with the digest `content_key`, as read with `flags`."""

    path: str
    content_key: str
    flags: dict[str, Any]

    @property
    def key(self) -> str:
        """An identity that survives moving or renaming the file."""
        return json.dumps([self.content_key, self.flags], sort_keys=True)


@dataclass(frozen=True)
class ReviewHeader:
    source: ReviewSource
    is_finished: bool


type OpenLead = Callable[[ReviewSource], Lead]


@dataclass(frozen=True, eq=False)
class _LazySamples:
    """The samples of the source, which is opened when they are first needed."""

    source: ReviewSource
    open_lead: OpenLead

    @cached_property
    def _lead(self) -> Lead:
        return self.open_lead(self.source)

    def __call__(self, first: int, last: int) -> np.ndarray:
        return self._lead.read(first, last)


def is_review(path: Path) -> bool:
    return path.is_file() and f'"{_MARK}"' in (decode(SignalFile.at(path).head[:400]) or "")


def _line(value: Any) -> bytes:
    text = json.dumps(value, separators=(",", ":"), allow_nan=False, default=np.generic.item)
    return f"{text}\n".encode()


def encode_beats(history: History) -> bytes:
    """The second line, which no edit changes. Encoding it takes longer than writing the file."""
    template, beats = history.template, history.original
    facts = {name: getattr(template, name) for name in _FACTS} | {
        "has_own_labels": history.has_own_labels,
        "has_rhythm_notes": template.labelling.has_rhythm_notes,
        "hidden_tick_ms": template.hidden_tick_ms,
        "start_time": template.start_time and template.start_time.isoformat(),
        "annotations": beats.episodes,
    }
    if ecg := template.ecg:
        lead = {
            name: getattr(ecg.lead, name) for name in ("n_samples", "rate_hz", "name", "breaks")
        }
        facts["ecg"] = {"lead": lead, "usable_share": ecg.usable_share, "gaps": ecg.gaps}
    columns = {name: getattr(beats, name).tolist() for name in COLUMNS}
    columns["rr_ms"] = [None if math.isnan(rr_ms) else rr_ms for rr_ms in columns["rr_ms"]]
    return _line({"recording": facts, "beats": columns})


def write_review(
    path: Path, source: ReviewSource, beats_line: bytes, log: Sequence[LogEntry]
) -> None:
    """An atomic write, with an fsync before the rename."""
    header = {
        _MARK: REVIEW_FORMAT,
        "version": __version__,
        "source": vars(source) | stored_path(source.path, path.parent),
        "finished": is_finished(log),
        "entries": len(log),
    }
    with atomic_path(path) as temporary, temporary.open("wb") as stream:
        stream.write(_line(header))
        stream.write(beats_line)
        stream.writelines(map(_line, log))
        stream.flush()
        os.fsync(stream.fileno())


def _damaged(path: Path, why: object) -> BayesHRVError:
    return BayesHRVError(
        f"{path}: this review is damaged ({why}). Restore it from a copy, or move it away and "
        "review the recording again."
    )


def _parse_header(line: str, path: Path) -> tuple[ReviewHeader, int]:
    try:
        header = json.loads(line)
        if header[_MARK] <= REVIEW_FORMAT:
            stored = header["source"]
            where = str(find_stored_path(stored, path.parent))
            source = ReviewSource(where, str(stored["content_key"]), file_flags(stored["flags"]))
            return ReviewHeader(source, bool(header["finished"])), int(header["entries"])
    except (ValueError, KeyError, TypeError, AttributeError, OSError) as error:
        raise _damaged(path, "its first line is no header") from error
    raise BayesHRVError(
        f"{path}: this review has format {header[_MARK]}, and this release reads up to "
        f"{REVIEW_FORMAT}. Upgrade bayeshrv."
    )


def read_header(path: Path) -> ReviewHeader:
    return _parse_header((decode(SignalFile.at(path).head) or "").strip().split("\n")[0], path)[0]


def _parse_beats(stored: dict[str, Any], tick_ms: float | None, notes: Iterable[Any]) -> Beats:
    columns = {
        name: np.array(stored[name], str).astype(object)
        if name in _TEXTS
        else np.array(stored[name], float)
        for name in COLUMNS
    }
    time_s, rr_ms = columns["time_s"], columns["rr_ms"]
    is_valid = (
        {column.shape for column in columns.values()} == {(time_s.size,)}
        and (np.diff(time_s) > 0).all()
        and np.isnan(rr_ms[0])
        and not (rr_ms <= 0).any()
        and set(columns["kind"]) <= set(BEAT_KINDS)
    )
    if not is_valid:
        raise ValueError("its beats are inconsistent")
    return Beats.unedited(columns, tick_ms, tuple(Annotation(*note) for note in notes))


def _parse_template(facts: dict[str, Any], read_samples: _LazySamples) -> Recording:
    fields: dict[str, Any] = {k: tuple(v) if isinstance(v := facts[k], list) else v for k in _FACTS}
    if start := facts["start_time"]:
        fields["start_time"] = (datetime if "T" in start else time).fromisoformat(start)
    if ecg := facts.get("ecg"):
        breaks = tuple(map(tuple, ecg["lead"]["breaks"]))
        lead = Lead(read_samples, **ecg["lead"] | {"breaks": breaks})
        fields["ecg"] = ECG(lead, ecg["usable_share"], tuple(Stretch(*gap) for gap in ecg["gaps"]))
    fields |= dict.fromkeys(("rr_ms", "end_s", "gap_before", "excluded", "rhythm"), np.empty(0))
    found = not facts["has_rhythm_notes"]
    return Recording(**fields, rhythm_is_found=found, hidden_tick_ms=facts["hidden_tick_ms"])


def read_review(
    path: Path, open_lead: OpenLead, source: ReviewSource | None = None
) -> tuple[ReviewSource, History]:
    """`source` is where the reviewed file is now, if the caller knows."""
    lines = [line for line in (decode(read_bytes(path)) or "").splitlines() if line.strip()]
    header, entries = _parse_header("".join(lines[:1]), path)
    source = source or header.source
    if len(lines) != 2 + entries:
        raise _damaged(path, f"it has {len(lines)} lines in place of {2 + entries}")
    try:
        stored, *log = map(json.loads, lines[1:])
        facts = stored["recording"]
        template = _parse_template(facts, _LazySamples(source, open_lead))
        beats = _parse_beats(stored["beats"], template.resolution_ms, facts["annotations"])
        checked = tuple(entry | checked_entry(entry) for entry in log)
        history = History(template, beats, bool(facts["has_own_labels"]), checked)
        _ = history.recording  # raises if the log cannot be replayed
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise _damaged(path, str(error).rstrip(".")[:100]) from error
    return source, history


def read_corrected(path: Path, options: Options, open_lead: OpenLead) -> Recording:
    source, history = read_review(path, open_lead)
    recording = history.recording
    other = [f"--{k}" for k, v in file_flags(vars(options)).items() if source.flags.get(k) != v]
    if not other:
        return recording
    note = f"A review holds its own beats, so {', '.join(other)} had no effect."
    return of_same_beats(recording, reading_warnings=(*recording.reading_warnings, note))
