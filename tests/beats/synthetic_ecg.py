"""ECGs whose R peaks are known exactly, and signals that are no ECG."""

import numpy as np
from scipy.signal import butter, sosfilt

# Each wave's time from the R peak in seconds, its width and its height.
P_WAVE = (-0.16, 0.022, 0.13)
_NARROW = [(-0.028, 0.008, -0.1), (0.0, 0.01, 1.0), (0.028, 0.009, -0.25), (0.24, 0.045, 0.28)]
WAVES = {
    "sinus": [P_WAVE, *_NARROW],
    "atrial": [(-0.13, 0.02, -0.13), *_NARROW],
    "no P": _NARROW,
    "turned": [P_WAVE, (0.0, 0.01, 0.45), (0.028, 0.01, -0.8), (0.24, 0.045, 0.15)],
    "bundle": [P_WAVE, (0.0, 0.016, 0.9), (0.045, 0.018, 0.6), (0.27, 0.05, -0.3)],
    "ventricular": [(0.0, 0.026, -1.3), (0.07, 0.03, 0.3), (0.25, 0.06, 0.5)],
    "tall T": [P_WAVE, *_NARROW[:3], (0.3, 0.04, 0.9)],
}


def sinus_times(n, rr_s=0.8, seed=0):
    rng = np.random.default_rng(seed)
    change = 0.03 * np.sin(2 * np.pi * np.arange(n) / 4.7) + 0.01 * rng.standard_normal(n)
    return np.cumsum(rr_s * (1 + change))


def sinus_arrhythmia(n, breath_s, fast_s, slow_s, jitter, seed=0):
    """Strong sinus arrhythmia in ms, by integral pulse frequency modulation.

    The heart runs at `fast_s` a beat in inspiration and slows to `slow_s` in expiration. The
    breaths' lengths and depths have the coefficient of variation `jitter`.
    """
    rng = np.random.default_rng(seed)
    t = np.arange(0, n * slow_s, 0.01)
    onsets = np.r_[0, np.cumsum(breath_s * rng.lognormal(0, jitter, 2 * int(t[-1] / breath_s)))]
    breath, phase = np.divmod(np.interp(t, onsets, np.arange(onsets.size)), 1)
    depth = np.minimum(0.85 * rng.lognormal(0, jitter, onsets.size), 1)[breath.astype(int)]
    vagal = depth / (1 + np.exp(-5 * np.sin(2 * np.pi * phase)))
    beats = np.cumsum(1 / fast_s + vagal * (1 / slow_s - 1 / fast_s)) / 100
    times = np.interp(np.arange(1, n + 2), beats, t)
    return 1000 * np.diff(times) * rng.lognormal(0, 0.03, n)


def ecg(times, rate, shapes="sinus", *, speed=1.0, noise=0.01, seed=0):
    """`speed` shortens every wave, as in a small animal."""
    t = np.arange(round((times[-1] + 0.6 / speed) * rate)) / rate
    signal = noise * np.random.default_rng(seed).standard_normal(t.size)
    for time, shape in zip(times, np.broadcast_to(shapes, times.shape), strict=True):
        near = slice(*np.searchsorted(t, (time - 0.4 / speed, time + 0.6 / speed)))
        for delay, width, height in WAVES[shape]:
            signal[near] += height * np.exp(
                -((((t[near] - time) * speed - delay) / width) ** 2) / 2
            )
    return signal


def impostors(rate, seconds=60, seed=0):
    rng = np.random.default_rng(seed)
    t = np.arange(rate * seconds) / rate

    def white():
        return rng.standard_normal(t.size)

    def band(low, high):
        noise = sosfilt(butter(2, (low, high), "bandpass", fs=rate, output="sos"), white())
        return noise / noise.std()

    def since(times):
        return t - np.r_[0, times][np.searchsorted(times, t)]

    beat, step = since(sinus_times(2 * seconds)), since(sinus_times(3 * seconds, 0.55, seed))
    pulse = np.exp(-(((beat - 0.15) / 0.075) ** 2)) + 0.45 * np.exp(-(((beat - 0.4) / 0.13) ** 2))
    response = since(np.cumsum(rng.uniform(4, 15, seconds)))
    sweat = 5 + np.exp(-response / 2) - np.exp(-response / 0.7)
    return {
        "EEG": band(8, 12) + band(1, 30) + 8 * np.exp(-(((response - 1) / 0.1) ** 2)),
        "pulse wave": pulse + 0.003 * white(),
        "sharp pulse wave": (1 - np.exp(-((beat / 0.06) ** 2))) * np.exp(-beat / 0.3),
        "breathing": np.sin(2 * np.pi * 0.25 * t) ** 3 + 0.01 * white(),
        "EDA": sweat + 0.001 * white(),
        "coarse EDA": np.round(sweat, 2),
        "accelerometer": np.sin(2 * np.pi * step / 0.55)
        + 0.4 * np.sin(4 * np.pi * step / 0.55)
        + 0.1 * band(1, 20),
        "muscle": band(20, 45) * (0.1 + (beat < 0.15)),
        "white noise": white(),
        "brown noise": np.cumsum(white()),
        "slow sine": np.sin(2 * np.pi * 1.2 * t),
        "fast sine": np.sin(2 * np.pi * 10 * t),
        "hum": np.sin(2 * np.pi * 50 * t + 1),
        "square wave": 1.0 * (t % 0.7 < 0.35),
        "trigger": 5.0 * (step < 0.03) + 0.01 * white(),
        "stimulator": np.exp(-((((t % 0.623) - 0.3) / 0.012) ** 2)) + 0.01 * white(),
        "constant": np.full(t.size, 3.0),
        "missing": np.full(t.size, np.nan),
        "intervals": 1000 * np.diff(sinus_times(t.size)),
        "too short": ecg(sinus_times(3), rate),
        "empty": np.empty(0),
    }
