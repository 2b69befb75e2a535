"""The fields of a recording, from the beats that are detected in one lead of an ECG."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from bayeshrv._durations import format_duration, format_elapsed
from bayeshrv._wording import counted, listed
from bayeshrv.beats.ecg.lead import GAP_KINDS, Detection, Lead, NotAnECG
from bayeshrv.errors import BayesHRVError
from bayeshrv.recording.assemble import check_count
from bayeshrv.recording.kinds import KINDS

LOWEST_HZ, HIGHEST_HZ = 50.0, 50_000.0  # the sampling rates at which beats are detected
_MOSTLY_USABLE, _PACED, _NOTABLE_CYCLES = 0.8, 0.1, 3


class Annotation(NamedTuple):
    """A note in the file, such as one of EDF+. Its time is on the clock of `Recording.end_s`."""

    start_s: float
    duration_s: float
    text: str


class Stretch(NamedTuple):
    """A gap of one kind: "no signal", "noise" or "unclassified". Its times are as `end_s`."""

    start_s: float
    end_s: float
    kind: str

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s


@dataclass(frozen=True, eq=False)
class ECG:
    """Where a recording's beats were detected. `usable_share` is that of the whole signal.

    `gaps` are the stretches of the recording that gave no intervals.
    """

    lead: Lead
    usable_share: float
    gaps: tuple[Stretch, ...] = ()

    def during(self, spans_s: Iterable[tuple[float, float]]) -> Self:
        """With only what these spans hold of the gaps."""
        gaps = (
            Stretch(max(gap.start_s, begin), min(gap.end_s, finish), gap.kind)
            for begin, finish in spans_s
            for gap in self.gaps
            if gap.end_s > begin + 1e-6 and gap.start_s < finish - 1e-6
        )
        return replace(self, gaps=tuple(gaps))

    @property
    def has_signal(self) -> bool:
        """Whether the samples can still be read. A review outlives the file that it was made on."""
        try:
            self.lead.read(0, 1)
        except BayesHRVError:
            return False
        return True

    @property
    def gap_seconds(self) -> dict[str, float]:
        return {k: sum((g.duration_s for g in self.gaps if g.kind == k), 0.0) for k in GAP_KINDS}

    def unclassified(self, rr_ms: float) -> list[Stretch]:
        """The longest first, without those that can hold only a beat or two of this interval."""
        least_s = _NOTABLE_CYCLES * rr_ms / 1000
        found = (g for g in self.gaps if g.kind == "unclassified" and g.duration_s >= least_s)
        return sorted(found, key=lambda gap: -gap.duration_s)

    def cautions(self, rr_ms: float) -> list[str]:
        if not (stretches := self.unclassified(rr_ms)):
            return []
        longest = listed(
            f"{format_duration(gap.duration_s)} from {format_elapsed(gap.start_s)}"
            for gap in stretches[:3]
        )
        among = ", among others" if len(stretches) > 3 else ""
        return [
            f"In {counted(len(stretches), 'place')}, the ECG shows activity or a pause that could "
            f"not be classified as beats or as noise, for {longest}{among}. It is left out of "
            "every result, so look at the ECG there; inspect --plot and the report draw it. This "
            "is no diagnosis."
        ]

    def describe(self) -> dict[str, Any]:
        return {
            "channel": self.lead.name,
            "rate_hz": self.lead.rate_hz,
            "usable_share": self.usable_share,
            "gap_seconds": self.gap_seconds,
            "unclassified": [[g.start_s, g.end_s] for g in self.gaps if g.kind == "unclassified"],
        }

    @property
    def sentence(self) -> str:
        where = f"channel {self.lead.name!r} of the ECG" if self.lead.name else "the ECG"
        return (
            f"Beats were detected and model-labelled in {where}, at {self.lead.rate_hz:g} Hz. "
            f"{self.usable_share:.1%} of that signal is usable."
        )


def _stretches(lead: Lead, found: Detection) -> tuple[Stretch, ...]:
    """A gap that is mostly a break in the file has no signal, whatever lies at its edges."""
    samples = np.reshape([gap[:2] for gap in found.gaps], (-1, 2))
    seconds = lead.seconds(samples)
    is_break = np.diff(seconds) > 2 * np.diff(samples) / lead.rate_hz
    return tuple(
        Stretch(span[0], span[1], GAP_KINDS[0] if lost else gap.kind)
        for span, lost, gap in zip(seconds.tolist(), is_break.ravel(), found.gaps, strict=True)
    )


def _warnings(found: Detection) -> tuple[str, ...]:
    warnings = []
    if found.usable_share < _MOSTLY_USABLE:
        warnings.append(
            f"Only {found.usable_share:.0%} of the ECG is usable, and the rest leaves gaps. "
            "Another --channel may be better."
        )
    if found.paced_share > _PACED:
        warnings.append(
            f"The ECG looks paced: a narrow spike precedes {found.paced_share:.0%} of the beats. "
            "Only the QRS complexes are counted, but a pacemaker's intervals say nothing about "
            "the sinus node."
        )
    if found.periodic_share:
        warnings.append(
            "Some peaks are too regular for a heart, like those of an MRI scanner or a fixed-rate "
            "pacemaker. Their stretches are left out."
        )
    return tuple(warnings)


def from_lead(lead: Lead, name: str) -> dict[str, Any]:
    from bayeshrv.beats.ecg.detect import detect_beats
    from bayeshrv.beats.ecg.survey import TOO_REGULAR

    if not LOWEST_HZ <= lead.rate_hz <= HIGHEST_HZ:
        raise BayesHRVError(
            f"{name}: beats cannot be detected at {lead.rate_hz:g} Hz. An ECG needs from "
            f"{LOWEST_HZ:g} to {HIGHEST_HZ:,g} Hz; check --rate or --channel."
        )
    try:
        found = detect_beats(lead)
    except NotAnECG as error:
        what = f"channel {lead.name!r}" if lead.name else "the signal"
        scanner = (
            " A scanner's artefact must be removed first." if str(error) == TOO_REGULAR else ""
        )
        raise BayesHRVError(
            f"{name}: {what} does not seem to be an ECG, because {error}. Check --channel and "
            f"the rate, which is {lead.rate_hz:g} Hz here.{scanner}"
        ) from error
    check_count(found.p_af.size, name)
    opening, closing = found.opening_sample, found.closing_sample
    in_af, p_sound = found.p_af > 0.5, found.kinds[:, 0].clip(0, 1)
    p_normal = p_sound * (1 - found.p_af)
    disturbed = np.where(in_af, p_sound, p_normal) <= 0.5
    reasons = np.array(KINDS[1:5])[found.kinds[:, 1:].argmax(axis=1)]
    return {
        "name": name,
        "rr_ms": 1000 * (closing - opening) / lead.rate_hz,
        "end_s": lead.seconds(closing),
        "gap_before": np.r_[False, opening[1:] != closing[:-1]],
        "excluded": np.where(disturbed, reasons, ""),
        "resolution_ms": None,
        "unit": "samples",
        "assumptions": (),
        "reading_warnings": _warnings(found),
        "rhythm": np.where(in_af, "AFIB", "N"),
        "rhythm_is_found": True,
        "labelled": True,
        "p_normal": p_normal,
        "closes_ectopic": found.closes_ectopic,
        "ecg": ECG(lead, found.usable_share, _stretches(lead, found)),
    }
