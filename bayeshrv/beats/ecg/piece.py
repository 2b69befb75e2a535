"""The beats of a few minutes of a lead at most, and which of their intervals can be trusted."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from bayeshrv.beats.ecg.atria import atrial_ratio
from bayeshrv.beats.ecg.conduction import oddness, sinus_shapes
from bayeshrv.beats.ecg.lead import NotAnECG
from bayeshrv.beats.ecg.noise import DROWNED, amid_periodic, in_runs, noisy, racing
from bayeshrv.beats.ecg.peaks import backgrounds, find_complexes
from bayeshrv.beats.ecg.templates import ALIKE, Shape, find_shapes, r_peaks
from bayeshrv.beats.ecg.trace import Trace, samples

FEWEST_BEATS = 4
_LONGEST_PAUSE, _LONGEST_AV_DELAY = samples(3), samples(0.35)


@dataclass(frozen=True, eq=False)
class Piece:
    """By beat: its R peak in the lead's samples, and the probability that its shape is ectopic.

    `atrial` is the `atrial_ratio` of its P wave. `joined` says that the signal is usable all
    the way from the beat before, and `recurs` that others share its shape.
    `paced` says that a pacing spike precedes it, and `periodic` that it lies amid a device's
    periodic peaks. `background` is a median, and `main` the chief sinus shape.
    """

    sample: np.ndarray
    odd: np.ndarray
    atrial: np.ndarray
    joined: np.ndarray
    recurs: np.ndarray
    paced: np.ndarray
    periodic: np.ndarray
    background: float
    main: Shape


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
    if not (around < DROWNED).any():
        raise NotAnECG("no peaks stand out from the signal between them")
    shapes = find_shapes(trace.wave, places, around < DROWNED)
    if not shapes:
        raise NotAnECG("its peaks have no shape in common")
    sinus = sinus_shapes(trace.wave, shapes, places)

    odd = np.where(racing(places, around), 1.0, oddness(trace.wave, sinus))
    fit = np.max([shape.correlation for shape in shapes], axis=0)
    peaks, apart = r_peaks(shapes, sinus[0]), np.diff(places)
    periodic = amid_periodic(trace, shapes, peaks, odd)
    sound = ~(noisy(places, around, odd, fit, in_runs(trace.wave, places, background)) | periodic)
    joined = sound[1:] & sound[:-1] & (np.diff(np.cumsum(trace.dead)[places]) == 0)
    joined &= (apart < max(_LONGEST_PAUSE, 2.5 * np.median(apart))) & (np.diff(peaks) > 0)
    sample = trace.first + trace.step * peaks
    atrial = atrial_ratio(trace.wave, peaks, odd)
    spikes_until = np.searchsorted(trace.spikes, peaks[:, None] + (-_LONGEST_AV_DELAY, 0))
    return Piece(
        sample,
        odd,
        atrial,
        np.r_[False, joined],
        fit > ALIKE,
        spikes_until[:, 1] > spikes_until[:, 0],
        periodic,
        float(np.median(background)),
        sinus[0],
    )
