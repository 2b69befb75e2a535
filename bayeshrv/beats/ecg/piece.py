"""The beats of a few minutes of a lead at most, and which of their intervals can be trusted."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from bayeshrv.beats.ecg.lead import NotAnECG
from bayeshrv.beats.ecg.morphology import atrial_ratio, ectopic_probability, sinus_shapes
from bayeshrv.beats.ecg.noise import SEVERE_NOISE, amid_periodic, in_runs, noisy, too_fast
from bayeshrv.beats.ecg.peaks import find_complexes, noise_ratios
from bayeshrv.beats.ecg.templates import ALIKE, QRSTemplate, find_shapes, r_peaks
from bayeshrv.beats.ecg.trace import Trace, samples

FEWEST_BEATS = 4
_LONGEST_PAUSE, _LONGEST_AV_DELAY = samples(3), samples(0.35)


@dataclass(frozen=True, eq=False)
class Piece:
    """By beat: its R peak in the lead's samples, and the probability that its shape is ectopic.

    `atrial` is the `atrial_ratio` of its P wave. `joined` says that the signal is usable all
    the way from the beat before, and `recurs` that others share its shape.
    `paced` says that a pacing spike precedes it, and `periodic` that it lies amid a device's
    periodic peaks. `noise_ratio` is the median over the piece, and `main` the chief sinus shape.
    """

    sample: np.ndarray
    p_ectopic: np.ndarray
    atrial: np.ndarray
    joined: np.ndarray
    recurs: np.ndarray
    paced: np.ndarray
    periodic: np.ndarray
    noise_ratio: float
    main: QRSTemplate


def find_beats(trace: Trace) -> Piece:
    """Raises `NotAnECG` if the trace has no recurring complexes that could be a heart's."""
    if trace.dead.mean() > 0.99 or not trace.wave.any():
        raise NotAnECG("it is flat, saturated or missing")
    places = find_complexes(trace)
    if places.size < FEWEST_BEATS:
        raise NotAnECG("it has too few peaks to be heartbeats")
    noise_ratio = noise_ratios(trace, places)
    sides = np.pad(noise_ratio, 1, mode="edge")
    local_noise = median_filter((sides[1:] + sides[:-1]) / 2, 5, mode="mirror")
    if not (local_noise < SEVERE_NOISE).any():
        raise NotAnECG("no peaks stand out from the signal between them")
    shapes = find_shapes(trace.wave, places, local_noise < SEVERE_NOISE)
    if not shapes:
        raise NotAnECG("its peaks have no shape in common")
    sinus = sinus_shapes(trace.wave, shapes, places)

    p_ectopic = np.where(too_fast(places, local_noise), 1.0, ectopic_probability(trace.wave, sinus))
    fit = np.max([shape.correlation for shape in shapes], axis=0)
    peaks, apart = r_peaks(shapes, sinus[0]), np.diff(places)
    periodic = amid_periodic(trace, shapes, peaks, p_ectopic)
    in_run = in_runs(trace.wave, places, noise_ratio)
    sound = ~(noisy(places, local_noise, p_ectopic, fit, in_run) | periodic)
    joined = sound[1:] & sound[:-1] & (np.diff(np.cumsum(trace.dead)[places]) == 0)
    joined &= (apart < max(_LONGEST_PAUSE, 2.5 * np.median(apart))) & (np.diff(peaks) > 0)
    sample = trace.first + trace.step * peaks
    atrial = atrial_ratio(trace.wave, peaks, p_ectopic)
    spikes_until = np.searchsorted(trace.spikes, peaks[:, None] + (-_LONGEST_AV_DELAY, 0))
    return Piece(
        sample,
        p_ectopic,
        atrial,
        np.r_[False, joined],
        fit > ALIKE,
        spikes_until[:, 1] > spikes_until[:, 0],
        periodic,
        float(np.median(noise_ratio)),
        sinus[0],
    )
