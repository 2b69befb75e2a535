"""Finding the beats of a whole lead, a chunk at a time, and the kinds of their intervals."""

from itertools import pairwise

import numpy as np

from bayeshrv.beats.ecg.gaps import find_gaps, measure_epochs
from bayeshrv.beats.ecg.lead import Detection, Lead, NotAnECG
from bayeshrv.beats.ecg.peaks import nearest
from bayeshrv.beats.ecg.piece import FEWEST_BEATS, find_beats
from bayeshrv.beats.ecg.survey import PIECE_S, TOO_REGULAR, survey
from bayeshrv.beats.ecg.trace import read_trace
from bayeshrv.beats.ectopy import kind_probabilities
from bayeshrv.beats.fibrillation import fibrillation_probability

# In a human heart's seconds. Each chunk has its own templates, which so follow posture.
CHUNK_S, MARGIN_S = 300.0, 30.0
_SAME_BEAT_S = 0.1
_FEW_PIECES, _MANY_PIECES = 9, 100


def _scan(lead: Lead, slowdown: int) -> tuple[np.ndarray, np.ndarray]:
    """The lead's beats, with a row for each field of a `Piece` that is used, and its epochs.

    Chunks overlap, and each takes over after the last beat that the one before it gave.
    """
    second = lead.rate_hz / slowdown
    margin, same = round(MARGIN_S * second), _SAME_BEAT_S * second
    edges = np.linspace(0, lead.n_samples, int(np.ceil(lead.n_samples / (CHUNK_S * second))) + 1)
    before, latest, beats, epochs = np.empty(0), -np.inf, [np.empty((6, 0))], []
    for first, last in pairwise(edges.astype(int).tolist()):
        trace = read_trace(
            lead, max(first - margin, 0), min(last + margin, lead.n_samples), slowdown
        )
        measured = measure_epochs(trace)
        epochs.append(measured[:, (measured[0] >= first) & (measured[0] < last)])
        try:
            piece = find_beats(trace)
        except NotAnECG:
            continue
        fading = np.interp(piece.sample, (first, last), (1, 0))
        sample = piece.sample + fading * _timing_offset(before, piece.sample, same)
        own = np.flatnonzero((sample > max(latest + same, first - second)) & (sample < last))
        if own.size:
            joined = piece.joined.copy()
            joined[own[0]] &= abs(sample[own[0] - 1] - latest) <= same
            rows = sample, piece.p_ectopic, piece.atrial, joined, piece.paced, piece.periodic
            beats.append(np.array(rows)[:, own])
            before, latest = sample[piece.p_ectopic < 0.5], sample[own[-1]]
    return np.hstack(beats), np.hstack(epochs)


def _timing_offset(before: np.ndarray, sample: np.ndarray, same: float) -> float:
    """How much later the last chunk's template put the beats that both chunks hold."""
    if before.size == 0:
        return 0.0
    apart = before[nearest(before, sample)] - sample
    shared = apart[np.abs(apart) < same]
    return float(np.median(shared)) if shared.size else 0.0


def _fibrillation(rr_ms: np.ndarray, gap: np.ndarray, p_ectopic: np.ndarray) -> np.ndarray:
    """From the conducted beats alone, so that frequent ventricular ones do not pass for it."""
    used = np.flatnonzero(p_ectopic.max(axis=1) < 0.5)
    if used.size == 0:
        return np.zeros(rr_ms.size)
    gaps_among = np.diff(np.cumsum(gap)[used], prepend=0) > 0
    found = fibrillation_probability(rr_ms[used], gaps_among, 0.0)
    return np.interp(np.arange(rr_ms.size), used, found)


def _kinds(rr_ms: np.ndarray, gap: np.ndarray, shapes: np.ndarray, in_af: np.ndarray) -> np.ndarray:
    """Timing and shape together, or shape alone in fibrillation, where timing says nothing."""
    kinds = np.zeros((rr_ms.size, 5))
    kinds[:, 0] = 1.0
    if not in_af.all():
        gap = (gap | np.r_[False, in_af[:-1]])[~in_af]
        kinds[~in_af] = kind_probabilities(rr_ms[~in_af], gap, 0.0, shapes[~in_af])
    # No state of the model is a punctual ectopic beat, so it calls one normal or an artefact.
    either = 1 - (1 - shapes[:, :2]).prod(axis=1)
    kinds[:, 1] += either * (kinds[:, 0] + kinds[:, 4])
    kinds[:, [0, 4]] *= 1 - either[:, None]
    return kinds


def detect_beats(lead: Lead) -> Detection:
    """The lead's intervals and their kinds. Raises `NotAnECG` if it shows no heartbeats."""
    try:
        slowdown, _ = survey(lead, _FEW_PIECES)
    except NotAnECG:  # the electrodes may have been off for most of the time
        if lead.n_samples <= _FEW_PIECES * PIECE_S * lead.rate_hz:
            raise
        slowdown, _ = survey(lead, _MANY_PIECES)
    (sample, p_ectopic, atrial, joined, paced, periodic), epochs = _scan(lead, slowdown)
    ends = np.flatnonzero(joined)
    if ends.size < FEWEST_BEATS - 1:
        unclear = "hardly any of its peaks are clear QRS complexes"
        raise NotAnECG(TOO_REGULAR if periodic.any() else unclear)
    opening, closing = sample[ends - 1], sample[ends]
    rr_ms, gap = 1000 * (closing - opening) / lead.rate_hz, np.r_[False, np.diff(ends) > 1]
    shapes = np.column_stack([p_ectopic[ends - 1], p_ectopic[ends], atrial[ends]])
    p_af = _fibrillation(rr_ms, gap, shapes[:, :2])
    kinds = _kinds(rr_ms, gap, shapes, p_af > 0.5)
    # What precedes the first beat and follows the last is usable, up to the length of a cycle.
    rims = np.minimum([opening[0], lead.n_samples - closing[-1]], np.median(closing - opening))
    usable = ((closing - opening).sum() + rims.sum()) / lead.n_samples
    return Detection(
        opening,
        closing,
        kinds,
        p_af,
        p_ectopic[ends] > 0.5,
        min(float(usable), 1.0),
        find_gaps(epochs, opening, closing, shapes[:, :2].min(axis=1) > 0.5, lead.n_samples),
        float(paced[ends].mean()),
        float(periodic.mean()),
    )
