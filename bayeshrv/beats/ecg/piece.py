"""The beats of a few minutes of a lead at most, and which of their intervals can be trusted."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, percentile_filter, uniform_filter1d

from bayeshrv.beats.ecg.atria import atrial_ratio
from bayeshrv.beats.ecg.conduction import oddness, sinus_shapes
from bayeshrv.beats.ecg.lead import NotAnECG
from bayeshrv.beats.ecg.peaks import backgrounds, find_complexes
from bayeshrv.beats.ecg.templates import ALIKE, Shape, find_shapes, r_peaks
from bayeshrv.beats.ecg.trace import Trace, samples

FEWEST_BEATS = 4
# Backgrounds above which a complex is taken for noise: if its shape is unique or it splits a
# cycle, if it is not a sinus one, and whatever it is. A clean lead's is about 0.04.
_UNQUIET, _RESTLESS, _DROWNED = 0.09, 0.17, 0.4
_LONGEST_PAUSE = samples(3)


@dataclass(frozen=True, eq=False)
class Piece:
    """By beat: its R peak in the lead's samples, and the probability that its shape is ectopic.

    `atrial` is the `atrial_ratio` of its P wave. `joined` says that the signal is usable all
    the way from the beat before, and `recurs` that others share its shape.
    `background` is a median, and `main` the chief sinus shape.
    """

    sample: np.ndarray
    odd: np.ndarray
    atrial: np.ndarray
    joined: np.ndarray
    recurs: np.ndarray
    background: float
    main: Shape


def _noisy(places: np.ndarray, around: np.ndarray, odd: np.ndarray, fit: np.ndarray) -> np.ndarray:
    """Noise makes strange shapes on a restless baseline. Ectopy repeats its shapes, on a quiet one.

    `fit` is each complex's best correlation with any template.
    """
    cycle = percentile_filter(np.diff(places), 75, 21, mode="mirror")[1:]
    splits_cycle = np.r_[False, places[2:] - places[:-2] < 1.3 * cycle, False]
    suspect = odd > 0.5
    strange = suspect & (around > np.where(splits_cycle | (fit < ALIKE), _UNQUIET, _RESTLESS))
    doubtful = strange | (around > _DROWNED)
    nearby = uniform_filter1d(1.0 * doubtful, 15, mode="mirror")
    amid_noise = maximum_filter1d(nearby, 15) > 0.25
    return doubtful | (nearby > 0.5) | (amid_noise & (suspect | splits_cycle))


def find_beats(trace: Trace) -> Piece:
    """Raises `NotAnECG` if the trace has no recurring complexes that could be a heart's."""
    if trace.dead.mean() > 0.99 or not trace.wave.any():
        raise NotAnECG("it is flat, saturated or missing")
    places = find_complexes(trace)
    if places.size < FEWEST_BEATS:
        raise NotAnECG("it has too few peaks to be heartbeats")
    background = backgrounds(trace, places)
    sides = np.pad(background, 1, mode="edge")
    around = median_filter((sides[1:] + sides[:-1]) / 2, 5, mode="mirror")
    if not (around < _DROWNED).any():
        raise NotAnECG("no peaks stand out from the signal between them")
    shapes = find_shapes(trace.wave, places, around < _DROWNED)
    if not shapes:
        raise NotAnECG("its peaks have no shape in common")
    sinus = sinus_shapes(trace.wave, shapes, places)

    odd = oddness(trace.wave, sinus)
    fit = np.max([shape.correlation for shape in shapes], axis=0)
    sound, apart = ~_noisy(places, around, odd, fit), np.diff(places)
    peaks = r_peaks(shapes, sinus[0])
    joined = sound[1:] & sound[:-1] & (np.diff(np.cumsum(trace.dead)[places]) == 0)
    joined &= (apart < max(_LONGEST_PAUSE, 2.5 * np.median(apart))) & (np.diff(peaks) > 0)
    sample = trace.first + trace.step * peaks
    atrial = atrial_ratio(trace.wave, peaks, odd)
    return Piece(
        sample,
        odd,
        atrial,
        np.r_[False, joined],
        fit > ALIKE,
        float(np.median(background)),
        sinus[0],
    )
