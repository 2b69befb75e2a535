"""One recording under review: its edits, its file, and all that the page shows of it."""

import base64
import subprocess
import sys
import threading
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayeshrv.beats.ecg.lead import Lead
from bayeshrv.cohort.reviewed import REPORT_SUFFIX
from bayeshrv.conventional.bridging import Memo
from bayeshrv.conventional.table import main_indices
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.ecg.signal_file import fingerprint
from bayeshrv.io.review_file import SUFFIX, ReviewSource, encode_beats, write_review
from bayeshrv.recording import Recording
from bayeshrv.recording.editable import BEAT_KINDS
from bayeshrv.recording.episodes import inside, keep_intervals
from bayeshrv.recording.history import History, checked_entry, is_finished
from bayeshrv.recording.kinds import KINDS
from bayeshrv.recording.review import CHANGED, EXCLUDED
from bayeshrv.recording.stretches import seconds_since_midnight
from bayeshrv.review.queue import make_queue

if TYPE_CHECKING:
    from bayeshrv.review.strip import Strip

INTERVAL_KINDS = (*KINDS, EXCLUDED, "gap")
_SNAPPED = {"add": "time_s", "move": "to_s"}


def _packed(values: np.ndarray, dtype: str) -> str:
    """As base64, which the page turns into a typed array far faster than a list of numbers."""
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def _in_episodes(recording: Recording, label: str) -> Recording:
    notes = (note for note in recording.annotations if note.text == label)
    keep = inside(recording, [(note.start_s, note.start_s + note.duration_s) for note in notes])
    if not keep.any():
        raise BayesHRVError(f"The episodes of {label!r} hold no interval. Mark a longer one.")
    return keep_intervals(recording, keep)


def _open_strip(lead: Lead, history: History) -> "Strip":
    from bayeshrv.review.strip import Strip  # SciPy's filters are slow to import

    cycle_s = float(np.nanmedian(history.original.rr_ms)) / 1000
    return Strip(lead, history.template.offset_s, cycle_s)


class Session:
    """`history` changes only once its file is written, so the page never shows an unsaved edit."""

    def __init__(
        self, path: Path, source: ReviewSource, history: History, lead: Lead | None
    ) -> None:
        self.path, self.source, self.history = path, source, history
        self.report_path = path.with_name(path.name.removesuffix(SUFFIX) + REPORT_SUFFIX)
        self._written = fingerprint(path)
        self._strip = lead and _open_strip(lead, history)
        self._reading_ecg = threading.Lock()
        self._memo: Memo = {}

    @property
    def is_stale(self) -> bool:
        """Whether something else, such as a second server, has written its file."""
        return fingerprint(self.path) != self._written

    @cached_property
    def _beats_line(self) -> bytes:
        return encode_beats(self.history)

    def _save(self, history: History) -> None:
        write_review(self.path, self.source, self._beats_line, history.log)
        self.history, self._written = history, fingerprint(self.path)

    def ensure_saved(self) -> None:
        if not self._written:
            self._save(self.history)

    def edit(self, request: Any) -> dict[str, Any]:
        """Apply and save one action. With a `snap_s`, its time goes to an R peak within that."""
        entry, beats = checked_entry(request), self.history.beats
        name, reach_s = _SNAPPED.get(entry["action"]), request.get("snap_s")
        if self._strip and name and isinstance(reach_s, int | float) and reach_s > 0:
            others = (beats.kind == "normal") & (beats.time_s != entry["time_s"])
            with self._reading_ecg:
                entry[name] = self._strip.snap(entry[name], reach_s, beats.time_s[others])
        entry["at"] = datetime.now(UTC).isoformat(timespec="seconds")
        self._save(self.history.after(entry))
        return entry

    def _beats(self) -> dict[str, str]:
        beats, recording = self.history.beats, self.history.recording
        rows, shown = np.isfinite(beats.rr_ms), np.full(beats.rr_ms.size, len(INTERVAL_KINDS) - 1)
        labelling = recording.labelling
        shown[rows] = np.where(labelling.selected, labelling.verdicts.kind, len(KINDS))
        is_changed = np.zeros(rows.size, bool)
        is_changed[rows] = recording.reviewed == CHANGED
        kind = np.select([beats.kind == kind for kind in BEAT_KINDS], range(len(BEAT_KINDS)))
        return {
            "time_s": _packed(beats.time_s, "<f8"),
            "rr_ms": _packed(beats.rr_ms, "<f4"),
            "beat_kind": _packed(kind, "u1"),
            "interval_kind": _packed(shown, "u1"),
            "is_changed": _packed(is_changed, "u1"),
        }

    def state(self) -> dict[str, Any]:
        history, recording, strip = self.history, self.history.recording, self._strip
        queue, (done, undone) = make_queue(recording, history.beats.seen_s), history.stacks
        assert recording.review
        lost = f"The ECG cannot be shown, because {self.source.path} has moved or changed."
        start = recording.start_time
        return {
            "name": recording.name,
            "file": str(self.path),
            "is_saved": bool(self._written),
            "is_finished": is_finished(history.log),
            "undo": done[-1] if done else None,
            "redo": undone[-1] if undone else None,
            "start_of_day_s": start and seconds_since_midnight(start),
            "beat_kinds": BEAT_KINDS,
            "interval_kinds": INTERVAL_KINDS,
            "beats": self._beats(),
            "ecg": strip
            and {"name": strip.lead.name, "widest_s": strip.widest_s, "span_s": strip.span_s},
            "gaps": recording.ecg.gaps if recording.ecg else [],
            "episodes": recording.annotations,
            "queue": asdict(queue) | {"is_settled": queue.is_settled},
            "changes": recording.review.describe() | {"sentence": recording.review.sentence},
            "notes": [*recording.assumptions, *recording.findings],
            "warnings": [
                *([lost] if recording.ecg and not strip else []),
                *recording.reading_warnings,
            ],
        }

    @cached_property
    def _unedited(self) -> dict[str, float]:
        unedited = replace(self.history, log=()).recording
        try:
            return main_indices(unedited, self._memo)["estimate"].to_dict()
        except BayesHRVError:
            return {}

    def indices(self, episode: str = "") -> dict[str, Any]:
        """The main indices of the whole, or of one label's episodes, or why there are none."""
        recording, unedited = self.history.recording, {} if episode else self._unedited
        try:
            chosen = _in_episodes(recording, episode) if episode else recording
            table = main_indices(chosen, self._memo)
        except BayesHRVError as error:
            return {"rows": [], "reason": str(error)}
        table["unedited"] = table.index.map(unedited)
        rows = table.astype(object).where(table.notna(), None).to_dict("index").items()
        return {"rows": [row | {"name": k} for k, row in rows], **table.attrs}

    def ecg(self, start_s: float, end_s: float, columns: int, is_filtered: bool) -> dict[str, str]:
        if not self._strip:
            raise BayesHRVError("This recording has no ECG.")
        with self._reading_ecg:
            time_s, values = self._strip.line(start_s, end_s, columns, is_filtered)
        return {"time_s": _packed(time_s, "<f8"), "values": _packed(values, "<f8")}

    def write_report(self) -> None:
        """In a process of its own, so that the server stays small and quick meanwhile."""
        paths = [str(self.path.absolute()), "--out", str(self.report_path.absolute())]
        command = [sys.executable, "-P", "-X", "utf8", "-m", "bayeshrv", "report", *paths]
        result = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace")
        if result.returncode:
            said = result.stderr.strip().rpartition("\n")[2].removeprefix("Error: ")
            raise BayesHRVError(said or "The report was stopped. Try again.")
