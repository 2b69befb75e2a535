"""The beats of a few minutes of a lead at most, and which of their intervals can be trusted."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from bayeshrv.beats.ecg.conduction import oddness, sinus_shapes
from bayeshrv.beats.ecg.lead import NotAnECG
from bayeshrv.beats.ecg.peaks import backgrounds, find_complexes
from bayeshrv.beats.ecg.templates import ALIKE, find_shapes, r_peaks
from bayeshrv.beats.ecg.trace import Trace, samples

FEWEST_BEATS = 4
# Backgrounds above which a complex of a strange shape, and then any complex, may be noise.
_RESTLESS, _DROWNED = 0.17, 0.4
_SLOWEST_HZ, _LARGEST_STEP = 6.0, 0.7
_LONGEST_PAUSE = samples(3)


@dataclass(frozen=True, eq=False)
class Piece:
    """By beat: its R peak in the lead's samples, and the probability that its shape is ectopic.

    `joined` says that the signal is usable all the way from the beat before. `recurs` says that the
    beat has a shape that others share. `background` is the piece's median.
    """

    sample: np.ndarray
    odd: np.ndarray
    joined: np.ndarray
    recurs: np.ndarray
    background: float


def _noisy(around: np.ndarray, odd: np.ndarray, recurs: np.ndarray) -> np.ndarray:
    """Noise makes strange shapes on a restless baseline. Ectopy makes them on a quiet one."""
    doubtful = (around > _DROWNED) | ((around > _RESTLESS) & (odd > 0.5))
    return doubtful | (uniform_filter1d(1.0 * doubtful, 9, mode="mirror") > 0.5)


def find_beats(trace: Trace) -> Piece:
    """Raises `NotAnECG` if the trace has no recurring complexes that could be a heart's."""
    if trace.dead.mean() > 0.99 or not trace.wave.any():
        raise NotAnECG("it is flat, saturated or missing")
    places = find_complexes(trace)
    if places.size < FEWEST_BEATS:
        raise NotAnECG("it has too few peaks to be heartbeats")
    background = backgrounds(trace, places)
    around = (
        median_filter(
            np.r_[background[0], background] + np.r_[background, background[-1]], 5, mode="mirror"
        )
        / 2
    )
    if not (around < _DROWNED).any():
        raise NotAnECG("no peaks stand out from the signal between them")
    shapes = find_shapes(trace.wave, places, around < _DROWNED)
    if not shapes:
        raise NotAnECG("its peaks have no shape in common")
    sinus = sinus_shapes(shapes, places)
    if sinus[0].frequency_hz < _SLOWEST_HZ or sinus[0].step_share > _LARGEST_STEP:
        raise NotAnECG("its peaks are slow waves or steps, as in a pulse wave, not QRS complexes")

    odd = oddness(np.max([shape.correlation for shape in sinus], axis=0))
    recurs = np.max([shape.correlation for shape in shapes], axis=0) > ALIKE
    sound, apart = ~_noisy(around, odd, recurs), np.diff(places)
    peaks = r_peaks(shapes, sinus[0])
    joined = sound[1:] & sound[:-1] & (np.diff(np.cumsum(trace.dead)[places]) == 0)
    joined &= (apart < max(_LONGEST_PAUSE, 2.5 * np.median(apart))) & (np.diff(peaks) > 0)
    sample = trace.first + trace.step * peaks
    return Piece(sample, odd, np.r_[False, joined], recurs, float(np.median(background)))
