"""What WFDB's labels, notes and subtypes say about the intervals between the beats.

An annotation is a beat, or a mark between two beats. A mark speaks of the interval that holds it,
or opens a stretch that a later mark closes. The conventions are those of WFDB's own programs `bxb`
and `epicmp`, and of the tables in the MIT-BIH Arrhythmia Database Directory.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

BEAT_LABELS = (*"NLRBAaJSVrFejnE/fQ?UPC", "X")
# A bundle-branch block widens the QRS complex, but the sinus node still times the beat.
SINUS_LABELS = ("N", "L", "R", "B")
ECTOPIC_LABELS = {
    "ventricular": ("V", "E", "r"),
    "supraventricular": ("A", "a", "J", "S", "e", "j", "n"),
    "fusion": ("F",),
    "paced": ("/", "f", "P"),
}
_NOISE_MARKS = ("|", "~", "!", "[", "]")
_NOT_BEATS = (*_NOISE_MARKS, *"+\"x()ptu`'^sT*D=@", "nan")  # "nan" stands for a custom code

# The comment PSE is not among these: a pause is an interval that the heart really made.
_MISSED_BEAT_COMMENTS = ("MISSB", "MB", "M")
_TAPE_SLIP_COMMENTS = ("TS", "T")
_RHYTHMS_WITHOUT_BEATS = ("VF", "VFIB", "VFL", "VFLUT", "NOISE")
# In the subtype of "~", bits 0 and 1 call a signal noisy, and bits 4 and 5 call it unreadable.
# One readable signal is enough to time the beats. The usual subtype, -1, has every bit set.
_ALL_UNREADABLE = 0x30
_SILENCE_IN_INTERVALS = 3


def is_among(labels: np.ndarray, wanted: Sequence[str]) -> np.ndarray:
    """`np.isin`, which is slow on strings, and so gets only the few labels other than N."""
    found, is_rare = np.full(labels.shape, "N" in wanted), labels != "N"
    found[is_rare] = np.isin(labels[is_rare], wanted)
    return found


def label_reasons(opening: np.ndarray, closing: np.ndarray) -> np.ndarray:
    """Why each interval is not NN, from the labels of its two beats."""
    sinus = is_among(opening, SINUS_LABELS) & is_among(closing, SINUS_LABELS)
    reasons = np.where(sinus, "", "ectopic").astype("U8")
    reasons[(opening == "X") | (closing == "X")] = "X"
    return reasons


def _note_text(note: str) -> str:
    # A note is a C string, so whatever follows a NUL is padding.
    return note.partition("\0")[0].strip().upper()


def rhythm_name(note: str) -> str:
    """The rhythm that a note such as "(AFIB" names. "(AF" is another spelling of that one."""
    name = _note_text(note).strip("( ")
    return "AFIB" if name == "AF" else name


def _is_open(opens: np.ndarray, closes: np.ndarray) -> np.ndarray:
    """For each annotation, whether a stretch is open once it has been read."""
    latest = np.maximum.accumulate(np.where(opens | closes, np.arange(opens.size), 0))
    return opens[latest]


def _after_last(marks: np.ndarray) -> np.ndarray:
    return np.cumsum(marks) == marks.sum()


@dataclass(frozen=True, eq=False)
class Annotations:
    """The beats and marks of one recording, in the order of the file."""

    times: np.ndarray
    symbols: np.ndarray
    notes: Sequence[str] | None = None
    subtypes: np.ndarray | None = None

    @cached_property
    def beats(self) -> np.ndarray:
        # An unknown label is a beat that is not normal. Skipping it would join two intervals.
        return np.flatnonzero(~is_among(self.symbols, _NOT_BEATS))

    def reasons(self) -> np.ndarray:
        """Why each interval is masked, or "" for an NN interval."""
        reasons = label_reasons(self.symbols[self.beats[:-1]], self.symbols[self.beats[1:]])
        noisy = self._intervals_holding(is_among(self.symbols, _NOISE_MARKS))
        reasons[noisy & (reasons == "")] = "artefact"
        # These outrank "ectopic", which says that the interval was at least measured rightly.
        missed = self._comments(_MISSED_BEAT_COMMENTS)
        spoiled = self._unreadable | self._without_beats | self._comments(_TAPE_SLIP_COMMENTS)
        reasons[self._intervals_holding(missed) & (reasons != "X")] = "missed"
        reasons[self._intervals_holding(spoiled) & (reasons != "X")] = "artefact"
        return reasons

    def rhythms(self) -> np.ndarray | None:
        """Each interval's rhythm, if there are rhythm notes. One across two episodes has none."""
        if not self._rhythm_notes:
            return None
        names = np.array(["", *self._rhythm_notes.values()])
        episode = np.searchsorted(list(self._rhythm_notes), self.beats)
        return np.where(episode[:-1] == episode[1:], names[episode[1:]], "")

    def warnings(self) -> tuple[str, ...]:
        """A warning for each stretch that is still open at the end of the file."""
        stretches = {
            "An unreadable stretch": self._unreadable,
            "A stretch of ventricular flutter, fibrillation or noise": self._without_beats,
        }
        n_masked = {
            what: int(self._intervals_holding(inside & _after_last(~inside)).sum())
            for what, inside in stretches.items()
            if inside[-1]
        }
        return tuple(
            f"{what} is never closed, so the last {count:,} interval(s) are masked."
            for what, count in n_masked.items()
            if count
        )

    def _intervals_holding(self, flagged: np.ndarray) -> np.ndarray:
        """Whether each interval's opening beat, or any mark before its closing beat, is flagged."""
        return np.diff(np.r_[0, np.cumsum(flagged)][self.beats]) > 0

    def _notes_of(self, symbol: str) -> dict[int, str]:
        if self.notes is None:
            return {}
        return {at: self.notes[at] for at in np.flatnonzero(self.symbols == symbol).tolist()}

    def _flags(self, places: Sequence[int]) -> np.ndarray:
        flags = np.zeros(self.symbols.size, bool)
        flags[np.array(places, int)] = True
        return flags

    def _comments(self, texts: tuple[str, ...]) -> np.ndarray:
        comments = self._notes_of('"').items()
        return self._flags([at for at, note in comments if _note_text(note) in texts])

    @cached_property
    def _rhythm_notes(self) -> dict[int, str]:
        return {at: name for at, note in self._notes_of("+").items() if (name := rhythm_name(note))}

    @cached_property
    def _unreadable(self) -> np.ndarray:
        """From a "~" that calls every signal unreadable to the next "~" that does not."""
        if self.subtypes is None:
            return self._flags([])
        quality = self.symbols == "~"
        opens = quality & (self.subtypes & _ALL_UNREADABLE == _ALL_UNREADABLE)
        closes = quality & ~opens
        if opens.any() and not closes.any():
            # The AHA database closes no stretch. It leaves the beats out, and puts one mark amid
            # the silence, so the next beat ends that stretch.
            steps = np.diff(self.times[self.beats])
            silent = steps > _SILENCE_IN_INTERVALS * np.median(steps)
            closes[self.beats[1:][silent & self._intervals_holding(opens)]] = True
        return _is_open(opens, closes)

    @cached_property
    def _without_beats(self) -> np.ndarray:
        """Ventricular flutter or fibrillation, from "[" to "]" or by a rhythm note, and noise."""
        notes = self._rhythm_notes.items()
        noted = self._flags([at for at, name in notes if name in _RHYTHMS_WITHOUT_BEATS])
        other = self._flags([at for at, name in notes if name not in _RHYTHMS_WITHOUT_BEATS])
        ends = self.symbols == "]"
        # Where no "]" is left to close a "[", a note of another rhythm does.
        bracketed = _is_open(self.symbols == "[", ends | (other & _after_last(ends)))
        return bracketed | _is_open(noted, ends | other)
