"""Which beats and which models suit each rhythm of a recording, and their fits."""

from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayeshrv.conventional.series import choose_beats
from bayeshrv.conventional.settings import UNITS, Settings
from bayeshrv.conventional.table import measure
from bayeshrv.errors import BayesHRVError
from bayeshrv.families.exgaussian.estimators import FEWEST_BEATS, is_unimodal
from bayeshrv.inference.density import compiling_meanwhile
from bayeshrv.inference.identification import unidentified
from bayeshrv.inference.ranking import Comparison, rank
from bayeshrv.inference.record import FitRecord
from bayeshrv.inference.sensitivity import notable_shifts
from bayeshrv.recording import Recording
from bayeshrv.recording.clock import CLOCK_WARNING
from bayeshrv.reference import ranges
from bayeshrv.reporting.record import RhythmPart
from bayeshrv.results.headline import (
    HOUR_S,
    ModelParameter,
    headline,
    quiet_fit,
    sinus_sources,
    why_no_bursts,
)
from bayeshrv.signals import make_histogram, make_signal

_MOST_IMPUTED = 20_000  # intervals
# By model: its signal, the hours of beats that it needs, and what it shows.
_EXTRAS = {
    "dynamic": ("increments", 1, "slow changes of the variance"),
    "mixture": ("hr", 4, "levels of heart rate"),
}


def _stand_apart(mixture: FitRecord) -> bool:
    """Whether neighbouring components differ by more than their pooled SD."""
    mode = mixture.mode()
    order = np.argsort(mode["mu"])
    variances = mode["sigma"][order] ** 2
    is_apart = np.diff(mode["mu"][order]) ** 2 > (variances[1:] + variances[:-1]) / 2
    return bool(is_apart.all()) and not unidentified(mixture)


@dataclass(frozen=True)
class Analysis:
    """A recording as it was read, and the report's settings."""

    recording: Recording
    age: float | None
    bands: tuple[float, ...]
    method: str
    seed: int

    def _estimates(self, beats: Recording, sources: dict[str, ModelParameter]) -> pd.Series:
        found = headline(
            beats, self.recording.labelling.ectopic, self.bands, sources, seed=self.seed
        )
        return found.table["estimate"]

    def _with_ideal_clock(self, part: RhythmPart) -> RhythmPart:
        """A fit's shift leads to its ideal mode, and an index's shift is a closed form.

        Imputation is slow, so it replaces the closed form only where the recording is short, or
        where the heart is so steady that little of a variance would be left.
        """
        beats, estimates = part.beats, part.headline.table["estimate"]
        shifts = notable_shifts(part.headline.table, part.headline.clock_shift)
        ideal, notes = estimates[shifts.index] + shifts, list[str]()
        is_steady = estimates["rmssd"] < (beats.effective_resolution_ms or 0.0)
        is_short = beats.n_intervals <= _MOST_IMPUTED
        if len(moved := ideal.index.intersection(list(UNITS))) and (is_short or is_steady):
            settings = Settings(beats.cleaned, self.bands, None, "ideal")
            measured = measure(beats, settings, self.recording.labelling.ectopic)
            ideal[moved] = measured.summary()["estimate"][moved]
            notes = [note for note in measured.warnings if note.startswith(CLOCK_WARNING)]
        return replace(part, ideal=ideal.dropna().to_dict(), ideal_warnings=tuple(notes))

    def _part(
        self, beats: Recording, other: Recording | None, sources: dict[str, ModelParameter]
    ) -> RhythmPart:
        ectopic = self.recording.labelling.ectopic
        found = headline(beats, ectopic, self.bands, sources, method=self.method, seed=self.seed)
        other_way = None
        if other and not np.array_equal(other.excluded == "", beats.excluded == ""):
            shown = {name: one for name, one in sources.items() if not found.table["reason"][name]}
            other_way = self._estimates(other, shown)
        reference = "The healthy ranges are for sinus beats alone, so they do not apply to these."
        return self._with_ideal_clock(
            RhythmPart("sinus", beats, self.bands, found, other_way, reference)
        )

    def _ranking(self, part: RhythmPart, rivals: tuple[str, ...]) -> Comparison | None:
        if (lead := part.lead) is None:
            return None
        signal, fits = make_signal(part.beats, lead.signal), {lead.model: lead}
        for model in (model for model in rivals if model != lead.model):
            with suppress(BayesHRVError):
                if (rival := quiet_fit(signal, model, seed=self.seed)).converged:
                    fits[model] = rival
        return rank(fits, "blocks") if len(fits) > 1 else None

    def _extras(self, beats: Recording) -> tuple[dict[str, FitRecord], dict[str, str]]:
        """The models that only a long recording supports, or why they were left out."""
        extras, left_out = dict[str, FitRecord](), {}
        if why := why_no_bursts(beats, self.bands):
            left_out["bursts in the LF and HF waves"] = why
        hours = beats.duration_s * ranges.sinus_share(beats) / HOUR_S
        for model, (signal, least_hours, shows) in _EXTRAS.items():
            if hours < least_hours:
                length = "an hour" if least_hours == 1 else f"{least_hours} hours"
                left_out[shows] = f"which need {length}"
                continue
            try:
                extras[model] = quiet_fit(make_signal(beats, signal), model, seed=self.seed)
            except BayesHRVError:
                left_out[shows] = "which could not be fitted"
            if model in extras and not extras[model].converged:
                left_out[shows] = "whose fit did not converge"
            elif model == "mixture" and model in extras and not _stand_apart(extras[model]):
                left_out[shows] = "as no distinct ones were found"
                del extras[model]
        return extras, left_out

    def _with_reference(self, part: RhythmPart, sources: dict[str, ModelParameter]) -> RhythmPart:
        mean_hr = part.headline.table["estimate"]["mean_hr"]
        reference = ranges.find_reference(part.beats, self.age, self.bands, mean_hr)
        if isinstance(reference, str) or not ranges.has_finer_clock(part.beats):
            return replace(part, reference=reference)
        retimed = self._estimates(part.beats.on_clock(ranges.TICK_MS), sources)
        return replace(part, reference=reference, retimed=retimed)

    def sinus(self, cleaned: Recording | None, *, keep_all: bool) -> RhythmPart:
        """The sinus beats beside all beats. `keep_all`, or no sinus beats, turns that round."""
        every = choose_beats(self.recording, clean=False)
        beats, other = (every, cleaned) if keep_all or cleaned is None else (cleaned, every)
        sources = sinus_sources(beats, self.bands)
        can_overlap = self.method == "mcmc" and beats.duration_s >= HOUR_S
        with compiling_meanwhile(sources["alpha"].model) if can_overlap else nullcontext():
            extras, left_out = self._extras(beats)
            part = self._part(beats, other, sources)
        is_sinus = cleaned is not None and not keep_all
        part = self._with_reference(part, sources) if is_sinus else replace(part, rhythm="all")
        ranking = self._ranking(part, ("student-t", "gaussian"))
        return replace(part, ranking=ranking, extras=extras, left_out=left_out)

    def fibrillation(self) -> RhythmPart:
        beats = self.recording.select(rhythm="AFIB")
        signal = make_signal(beats, "rr")
        has_modes = signal.values.size >= FEWEST_BEATS and not is_unimodal(make_histogram(signal))
        model = "exgaussian-mixture" if has_modes else "exgaussian"
        part = self._part(
            beats, choose_beats(beats, False), {"gamma": ModelParameter(model, "rr", "gamma")}
        )
        left_out = {"LF, HF and alpha": "which describe the sinus node"}
        part = replace(part, rhythm="af", left_out=left_out)
        return replace(part, ranking=self._ranking(part, ("exgaussian", "gaussian")))
