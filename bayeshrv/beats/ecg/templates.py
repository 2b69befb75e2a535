"""The shapes that recur among a trace's QRS complexes, and the timing of each by template matching.

A complex is cross-correlated with a template, and parabolic interpolation of the three best
correlations places it between two samples. That uses the whole QRS complex, where the highest
sample uses one point.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal.windows import tukey

from bayeshrv.beats.ecg.trace import RATE_HZ, samples

HALF, _REACH = samples(0.1), samples(0.06)
ALIKE = 0.92  # the correlation at which two complexes have one shape
_MOST_SHAPES, _FEWEST_BEATS, _SAMPLED = 6, 3, 120

_OFFSETS = np.arange(-HALF, HALF + 1)
_TAPER = tukey(_OFFSETS.size + 2, 0.5)[1:-1]
_TRENDS = np.linalg.qr(np.column_stack([_TAPER, _TAPER * _OFFSETS]))[0]
# This tapers a window and takes out its level and slope, which belong to the baseline.
_DETREND = _TAPER[:, None] * (np.eye(_OFFSETS.size) - _TRENDS @ _TRENDS.T)


@dataclass(frozen=True, eq=False)
class QRSTemplate:
    """A median complex, with each beat's correlation with it and the place where that is best."""

    waveform: np.ndarray
    correlation: np.ndarray
    place: np.ndarray

    @property
    def frequency_hz(self) -> float:
        """The template's root mean square frequency, which is low if the complex is wide."""
        return float(np.linalg.norm(np.diff(_normalised(self.waveform))) * RATE_HZ / (2 * np.pi))

    @property
    def step_share(self) -> float:
        """How far from its starting level the template ends, as a share of its height."""
        return float(abs(self.waveform[-1] - self.waveform[0]) / np.ptp(self.waveform))

    @property
    def peak(self) -> float:
        """How long after the template's middle its largest deflection comes."""
        return float(_parabolic_peak(np.abs(self.waveform @ _DETREND)[None])[0][0]) - HALF


def _normalised(windows: np.ndarray) -> np.ndarray:
    detrended = windows @ _DETREND
    return detrended / (np.linalg.norm(detrended, axis=-1, keepdims=True) + 1e-30)


def _lag_matrix(weights: np.ndarray) -> np.ndarray:
    """A column for each lag, with the weights moved down by it."""
    return sliding_window_view(np.pad(weights, 2 * _REACH), weights.size + 2 * _REACH)[
        ::-1
    ].T.copy()


def _parabolic_peak(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place and height of each row's maximum, by a parabola."""
    best = rows[:, 1:-1].argmax(axis=1) + 1
    left, middle, right = (rows[np.arange(best.size), best + k] for k in (-1, 0, 1))
    slope, curvature = (right - left) / 2, np.minimum(left + right - 2 * middle, -1e-30)
    shift = np.clip(-slope / curvature, -1, 1)
    return best + shift, middle + slope * shift + curvature * shift**2 / 2


def cut(wave: np.ndarray, places: np.ndarray, offsets: np.ndarray = _OFFSETS) -> np.ndarray:
    """A window about each place, which may lie between two samples."""
    return np.interp(places[:, None] + offsets, np.arange(wave.size), wave)


def _thinned(indices: np.ndarray) -> np.ndarray:
    """An odd stride takes both beats of a bigeminy."""
    return indices[:: indices.size // _SAMPLED | 1]


def find_shapes(wave: np.ndarray, places: np.ndarray, trusted: np.ndarray) -> list[QRSTemplate]:
    """Takes the commonest shape among the `trusted` complexes, then that of the rest, and so on."""
    around = wave.take(places[:, None] + np.arange(-HALF - _REACH, HALF + _REACH + 1), mode="clip")
    # The norm of each detrended window at each lag, without making all those windows.
    energy = around**2 @ _lag_matrix(_TAPER**2) - sum(
        (around @ _lag_matrix(_TAPER * t)) ** 2 for t in _TRENDS.T
    )
    size = np.sqrt(np.maximum(energy, 1e-60))

    def matched(windows: np.ndarray) -> QRSTemplate:
        waveform = np.median(windows, axis=0)
        lag, correlation = _parabolic_peak(
            around @ _lag_matrix(_DETREND @ _normalised(waveform)) / size
        )
        return QRSTemplate(waveform, np.minimum(correlation, 1), places + lag - _REACH)

    shapes: list[QRSTemplate] = []
    left = trusted.copy()
    while len(shapes) < _MOST_SHAPES and left.sum() >= _FEWEST_BEATS:
        windows = cut(wave, places[_thinned(np.flatnonzero(left))])
        detrended = _normalised(windows)
        alike = detrended @ detrended.T > ALIKE
        if not alike.any():
            break
        rough = matched(windows[alike[alike.sum(axis=1).argmax()]])
        members = np.flatnonzero(left & (rough.correlation > ALIKE))
        if members.size < _FEWEST_BEATS:
            break
        shapes.append(matched(cut(wave, rough.place[_thinned(members)])))
        left[members] = False
        left &= shapes[-1].correlation <= ALIKE
    return shapes


def r_peaks(shapes: list[QRSTemplate], main: QRSTemplate) -> np.ndarray:
    """Each beat's R peak, by the template that it fits best.

    A shape that resembles the `main` one takes over its peak, so that the time does not jump from
    the R wave to the S wave when breathing or posture makes that the larger.
    """
    best = np.argmax([shape.correlation for shape in shapes], axis=0)
    result = np.empty(best.size)
    for k, shape in enumerate(shapes):
        own = best == k
        offset = shape.peak
        if own.any() and np.median(main.correlation[own]) > 0.7:
            offset = main.peak + float(np.median((main.place - shape.place)[own]))
        result[own] = shape.place[own] + offset
    return result
