"""The fields of a recording, from the beats that are detected in one lead of an ECG."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayeshrv.beats.ecg.lead import Lead, NotAnECG
from bayeshrv.errors import BayesHRVError
from bayeshrv.recording.assemble import check_count
from bayeshrv.recording.kinds import KINDS

RATES_HZ = (50.0, 50_000.0)
_MOSTLY_USABLE = 0.8


class Annotation(NamedTuple):
    """A note in the file, such as one of EDF+. Its time is on the clock of `Recording.end_s`."""

    start_s: float
    duration_s: float
    text: str


@dataclass(frozen=True, eq=False)
class ECG:
    """Where a recording's beats were detected. `usable_share` is that of the whole signal."""

    lead: Lead
    usable_share: float

    def describe(self) -> dict[str, Any]:
        lead = self.lead
        return {"channel": lead.name, "rate_hz": lead.rate_hz, "usable_share": self.usable_share}

    @property
    def sentence(self) -> str:
        where = f"channel {self.lead.name!r} of the ECG" if self.lead.name else "the ECG"
        return (
            f"Beats were detected and model-labelled in {where}, at {self.lead.rate_hz:g} Hz. "
            f"{self.usable_share:.1%} of that signal is usable."
        )


def from_lead(lead: Lead, name: str) -> dict[str, Any]:
    from bayeshrv.beats.ecg.detect import detect_beats

    if not RATES_HZ[0] <= lead.rate_hz <= RATES_HZ[1]:
        raise BayesHRVError(
            f"{name}: beats cannot be detected at {lead.rate_hz:g} Hz. An ECG needs from "
            f"{RATES_HZ[0]:g} to {RATES_HZ[1]:,g} Hz; check --rate or --channel."
        )
    try:
        found = detect_beats(lead)
    except NotAnECG as error:
        what = f"channel {lead.name!r}" if lead.name else "the signal"
        raise BayesHRVError(
            f"{name}: {what} does not seem to be an ECG, because {error}. Check --channel and "
            f"the rate, which is {lead.rate_hz:g} Hz here."
        ) from error
    check_count(found.p_af.size, name)
    opening, closing = found.opening_sample, found.closing_sample
    in_af, p_sound = found.p_af > 0.5, found.kinds[:, 0].clip(0, 1)
    p_normal = p_sound * (1 - found.p_af)
    disturbed = np.where(in_af, p_sound, p_normal) <= 0.5
    reasons = np.array(KINDS[1:5])[found.kinds[:, 1:].argmax(axis=1)]
    warnings = []
    if found.usable_share < _MOSTLY_USABLE:
        warnings.append(
            f"Only {found.usable_share:.0%} of the ECG is usable; the rest is noise, flat or "
            "saturated, and leaves gaps. Another --channel may be better."
        )
    return {
        "name": name,
        "rr_ms": 1000 * (closing - opening) / lead.rate_hz,
        "end_s": lead.seconds(closing),
        "gap_before": np.r_[False, opening[1:] != closing[:-1]],
        "excluded": np.where(disturbed, reasons, ""),
        "resolution_ms": None,
        "unit": "samples",
        "assumptions": (),
        "reading_warnings": tuple(warnings),
        "rhythm": np.where(in_af, "AFIB", "N"),
        "rhythm_is_found": True,
        "labelled": True,
        "p_normal": p_normal,
        "ecg": ECG(lead, found.usable_share),
    }
