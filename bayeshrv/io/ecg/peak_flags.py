"""A column with a row for each sample, in which each 1 marks a beat, as NeuroKit2 writes."""

import math

import numpy as np

from bayeshrv.beats.ecg.lead import Lead
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.ecg.choice import at_given_rate
from bayeshrv.io.ecg.sampled import TableSignal
from bayeshrv.io.options import Options
from bayeshrv.io.table.column import Column, names_pulse_intervals, words_of
from bayeshrv.recording import Recording, cautions
from bayeshrv.recording.assemble import from_beats
from bayeshrv.recording.core import assembled
from bayeshrv.recording.plausibility import Doubt, doubt_about, settle
from bayeshrv.recording.stretches import shifted

_BEATS = {"peak", "peaks", "rpeak", "rpeaks", "beat", "beats", "heartbeat", "qrs", "r"}
# Any other word makes it another event, as in ECG_T_Peaks, ECG_R_Onsets or RSP_Peaks.
_QUALIFIERS = {
    "ecg", "ekg", "ppg", "bvp", "pulse", "systolic", "heart", "wave", "is", "detected",
    "corrected", "flag", "flags", "marker",
}  # fmt: skip
_MOST_FLAGGED = 0.3


def names_peaks(title: str) -> bool:
    words = words_of(title)
    return bool(words & _BEATS) and words <= _BEATS | _QUALIFIERS


def _is_binary(column: Column) -> bool:
    values = column.finite
    return bool(np.all((values == 0) | (values == 1)) and 0 < values.mean() < _MOST_FLAGGED)


def find_peak_flags(signals: list[Column], *, is_named: bool) -> list[Column]:
    """Those of an ECG before those of a pulse wave. A lone or named column needs no title."""
    lone = len(signals) == 1 and (is_named or signals[0].names_nothing)
    found = [c for c in signals if (lone or names_peaks(c.title)) and _is_binary(c)]
    return [c for c in found if not names_pulse_intervals(c.title)] or found


class PeakFlags(TableSignal):
    """The rows have a clock and may have breaks, like an ECG's, but there is nothing to detect."""

    def _beats(
        self, lead: Lead, options: Options, notes: list[str], warnings: list[str]
    ) -> Recording:
        lead = at_given_rate(lead, options)
        if math.isnan(rate_hz := lead.rate_hz):
            raise BayesHRVError(
                f"{options.name}: each 1 in column {self.label or self.column!r} marks a beat, but "
                "the sampling rate is not stated. Give --rate in Hz, or add a column of times."
            )
        flags = lead.read(0, lead.n_samples)
        is_set = flags > 0
        beats = np.flatnonzero(is_set & ~np.r_[False, is_set[:-1]])  # a flag may last a few rows
        if not names_peaks(self.label):
            warnings += _weigh_untitled(np.diff(beats), options)
        if names_pulse_intervals(self.label):
            warnings.append(cautions.PULSE_INTERVALS)
        samples = np.round(lead.seconds(beats) * rate_hz)
        fields = from_beats(samples, name=options.name, unit="samples", rate=rate_hz)
        # A beat may be hidden wherever samples are lost.
        losses = np.r_[np.flatnonzero(np.isnan(flags)), [row for row, _ in lead.breaks]]
        is_spoiled = np.isin(np.arange(1, beats.size), np.searchsorted(beats, losses))
        fields["excluded"] = np.where(is_spoiled[fields["kept"]], "artefact", "")
        fields["reading_warnings"] += tuple(warnings)
        fields["start_time"] = shifted(self.start_time, fields["offset_s"])
        return assembled(fields, *notes)


def _weigh_untitled(steps: np.ndarray, options: Options) -> tuple[str, ...]:
    doubt = doubt_about(steps * 1.0)
    if steps.size and np.ptp(steps) <= 1:
        doubt = Doubt("its flags come at a fixed distance, as a trigger's do")
    doubt = doubt or Doubt("no title says that its flags mark beats", firm=False)
    return settle(doubt, options.name, "the column", insisted=False, flags="it the title R_Peaks")
