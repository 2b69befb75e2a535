"""The kind of each interval: from the file's labels where it has them, else from the model."""

from dataclasses import dataclass

import numpy as np

KINDS = ("normal", "ectopic", "missed", "extra", "artefact", "fibrillation")
NORMAL, ECTOPIC, FIBRILLATION = map(KINDS.index, ("normal", "ectopic", "fibrillation"))
# WFDB's notes for rhythms whose beats may be labelled normal although the sinus node is not in
# charge: flutter, and nodal, paced, supraventricular and ventricular rhythms.
ECTOPIC_RHYTHMS = ("AFL", "NOD", "J", "P", "SVTA", "AT", "VT", "IVR")
_LARGEST_CHANGE = 0.2


@dataclass(frozen=True, eq=False)
class Verdicts:
    """`kind` indexes `KINDS`. An interval is normal where `p_normal` is over one half."""

    kind: np.ndarray
    p_normal: np.ndarray


def _gaps_among(chosen: np.ndarray, gap_before: np.ndarray) -> np.ndarray:
    """The gaps of the chosen intervals, once the others are taken out."""
    return (gap_before | np.r_[False, ~chosen[:-1]])[chosen]


def find_fibrillation(
    rr_ms: np.ndarray, gap_before: np.ndarray, usable: np.ndarray, tick_ms: float
) -> np.ndarray:
    """Each interval's probability of AF. One that is not usable takes that of its neighbours."""
    from bayeshrv.beats.fibrillation import fibrillation_probability

    if not usable.any():
        return np.zeros(rr_ms.size)
    found = fibrillation_probability(rr_ms[usable], _gaps_among(usable, gap_before), tick_ms)
    return np.interp(np.arange(rr_ms.size), np.flatnonzero(usable), found)


def from_labels(masks: np.ndarray, rhythm: np.ndarray | None, p_af: np.ndarray) -> Verdicts:
    """A mask of the file settles an interval's kind, and so does a rhythm that is not sinus."""
    kind = np.where(p_af > 0.5, FIBRILLATION, NORMAL).astype(np.int8)
    if rhythm is not None:
        kind[np.isin(rhythm, ECTOPIC_RHYTHMS)] = ECTOPIC
    masked = np.flatnonzero(masks != "")
    reasons = masks[masked]
    kind[masked] = np.select(
        [reasons == k for k in KINDS], range(len(KINDS)), KINDS.index("artefact")
    )
    return Verdicts(kind, np.where(np.isin(kind, (NORMAL, FIBRILLATION)), 1 - p_af, 0.0))


def from_model(
    rr_ms: np.ndarray, gap_before: np.ndarray, tick_ms: float, labels: Verdicts
) -> Verdicts:
    """The model judges the intervals that `labels` leaves normal, so AF is never called ectopy."""
    from bayeshrv.beats.ectopy import kind_probabilities

    kind, p_normal, open_ = labels.kind.copy(), labels.p_normal.copy(), labels.kind == NORMAL
    if open_.any():
        found = kind_probabilities(rr_ms[open_], _gaps_among(open_, gap_before), tick_ms)
        p_normal[open_] *= found[:, NORMAL].clip(0, 1)
        kind[open_] = np.where(p_normal[open_] > 0.5, NORMAL, 1 + found[:, 1:].argmax(axis=1))
    return Verdicts(kind, p_normal)


def suspect_intervals(rr_ms: np.ndarray, gap_before: np.ndarray) -> np.ndarray:
    """The 20 % rule (Karlsson et al. 2012): over 20 % from the mean of the two neighbours.

    The rule is relative, so it holds for infants and animals. At an end or beside a gap the one
    neighbour stands in for the mean, and an interval with none is held against the median.
    """
    linked = ~gap_before[1:]
    total = np.r_[0.0, rr_ms[:-1] * linked] + np.r_[rr_ms[1:] * linked, 0.0]
    neighbours = np.r_[0, linked] + np.r_[linked, 0]
    expected = np.where(neighbours > 0, total / np.maximum(neighbours, 1), np.median(rr_ms))
    return np.abs(rr_ms - expected) > _LARGEST_CHANGE * expected


def episodes(inside: np.ndarray, rr_ms: np.ndarray, end_s: np.ndarray) -> list[dict[str, float]]:
    """The start, end and size of each run of intervals that are `inside` an episode."""
    edges = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
    return [
        {
            "start_s": float(end_s[first] - rr_ms[first] / 1000),
            "end_s": float(end_s[last - 1]),
            "n_intervals": last - first,
        }
        for first, last in edges.tolist()
    ]
