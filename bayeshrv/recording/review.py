"""What a user changed in a recording with `bayeshrv review`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayeshrv._durations import format_duration
from bayeshrv._wording import counted, listed

EXCLUDED = "excluded"  # the mask of a stretch that no analysis may use
UNTOUCHED, CHECKED, CHANGED = range(3)


def describe_changes(beats: int, excluded_s: float, detail: str = "") -> str:
    changed = f"changed {counted(beats, 'beat') if beats else 'no beat'}{detail}"
    return (
        f"{changed} and excluded {format_duration(max(excluded_s, 1))}" if excluded_s else changed
    )


@dataclass(frozen=True, eq=False)
class Review:
    """The net effect of the edits, so that one which was reversed does not count.

    `changed_s` has the times of the beats that were "relabelled", "added", "moved" and "deleted",
    with each beat under one of those. `excluded` has the closing time and the length in seconds of
    each excluded interval. `has_own_labels` says that the untouched labels came with the file.
    """

    changed_s: Mapping[str, np.ndarray]
    excluded: np.ndarray
    has_own_labels: bool

    def during(self, spans_s: Iterable[tuple[float, float]]) -> Self:
        """With only the changes inside these spans, which are in order and do not overlap."""
        edges = (np.array(list(spans_s)) + np.array([-1e-6, 1e-6])).ravel()

        def inside(time_s: np.ndarray) -> np.ndarray:
            return np.searchsorted(edges, time_s) % 2 == 1

        changed_s = {change: times[inside(times)] for change, times in self.changed_s.items()}
        closing_s, length_s = self.excluded.T
        excluded = self.excluded[inside(closing_s - length_s / 2)]
        return replace(self, changed_s=changed_s, excluded=excluded)

    @property
    def changed_beats(self) -> int:
        return sum(times.size for times in self.changed_s.values())

    @property
    def excluded_s(self) -> float:
        return float(self.excluded[:, 1].sum())

    def describe(self) -> dict[str, Any]:
        counts = {change: times.size for change, times in self.changed_s.items()}
        return {"changed_beats": self.changed_beats, **counts, "excluded_s": self.excluded_s}

    @property
    def sentence(self) -> str:
        each = [
            f"{times.size:,} {change}" for change, times in self.changed_s.items() if times.size
        ]
        changes = describe_changes(
            self.changed_beats, self.excluded_s, f" ({listed(each)})" if each else ""
        )
        rest = "keep the file's labels" if self.has_own_labels else "are model-labelled"
        return f"On review, the user {changes}. The untouched beats {rest}."
