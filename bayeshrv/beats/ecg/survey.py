"""Whether a lead is an ECG, and how fast its heart is, from a few short pieces spread over it."""

from collections import Counter

import numpy as np

from bayeshrv.beats.ecg.lead import Lead, NotAnECG
from bayeshrv.beats.ecg.peaks import slope_ratio
from bayeshrv.beats.ecg.piece import FEWEST_BEATS, Piece, find_beats
from bayeshrv.beats.ecg.trace import RATE_HZ, Trace, read_trace

SLOWDOWNS = (1, 2, 4, 8)
SHORTEST_S, PIECE_S = 5.0, 15.0
_ENOUGH = 3  # pieces from all over the lead that agree
_LEAST_RATE_HZ = 50.0  # after slowing
_SLOWEST_HZ, _LARGEST_STEP = 6.0, 0.35  # a QRS complex is quick, and returns to its baseline
_MOST_SCATTER, _MOST_SLOPE_RATIO, _SHOULDER = 0.3, 0.75, 0.2
# Intervals after slowing: near the detector's refractory period, too short for a pacemaker, and
# so long that they needed no slowing.
_CROWDED_S, _FASTEST_PACING_S, _SLOW_ENOUGH_S = 0.3, 0.42, 0.9
_TOO_FAST = "its peaks come too fast to be told apart at this rate, or other waves are as steep"
_TOO_SLOW = "its peaks are slow waves or steps, as in a pulse wave, not QRS complexes"
TOO_REGULAR = (
    "its peaks are too regular for a heart, like those of an MRI scanner, a stimulator, a "
    "simulator or a fixed-rate pacemaker"
)


def _is_rectangular(values: np.ndarray) -> bool:
    """Whether a signal rests at two levels and hardly between them, as a trigger line does."""
    values = values[np.isfinite(values)]
    if not values.size or not np.ptp(values):
        return False
    low, _, between, _, high = np.histogram(
        (values - values.min()) / np.ptp(values), (0, 0.15, 0.25, 0.75, 0.85, 1)
    )[0]
    return bool(2 * between < min(low, high))


def _is_undersampled(values: np.ndarray, peaks: np.ndarray) -> bool:
    """Whether the peaks are single samples. Other beats then fall unseen between two samples."""
    windows = values.take(np.rint(peaks).astype(int)[:, None] + np.arange(-4, 5), mode="clip")
    height = np.nan_to_num(windows, posinf=0, neginf=0)
    height = np.abs(height - np.median(height, axis=1, keepdims=True))
    rows, top = np.arange(peaks.size), height[:, 1:-1].argmax(axis=1) + 1
    beside = np.maximum(height[rows, top - 1], height[rows, top + 1])
    return bool(np.mean(beside < _SHOULDER * height[rows, top]) > 0.5)


def _check_slowdown(trace: Trace, piece: Piece, slowdown: int) -> None:
    """A small animal's R waves look like pacing spikes, and slowed spikes look like R waves."""
    sample_s = 1 / (trace.step * RATE_HZ)
    rr_s = sample_s * np.median(np.diff(piece.sample)[piece.joined[1:]])
    if rr_s < (_FASTEST_PACING_S if trace.spikes.size else _CROWDED_S):
        raise NotAnECG(_TOO_FAST)
    main_s = sample_s * np.diff(piece.sample[piece.p_ectopic < 0.5])  # T waves have another shape
    if slowdown > 1 and not (main_s < _SLOW_ENOUGH_S).sum() > main_s.size / 2:
        raise NotAnECG(_TOO_FAST)


def _likeness_at(lead: Lead, first: int, last: int, slowdown: int) -> float:
    """A piece's likeness to an ECG at one slowdown."""
    trace = read_trace(lead, first, last, slowdown)
    piece = find_beats(trace)
    if piece.periodic.mean() > 0.5:
        raise NotAnECG(TOO_REGULAR)
    if piece.main.frequency_hz < _SLOWEST_HZ or piece.main.step_share > _LARGEST_STEP:
        raise NotAnECG(_TOO_SLOW)
    if slope_ratio(trace, (piece.sample - first) / trace.step) > _MOST_SLOPE_RATIO:
        raise NotAnECG(_TOO_FAST)
    if _is_undersampled(lead.read(first, last), piece.sample - first):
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
    _check_slowdown(trace, piece, slowdown)
    return float(rr.sum() / (last - first) * piece.recurs.mean() * (1 - piece.noise_ratio))


def _judge_piece(lead: Lead, first: int, last: int) -> tuple[int, float]:
    """The least slowdown at which a piece looks like an ECG that loses no beats, and how much."""
    if _is_rectangular(lead.read(first, last)):
        raise NotAnECG("its pulses are rectangular, like those of a trigger or stimulus channel")
    reasons = []
    for slowdown in SLOWDOWNS:
        if slowdown == 1 or lead.rate_hz / slowdown >= _LEAST_RATE_HZ:
            try:
                return slowdown, _likeness_at(lead, first, last, slowdown)
            except NotAnECG as error:
                reasons.append(str(error))
    # A scanner's spikes come too fast for the least slowdown, and only a larger one can name them.
    raise NotAnECG(
        TOO_REGULAR if reasons[0] != _TOO_SLOW and TOO_REGULAR in reasons else reasons[0]
    )


def survey(lead: Lead, pieces: int) -> tuple[int, float]:
    """The slowdown that suits the lead's heart, and the pieces' mean likeness to an ECG."""
    duration_s = lead.n_samples / lead.rate_hz
    if duration_s < SHORTEST_S:
        raise NotAnECG(f"it lasts {duration_s:.3g} s, and {SHORTEST_S:g} s are the least needed")
    size = min(round(PIECE_S * lead.rate_hz), lead.n_samples)
    count = min(pieces, -(-lead.n_samples // size))
    found, reasons = list[tuple[int, float]](), Counter[str]()
    starts = np.linspace(0, lead.n_samples - size, count).astype(int).tolist()
    stride = max(count // _ENOUGH, 1)
    for first in (start for k in range(stride) for start in starts[stride - 1 - k :: stride]):
        if not reasons and len(found) == _ENOUGH and len({slowdown for slowdown, _ in found}) == 1:
            count = _ENOUGH
            break
        try:
            found.append(_judge_piece(lead, first, first + size))
        except NotAnECG as error:
            reasons[str(error)] += 1
    if reasons[_TOO_FAST] > len(found):  # the pieces that passed may hold every other beat
        raise NotAnECG(_TOO_FAST)
    if len(found) < min(1 + count // 8, _ENOUGH):  # among many pieces, one may pass by chance
        raise NotAnECG(reasons.most_common(1)[0][0])
    slowdowns = sorted(slowdown for slowdown, _ in found)
    return slowdowns[len(slowdowns) // 2], sum(likeness for _, likeness in found) / count


def ecg_likeness(lead: Lead) -> float:
    """From 0, for a signal with no sign of an ECG, to nearly 1 for a clean one."""
    try:
        return survey(lead, pieces=5)[1]
    except NotAnECG:
        return 0.0
