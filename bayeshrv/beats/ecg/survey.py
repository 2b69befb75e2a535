"""Whether a lead is an ECG, and how fast its heart is, from a few short pieces spread over it."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from bayeshrv.beats.ecg.lead import Lead, NotAnECG
from bayeshrv.beats.ecg.peaks import rivalry
from bayeshrv.beats.ecg.piece import FEWEST_BEATS, find_beats
from bayeshrv.beats.ecg.trace import read_trace

PACES = (1, 2, 4, 8)
SHORTEST_S, PIECE_S = 5.0, 15.0
_LEAST_RATE_HZ = 50.0  # after slowing
_SLOWEST_HZ, _LARGEST_STEP = 6.0, 0.35  # a QRS complex is quick, and returns to its baseline
_MOST_SCATTER, _MOST_RIVALRY, _SHOULDER = 0.3, 0.75, 0.2
_CROWDED_S = 0.3  # an interval that is near the detector's refractory period
_TOO_FAST = "its peaks come too fast to be told apart at this rate"


@dataclass(frozen=True)
class Glimpse:
    """A piece that looks like an ECG: how much so, its recurring beats and its median interval."""

    likeness: float
    beats: int
    rr_s: float


def _unresolved(values: np.ndarray, peaks: np.ndarray) -> bool:
    """Whether the peaks are single samples. Other beats then fall unseen between two samples."""
    windows = values.take(np.rint(peaks).astype(int)[:, None] + np.arange(-4, 5), mode="clip")
    height = np.nan_to_num(windows, posinf=0, neginf=0)
    height = np.abs(height - np.median(height, axis=1, keepdims=True))
    rows, top = np.arange(peaks.size), height[:, 1:-1].argmax(axis=1) + 1
    beside = np.maximum(height[rows, top - 1], height[rows, top + 1])
    return bool(np.mean(beside < _SHOULDER * height[rows, top]) > 0.5)


def _glimpse(lead: Lead, first: int, last: int, pace: int) -> Glimpse:
    trace = read_trace(lead, first, last, pace)
    piece = find_beats(trace)
    if piece.main.frequency_hz < _SLOWEST_HZ or piece.main.step_share > _LARGEST_STEP:
        raise NotAnECG("its peaks are slow waves or steps, as in a pulse wave, not QRS complexes")
    if rivalry(trace, (piece.sample - first) / trace.step) > _MOST_RIVALRY:
        raise NotAnECG(_TOO_FAST)
    if _unresolved(lead.read(first, last), piece.sample - first):
        raise NotAnECG(_TOO_FAST)
    rr = np.diff(piece.sample)[piece.joined[1:]]
    if rr.size < FEWEST_BEATS - 1 or rr.sum() < 0.5 * (last - first):
        raise NotAnECG("its peaks are seldom clear of the signal between them")
    if piece.recurs.mean() < 0.5:
        raise NotAnECG("its peaks have no shape in common")
    scatter = min(
        np.median(np.abs(np.log(rr[lag:] / rr[:-lag]))) for lag in range(1, min(rr.size, 4))
    )
    if scatter > _MOST_SCATTER:
        raise NotAnECG("its peaks come at random, with no rhythm")
    likeness = rr.sum() / (last - first) * piece.recurs.mean() * (1 - piece.background)
    beats = int((piece.recurs & piece.joined).sum())
    return Glimpse(float(likeness), beats, float(np.median(rr)) / lead.rate_hz)


def _look(lead: Lead, first: int, last: int) -> tuple[int, Glimpse]:
    """The slowest pace at which a piece loses no beats."""
    found: tuple[int, Glimpse] | None = None
    reasons = []
    for pace in PACES:
        if pace > 1 and lead.rate_hz / pace < _LEAST_RATE_HZ:
            break
        try:
            seen = _glimpse(lead, first, last, pace)
        except NotAnECG as error:
            reasons.append(error)
            continue
        if found is None:
            found = pace, seen
            continue
        crowded = found[0] * found[1].rr_s < _CROWDED_S
        if seen.beats > (0.9 if crowded else 1.4) * found[1].beats:
            found = pace, seen
    if found is None:
        raise reasons[0]
    if found[0] * found[1].rr_s < _CROWDED_S:
        raise NotAnECG(_TOO_FAST)
    return found


def survey(lead: Lead, pieces: int) -> tuple[int, float]:
    """The pace of the lead's heart, and the pieces' mean likeness to an ECG."""
    duration_s = lead.n_samples / lead.rate_hz
    if duration_s < SHORTEST_S:
        raise NotAnECG(f"it lasts {duration_s:.3g} s, and {SHORTEST_S:g} s are the least needed")
    size = min(round(PIECE_S * lead.rate_hz), lead.n_samples)
    count = min(pieces, -(-lead.n_samples // size))
    found, reasons = [], Counter[str]()
    for first in np.linspace(0, lead.n_samples - size, count).astype(int).tolist():
        try:
            found.append(_look(lead, first, first + size))
        except NotAnECG as error:
            reasons[str(error)] += 1
    if reasons[_TOO_FAST] > len(found):  # the pieces that passed may hold every other beat
        raise NotAnECG(_TOO_FAST)
    if len(found) < min(1 + count // 8, 3):  # among many pieces, one may pass by chance
        raise NotAnECG(reasons.most_common(1)[0][0])
    paces = sorted(pace for pace, _ in found)
    return paces[len(paces) // 2], sum(seen.likeness for _, seen in found) / count


def ecg_likeness(lead: Lead) -> float:
    """From 0, for a signal with no sign of an ECG, to nearly 1 for a clean one. It reads 75 s."""
    try:
        return survey(lead, pieces=5)[1]
    except NotAnECG:
        return 0.0
