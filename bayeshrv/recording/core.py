"""`Recording`: intervals with their times, gaps and labels. Bad beats are masked, not deleted."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayeshrv._durations import parse_duration
from bayeshrv.errors import BayesHRVError
from bayeshrv.recording import assemble
from bayeshrv.recording.clock import parse_resolution
from bayeshrv.recording.suspect import WARN_SHARE, looks_like_fibrillation, suspect_intervals

_PER_INTERVAL = ("rr_ms", "end_s", "gap_before", "excluded", "rhythm")


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """Made by `bayeshrv.read`, `from_intervals` or `from_beat_times`. Immutable.

    `end_s` is the time of each interval's closing beat. `gap_before` marks an interval that does
    not directly follow the one before it. `excluded` is "" for a usable NN interval, and otherwise
    the reason: "ectopic", "artefact", "suspect" or "other rhythm".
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

    def __post_init__(self) -> None:
        for field in _PER_INTERVAL:
            if getattr(self, field) is not None:
                getattr(self, field).flags.writeable = False

    @classmethod
    def _assembled(cls, fields: dict[str, Any], *assumptions: str, **more: Any) -> Self:
        fields = {key: value for key, value in fields.items() if key != "kept"}
        return cls(**fields | more | {"assumptions": (*assumptions, *fields["assumptions"])})

    @classmethod
    def from_intervals(
        cls,
        values: Any,
        unit: str | None = None,
        *,
        rate: float | None = None,
        name: str = "intervals",
    ) -> Self:
        """From consecutive intervals in "ms", "s", "1/1024s", or "samples" at `rate` Hz."""
        series = assemble.as_series(values, name)
        if series.size >= 20 and assemble.is_rising(series):
            raise BayesHRVError(f"{name}: the values rise as times do. Use from_beat_times.")
        return cls._assembled(assemble.from_intervals(series, name=name, unit=unit, rate=rate))

    @classmethod
    def from_beat_times(
        cls,
        times: Any,
        unit: str | None = None,
        *,
        rate: float | None = None,
        labels: Any = None,
        name: str = "beats",
    ) -> Self:
        """From the times of beats, with WFDB's `labels` ("N", "V", ...) if there are any."""
        series = assemble.as_series(times, name)
        return cls._assembled(
            assemble.from_beats(series, name=name, unit=unit, rate=rate, labels=labels)
        )

    @property
    def n_intervals(self) -> int:
        return int(self.rr_ms.size)

    @property
    def mean_ms(self) -> float:
        return float(self.rr_ms.mean())

    @property
    def n_gaps(self) -> int:
        return int(self.gap_before[1:].sum())

    @property
    def duration_s(self) -> float:
        return float(self.end_s[-1] - self.end_s[0] + self.rr_ms[0] / 1000)

    @property
    def coverage(self) -> float:
        """The share of the recording's span that its intervals fill."""
        return min(1.0, float(self.rr_ms.sum() / 1000 / self.duration_s))

    @property
    def af_share(self) -> float:
        """The share of the selected intervals that lie in annotated atrial fibrillation."""
        if self.rhythm is None:
            return 0.0
        selected = self.excluded != "other rhythm"
        return float((self.rhythm[selected] == "AFIB").sum() / max(selected.sum(), 1))

    @cached_property
    def is_af(self) -> bool:
        """Mostly atrial fibrillation: by its rhythm notes, or else by its irregularity."""
        if self.rhythm is not None:
            return self.af_share > 0.5
        return looks_like_fibrillation(self.rr_ms[self.excluded == ""])

    @cached_property
    def _suspect(self) -> np.ndarray:
        usable = np.isin(self.excluded, ("", "suspect"))
        apart = self.gap_before | ~usable | np.r_[False, ~usable[:-1]]
        return suspect_intervals(self.rr_ms, apart) & usable

    @property
    def suspect_share(self) -> float:
        return float(self._suspect.mean())

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        notes = list(self.reading_warnings)
        if self.coverage < 0.95:
            notes.append(
                f"Intervals cover {self.coverage:.0%} of the time, with {self.n_gaps} gap(s)."
            )
        if not (self.labelled or self.cleaned or self.is_af) and self.suspect_share > WARN_SHARE:
            notes.append(
                f"{self.suspect_share:.1%} of the intervals are suspect (ectopic, missed or extra "
                "beats), enough to move the tails. Compare the result with that under --clean."
            )
        return tuple(notes)

    def slice(self, first: int, last: int) -> Self:
        """The intervals from `first` up to `last`."""
        if not self.rr_ms[first:last].size:
            raise BayesHRVError(f"{self.name}: no intervals from {first} to {last}. Widen that.")
        fields = (f for f in _PER_INTERVAL if getattr(self, f) is not None)
        return replace(self, **{field: getattr(self, field)[first:last] for field in fields})

    def select(
        self,
        start: str | float | None = None,
        duration: str | float | None = None,
        rhythm: str | None = None,
    ) -> Self:
        """A stretch of time ("5min", "18h" or seconds), and one annotated rhythm such as "AFIB"."""
        chosen = self
        if start is not None or duration is not None:
            begin = self.end_s[0] - self.rr_ms[0] / 1000 + parse_duration(start or 0)
            end = np.inf if duration is None else begin + parse_duration(duration)
            first, last = np.searchsorted(self.end_s, [begin + 1e-6, end + 1e-6])
            if first == last:
                raise BayesHRVError(
                    f"{self.name}: no beats in that stretch; the recording lasts "
                    f"{self.duration_s / 60:.1f} min. Change --start or --duration."
                )
            chosen = self.slice(first, last)
        if rhythm is None:
            return chosen
        present = [] if chosen.rhythm is None else sorted(set(chosen.rhythm.tolist()) - {""})
        wanted = rhythm.strip("( ").upper()
        if wanted not in present:
            raise BayesHRVError(
                f"{self.name}: no episode of {wanted}; the annotated rhythms are "
                f"{', '.join(present) or 'none'}. Choose one of those, or leave --rhythm out."
            )
        excluded = np.where(chosen.rhythm == wanted, chosen.excluded, "other rhythm")
        return replace(
            chosen, excluded=excluded, assumptions=(*self.assumptions, f"Only {wanted}.")
        )

    def clean(self) -> Self:
        """Mask the intervals over 20 % from the mean of their neighbours (Karlsson et al. 2012)."""
        if self.is_af or self.af_share > 0.05:
            raise BayesHRVError(
                f"{self.name}: the rhythm is, or looks like, atrial fibrillation, where irregular "
                "beats are the signal. Leave --clean out, or select a regular --rhythm."
            )
        note = f"Cleaned: {self._suspect.sum()} suspect intervals masked."
        excluded = np.where(self._suspect, "suspect", self.excluded)
        return replace(self, excluded=excluded, cleaned=True, assumptions=(*self.assumptions, note))

    def on_clock(self, resolution: str | float) -> Self:
        """The same beats as a coarser clock would have timed them: "128Hz", or a tick in ms."""
        tick, own = parse_resolution(resolution), self.resolution_ms or 0.0
        if own > 1.05 * tick:
            raise BayesHRVError(
                f"{self.name}: its clock ticks every {own:.5g} ms, which cannot be refined to "
                f"{tick:.5g} ms. Give the coarsest clock of the cohort as --resolution."
            )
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
            "unit": self.unit,
            "excluded": dict(Counter(self.excluded[self.excluded != ""].tolist())),
            "suspect_share": self.suspect_share,
            "af_share": self.af_share,
            "simulated": self.simulated,
            "assumptions": list(self.assumptions),
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        return (
            f"<Recording {self.name!r}: {self.n_intervals:,} intervals, "
            f"{self.duration_s / 3600:.2f} h, mean {self.mean_ms:.0f} ms, {self.n_gaps} gaps>"
        )
