"""Where a trace may have QRS complexes, and how far each stands above what lies between them."""

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, percentile_filter
from scipy.signal import find_peaks

from bayeshrv.beats.ecg.trace import RATE_HZ, Trace, samples

_REFRACTORY, _P_WAVE, _T_WAVE, _LATE_T_WAVE = map(samples, (0.2, 0.3, 0.36, 0.5))
_QRS = np.arange(-samples(0.08), samples(0.08) + 1)
_BEAT_SIZE = 0.35  # a share of the smaller of the two beats around
_FAINT, _NEIGHBOURS = 0.15, 15  # a share of the taller complexes among so many
# The gain's step, then in steps how long it holds a peak and remembers the beats' size.
_GAIN_STEP, _GAIN_HOLD, _GAIN_MEMORY, _HEADROOM = samples(0.25), 9, 81, 2.0
# A large T wave's sharpness against its complex's, and its distance from its neighbours' median.
_BLUNTER, _RECURS = 0.75, 0.6
_LONG_QT, _PAUSE = samples(0.43), samples(0.6)  # the latest T wave; the least after an ectopic beat
_OWN_T_WAVE, _OWN_T_SIZE = np.arange(samples(0.16), samples(0.4)), 0.2


def _gain_controlled(trace: Trace) -> np.ndarray:
    """The wave after automatic gain control, which also limits what dwarfs the beats nearby.

    A large artefact would otherwise raise the detector's adaptive thresholds for minutes.
    """
    starts = np.arange(0, trace.wave.size, _GAIN_STEP)
    steepest = maximum_filter1d(np.maximum.reduceat(trace.envelope, starts), _GAIN_HOLD)
    level = np.maximum(median_filter(steepest, _GAIN_MEMORY, mode="mirror"), steepest / _HEADROOM)
    gain = 1 / (level + 1e-4 * level.max())
    return trace.wave * np.interp(np.arange(trace.wave.size), starts + _GAIN_STEP / 2, gain)


def _proposals(wave: np.ndarray) -> np.ndarray:
    """SleepECG's detector looks at upward peaks alone, so it is shown both polarities."""
    from sleepecg import detect_heartbeats

    # Its RR buffer can overflow on dense peaks, so we pad the signal with zeros.
    padded = np.r_[wave, np.zeros(samples(2))]
    return np.concatenate([detect_heartbeats(sign * padded, RATE_HZ) for sign in (1, -1)])


def nearest(places: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The index of the nearest of the sorted `places` to each one that is `wanted`."""
    return np.searchsorted((places[1:] + places[:-1]) / 2, wanted)


def _sizes(trace: Trace, places: np.ndarray) -> np.ndarray:
    return np.ptp(trace.qrs_band.take(places[:, None] + _QRS, mode="clip"), axis=1)


def _search_back(trace: Trace, found: np.ndarray, crests: np.ndarray) -> np.ndarray:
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


def _minor_waves(trace: Trace, places: np.ndarray) -> np.ndarray:
    """P waves, T waves and ripples. A ventricular beat may be as blunt as they, but is larger."""
    slope, apart = trace.envelope[places], np.diff(places)
    size = _sizes(trace, places)
    small = (apart < _LATE_T_WAVE) & (size[1:] < size[:-1] / 3)
    t_wave = (slope[1:] < slope[:-1] / 2) & ((apart < _T_WAVE) | small)
    after_rest = np.r_[np.inf, apart[:-1]] > 1.5 * apart
    p_wave = (apart < _P_WAVE) & (slope[:-1] < np.where(after_rest, 0.9, 0.5) * slope[1:])
    faint = size < _FAINT * percentile_filter(size, 70, _NEIGHBOURS, mode="mirror")
    return faint | np.r_[False, t_wave] | np.r_[p_wave, False]


def _large_t_waves(trace: Trace, places: np.ndarray) -> np.ndarray:
    """Blunter waves that follow each complex nearby after the same delay, whatever their size.

    The ventricular beats of a bigeminy do so too, but they have T waves and pauses of their own.
    """

    def windows(at: np.ndarray, offsets: np.ndarray = _QRS) -> np.ndarray:
        found = trace.wave.take(at[..., None] + offsets, mode="clip")
        return found - found.mean(axis=-1, keepdims=True)

    own, apart = windows(places), np.diff(places)
    norm = np.linalg.norm(own, axis=1)
    sharpness = trace.envelope[places] / norm
    follows = np.r_[False, (apart < _LONG_QT) & (sharpness[1:] < _BLUNTER * sharpness[:-1])]
    if not (at := np.flatnonzero(follows)).size:
        return follows
    delay, complexes = apart[at - 1], places[~follows]
    nearby = np.searchsorted(complexes, places[at])[:, None] + np.r_[-5:-1, 0:3]
    usual = np.median(windows(complexes[nearby % complexes.size] + delay[:, None]), axis=1)
    recurs = np.linalg.norm(own[at] - usual, axis=1) < _RECURS * norm[at]
    wave_after = np.ptp(windows(places[at], _OWN_T_WAVE), axis=1) / np.ptp(own[at], axis=1)
    is_last = median_filter(wave_after, 9, mode="mirror") < _OWN_T_SIZE
    has_no_pause = (np.r_[apart, 0][at] < _PAUSE) & (delay < _T_WAVE)
    follows[at] = recurs & (is_last | has_no_pause)
    return follows


def find_complexes(trace: Trace) -> np.ndarray:
    """The crests of the envelope at which SleepECG finds a beat, without P and T waves."""
    crests, _ = find_peaks(trace.envelope, distance=_REFRACTORY)
    if crests.size == 0:
        return crests
    proposed = _proposals(_gain_controlled(trace))
    found = crests[nearest(crests, proposed)]
    found = np.unique(found[np.abs(found - proposed) <= _REFRACTORY])
    if found.size > 1:
        found = np.union1d(found, _search_back(trace, found, crests))
    # In a slow heart, ripples can at first outnumber the beats.
    for are_no_beats in (_large_t_waves, _minor_waves, _minor_waves):
        if found.size > 1:
            found = found[~are_no_beats(trace, found)]
    return found[~trace.dead[found]]


def slope_ratio(trace: Trace, places: np.ndarray) -> float:
    """The steepest slope between two complexes over their own. It nears 1 if beats are skipped."""
    edges = np.rint(places[:, None] + (-samples(0.07), samples(0.07))).astype(int).ravel()
    slope = np.abs(np.diff(trace.qrs_band))
    steepest = np.maximum.reduceat(slope, edges.clip(0, slope.size - 1))
    return float(np.median(steepest[1:-1:2]) / np.median(steepest[::2]))


def noise_ratios(trace: Trace, places: np.ndarray) -> np.ndarray:
    """In each interval, the envelope's median between the complexes, as a share of their height."""
    apart = np.diff(places)
    clear = np.minimum(samples(0.12), 0.45 * apart)
    probes = (places[:-1] + clear)[:, None] + np.outer(apart - 2 * clear, np.linspace(0, 1, 15))
    between = np.median(trace.envelope[probes.astype(int)], axis=1)
    height = trace.envelope[places]
    return between / median_filter((height[1:] + height[:-1]) / 2, 5, mode="mirror")
