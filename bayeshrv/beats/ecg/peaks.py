"""Where a trace may have QRS complexes, and how far each stands above what lies between them."""

import numpy as np
from scipy.ndimage import median_filter, percentile_filter
from scipy.signal import find_peaks

from bayeshrv.beats.ecg.trace import RATE_HZ, Trace, samples

_REFRACTORY, _P_WAVE, _T_WAVE, _LATE_T_WAVE = map(samples, (0.2, 0.3, 0.36, 0.5))
_QRS = np.arange(-samples(0.08), samples(0.08) + 1)
_BEAT_SIZE = 0.35  # a share of the smaller of the two beats around
_FAINT, _NEIGHBOURS = 0.15, 15  # a share of the taller complexes among so many


def _proposals(wave: np.ndarray) -> np.ndarray:
    """SleepECG's detector looks at upward peaks alone, so it is shown both polarities."""
    from sleepecg import detect_heartbeats

    # Its table of intervals has no room for a beat at every chance, so we end with silence.
    padded = np.r_[wave, np.zeros(samples(2))]
    return np.concatenate([detect_heartbeats(sign * padded, RATE_HZ) for sign in (1, -1)])


def nearest(places: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The index of the nearest of the sorted `places` to each one that is `wanted`."""
    return np.searchsorted((places[1:] + places[:-1]) / 2, wanted)


def _sizes(trace: Trace, places: np.ndarray) -> np.ndarray:
    return np.ptp(trace.qrs_band.take(places[:, None] + _QRS, mode="clip"), axis=1)


def _overlooked(trace: Trace, found: np.ndarray, crests: np.ndarray) -> np.ndarray:
    """The largest crest in each long interval, if it has the size of a beat.

    SleepECG goes by slope, and so passes over wide ventricular beats among narrow sinus ones.
    """
    apart, size = np.diff(found), _sizes(trace, found)
    long = apart > 1.5 * percentile_filter(apart, 30, _NEIGHBOURS, mode="mirror")
    result = []
    for k in np.flatnonzero(long):
        inside = crests[
            slice(*np.searchsorted(crests, (found[k] + _T_WAVE, found[k + 1] - _T_WAVE)))
        ]
        sizes = _sizes(trace, inside)
        if inside.size and sizes.max() > _BEAT_SIZE * size[k : k + 2].min():
            result.append(inside[sizes.argmax()])
    return np.array(result, dtype=int)


def _lesser_waves(trace: Trace, places: np.ndarray) -> np.ndarray:
    """P waves, T waves and ripples. A ventricular beat may be as blunt as they, but is larger."""
    slope, apart = trace.envelope[places], np.diff(places)
    size = _sizes(trace, places)
    small = (apart < _LATE_T_WAVE) & (size[1:] < size[:-1] / 3)
    t_wave = (slope[1:] < slope[:-1] / 2) & ((apart < _T_WAVE) | small)
    after_rest = np.r_[np.inf, apart[:-1]] > 1.5 * apart
    p_wave = (apart < _P_WAVE) & (slope[:-1] < np.where(after_rest, 0.9, 0.5) * slope[1:])
    faint = size < _FAINT * percentile_filter(size, 70, _NEIGHBOURS, mode="mirror")
    return faint | np.r_[False, t_wave] | np.r_[p_wave, False]


def find_complexes(trace: Trace) -> np.ndarray:
    """The crests of the envelope at which SleepECG finds a beat, without P and T waves."""
    crests, _ = find_peaks(trace.envelope, distance=_REFRACTORY)
    if crests.size == 0:
        return crests
    proposed = _proposals(trace.wave)
    found = crests[nearest(crests, proposed)]
    found = np.unique(found[np.abs(found - proposed) <= _REFRACTORY])
    if found.size > 1:
        found = np.union1d(found, _overlooked(trace, found, crests))
    for _ in range(2):  # in a slow heart, ripples can at first outnumber the beats
        if found.size > 1:
            found = found[~_lesser_waves(trace, found)]
    return found[~trace.dead[found]]


def rivalry(trace: Trace, places: np.ndarray) -> float:
    """The steepest slope between two complexes over their own. It nears 1 if beats are skipped."""
    edges = np.rint(places[:, None] + (-samples(0.07), samples(0.07))).astype(int).ravel()
    slope = np.abs(np.diff(trace.qrs_band))
    steepest = np.maximum.reduceat(slope, edges.clip(0, slope.size - 1))
    return float(np.median(steepest[1:-1:2]) / np.median(steepest[::2]))


def backgrounds(trace: Trace, places: np.ndarray) -> np.ndarray:
    """In each interval, the envelope's median between the complexes, as a share of their height."""
    apart = np.diff(places)
    clear = np.minimum(samples(0.12), 0.45 * apart)
    probes = (places[:-1] + clear)[:, None] + np.outer(apart - 2 * clear, np.linspace(0, 1, 15))
    between = np.median(trace.envelope[probes.astype(int)], axis=1)
    height = trace.envelope[places]
    return between / median_filter((height[1:] + height[:-1]) / 2, 5, mode="mirror")
