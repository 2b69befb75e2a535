"""Finding the beats of a lead."""

import numpy as np

from bayeshrv.beats.ecg.lead import Detection, Lead, NotAnECG
from bayeshrv.beats.ectopy import kind_probabilities


def detect_beats(lead: Lead) -> Detection:
    from sleepecg import detect_heartbeats

    peaks = detect_heartbeats(np.nan_to_num(lead.read(0, lead.n_samples)), lead.rate_hz)
    if peaks.size < 3:
        raise NotAnECG("no QRS complexes were found")
    rr_ms = 1000 * np.diff(peaks) / lead.rate_hz
    kinds = kind_probabilities(rr_ms, np.zeros(rr_ms.size, bool), 0.0)
    return Detection(peaks[:-1] * 1.0, peaks[1:] * 1.0, kinds, np.zeros(rr_ms.size), 1.0)
