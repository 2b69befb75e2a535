"""Where a trace may have QRS complexes, and how far each stands above what lies between them."""

import numpy as np
from scipy.ndimage import median_filter, percentile_filter
from scipy.signal import find_peaks

from bayeshrv.beats.ecg.trace import RATE_HZ, Trace, samples

_REFRACTORY, _T_WAVE, _P_WAVE = samples(0.2), samples(0.45), samples(0.32)
_FAINT, _NEIGHBOURS = 0.2, 15  # a share of the taller complexes among so many


def _proposals(wave: np.ndarray) -> np.ndarray:
    """SleepECG's detector looks at upward peaks alone, so it is shown both polarities."""
    from sleepecg import detect_heartbeats

    # Its table of intervals has no room for a beat at every chance, which silence at the end averts.
    padded = np.r_[wave, np.zeros(samples(2))]
    return np.concatenate([detect_heartbeats(sign * padded, RATE_HZ) for sign in (1, -1)])


def nearest(places: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The index of the nearest of the sorted `places` to each one that is `wanted`."""
    return np.searchsorted((places[1:] + places[:-1]) / 2, wanted)


def find_complexes(trace: Trace) -> np.ndarray:
    """The crests of the envelope at which SleepECG finds a beat, without P and T waves."""
    crests, _ = find_peaks(trace.envelope, distance=_REFRACTORY)
    if crests.size == 0:
        return crests
    proposed = _proposals(trace.wave)
    found = crests[nearest(crests, proposed)]
    found = np.unique(found[np.abs(found - proposed) <= _REFRACTORY])
    if found.size == 0:
        return found
    height, apart = trace.envelope[found], np.diff(found)
    t_wave = np.r_[False, (apart < _T_WAVE) & (height[1:] < height[:-1] / 2)]
    p_wave = np.r_[(apart < _P_WAVE) & (height[:-1] < height[1:] / 2), False]
    faint = height < _FAINT * percentile_filter(height, 70, _NEIGHBOURS, mode="mirror")
    return found[~(t_wave | p_wave | faint | trace.dead[found])]


def backgrounds(trace: Trace, places: np.ndarray) -> np.ndarray:
    """In each interval, the envelope's median between the complexes, as a share of their height."""
    apart = np.diff(places)
    clear = np.minimum(samples(0.12), 0.45 * apart)
    probes = (places[:-1] + clear)[:, None] + np.outer(apart - 2 * clear, np.linspace(0, 1, 15))
    between = np.median(trace.envelope[probes.astype(int)], axis=1)
    height = trace.envelope[places]
    return between / median_filter((height[1:] + height[:-1]) / 2, 5, mode="mirror")
