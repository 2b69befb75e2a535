"""Whether a series of numbers behaves like heartbeats, judged by the numbers alone.

The tests are scale-free, so that they hold from a mouse to a horse. They must pass atrial
fibrillation, bigeminy and a noisy detector, so they catch only what no heart does.
"""

from dataclasses import dataclass

import numpy as np

from bayeshrv.errors import BayesHRVError

_FEWEST, _MOST = 30, 20_000
_EXPORT = "Export the RR intervals or the beat times."


@dataclass(frozen=True)
class Doubt:
    """Why a series may not be heartbeats. A `firm` doubt refuses it, and another one warns."""

    cause: str
    remedy: str = _EXPORT
    firm: bool = True


RAW_ECG = Doubt(
    "it looks like a raw ECG, with a sharp spike at each beat, and not like intervals",
    "Its beats are detected if it lasts 5 s or more, and its --rate or its times are given.",
)


def settle(
    doubt: Doubt | None, name: str, subject: str, *, insisted: bool, flags: str
) -> tuple[str, ...]:
    """Refuse on a firm doubt, unless the user has `insisted` by `flags`. Otherwise warn of it."""
    if doubt is None:
        return ()
    if doubt.firm and not insisted:
        raise BayesHRVError(
            f"{name}: {subject} is not taken for heartbeats, because {doubt.cause}. {doubt.remedy} "
            f"If it does hold them, give {flags}."
        )
    return (f"The beats were read from {subject}, although {doubt.cause}. Check the file.",)


def _correlation(values: np.ndarray, lag: int = 1) -> float:
    centred = values - values.mean()
    return float(centred[lag:] @ centred[:-lag] / (centred @ centred + 1e-300))


def _skew(values: np.ndarray) -> float:
    return float(np.mean((values - values.mean()) ** 3) / max(values.std() ** 3, 1e-300))


def looks_like_ecg(values: np.ndarray) -> bool:
    """Steep spikes that span several samples, have one shape, and come at a steady distance.

    Ectopic beats also make spikes, but of one short and one long value, with no slope between.
    """
    slope = np.diff(values[np.abs(values) < 1e30][:_MOST].astype(float))
    if slope.size < 200 or not slope.any():
        return False
    # At a high rate the noise between samples hides the slopes, so coarser views are tried too.
    return any(_has_spikes(slope[: slope.size // k * k].reshape(-1, k).sum(1)) for k in (1, 3, 9))


def may_be_waveform(values: np.ndarray, rate_hz: float) -> bool:
    """Whether numbers that passed for intervals are worth showing to the detector of beats.

    Mains hum hides an ECG's shape, so it is also averaged over a cycle of 50 Hz and one of 60 Hz.
    """
    values = values[np.abs(values) < 1e30][:_MOST]
    if not 50 <= rate_hz <= values.size:
        return False
    widths = {max(round(rate_hz / mains_hz), 2) for mains_hz in (50, 60)}
    return doubt_about(values) is not None or any(
        looks_like_ecg(np.convolve(values, np.ones(width), "valid")) for width in widths
    )


def _has_spikes(slope: np.ndarray) -> bool:
    if slope.size < 200 or _correlation(slope) < 0.1:
        return False
    size = np.abs(slope)
    places = np.flatnonzero(size > max(0.35 * np.quantile(size, 0.99), 4 * np.median(size)))
    if places.size < 5:
        return False
    apart = np.diff(places)
    spikes = np.split(places, np.flatnonzero(apart > max(12, 0.2 * np.quantile(apart, 0.97))) + 1)
    peaks = np.array([spike[slope[spike].argmax()] for spike in spikes])
    if peaks.size < 5:
        return False
    usual = np.median(np.diff(peaks))
    steady = np.mean(np.abs(np.diff(peaks) / usual - 1) < 0.5) > 0.7
    if not (steady and peaks.size * usual > 0.6 * slope.size):
        return False
    reach = int(usual / 4)
    shapes = np.pad(slope, reach)[peaks[:, None] + np.arange(2 * reach + 1)]
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-300
    core = max(round(0.09 * usual), 1)  # a QRS complex takes little of the cycle, unlike a pulse
    if (
        usual < 25
        or np.median((shapes[:, reach - core : reach + core + 1] ** 2).sum(axis=1)) < 0.66
    ):
        return False
    # Each against the next but one, since in bigeminy two shapes take turns.
    return bool(np.quantile((shapes[2:] * shapes[:-2]).sum(axis=1), 0.6) > 0.8)


def _looks_like_pulse_wave(values: np.ndarray) -> bool:
    """One cycle repeats many times, spans many rows, and is lopsided, unlike a wave of RR."""
    if values.size < 200:
        return False
    slope = values[4:] - values[:-4]
    slope = slope[:3000] - slope[:3000].mean()
    spectrum = np.abs(np.fft.rfft(slope, 2 * slope.size)) ** 2
    echo = np.fft.irfft(spectrum)[: slope.size // 3] / max(slope @ slope, 1e-300)
    after_dip = np.maximum.accumulate(echo < 0)
    period = int(np.argmax(echo * after_dip))
    level = values[:3000] - np.convolve(
        values[:3000], np.full(period + 1, 1 / (period + 1)), "same"
    )
    skew = max(abs(_skew(slope)), abs(_skew(level[period:-period] if period else level)))
    smooth = _correlation(slope) > 0.75
    return bool(period >= 12 and echo[period] > 0.5 and skew > 0.7 and smooth)


def is_blunt_pulse(values: np.ndarray, rate_hz: float) -> bool:
    """A pulse wave recurs as an ECG does, but has next to no power in a QRS complex's band."""
    values = values[np.abs(values) < 1e30][:_MOST]
    if values.size < 200:
        return False
    power = np.abs(np.fft.rfft((values - values.mean()) * np.hanning(values.size))) ** 2
    slow, quick = np.histogram(
        np.fft.rfftfreq(values.size, 1 / rate_hz), (1, 10, 30), weights=power
    )[0]
    if quick >= 0.02 * slow:
        return False
    return bool(quick < 0.005 * slow) or _looks_like_pulse_wave(values[:: int(rate_hz) // 100 or 1])


def _looks_like_share(values: np.ndarray) -> bool:
    """The values pile up under a ceiling of one."""
    top, span = values.max(), np.ptp(values)
    return bool(0.995 < top <= 1 and span > 0 and np.mean(values > top - 0.05 * span) > 0.17)


def _scatter(values: np.ndarray) -> float:
    """The usual change in log from the nearest of the last three values, which bigeminy repeats."""
    logs = np.log(values)
    return float(
        np.median(np.min([np.abs(logs[3:] - logs[3 - k : -k]) for k in (1, 2, 3)], axis=0))
    )


def doubt_about(values: np.ndarray) -> Doubt | None:
    """The strongest reason not to take the values for intervals, in any unit."""
    values = values[np.abs(values) < 1e30]  # larger ones would overflow, and are counted later
    if values.size < _FEWEST:
        return None
    if looks_like_ecg(values):
        return RAW_ECG
    if (negative := np.mean(values < 0)) > 0.2:
        return Doubt(f"{negative:.0%} of its values are negative, as in a signal or a difference")
    # A long series is judged on stretches from all over it, since a Holter often starts noisily.
    positive = values[values > 0]
    parts = np.array_split(positive, max(positive.size // 1000, 1))
    sample = np.concatenate(parts[:: -(-len(parts) // 20)])
    if sample.size < _FEWEST or np.ptp(sample) == 0:
        return None
    if _looks_like_pulse_wave(sample):
        return Doubt("it looks like a sampled waveform such as a pulse, with many rows to a cycle")
    if _looks_like_share(positive):
        return Doubt("its values pile up just under 1, as a share does")
    if (scatter := _scatter(sample)) > 0.16:
        cause = "its values scatter more widely from row to row than a heart's intervals do"
        return Doubt(cause, firm=scatter > 0.3)
    steps = np.concatenate([np.diff(part) for part in parts[:: -(-len(parts) // 20)]])
    smoothness, pace = _correlation(steps), np.abs(steps).mean() / np.median(sample)
    if smoothness > 0.85 or pace < 4e-4:
        cause = "it changes too smoothly from row to row, like a waveform, a trend or a resampling"
        return Doubt(cause, firm=bool(smoothness > 0.98 or pace < 4e-4))
    # In an ECG most of the movement lies in a few steep runs. A heart's large steps come singly.
    steep = np.abs(steps) > 4 * np.median(np.abs(steps))
    runs = steep[2:] & steep[1:-1] & steep[:-2] & (steps[2:] * steps[1:-1] > 0)
    runs &= steps[1:-1] * steps[:-2] > 0
    if smoothness > 0.2 and runs.sum() > max(10, 0.004 * steps.size):
        return Doubt("it has smooth spikes, as a sampled signal does", firm=False)
    if _correlation(sample, 5) > 0.5 and abs(np.sign(steps).mean()) > 0.5:
        return Doubt("it nearly always moves in one direction, as a trend does")
    return None
