"""What devices add to an ECG: a pacemaker's spikes, and the trains of a scanner or a stimulator."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_SPIKE_S = 0.011  # a person's R wave is at least twice as wide
_SPIKE_OVER_SIDES, _STEEP_OVER_USUAL = 4.0, 10.0
_BLOCK, _FEWEST_PEAKS = 64, 10
_JITTER_S, _JITTER_SAMPLES = 0.0005, 0.3
_WHITE_JITTER_S = 0.0025  # the steadiest real hearts have a median residual of 3 ms


def pacing_spikes(values: np.ndarray, rate_hz: float) -> np.ndarray:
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


def is_phase_locked(times_s: np.ndarray, sample_s: float) -> bool:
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


def is_rectangular(values: np.ndarray) -> bool:
    """Whether a signal rests at two levels and hardly between them, as a trigger line does."""
    values = values[np.isfinite(values)]
    if not values.size or not np.ptp(values):
        return False
    low, _, between, _, high = np.histogram(
        (values - values.min()) / np.ptp(values), (0, 0.15, 0.25, 0.75, 0.85, 1)
    )[0]
    return bool(2 * between < min(low, high))
