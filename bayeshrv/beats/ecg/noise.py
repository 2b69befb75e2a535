"""Which complexes are noise or a device's, and which only look so because they come in a run.

`background` is the activity between two complexes as a share of their height, and `around` is its
running median at each complex.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import binary_opening, maximum_filter1d, percentile_filter, uniform_filter1d

from bayeshrv.beats.ecg.devices import is_phase_locked
from bayeshrv.beats.ecg.peaks import nearest
from bayeshrv.beats.ecg.templates import ALIKE, Shape
from bayeshrv.beats.ecg.trace import RATE_HZ, Trace, samples

# Backgrounds above which a complex is taken for noise: if its shape is unique or it splits a
# cycle, if it is not a sinus one, and whatever it is. A clean lead's is about 0.04.
_UNQUIET, _RESTLESS, DROWNED = 0.09, 0.17, 0.4
_FLUTTER = 0.3  # the background above which a run has no complexes, but only waves
_RUN_BEATS = 3
# A cardiac cycle at every second sample, and the lags over which it is slid along the next.
_CYCLE, _SLACK = np.arange(-samples(0.16), samples(0.28) + 1, 2), samples(0.08) // 2
# Any period up to _LONG_LAG has a multiple between that lag and its double, within _AHEAD peaks.
_LONG_LAG, _AHEAD = samples(4), 40
_MULTIPLES, _FEWEST_MET, _ON_TIME = np.r_[-4:0, 1:5], 3, 0.0015 * RATE_HZ
_FEWEST_RECURRING = 20  # a steady heart can keep time for a dozen beats


def in_runs(wave: np.ndarray, places: np.ndarray, background: np.ndarray) -> np.ndarray:
    """Complexes in runs that repeat one waveform, T wave and all, as noise does not.

    In a ventricular tachycardia the wide complexes and their T waves leave no quiet baseline.
    """
    around = wave.take(places[:, None] + _CYCLE, mode="clip")
    cycles = sliding_window_view(around, _CYCLE.size - 2 * _SLACK, axis=1)
    cycles = cycles - cycles.mean(axis=2, keepdims=True)
    cycles /= np.linalg.norm(cycles, axis=2, keepdims=True) + 1e-30
    correlation = np.einsum("blk,bk->bl", cycles[1:], cycles[:-1, _SLACK]).max(axis=1)
    repeats = (correlation > ALIKE) & (background < _FLUTTER)
    repeats = binary_opening(repeats, np.ones(_RUN_BEATS - 1))
    return np.r_[repeats, False] | np.r_[False, repeats]


def racing(places: np.ndarray, around: np.ndarray) -> np.ndarray:
    """Complexes with no baseline, at over twice the usual rate. No shape makes them sinus beats."""
    apart = np.diff(places)
    usual = np.quantile(apart, 0.5, weights=apart, method="inverted_cdf")
    longer = np.maximum(np.r_[apart[0], apart], np.r_[apart, apart[-1]])
    return (longer < usual / 2) & (around > _RESTLESS)


def noisy(
    places: np.ndarray, around: np.ndarray, odd: np.ndarray, fit: np.ndarray, in_run: np.ndarray
) -> np.ndarray:
    """Noise makes strange shapes on a restless baseline. Ectopy repeats its shapes, on a quiet one.

    `fit` is each complex's best correlation with any template.
    """
    cycle = percentile_filter(np.diff(places), 75, 21, mode="mirror")[1:]
    splits_cycle = np.r_[False, places[2:] - places[:-2] < 1.3 * cycle, False]
    suspect = odd > 0.5
    strange = suspect & (around > np.where(splits_cycle | (fit < ALIKE), _UNQUIET, _RESTLESS))
    doubtful = (strange | (around > DROWNED)) & ~in_run
    nearby = uniform_filter1d(1.0 * doubtful, 15, mode="mirror")
    amid_noise = maximum_filter1d(nearby, 15) > 0.25
    is_clear = in_run | ((around < _UNQUIET) & (fit > ALIKE) & ~splits_cycle)
    return doubtful | (((nearby > 0.5) | (amid_noise & (suspect | splits_cycle))) & ~is_clear)


def _recurring(peaks: np.ndarray) -> np.ndarray:
    """The peaks with matches at several multiples of the autocorrelogram's mode at long lags.

    A heart's phase drifts over such lags, so only a device's peaks give a sharp mode.
    """
    ahead = sliding_window_view(np.r_[peaks, np.full(_AHEAD, np.inf)], _AHEAD + 1)
    lags = ahead - peaks[:, None]
    lags = np.sort(lags[(lags > _LONG_LAG) & (lags <= 2 * _LONG_LAG)])
    if not lags.size:
        return lags
    ends = np.searchsorted(lags, lags + 2 * _ON_TIME)
    first = (ends - np.arange(lags.size)).argmax()
    expected = peaks[:, None] + np.median(lags[first : ends[first]]) * _MULTIPLES
    is_met = np.abs(peaks[nearest(peaks, expected)] - expected) < _ON_TIME
    found = peaks[is_met.sum(axis=1) >= _FEWEST_MET]
    return found if found.size >= _FEWEST_RECURRING else found[:0]


def amid_periodic(
    trace: Trace, shapes: list[Shape], peaks: np.ndarray, odd: np.ndarray
) -> np.ndarray:
    """The peaks of a train that is too regular for a heart, and the beats that they can hide.

    A train is a shape's own peaks, or is told by its timing where it resembles the QRS complex.
    A regular run of ectopic beats is left alone, if no other beats march through it.
    """
    result = np.zeros(peaks.size, bool)
    by_shape = (np.unique(shape.place[shape.correlation > ALIKE]) for shape in shapes)
    for own in (*by_shape, _recurring(peaks)):
        if not is_phase_locked(own / RATE_HZ, 1 / (trace.step * RATE_HZ)):
            continue
        members = nearest(peaks, own)
        if np.median(odd[members]) < 0.5 or np.ptp(members) > 1.1 * own.size:
            result |= np.abs(own[nearest(own, peaks)] - peaks) < 2 * np.median(np.diff(own))
    return result
