"""The log of a review's edits, from which its beats are replayed."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from bayeshrv.errors import BayesHRVError, require_choice
from bayeshrv.recording.core import Recording
from bayeshrv.recording.editable import Beats, corrected

type LogEntry = dict[str, Any]

_STRETCH = ("start_s", "end_s")
# The methods of `Beats` that edit, with their arguments. Those that end in _s are seconds.
EDITS = {
    "label": (*_STRETCH, "kind"),
    "set_rhythm": (*_STRETCH, "rhythm"),
    "add": ("time_s",),
    "move": ("time_s", "to_s"),
    "delete": ("time_s",),
    "exclude": _STRETCH,
    "restore": _STRETCH,
    "check": _STRETCH,
    "mark": (*_STRETCH, "label"),
    "unmark": ("start_s", "label"),
}
ACTIONS = EDITS | dict.fromkeys(("undo", "redo", "finish", "reopen"), ())
_LATEST_S = 1e12
_CHECKPOINT_EDITS = 50


def checked_entry(entry: Any) -> LogEntry:
    """An action with its arguments, and nothing else."""
    action = entry.get("action") if isinstance(entry, dict) else None
    require_choice("action", action, ACTIONS)
    for name in ACTIONS[str(action)]:
        value = entry.get(name)
        is_time = type(value) in (int, float) and abs(value) < _LATEST_S
        if not (is_time if name.endswith("_s") else isinstance(value, str)):
            raise BayesHRVError(f"The action {action} has {value!r} as its {name}.")
    return {name: entry[name] for name in ("action", *ACTIONS[str(action)])}


def _applied(edits: list[LogEntry], beats: Beats) -> Beats:
    beats = beats.copy() if edits else beats
    for edit in edits:
        getattr(beats, edit["action"])(*(edit[name] for name in EDITS[edit["action"]]))
    return beats


def _stacks(log: Iterable[LogEntry]) -> tuple[list[LogEntry], list[LogEntry]]:
    """The undo stack, which holds the edits in force, and the redo stack."""
    done, undone = list[LogEntry](), list[LogEntry]()
    for entry in log:
        if (action := entry["action"]) in EDITS:
            done.append(entry)
            undone.clear()
        elif action in ("undo", "redo"):
            source, target = (done, undone) if action == "undo" else (undone, done)
            if not source:
                raise BayesHRVError(f"There is nothing to {action}.")
            target.append(source.pop())
    return done, undone


def is_finished(log: Iterable[LogEntry]) -> bool:
    marks = [entry["action"] for entry in log if entry["action"] in ("finish", "reopen")]
    return marks[-1:] == ["finish"]


@dataclass(frozen=True, eq=False)
class History:
    """`template` supplies the recording's metadata. The log is append-only: undo is an entry."""

    template: Recording
    original: Beats
    has_own_labels: bool
    log: tuple[LogEntry, ...] = ()

    @classmethod
    def of(cls, recording: Recording) -> Self:
        return cls(recording, Beats.of(recording), recording.labelling.has_own_labels)

    @cached_property
    def stacks(self) -> tuple[list[LogEntry], list[LogEntry]]:
        return _stacks(self.log)

    @property
    def n_checkpointed(self) -> int:
        return len(self.stacks[0]) // _CHECKPOINT_EDITS * _CHECKPOINT_EDITS

    @cached_property
    def checkpoint(self) -> Beats:
        """The beats after the first `n_checkpointed` edits, from which an undo replays the rest."""
        return _applied(self.stacks[0][: self.n_checkpointed], self.original)

    @cached_property
    def beats(self) -> Beats:
        return _applied(self.stacks[0][self.n_checkpointed :], self.checkpoint)

    @cached_property
    def recording(self) -> Recording:
        return corrected(self.template, self.original, self.beats, self.has_own_labels)

    def after(self, entry: LogEntry) -> Self:
        """With one more entry, unless that is refused. It takes over what is still valid here."""
        later = replace(self, log=(*self.log, entry))
        if entry["action"] != "undo":
            vars(later)["beats"] = _applied(later.stacks[0][len(self.stacks[0]) :], self.beats)
        if later.n_checkpointed == self.n_checkpointed:
            vars(later)["checkpoint"] = self.checkpoint
        elif later.n_checkpointed > self.n_checkpointed:
            vars(later)["checkpoint"] = later.beats
        later.recording  # noqa: B018 (it raises if no recording is left)
        return later
