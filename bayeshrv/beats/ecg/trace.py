"""A piece of a lead, resampled and filtered, without mains hum, pacing spikes and dead samples.

All later steps are written for a human heart sampled at `RATE_HZ`. A faster heart's time is
stretched to fit them: at a `slowdown` of 8, a mouse's second lasts eight of the trace's seconds.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property

import numpy as np
from scipy import signal
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from bayeshrv.beats.ecg.lead import Lead

RATE_HZ = 250
_BAND_HZ, _QRS_FROM_HZ = (1.0, 35.0), 5.0
_MAINS_HZ, _NOTCH_WIDTH_HZ = (50, 60), 3.0
# How long one value must be held to be a saturation, a flat line, or either beyond doubt.
_SATURATED_S, _FLAT_S, _SURELY_FLAT_S = 0.1, 0.4, 2.0
_GUARD_S = 0.1  # a QRS complex that is nearer than this to a dead sample is not whole
_SPIKE_S = 0.011  # a pacemaker's; a person's R wave is at least twice as wide
_SPIKE_OVER_SIDES, _STEEP_OVER_USUAL = 4.0, 10.0


def samples(seconds: float) -> int:
    return round(seconds * RATE_HZ)


@dataclass(frozen=True, eq=False)
class Trace:
    """`scale * wave[k]` is the lead at its sample `first + k * step`.

    `spikes` has the places in `wave` from which pacing spikes were removed.
    """

    wave: np.ndarray
    dead: np.ndarray
    spikes: np.ndarray
    first: int
    step: float
    scale: float

    @cached_property
    def qrs_band(self) -> np.ndarray:
        return signal.sosfiltfilt(_qrs_filter(), self.wave)

    @cached_property
    def envelope(self) -> np.ndarray:
        """The root mean square slope over about one QRS complex, in which P and T waves are low."""
        power = np.gradient(self.qrs_band) ** 2
        for seconds in (0.068, 0.044):
            power = uniform_filter1d(power, samples(seconds))
        return np.sqrt(np.maximum(power, 0))


@cache
def _qrs_filter() -> np.ndarray:
    return signal.butter(2, _QRS_FROM_HZ, "highpass", fs=RATE_HZ, output="sos")


@cache
def _wave_filter(rate_hz: float, step: float, slowdown: int) -> np.ndarray:
    """A band-pass, with a notch wherever the mains or a harmonic falls near the band."""
    low, high = _BAND_HZ
    sections = [
        signal.butter(2, low, "highpass", fs=RATE_HZ, output="sos"),
        signal.butter(4, high, fs=RATE_HZ, output="sos"),
    ]
    for mains in _MAINS_HZ:
        for harmonic in range(mains, mains * min(slowdown, 3) + 1, mains):
            seen = abs(harmonic - rate_hz * round(harmonic / rate_hz))  # its alias, if it has one
            if 25 < seen < 2 * high * slowdown:
                notch = signal.iirnotch(seen, seen / _NOTCH_WIDTH_HZ, fs=rate_hz / step)
                sections.append(signal.tf2sos(*notch))
    return np.vstack(sections)


def _flat_samples(values: np.ndarray, rate_hz: float) -> np.ndarray:
    """The samples of flat lines and saturations."""
    edges = np.flatnonzero(np.diff(values[1:] == values[:-1], prepend=False, append=False))
    starts, ends = edges[::2], edges[1::2] + 1
    length_s = (ends - starts) / rate_hz
    at_rail = np.isin(values[starts], (np.fmin.reduce(values), np.fmax.reduce(values)))
    held = length_s >= np.where(at_rail, _SATURATED_S, _FLAT_S)
    if held.sum() > max(values.size / rate_hz / 4, 3):
        # A coarse converter or a simulator holds its baseline in most cycles.
        held &= length_s >= min(2 * np.median(length_s[held]), _SURELY_FLAT_S)
    result = np.zeros(values.size, bool)
    for start, end in zip(starts[held], ends[held], strict=True):
        result[start:end] = True
    return result


def _pacing_spikes(values: np.ndarray, rate_hz: float) -> np.ndarray:
    """The samples of impulses that are far taller than the signal just before and after them."""
    result, width = np.zeros(values.size, bool), int(_SPIKE_S * rate_hz)
    if width < 2 or values.size < rate_hz:  # on a slower clock, an R wave can be a single sample
        return result
    slope, second = np.abs(np.diff(values)), int(rate_hz) - 1
    steepest = slope[: slope.size // second * second].reshape(-1, second).max(axis=1)
    least = max(np.median(steepest) / 3, _STEEP_OVER_USUAL * np.median(slope[::7]))
    # Each window's middle third starts just after a steep step, or a little earlier.
    starts = np.flatnonzero(slope > least)[:, None] + 1 - np.array([0, width // 2])
    windows = values.take(np.arange(-width, 2 * width)[:, None] + starts.ravel(), mode="clip")
    sides = np.delete(windows, np.s_[width:-width], axis=0)
    is_spike = np.ptp(windows, axis=0) > _SPIKE_OVER_SIDES * np.ptp(sides, axis=0)
    spikes = starts.ravel()[is_spike, None] + np.arange(-width // 2, width + width // 2)
    result[spikes.clip(0, values.size - 1)] = True
    return result


def read_trace(lead: Lead, first: int, last: int, slowdown: int) -> Trace:
    values, slowed_hz = lead.read(first, last), lead.rate_hz / slowdown
    dead = ~np.isfinite(values) | _flat_samples(values, slowed_hz)
    dead[[start - first for start, _ in lead.breaks if first <= start < last]] = True
    # Summing the live steps alone leaves no jump for the filters to ring at.
    steps = np.diff(np.where(dead, 0.0, values), prepend=0.0)
    steps[dead | np.r_[True, dead[:-1]]] = 0.0
    scale = float(np.abs(steps).max()) or 1.0
    wave = np.cumsum(steps / scale)
    if (spikes := np.flatnonzero(is_spike := _pacing_spikes(wave, slowed_hz))).size:
        wave[spikes] = np.interp(spikes, np.flatnonzero(~is_spike), wave[~is_spike])

    ratio = Fraction(RATE_HZ / slowed_hz).limit_denominator(max(12, round(slowed_hz / 50)))
    step = float(1 / ratio)
    wave = signal.resample_poly(wave, ratio.numerator, ratio.denominator, padtype="reflect")
    sections = _wave_filter(lead.rate_hz, step, slowdown)
    wave = signal.sosfiltfilt(sections, wave, padtype="even", padlen=samples(1))

    near = np.zeros(wave.size, bool)
    near[np.minimum(np.flatnonzero(dead) / step, wave.size - 1).astype(int)] = True
    near[[0, -1]] = True
    near = maximum_filter1d(near, 2 * samples(_GUARD_S) + 1)
    return Trace(wave, near, spikes / step, first, step, scale)
