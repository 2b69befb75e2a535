"""`Recording`: intervals with their times, gaps and labels. Bad beats are masked, not deleted."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayeshrv._durations import format_duration
from bayeshrv.beats.ecg.lead import Lead
from bayeshrv.errors import BayesHRVError, require_choice
from bayeshrv.recording import assemble, cautions, hidden_clock, kinds
from bayeshrv.recording.clock import IDEAL_TICK_MS, describe_tick, is_coarse, parse_resolution
from bayeshrv.recording.ecg import ECG, Annotation, from_lead
from bayeshrv.recording.labelling import MASKS_OF_CLEANING, Labelling
from bayeshrv.recording.labels import rhythm_name
from bayeshrv.recording.review import Review
from bayeshrv.recording.stretches import Extent, StartTime
from bayeshrv.recording.units import check_rate

PER_INTERVAL = (
    "rr_ms", "end_s", "gap_before", "excluded", "rhythm", "p_normal", "episode", "reviewed",
    "closes_ectopic", "closing_label",
)  # fmt: skip
CLEANING_RULES = ("model", "karlsson")
_FEWEST_SINUS = 50
_ALL_AF = 0.9  # what the search for AF leaves over beyond this is as likely its own error


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """Made by `bayeshrv.read`, `from_intervals`, `from_beat_times` or `from_ecg`. Immutable.

    `end_s` is the time of each interval's closing beat. `gap_before` marks an interval that does
    not directly follow the one before it. `excluded` is "" for a usable NN interval, and otherwise
    the reason: "ectopic", "missed", "extra" or "artefact" from the file's labels, "suspect" or
    "fibrillation" from `clean`, "other rhythm" from `select`, and "excluded" from a review.

    From an ECG, `p_normal` has each interval's probability of being normal, and `ecg` says where
    the beats were detected. `start_time` is the file's own time at `end_s` = 0, if it has one, and
    `annotations` are its notes, each with `start_s`, `duration_s` and `text`. `start_time` is a
    bare time of day where the file states no date. `offset_s` is the time from the file's start to
    `end_s` = 0. In a recording that is made of several episodes, `episode` numbers them.

    After `bayeshrv review`, `review` counts the user's changes. `reviewed` is then 0 for an
    untouched interval, 1 for one that the user checked, and 2 for one that the user changed.

    `resolution_ms` is the tick on which the file stores the beats. They may have been timed on a
    coarser clock before that. Its tick is `hidden_tick_ms`, which `effective_resolution_ms` allows
    for.
    """

    name: str
    rr_ms: np.ndarray
    end_s: np.ndarray
    gap_before: np.ndarray
    excluded: np.ndarray
    resolution_ms: float | None
    unit: str
    assumptions: tuple[str, ...] = ()
    reading_warnings: tuple[str, ...] = ()
    rhythm: np.ndarray | None = None
    labelled: bool = False
    cleaned: bool = False
    simulated: bool = False
    rhythm_is_found: bool = False
    cleaning_rule: str = "model"
    p_normal: np.ndarray | None = None
    ecg: ECG | None = None
    start_time: StartTime = None
    annotations: tuple[Annotation, ...] = ()
    offset_s: float = 0.0
    episode: np.ndarray | None = None
    hidden_tick_ms: float | None = None
    review: Review | None = None
    reviewed: np.ndarray | None = None
    closes_ectopic: np.ndarray | None = None  # by the closing beat's own label or shape
    closing_label: np.ndarray | None = None  # WFDB's, such as "V", where the file has one

    def __post_init__(self) -> None:
        for field in PER_INTERVAL:
            if getattr(self, field) is not None:
                getattr(self, field).flags.writeable = False

    @classmethod
    def from_intervals(
        cls,
        values: Any,
        unit: str | None = None,
        *,
        rate: float | None = None,
        name: str = "intervals",
    ) -> "Recording":
        """From consecutive intervals in "ms", "s", "1/1024s", or "samples" at `rate` Hz."""
        series = assemble.as_series(values, name)
        if series.size >= 20 and assemble.is_rising(series):
            raise BayesHRVError(f"{name}: the values rise as times do. Use from_beat_times.")
        return assembled(assemble.from_intervals(series, name=name, unit=unit, rate=rate))

    @classmethod
    def from_beat_times(
        cls,
        times: Any,
        unit: str | None = None,
        *,
        rate: float | None = None,
        labels: Any = None,
        name: str = "beats",
    ) -> "Recording":
        """From the times of beats, with WFDB's `labels` ("N", "V", ...) if there are any."""
        series = assemble.as_series(times, name)
        return assembled(
            assemble.from_beats(series, name=name, unit=unit, rate=rate, labels=labels)
        )

    @classmethod
    def from_ecg(cls, samples: Any, rate: float, *, name: str = "ECG") -> "Recording":
        """From one lead of an ECG at `rate` Hz, in any unit and of either polarity.

        The beats are detected and labelled by the model; docs/ecg.md says how. Stretches without
        clear beats become gaps, and `ecg.gaps` says what each holds.
        """
        lead = Lead.from_array(assemble.as_samples(samples, name), check_rate(rate, name))
        return assembled(from_lead(lead, name))

    @property
    def n_intervals(self) -> int:
        return int(self.rr_ms.size)

    @property
    def mean_ms(self) -> float:
        return float(self.rr_ms.mean())

    @property
    def effective_resolution_ms(self) -> float | None:
        """The tick of the coarsest clock that rounded the beats, or None if none did."""
        return self.hidden_tick_ms or self.resolution_ms

    @property
    def n_gaps(self) -> int:
        return int(self.gap_before[1:].sum())

    @property
    def duration_s(self) -> float:
        span_s = self.end_s[-1] - self.end_s[0] + self.rr_ms[0] / 1000
        if self.episode is not None:  # the time between episodes is not the recording's
            span_s -= (np.diff(self.end_s) - self.rr_ms[1:] / 1000)[np.diff(self.episode) > 0].sum()
        return float(span_s)

    @property
    def extent(self) -> Extent:
        """The times of the first and last beats, for placing a stretch."""
        first_s = float(self.end_s[0] - self.rr_ms[0] / 1000)
        return Extent(self.name, first_s, float(self.end_s[-1]), self.start_time)

    @property
    def coverage(self) -> float:
        """The share of the recording's span that its intervals fill."""
        return min(1.0, float(self.rr_ms.sum() / 1000 / self.duration_s))

    @cached_property
    def labelling(self) -> Labelling:
        """For the package's own use, and free to change. `classify_beats` gives its findings."""
        has_own = self.review.has_own_labels if self.review else self.labelled and self.ecg is None
        return Labelling(
            self.rr_ms, self.end_s, self.gap_before, self.excluded, self.rhythm, self.p_normal,
            self.resolution_ms, self.labelled, self.cleaned,
            has_rhythm_notes=self.rhythm is not None and not self.rhythm_is_found,
            has_own_labels=has_own,
        )  # fmt: skip

    @property
    def af_share(self) -> float:
        """The share of the selected intervals in atrial fibrillation, annotated or else found."""
        return self.labelling.share(self.labelling.in_af)

    @property
    def af_burden(self) -> float:
        """The share of the selected intervals' time in atrial fibrillation, annotated or found."""
        return self.labelling.af_burden

    @property
    def is_af(self) -> bool:
        """Whether over half of the selected intervals are in atrial fibrillation."""
        return self.af_share > 0.5

    @property
    def ectopic_share(self) -> float:
        """The share of the selected intervals that touch an ectopic beat, masked or not.

        It comes from the labels if there are any, and otherwise from the model of beats.
        """
        return self.labelling.share(self.labelling.ectopic)

    @property
    def suspect_share(self) -> float:
        """The share of the intervals that fail the 20 % rule."""
        return float(self.labelling.suspect.mean())

    @property
    def findings(self) -> list[str]:
        """What was found in the ECG, the review and the rhythm, in sentences."""
        return [
            *(one.sentence for one in (self.ecg, self.review) if one),
            *self.labelling.rhythm_findings,
        ]

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        notes = [
            *self.reading_warnings,
            *(self.ecg.cautions(self.mean_ms) if self.ecg else ()),
            *cautions.coverage(self.coverage, self.n_gaps),
            *cautions.masks(self.labelling.mask_counts, self.n_intervals),
        ]
        if self.labelled and self.rhythm is None:
            return tuple(notes)  # labelled beats are trusted, and a fit does not search them
        if not self.cleaned:
            notes += cautions.mixed_rhythm(self.af_share, annotated=self.labelling.has_rhythm_notes)
        return (*notes, *cautions.stray_beats(0.0 if self.is_af else self.labelling.stray_share))

    def slice(self, first: int, last: int) -> Self:
        """The intervals from `first` up to `last`."""
        if not self.rr_ms[first:last].size:
            raise BayesHRVError(f"{self.name}: no intervals from {first} to {last}. Widen that.")
        fields = (f for f in PER_INTERVAL if getattr(self, f) is not None)
        return replace(self, **{field: getattr(self, field)[first:last] for field in fields})

    def select(
        self,
        start: str | float | None = None,
        duration: str | float | None = None,
        rhythm: str | None = None,
    ) -> "Recording":
        """A stretch of time ("5min", "18h" or seconds), and one rhythm such as "AFIB" or "N".

        `start` can be a time of day, such as "23:00", if the recording has a `start_time`.
        Without rhythm notes, the episodes of atrial fibrillation are found from the intervals, and
        all the rest counts as "N".
        """
        chosen = self
        if start is not None or duration is not None:
            extent = self.extent
            begin, end, notes = extent.place(start, duration, None, extent.first_s)
            first, last = np.searchsorted(self.end_s, [begin + 1e-6, end + 1e-6])
            if first == last:
                raise BayesHRVError(
                    f"{self.name}: no beats in that stretch; {extent}. "
                    "Change --start or --duration."
                )
            warnings = (*self.reading_warnings, *notes)
            during = fields_during(self, [(begin, end)])
            chosen = replace(self.slice(first, last), reading_warnings=warnings, **during)
        return chosen if rhythm is None else _with_one_rhythm(chosen, rhythm_name(rhythm))

    def clean(self, rule: str = "model") -> "Recording":
        """Keep sinus beats only, for every signal. Beats are masked, and none is invented.

        The rule "model" follows the file's labels if it has any, and otherwise the model of beats;
        see `classify_beats`. "karlsson" masks the intervals that lie over 20 % from the mean of
        their neighbours (Karlsson et al. 2012). Both mask the episodes of atrial fibrillation.
        """
        require_choice("cleaning rule", rule, CLEANING_RULES)
        usable = self.labelling.file_masks == ""
        af = usable & self.labelling.in_af
        all_af = self.af_share > _ALL_AF and not self.labelling.has_rhythm_notes
        if all_af or (af.any() and (usable & ~af).sum() < _FEWEST_SINUS):
            verb = "is" if self.labelling.has_rhythm_notes else "looks like"
            raise BayesHRVError(
                f"{self.name}: the rhythm {verb} "
                f"atrial fibrillation in {self.af_share:.0%} of the intervals, so --clean would "
                "leave next to no sinus beats. Leave it out, or select a regular --rhythm."
            )
        if rule == "karlsson":
            source, stray = "the 20 % rule", self.labelling.suspect
        else:
            source = "the labels" if self.labelling.has_own_labels else "the model of beats"
            stray = self.labelling.verdicts.kind != kinds.NORMAL
        stray = stray & usable & ~af
        note = (
            f"Cleaned by {source}: sinus beats only, with {stray.sum():,} suspect intervals and "
            f"{af.sum():,} of atrial fibrillation masked."
        )
        excluded = np.select([stray, af], MASKS_OF_CLEANING, self.labelling.file_masks)
        return of_same_beats(
            self,
            excluded=excluded,
            cleaned=True,
            cleaning_rule=rule,
            assumptions=(*self.assumptions, note),
        )

    def with_true_clock(self, true_clock: str | float) -> "Recording":
        """State the clock that timed the beats before they were stored: "64Hz", or a tick in ms.

        It replaces the clock that was found in the beats, so "1000Hz" turns a finding off.
        """
        tick, own = parse_resolution(true_clock, "true_clock"), self.resolution_ms or 0.0
        fitted, warnings = None, self.reading_warnings
        if is_coarse(tick, max(own, IDEAL_TICK_MS)):
            fitted, is_checked = hidden_clock.fit_stated_tick(
                self.rr_ms, self.gap_before, own, tick
            )
            if fitted is None:
                seen = self.effective_resolution_ms
                raise BayesHRVError(
                    f"{self.name}: the beats do not lie on a clock of {describe_tick(tick)}, but "
                    f"on {f'one of {describe_tick(seen)}' if seen else 'none'}. The device may "
                    "time beats between its samples. Correct --true-clock, or leave it out."
                )
            if not is_checked:
                warnings += (
                    f"The beats can neither confirm nor refute the stated clock of "
                    f"{describe_tick(tick)}, and a wrong one would spoil --clock ideal. Check it "
                    "against the device's manual.",
                )
        note = f"The true clock is {describe_tick(tick)}, as stated."
        if is_coarse(own, tick):
            note = f"The stated true clock is finer than the file's, so {describe_tick(own)} holds."
        return of_same_beats(
            self,
            hidden_tick_ms=fitted,
            assumptions=(*self.assumptions, note),
            reading_warnings=warnings,
        )

    def on_clock(self, resolution: str | float) -> "Recording":
        """The same beats as a coarser clock would have timed them: "128Hz", or a tick in ms."""
        tick, own = parse_resolution(resolution), self.resolution_ms or 0.0
        if is_coarse(own, tick):
            raise BayesHRVError(
                f"{self.name}: its clock ticks every {own:.5g} ms, which cannot be refined to "
                f"{tick:.5g} ms. Give the coarsest clock of the cohort as --resolution."
            )
        if (hidden := self.hidden_tick_ms) and not is_coarse(hidden, tick):
            beats = on_effective_clock(self)
            if is_coarse(tick, hidden):
                return beats.on_clock(tick)
            # To round again on so like a clock would double the rounding error.
            note = f"Beats moved back onto their own clock of {hidden:.5g} ms."
            return replace(beats, assumptions=(*self.assumptions, note))
        # Times are rounded, not intervals, so that neighbouring intervals share their error.
        rr_ms = np.round(self.rr_ms / own) * own if own else self.rr_ms
        ticks = np.floor(np.r_[0.0, np.cumsum(rr_ms)] / tick + 0.500001)
        return replace(
            self,
            rr_ms=np.maximum(np.diff(ticks), 1) * tick,
            resolution_ms=tick,
            assumptions=(*self.assumptions, f"Beats moved onto a clock of {tick:.5g} ms."),
        )

    def describe(self) -> dict[str, Any]:
        """What was read and how, as `bayeshrv inspect --json` prints it."""
        return {
            "name": self.name,
            "n_intervals": self.n_intervals,
            "mean_ms": self.mean_ms,
            "heart_rate_bpm": 60_000 / self.mean_ms,
            "duration_s": self.duration_s,
            "n_gaps": self.n_gaps,
            "coverage": self.coverage,
            "resolution_ms": self.resolution_ms,
            "effective_resolution_ms": self.effective_resolution_ms,
            "unit": self.unit,
            "excluded": self.labelling.mask_counts,
            "suspect_share": self.suspect_share,
            "ectopic_share": self.ectopic_share,
            "af_share": self.af_share,
            "af_burden": self.af_burden,
            "af_episodes": len(self.labelling.af_episodes),
            "ecg": self.ecg and self.ecg.describe(),
            "review": self.review and self.review.describe(),
            "start_time": self.start_time and self.start_time.isoformat(),
            "annotations": [note._asdict() for note in self.annotations],
            "findings": self.findings,
            "simulated": self.simulated,
            "assumptions": list(self.assumptions),
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        return (
            f"<Recording {self.name!r}: {self.n_intervals:,} intervals, "
            f"{format_duration(self.duration_s)}, mean {self.mean_ms:.0f} ms, {self.n_gaps} gaps>"
        )


def assembled(fields: dict[str, Any], *assumptions: str, **more: Any) -> Recording:
    """A recording from the fields that a function of `assemble` returns."""
    fields = {key: value for key, value in fields.items() if key != "kept"} | more
    if stored_ms := fields["resolution_ms"]:  # found once, so that every stretch inherits it
        beats = fields["rr_ms"], fields["gap_before"]
        fields["hidden_tick_ms"] = hidden_clock.find_hidden_tick(*beats, stored_ms)
    return Recording(**fields | {"assumptions": (*assumptions, *fields["assumptions"])})


def of_same_beats(recording: Recording, **changes: Any) -> Recording:
    """`dataclasses.replace`, for changes after which the models need not run again."""
    changed = replace(recording, **changes)
    changed.labelling.reuse(recording.labelling)
    return changed


def on_effective_clock(recording: Recording) -> Recording:
    """The same beats with `effective_resolution_ms` as their resolution."""
    if not (tick_ms := recording.hidden_tick_ms):
        return recording
    rr_ms = hidden_clock.snap(recording.rr_ms, recording.resolution_ms or 0.0, tick_ms)
    return of_same_beats(recording, rr_ms=rr_ms, resolution_ms=tick_ms, hidden_tick_ms=None)


def fields_during(recording: Recording, spans_s: list[tuple[float, float]]) -> dict[str, Any]:
    """The ECG's gaps and the review's changes within some spans."""
    whole: dict[str, ECG | Review | None] = {"ecg": recording.ecg, "review": recording.review}
    return {field: one.during(spans_s) for field, one in whole.items() if one}


def _with_one_rhythm(recording: Recording, wanted: str) -> Recording:
    rhythm = recording.labelling.rhythms
    present = sorted(set(np.unique(rhythm).tolist()) - {""})
    found = not recording.labelling.has_rhythm_notes
    if wanted not in present:
        raise BayesHRVError(
            f"{recording.name}: no episode of {wanted}; the "
            f"{'rhythms found in the intervals' if found else 'annotated rhythms'} are "
            f"{', '.join(present) or 'none'}. Choose one of those, or leave --rhythm out."
        )
    note = f", as found from the intervals. {cautions.NO_DIAGNOSIS}" if found else "."
    return replace(
        recording,
        excluded=np.where(rhythm == wanted, recording.excluded, "other rhythm"),
        rhythm=rhythm,
        rhythm_is_found=found,
        assumptions=(*recording.assumptions, f"Only {wanted}{note}"),
    )
