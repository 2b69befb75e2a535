"""What a lead holds where it yields no intervals: no signal, noise, or unclassified activity.

Noise needs evidence, which is a noisy baseline without a rhythm, or an overload. Any other
activity stays unclassified, so that neither a flutter nor a pause is dismissed.
"""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, rfft
from scipy.ndimage import binary_opening, median_filter, uniform_filter1d

from bayeshrv.beats.ecg.lead import GAP_KINDS, Gap
from bayeshrv.beats.ecg.peaks import nearest
from bayeshrv.beats.ecg.trace import Trace, samples

_NO_SIGNAL, _NOISE, _UNCLASSIFIED = range(len(GAP_KINDS))
_EPOCH, _STRIDE = samples(1), 2
_PERIODS = slice(samples(0.13) // _STRIDE, samples(0.6) // _STRIDE)
_RHYTHMIC = 0.6
_NOISY_BASELINE, _OVERLOAD = 0.06, 5.0  # against the height of the beats nearby
_NEARBY_EPOCHS, _VOTERS = 31, 5
_RUN_INTERVALS, _BESIDE_RUN = 3, 3  # the latter in epochs
_SHORTEST_NOISE = 3  # in epochs, amid unclassified activity
_SHORTEST_RIM = 3  # in epochs; less is part of the first or last cycle


def _rhythmicity(wave: np.ndarray, count: int) -> np.ndarray:
    """How nearly the two seconds about each epoch oscillate at a ventricular rate, from -1 to 1."""
    size = 2 * _EPOCH // _STRIDE
    padded = np.pad(wave, (_EPOCH // 2, 2 * _EPOCH))[::_STRIDE].astype(np.float32)
    windows = sliding_window_view(padded, size)[:: size // 2][:count]
    covariance = irfft(np.abs(rfft(windows, 384)) ** 2)[:, : _PERIODS.stop]
    correlation = covariance / (covariance[:, :1] + 1e-30) / (1 - np.arange(_PERIODS.stop) / size)
    lags = np.arange(_PERIODS.stop)[_PERIODS]
    return (correlation[:, lags] - correlation[:, lags // 2]).max(axis=1) / 2


def measure_epochs(trace: Trace) -> np.ndarray:
    """For each second: its middle in the lead's samples, and what `find_gaps` judges it by."""
    count = trace.wave.size // _EPOCH
    envelope, dead = (v[: count * _EPOCH].reshape(count, -1) for v in (trace.envelope, trace.dead))
    baseline, peak = trace.scale * np.sort(envelope[:, ::5])[:, [_EPOCH // 25, -1]].T
    middle = trace.first + trace.step * _EPOCH * (np.arange(count) + 0.5)
    return np.array([middle, dead.mean(axis=1), baseline, peak, _rhythmicity(trace.wave, count)])


def _epoch_kinds(epochs: np.ndarray, has_beats: np.ndarray) -> np.ndarray:
    """Each epoch's index in `GAP_KINDS`, by a vote of those nearby that have no beats either."""
    middle, dead, baseline, peak, rhythmicity = epochs
    usual_baseline, height = (
        np.interp(middle, middle[has_beats], median_filter(v[has_beats], _NEARBY_EPOCHS))
        for v in (baseline, peak)
    )
    is_rhythmic = rhythmicity > _RHYTHMIC  # it may be so large that it saturates
    is_silent = (dead > np.where(is_rhythmic, 0.9, 0.0)) | (peak < usual_baseline / 2)
    is_noise = (peak > _OVERLOAD * height) | ((baseline > _NOISY_BASELINE * height) & ~is_rhythmic)
    kind = np.select([is_silent, is_noise], [_NO_SIGNAL, _NOISE], _UNCLASSIFIED)
    votes = (kind == np.arange(len(GAP_KINDS))[:, None]) * np.where(has_beats & ~is_silent, 1e-3, 1)
    return uniform_filter1d(votes, _VOTERS, axis=1).round(6).argmax(axis=0)


def find_gaps(
    epochs: np.ndarray,
    opening: np.ndarray,
    closing: np.ndarray,
    is_ectopic: np.ndarray,
    n_samples: int,
) -> tuple[Gap, ...]:
    """The stretches outside the intervals, cut where their kind changes.

    `is_ectopic` marks the intervals between two complexes of an ectopic shape. What looks like
    noise next to a run of them, or briefly amid unclassified activity, may be its polymorphic part.
    """
    middle = epochs[0]
    inside = np.searchsorted(opening, middle) > np.searchsorted(closing, middle)
    inside[np.abs(middle - closing[0]).argmin()] = True  # the intervals may be under an epoch
    kinds, borders = _epoch_kinds(epochs, inside), (middle[1:] + middle[:-1]) / 2
    if (run := closing[binary_opening(is_ectopic, np.ones(_RUN_INTERVALS))]).size:
        is_near = np.abs(run[nearest(run, middle)] - middle) < _BESIDE_RUN * np.ptp(middle[:2])
        kinds[is_near & (kinds == _NOISE)] = _UNCLASSIFIED
    starts, ends = np.r_[0.0, closing], np.r_[opening, n_samples]
    shortest = np.zeros(starts.size)
    shortest[[0, -1]] = _SHORTEST_RIM * np.median(np.diff(middle))
    gaps = []
    for start, end in np.c_[starts, ends][ends - starts > shortest].tolist():
        first, last = np.searchsorted(middle, (start, end))
        if first == last:
            first = np.searchsorted(borders, (start + end) / 2)
        if _UNCLASSIFIED in (own := kinds[first:last]):
            is_noise = own == _NOISE
            own[is_noise & ~binary_opening(is_noise, np.ones(_SHORTEST_NOISE))] = _UNCLASSIFIED
        changes = first + np.flatnonzero(np.diff(kinds[first:last]))
        edges = pairwise([start, *borders[changes].tolist(), end])
        names = (GAP_KINDS[kind] for kind in kinds[[first, *(changes + 1)]])
        gaps += [Gap(*edge, name) for edge, name in zip(edges, names, strict=True)]
    return tuple(gaps)
