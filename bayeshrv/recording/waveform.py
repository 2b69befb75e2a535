"""Whether numbers are samples of a continuous signal, and of which kind, from their shape alone.

A tachogram has one value for each beat, so it is rough on every scale. A sampled signal is smooth
on some scale, or repeats one burst every few dozen rows or more. Both are measured as
autocorrelations of the first differences of block means, so neither the unit nor the rate matters.

For blocks of 1, 2, 4, ... rows, with n differences between their means:

    smoothness   the lag-1 autocorrelation of the differences, less their moving average
    recurrence   the highest autocorrelation of their envelope past its first zero, if that is at a
                 lag of 16 blocks or more

The excess is the largest of these, less four standard errors of 1 / sqrt(n), and less the most that
real tachograms reach: 0.45 for the smallest blocks, and 0.36 for the others.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

type Kind = Literal["ECG", "pulse wave"]

_MOST_ROWS, _FEWEST_BLOCKS, _MOST_BLOCKS = 120_000, 50, 2000
# Real tachograms stay under these autocorrelations, also in sleep apnoea and periodic breathing.
_FINE_LIMIT, _COARSE_LIMIT = 0.45, 0.36
_STANDARD_ERRORS = 4.0
_BREATHING_EXERCISE = 3000  # beats; paced breathing is smooth from beat to beat, but is short
_NOISY = 0.12  # the SD of white noise over that of the whole series
_SHORTEST_CYCLE = 16  # blocks
_PULSE_S, _USUAL_BEAT_S, _FASTEST_HZ = (0.3, 2.0), 0.85, 1000.0


@dataclass(frozen=True)
class SignalShape:
    """`excess` is positive for a sampled signal, and negative for a heart's intervals.

    `kind` is what the values look like, if they are a sampled signal at all. `is_ambiguous` marks a
    slow wave in much white noise, which is also how tachograms are simulated.
    """

    excess: float
    kind: Kind | None = None
    is_ambiguous: bool = False


def autocorrelation(values: np.ndarray) -> float:
    """At a lag of one."""
    centred = values - values.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred + 1e-300))


def _moment(values: np.ndarray, order: int) -> float:
    return float(np.mean(((values - values.mean()) / (values.std() + 1e-300)) ** order))


def _without_hum(values: np.ndarray) -> np.ndarray:
    """Notch filters at the strongest spectral lines, since mains hum hides every other shape."""
    steps, n = np.diff(values), values.size - 1
    if n < 500:
        return values
    spectrum, lowest = np.fft.rfft(steps), n // 45  # 50 Hz at up to 2,250 Hz
    filtered = values
    for _ in range(4):
        power = np.abs(spectrum) ** 2
        line = lowest + int(power[lowest:].argmax())
        width = max(4, line // 100)
        if power[line] <= 100 * np.median(power[max(line - 6 * width, 1) : line + 6 * width]):
            break
        spectrum[max(line - 2 * width, 1) : line + 2 * width + 1] = 0
        filtered = np.cumsum(np.fft.irfft(spectrum, n))[n // 30 : -n // 30]  # the ends ring
    # Under hum lies a spikier signal. Otherwise the lines were the harmonics of a regular rhythm.
    return filtered if _moment(np.diff(filtered), 4) > 0.8 * _moment(steps, 4) else values


def _differences_by_scale(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """The differences between the means of blocks of 1, 2, 4, ... rows."""
    size = 1
    while values.size >= _FEWEST_BLOCKS:
        yield size, np.diff(values)
        size, values = 2 * size, (values[:-1:2] + values[1::2]) / 2


def _middle(values: np.ndarray, most: int) -> np.ndarray:
    """A recording often starts with noise."""
    return values[max(values.size - most, 0) // 2 :][:most]


def _smoothness(values: np.ndarray) -> float:
    excess = -1.0
    for size, steps in _differences_by_scale(values):
        is_sinusoidal = abs(_moment(steps, 3)) < 0.7 and _moment(steps, 4) < 5
        if size <= 2 and values.size <= _BREATHING_EXERCISE and is_sinusoidal:
            continue
        # Without the local trend, such as that of an exercise test.
        detrended = steps[10:-10] - np.convolve(steps, np.full(21, 1 / 21), "valid")
        lower_bound = autocorrelation(detrended) - _STANDARD_ERRORS / np.sqrt(steps.size)
        excess = max(excess, lower_bound - (_FINE_LIMIT if size <= 4 else _COARSE_LIMIT))
    return excess


def _recurrence(values: np.ndarray) -> tuple[float, int]:
    """The excess for the envelope of the differences, and the rows in one of its cycles."""
    # A running median of three removes ectopic beats, which may also come at a steady distance.
    values = np.median([values[:-2], values[1:-1], values[2:]], axis=0)
    found = [(-1.0, 0)]
    for size, steps in _differences_by_scale(values):
        steps = _middle(steps, _MOST_BLOCKS)
        envelope = np.convolve(np.abs(steps - steps.mean()), np.ones(5), "valid")
        if envelope.std() <= 0.4 * envelope.mean():  # no bursts, as in a sum of sine waves
            continue
        envelope = np.minimum(envelope, np.quantile(envelope, 0.95))  # artefacts would dominate
        envelope -= envelope.mean()
        power = np.abs(np.fft.rfft(envelope, 2 * envelope.size)) ** 2
        acf = np.fft.irfft(power)[: envelope.size // 3] / (envelope @ envelope + 1e-300)
        acf *= np.maximum.accumulate(acf < 0)
        if (lag := int(acf.argmax())) >= _SHORTEST_CYCLE:
            lower_bound = acf[lag] - _STANDARD_ERRORS / np.sqrt(steps.size)
            excess = lower_bound - (_FINE_LIMIT if size <= 2 else _COARSE_LIMIT)
            # The highest peak may be at a multiple of the cycle.
            first = int(np.argmax(acf > 0.8 * acf[lag]))
            found.append((excess, size * int(acf[: first * 3 // 2 + 1].argmax())))
    return max(found)


def _qrs_power_ratio(values: np.ndarray, rate_hz: float) -> float:
    """The power in a QRS complex's band, 10 to 30 Hz, over that from 1 to 10 Hz."""
    power = np.abs(np.fft.rfft((values - values.mean()) * np.hanning(values.size))) ** 2
    frequencies_hz = np.fft.rfftfreq(values.size, 1 / rate_hz)
    slow, quick = np.histogram(frequencies_hz, (1, 10, 30), weights=power)[0]
    return float(quick / (slow + 1e-300))


def _kind(values: np.ndarray, cycle: int, rate_hz: float) -> Kind | None:
    """An ECG has brief, steep spikes. A pulse wave is blunt, though less so than a sine wave."""
    if np.isnan(rate_hz):
        rate_hz = min(cycle / _USUAL_BEAT_S, _FASTEST_HZ)
    width = max(round(0.02 * rate_hz), 1)
    level = np.convolve(values, np.ones(width), "valid")
    slope = level[width:] - level[:-width]
    limit = np.quantile(np.abs(slope), 0.995)
    kurtosis, ratio = _moment(slope.clip(-limit, limit), 4), _qrs_power_ratio(values, rate_hz)
    if ratio > 0.1 and kurtosis > 7:
        return "ECG"
    is_pulse = _PULSE_S[0] < cycle / rate_hz < _PULSE_S[1] and ratio < 0.02 and kurtosis > 2.5
    return "pulse wave" if is_pulse else None


def _finite_middle(values: np.ndarray) -> np.ndarray:
    return _middle(values[np.abs(values) < 1e30], _MOST_ROWS).astype(float)


def shape_of(values: np.ndarray, rate_hz: float = np.nan) -> SignalShape:
    """The rate, if it is known, only helps to name the kind."""
    values = _finite_middle(values)
    if values.size < 2 * _FEWEST_BLOCKS or np.ptp(values) == 0:
        return SignalShape(-1.0)
    low, median, high = np.quantile(values, [0.002, 0.5, 0.998])
    reach = 3 * (high - low) or np.ptp(values)  # a stray number, such as a date, would dominate
    raw = (values - median).clip(-reach, reach) / reach
    values = _without_hum(raw)
    recurrence, cycle = _recurrence(values)
    # A steady wave, such as that of walking, is a spectral line itself.
    excess = float(max(recurrence, _smoothness(values), _smoothness(raw)))
    has_cycle = excess > 0 and recurrence > -0.2
    noise_sd = np.median(np.abs(np.diff(values, 2))) / (0.6745 * np.sqrt(6))
    is_ambiguous = recurrence <= 0 and _NOISY * values.std() < noise_sd and high < 2 * low
    return SignalShape(
        excess, _kind(values, cycle, rate_hz) if has_cycle else None, bool(is_ambiguous)
    )


def is_blunt(values: np.ndarray, rate_hz: float) -> bool:
    """Whether a signal has too little power in the QRS band for an ECG, as a pulse wave has."""
    values = _finite_middle(values)
    if values.size < 200 or (ratio := _qrs_power_ratio(values, rate_hz)) >= 0.02:
        return False
    return ratio < 0.005 or shape_of(values, rate_hz).kind == "pulse wave"
