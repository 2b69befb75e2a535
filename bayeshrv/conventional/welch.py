"""The spectrum as the papers computed it, which their studies keep.

Linear resampling damps the HF band, so the indices use `spectrum.py`.
"""

import numpy as np

from bayeshrv.signals.derive import BANDS_HZ, LONG_GAP_S, RESAMPLING_HZ, resample

_SEGMENT = 1024
_WINDOWS_AT_ONCE = 4096


def welch(values: np.ndarray, rate_hz: float, segment: int) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and power density: Hann windows that overlap by half, each freed of its trend.

    `scipy.signal.welch` gives the same, but loops over the windows in Python.
    """
    windows = np.lib.stride_tricks.sliding_window_view(values, segment)[:: segment // 2]
    ramp, taper = np.linspace(-1, 1, segment), np.hanning(segment + 1)[:-1]
    power = np.zeros(segment // 2 + 1)
    for first in range(0, len(windows), _WINDOWS_AT_ONCE):
        part = windows[first : first + _WINDOWS_AT_ONCE]
        flat = part - part.mean(axis=1)[:, None] - np.outer(part @ ramp, ramp / (ramp @ ramp))
        power += (np.abs(np.fft.rfft(flat * taper)) ** 2).sum(axis=0)
    power = power / len(windows) / (rate_hz * taper @ taper)
    power[1:-1] *= 2
    return np.fft.rfftfreq(segment, 1 / rate_hz), power


def band_powers(time_s: np.ndarray, rr_ms: np.ndarray) -> dict[str, float]:
    """Welch's method with Hann windows of 256 s, over the stretches between long gaps."""
    cuts, spectra, lengths = np.flatnonzero(np.diff(time_s) > LONG_GAP_S) + 1, [], []
    for times, values in zip(np.split(time_s, cuts), np.split(rr_ms, cuts), strict=True):
        if times.size and np.ptp(times) * RESAMPLING_HZ > _SEGMENT:
            hz, power = welch(resample(times, values)[1], RESAMPLING_HZ, _SEGMENT)
            spectra.append(power)
            lengths.append(np.ptp(times))
    if not spectra:
        return dict.fromkeys(BANDS_HZ, np.nan)
    power = np.average(spectra, axis=0, weights=lengths) * hz[1]
    return {
        band: float(power[(hz >= low) & (hz < high)].sum())
        for band, (low, high) in BANDS_HZ.items()
    }
