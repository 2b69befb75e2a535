"""Which complexes are noise or a device's, and which only look so because they come in a run.

A noise ratio is the activity between two complexes as a share of their height. `local_noise` is its
running median at each complex.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import binary_opening, maximum_filter1d, percentile_filter, uniform_filter1d

from bayeshrv.beats.ecg.peaks import nearest
from bayeshrv.beats.ecg.templates import ALIKE, QRSTemplate
from bayeshrv.beats.ecg.trace import RATE_HZ, Trace, samples

# Noise ratios above which a complex is taken for noise: if its shape is unique or it splits a
# cycle, if it is not a sinus one, and whatever it is. A clean lead's is about 0.04.
_MILD_NOISE, _MODERATE_NOISE, SEVERE_NOISE = 0.09, 0.17, 0.4
_FLUTTER = 0.3  # the noise ratio above which a run has no complexes, but only waves
_RUN_BEATS = 3
# A cardiac cycle at every second sample, and the lags over which it is slid along the next.
_CYCLE, _SLACK = np.arange(-samples(0.16), samples(0.28) + 1, 2), samples(0.08) // 2
# Any period up to _LONG_LAG has a multiple between that lag and its double, within _AHEAD peaks.
_LONG_LAG, _AHEAD = samples(4), 40
_MULTIPLES, _FEWEST_MET, _ON_TIME = np.r_[-4:0, 1:5], 3, 0.0015 * RATE_HZ
_FEWEST_RECURRING = 20  # a steady heart can keep time for a dozen beats
_BLOCK, _FEWEST_PEAKS = 64, 10
_JITTER_S, _JITTER_SAMPLES = 0.0005, 0.3
_WHITE_JITTER_S = 0.0025  # the steadiest real hearts have a median residual of 3 ms


def in_runs(wave: np.ndarray, places: np.ndarray, noise_ratio: np.ndarray) -> np.ndarray:
    """Complexes in runs that repeat one waveform, T wave and all, as noise does not.

    In a ventricular tachycardia the wide complexes and their T waves leave no quiet baseline.
    """
    windows = wave.take(places[:, None] + _CYCLE, mode="clip")
    cycles = sliding_window_view(windows, _CYCLE.size - 2 * _SLACK, axis=1)
    cycles = cycles - cycles.mean(axis=2, keepdims=True)
    cycles /= np.linalg.norm(cycles, axis=2, keepdims=True) + 1e-30
    correlation = np.einsum("blk,bk->bl", cycles[1:], cycles[:-1, _SLACK]).max(axis=1)
    repeats = (correlation > ALIKE) & (noise_ratio < _FLUTTER)
    repeats = binary_opening(repeats, np.ones(_RUN_BEATS - 1))
    return np.r_[repeats, False] | np.r_[False, repeats]


def too_fast(places: np.ndarray, local_noise: np.ndarray) -> np.ndarray:
    """Complexes with no baseline, at over twice the usual rate. No shape makes them sinus beats."""
    apart = np.diff(places)
    usual = np.quantile(apart, 0.5, weights=apart, method="inverted_cdf")
    longer = np.maximum(np.r_[apart[0], apart], np.r_[apart, apart[-1]])
    return (longer < usual / 2) & (local_noise > _MODERATE_NOISE)


def noisy(
    places: np.ndarray,
    local_noise: np.ndarray,
    p_ectopic: np.ndarray,
    fit: np.ndarray,
    in_run: np.ndarray,
) -> np.ndarray:
    """Noise makes strange shapes on a noisy baseline. Ectopy repeats its shapes, on a quiet one.

    `fit` is each complex's best correlation with any template.
    """
    cycle = percentile_filter(np.diff(places), 75, 21, mode="mirror")[1:]
    splits_cycle = np.r_[False, places[2:] - places[:-2] < 1.3 * cycle, False]
    suspect = p_ectopic > 0.5
    strange = suspect & (
        local_noise > np.where(splits_cycle | (fit < ALIKE), _MILD_NOISE, _MODERATE_NOISE)
    )
    doubtful = (strange | (local_noise > SEVERE_NOISE)) & ~in_run
    nearby = uniform_filter1d(1.0 * doubtful, 15, mode="mirror")
    amid_noise = maximum_filter1d(nearby, 15) > 0.25
    is_clear = in_run | ((local_noise < _MILD_NOISE) & (fit > ALIKE) & ~splits_cycle)
    return doubtful | (((nearby > 0.5) | (amid_noise & (suspect | splits_cycle))) & ~is_clear)


def _is_phase_locked(times_s: np.ndarray, sample_s: float) -> bool:
    """Whether peaks keep to the grid of a fixed period, although some may be missing from it.

    A heart's phase is a random walk, so even a transplanted one leaves such a grid within a
    minute. A device's jitter is white noise, and does not accumulate. The tolerance for it and
    for quantization error grows with the series' length, as a heart's drift does.
    """
    if times_s.size < _FEWEST_PEAKS:
        return False
    size, apart = min(_BLOCK, times_s.size), np.diff(times_s)
    cycle = np.r_[0, np.cumsum(np.rint(apart / np.quantile(apart, 0.25)))]
    x, y = (sliding_window_view(v, size)[:: size // 2] for v in (cycle, times_s))
    x, y = (v - v.mean(axis=1, keepdims=True) for v in (x, y))
    residual = y - x * ((x * y).sum(axis=1) / (x * x).sum(axis=1))[:, None]
    white_s = min(np.median(np.abs(np.diff(residual))), _WHITE_JITTER_S)
    tolerance = max(_JITTER_S, max(_JITTER_SAMPLES * sample_s, white_s) * size / _BLOCK)
    return bool(np.mean(np.median(np.abs(residual), axis=1) < tolerance) >= 0.5)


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
    trace: Trace, shapes: list[QRSTemplate], peaks: np.ndarray, p_ectopic: np.ndarray
) -> np.ndarray:
    """The peaks of a train that is too regular for a heart, and the beats that they can hide.

    A train is a shape's own peaks, or is told by its timing where it resembles the QRS complex.
    A regular run of ectopic beats is left alone, if no other beats march through it.
    """
    result = np.zeros(peaks.size, bool)
    by_shape = (np.unique(shape.place[shape.correlation > ALIKE]) for shape in shapes)
    for own in (*by_shape, _recurring(peaks)):
        if not _is_phase_locked(own / RATE_HZ, 1 / (trace.step * RATE_HZ)):
            continue
        members = nearest(peaks, own)
        if np.median(p_ectopic[members]) < 0.5 or np.ptp(members) > 1.1 * own.size:
            result |= np.abs(own[nearest(own, peaks)] - peaks) < 2 * np.median(np.diff(own))
    return result
