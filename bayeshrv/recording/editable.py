"""A recording as a list of beats that can be edited, and the recording that they then make.

A `Recording` has a row for each interval, and `Beats` a row for each beat. Stored reviews are
replayed through these methods, so a change to what one does needs a new format of reviews.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayeshrv._durations import format_elapsed
from bayeshrv.errors import BayesHRVError, require_choice
from bayeshrv.recording import kinds
from bayeshrv.recording.core import Recording
from bayeshrv.recording.ecg import ECG, Annotation
from bayeshrv.recording.review import CHANGED, CHECKED, EXCLUDED, UNTOUCHED, Review

# In rising precedence: an interval's mask is the higher of its two beats' kinds.
BEAT_KINDS = ("normal", "ectopic", "artefact")
RHYTHMS = ("N", "AFIB")
COLUMNS = ("time_s", "kind", "rr_ms", "mask", "rhythm", "p_normal")
_ROWS = (*COLUMNS, "origin", "is_excluded", "is_checked")
_SAME_S = 5e-4  # the tolerance within which a time names a beat
_NEAREST, _LONGEST = 0.1, 1.6  # in cycles: between two beats, and with no missed beat between
_NEIGHBOURS, _LONGEST_LABEL = 10, 80


def _beat_kinds(recording: Recording, rr_ms: np.ndarray, closing: np.ndarray) -> np.ndarray:
    """Each beat's kind, from those of the intervals on both sides of it.

    A beat is normal if one of them is. Between two ectopic intervals, as in bigeminy, it is normal
    if it ends a pause, unless its label or its shape says otherwise.
    """
    before = np.full(rr_ms.size, -1)
    before[closing] = recording.labelling.verdicts.kind
    sides = np.array(["", *kinds.KINDS])[1 + np.array([before, np.roll(before, -1)])]
    sound = np.isin(before, (kinds.NORMAL, kinds.FIBRILLATION))
    rows = np.arange(rr_ms.size)
    cycle_ms = np.interp(rows, rows[sound], rr_ms[sound]) if sound.any() else 0.0
    ends_pause = (rr_ms > 1.1 * np.roll(rr_ms, -1)) & (rr_ms > 0.8 * cycle_ms)
    if recording.closes_ectopic is not None:
        ends_pause[closing] &= ~recording.closes_ectopic
    is_normal = sound | np.roll(sound, -1) | ((sides == "ectopic").all(axis=0) & ends_pause)
    is_normal |= np.isin(sides, ("", "missed")).all(axis=0)
    is_ectopic = (sides == "ectopic").any(axis=0)
    return np.select([is_normal, is_ectopic], BEAT_KINDS[:2], BEAT_KINDS[2]).astype(object)


@dataclass(eq=False)
class Beats:
    """`time_s` and `kind` are a beat's own, and the other columns those of the interval before it.

    `rr_ms` is NaN after a gap. `origin` is the beat's row before any edit, or -1 for an added one.
    `seen_s` lists the stretches that were checked or excluded. New times lie on the clock of
    `tick_ms`, if there is one.
    """

    time_s: np.ndarray
    kind: np.ndarray
    rr_ms: np.ndarray
    mask: np.ndarray
    rhythm: np.ndarray
    p_normal: np.ndarray
    origin: np.ndarray
    is_excluded: np.ndarray
    is_checked: np.ndarray
    tick_ms: float | None
    episodes: tuple[Annotation, ...]
    seen_s: tuple[tuple[float, float], ...]

    @classmethod
    def unedited(
        cls, columns: dict[str, np.ndarray], tick_ms: float | None, episodes: tuple[Annotation, ...]
    ) -> Self:
        size = columns["time_s"].size
        marks = {name: np.zeros(size, bool) for name in ("is_excluded", "is_checked")}
        rows = columns | marks | {"origin": np.arange(size)}
        return cls(**rows, tick_ms=tick_ms, episodes=episodes, seen_s=())

    @classmethod
    def of(cls, recording: Recording) -> Self:
        """With the model's labels, where the file has none."""
        opens = np.r_[True, recording.gap_before[1:]]
        closing = np.arange(opens.size) + np.cumsum(opens)

        def by_beat(values: np.ndarray, filler: float | str) -> np.ndarray:
            column = np.full(closing[-1] + 1, filler, object if isinstance(filler, str) else float)
            column[closing] = values
            return column

        verdicts, masks = recording.labelling.verdicts, recording.excluded
        if not recording.labelled:
            found = np.array(["", *kinds.KINDS[1:-1], ""])[verdicts.kind]
            masks = np.where(masks == "", found, masks)
        time_s, rr_ms = by_beat(recording.end_s, np.nan), by_beat(recording.rr_ms, np.nan)
        time_s[closing[opens] - 1] = (recording.end_s - recording.rr_ms / 1000)[opens]
        # A gap of unknown length takes no time, but its two beats must be told apart.
        least_s = 2 * _SAME_S * np.arange(time_s.size)
        earliest_s = np.maximum.accumulate(time_s - least_s) + least_s
        columns = {
            "time_s": np.where(earliest_s > time_s + 1e-6, earliest_s, time_s),
            "kind": _beat_kinds(recording, rr_ms, closing),
            "rr_ms": rr_ms,
            "mask": by_beat(masks, ""),
            # A gap has the rhythm of the interval after it, which beats that fill it then take.
            "rhythm": np.repeat(recording.labelling.rhythms, 1 + opens).astype(object),
            "p_normal": by_beat(verdicts.p_normal, 0.0),
        }
        return cls.unedited(columns, recording.resolution_ms, recording.annotations)

    def copy(self) -> Self:
        return replace(self, **{name: getattr(self, name).copy() for name in _ROWS})

    def cycle_s(self, time_s: float) -> float:
        """The median of the unmasked intervals nearby, or failing those of all intervals."""
        row = int(np.searchsorted(self.time_s, time_s))
        near = slice(max(row - _NEIGHBOURS, 0), row + _NEIGHBOURS)
        usual = self.rr_ms[near][(self.mask[near] == "") & np.isfinite(self.rr_ms[near])]
        return float(np.median(usual) if usual.size else np.nanmedian(self.rr_ms)) / 1000

    def _beats_in(self, start_s: float, end_s: float) -> slice:
        first, last = np.searchsorted(self.time_s, (start_s - _SAME_S, end_s + _SAME_S)).tolist()
        if first >= last:
            raise BayesHRVError(f"There is no beat at {format_elapsed(start_s)}. Select one.")
        return slice(first, last)

    def _intervals_in(self, start_s: float, end_s: float) -> slice:
        """The rows of the intervals that overlap a stretch."""
        if end_s <= start_s:
            raise BayesHRVError("The stretch has no length. Select a longer one.")
        first, last = np.searchsorted(self.time_s, (start_s + _SAME_S, end_s - _SAME_S)).tolist()
        return slice(first, last + 1)

    def _mask_from_beats(self, first: int, last: int) -> None:
        """Give these rows' intervals the masks that their beats' kinds imply."""
        rows = slice(max(first, 1), min(last, self.kind.size))
        sides = np.array([self.kind[rows.start - 1 : rows.stop - 1], self.kind[rows]])
        worst = [(sides == kind).any(axis=0) for kind in BEAT_KINDS[:0:-1]]
        self.mask[rows] = np.select(worst, BEAT_KINDS[:0:-1], "")
        self.is_checked[rows] = True

    def _mask_if_missed(self, row: int, cycle_s: float) -> None:
        if self.mask[row] == "" and self.rr_ms[row] > 1000 * _LONGEST * cycle_s:
            self.mask[row] = "missed"

    def _on_clock_ms(self, seconds: float) -> float:
        tick_ms = self.tick_ms
        return round(1000 * seconds / tick_ms) * tick_ms if tick_ms else 1000 * seconds

    def _require_room(self, time_s: float, earlier: int, later: int) -> None:
        """Refuse a time that is not clearly between the beats of two rows, where those exist."""
        room_s = max(_NEAREST * self.cycle_s(time_s), (self.tick_ms or 0.0) / 1000)
        if (earlier >= 0 and time_s < self.time_s[earlier] + room_s) or (
            later < self.time_s.size and time_s > self.time_s[later] - room_s
        ):
            raise BayesHRVError("Another beat is in the way. Choose a time between two beats.")

    def label(self, start_s: float, end_s: float, kind: str) -> None:
        """Set the kind of the beats in a stretch, or of one beat, and so their intervals' masks."""
        require_choice("kind of beat", kind, BEAT_KINDS)
        rows = self._beats_in(start_s, end_s)
        self.kind[rows] = kind
        self._mask_from_beats(rows.start, rows.stop + 1)
        if kind == "normal":  # or a note of a paced or nodal rhythm would overrule the user
            rhythm = self.rhythm[rows.start : rows.stop + 1]
            rhythm[np.isin(rhythm, kinds.ECTOPIC_RHYTHMS)] = "N"

    def set_rhythm(self, start_s: float, end_s: float, rhythm: str) -> None:
        require_choice("rhythm", rhythm, RHYTHMS)
        rows = self._intervals_in(start_s, end_s)
        self.rhythm[rows], self.is_checked[rows] = rhythm, True

    def add(self, time_s: float) -> None:
        """Add a normal beat. In a gap, it forms an interval with a neighbour about a cycle away."""
        size, row = self.time_s.size, int(np.searchsorted(self.time_s, time_s))
        self._require_room(time_s, row - 1, row)
        cycle_s, like = self.cycle_s(time_s), min(row, size - 1)
        since_s = time_s - self.time_s[row - 1] if row else np.inf
        until_s = self.time_s[row] - time_s if row < size else np.inf
        if row < size and np.isfinite(self.rr_ms[row]):
            after_ms = self._on_clock_ms(until_s)
            before_ms, time_s = self.rr_ms[row] - after_ms, self.time_s[row] - after_ms / 1000
            if before_ms <= 0:  # the file's times and intervals disagree
                raise BayesHRVError("Another beat is in the way. Choose a later time.")
        else:
            before_ms, after_ms = (
                self._on_clock_ms(s) if s <= _LONGEST * cycle_s else np.nan
                for s in (since_s, until_s)
            )
        new = {"time_s": time_s, "kind": "normal", "rr_ms": before_ms, "origin": -1}
        for name in _ROWS:
            column = getattr(self, name)
            setattr(self, name, np.insert(column, row, new.get(name, column[like])))
        self.rr_ms[row + 1 : row + 2] = after_ms
        self._mask_from_beats(row, row + 2)
        for part in range(row, min(row + 2, size + 1)):
            self._mask_if_missed(part, cycle_s)

    def move(self, time_s: float, to_s: float) -> None:
        row = self._beats_in(time_s, time_s).start
        self._require_room(to_s, row - 1, row + 1)
        later_ms, both = self._on_clock_ms(to_s - self.time_s[row]), slice(row, row + 2)
        self.time_s[row] += later_ms / 1000
        self.rr_ms[both] += np.array([later_ms, -later_ms])[: self.rr_ms[both].size]
        if (self.rr_ms[both] <= 0).any():  # the file's times and intervals disagree
            raise BayesHRVError("Another beat is in the way. Choose a nearer time.")
        self.is_checked[both] = True

    def delete(self, time_s: float) -> None:
        """Join a beat's two intervals. One that then spans two cycles is masked as missed."""
        row, cycle_s = self._beats_in(time_s, time_s).start, self.cycle_s(time_s)
        self.rr_ms[row + 1 : row + 2] += self.rr_ms[row]
        self.is_excluded[row + 1 : row + 2] |= self.is_excluded[row]
        for name in _ROWS:
            setattr(self, name, np.delete(getattr(self, name), row))
        if 0 < row < self.time_s.size:
            self._mask_from_beats(row, row + 1)
            self._mask_if_missed(row, cycle_s)

    def exclude(self, start_s: float, end_s: float) -> None:
        self.is_excluded[self._intervals_in(start_s, end_s)] = True
        self.seen_s += ((start_s, end_s),)

    def restore(self, start_s: float, end_s: float) -> None:
        if not self.is_excluded[rows := self._intervals_in(start_s, end_s)].any():
            raise BayesHRVError("Nothing here was excluded. To fill a gap, add its beats.")
        self.is_excluded[rows] = False

    def check(self, start_s: float, end_s: float) -> None:
        """Note that a stretch was seen, which changes no label."""
        self.is_checked[self._intervals_in(start_s, end_s)] = True
        self.seen_s += ((start_s, end_s),)

    def mark(self, start_s: float, end_s: float, label: str) -> None:
        """Add a labelled episode."""
        self._intervals_in(start_s, end_s)
        if not 0 < len(label := " ".join(label.split())) <= _LONGEST_LABEL:
            raise BayesHRVError(f"Give the episode a label of 1 to {_LONGEST_LABEL} characters.")
        self.episodes = tuple(sorted({*self.episodes, Annotation(start_s, end_s - start_s, label)}))

    def unmark(self, start_s: float, label: str) -> None:
        kept = [one for one in self.episodes if (one.start_s, one.text) != (start_s, label)]
        if len(kept) == len(self.episodes):
            raise BayesHRVError(f"No episode {label!r} starts there. Choose one from the list.")
        self.episodes = tuple(kept)


def _with_gaps_filled(ecg: ECG, beats: Beats) -> ECG:
    """Without the parts of its gaps that added beats have turned into intervals."""
    is_new = (beats.origin < 0) | np.roll(beats.origin < 0, 1)
    rows = np.flatnonzero(is_new & np.isfinite(beats.rr_ms))
    edges = np.r_[-np.inf, np.c_[beats.time_s[rows - 1], beats.time_s[rows]].ravel(), np.inf]
    return ecg.during((begin, end) for begin, end in edges.reshape(-1, 2).tolist() if end > begin)


def corrected(
    template: Recording, original: Beats, beats: Beats, has_own_labels: bool
) -> Recording:
    """`template` with the edited `beats` as its intervals, and an account of what was changed."""
    rows = np.isfinite(beats.rr_ms)
    if not (rows & ~beats.is_excluded).any():
        raise BayesHRVError("No interval would be left. Leave the recording out of the study.")
    is_added, was = beats.origin < 0, beats.origin.clip(0)
    is_moved = ~is_added & (beats.time_s != original.time_s[was])
    is_retimed = rows & (is_added | (beats.rr_ms != original.rr_ms[was]))
    is_other = beats.mask != original.mask[was]
    is_other |= (beats.rhythm != original.rhythm[was]) & (beats.mask == "")
    is_relabelled = beats.kind != original.kind[was]
    # An interval that changed although neither beat's kind did counts for its closing beat.
    is_relabelled |= rows & is_other & ~is_retimed & ~np.roll(is_relabelled, 1)
    changed_s = {
        "relabelled": beats.time_s[is_relabelled & ~is_added & ~is_moved],
        "added": beats.time_s[is_added],
        "moved": beats.time_s[is_moved],
        "deleted": np.delete(original.time_s, beats.origin[~is_added]),
    }
    excluded = np.c_[beats.time_s, beats.rr_ms / 1000][rows & beats.is_excluded]
    is_changed = is_retimed | is_other
    is_normal = (beats.mask == "") & ~np.isin(beats.rhythm, ("AFIB", *kinds.ECTOPIC_RHYTHMS))
    return replace(
        template,
        rr_ms=beats.rr_ms[rows],
        end_s=beats.time_s[rows],
        gap_before=np.r_[False, np.diff(np.flatnonzero(rows)) > 1],
        excluded=np.where(beats.is_excluded, EXCLUDED, beats.mask)[rows].astype(str),
        rhythm=beats.rhythm[rows].astype(str),
        p_normal=np.where(is_changed, is_normal, beats.p_normal)[rows],
        closes_ectopic=None,
        closing_label=None,
        labelled=True,
        rhythm_is_found=not template.labelling.has_rhythm_notes,
        ecg=template.ecg and _with_gaps_filled(template.ecg, beats),
        annotations=beats.episodes,
        review=Review(changed_s, excluded, has_own_labels),
        reviewed=np.select([is_changed, beats.is_checked], [CHANGED, CHECKED], UNTOUCHED)[rows],
    )
