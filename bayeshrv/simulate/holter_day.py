"""A healthy adult's Holter recording, with sleep, activity, heavy tails and ectopic beats.

It is descriptive and not mechanistic. Its constants were set by hand, so that the indices of a day
fall inside the healthy ranges. An RR interval is

    level(t) * exp(drift + volatility * (LF wave + HF wave + noise)),

where the level follows sleep and bouts of activity, and the log volatility is autoregressive.
"""

from dataclasses import replace

import numpy as np

from bayeshrv._durations import parse_duration
from bayeshrv.recording import Recording
from bayeshrv.simulate.recordings import check_days, check_length, from_beat_times, generator

_AWAKE_MS, _ASLEEP_MS = 760.0, 1030.0
_BED_HOUR, _RISING_HOUR, _SLEEP_CYCLE_HOURS = 14.0, 22.0, 1.5  # from the start of the recording
_BOUTS_PER_HOUR, _BOUT_S, _BOUT_DEPTH = 0.6, 360.0, (0.08, 0.35)
_ECTOPIC_RATE, _PREMATURITY = 0.002, (0.25, 0.4)
_WARM_UP, _MOST_DAYS = 2000, 40


def _autoregression(
    rng: np.random.Generator, size: int, radius: float, cycles_per_beat: float = 0.0
) -> np.ndarray:
    """An AR(1) of variance 1, or with a frequency an AR(2) whose poles lie at that angle."""
    from scipy.signal import lfilter

    poles, variance = [1, -radius], 1 / (1 - radius**2)
    if cycles_per_beat:
        a, b = 2 * radius * np.cos(2 * np.pi * cycles_per_beat), -(radius**2)
        poles, variance = [1, -a, -b], (1 - b) / ((1 + b) * ((1 - b) ** 2 - a**2))
    return lfilter([variance**-0.5], poles, rng.standard_normal(size + _WARM_UP))[_WARM_UP:]


def _sleep(time_s: np.ndarray) -> np.ndarray:
    """0 when awake and up to 1 in deep sleep, which comes in cycles."""
    hours = time_s / 3600 % 24
    in_bed = (np.tanh(3 * (hours - _BED_HOUR)) - np.tanh(8 * (hours - _RISING_HOUR))) / 2
    return in_bed * (0.85 - 0.15 * np.cos(2 * np.pi * (hours - _BED_HOUR) / _SLEEP_CYCLE_HOURS))


def _exertion(rng: np.random.Generator, sleep: np.ndarray) -> np.ndarray:
    """For each second, the share by which a bout of activity shortens the RR interval."""
    from scipy.signal import lfilter

    load = np.zeros(sleep.size)
    for start in np.flatnonzero(rng.random(sleep.size) < (sleep < 0.1) * _BOUTS_PER_HOUR / 3600):
        load[start : start + int(rng.exponential(_BOUT_S))] = rng.uniform(*_BOUT_DEPTH)
    return lfilter([1 / 40], [1, 1 / 40 - 1], load)


def _with_ectopics(rng: np.random.Generator, rr_ms: np.ndarray) -> np.ndarray:
    """Premature beats, each with a compensatory pause."""
    early = np.flatnonzero(rng.random(rr_ms.size - 1) < _ECTOPIC_RATE)
    early = early[np.diff(early, prepend=-2) > 1]
    lead_ms = rng.uniform(*_PREMATURITY, early.size) * rr_ms[early]
    return rr_ms + np.bincount(np.r_[early, early + 1], np.r_[-lead_ms, lead_ms], rr_ms.size)


def holter(
    *,
    duration: str | float = "24h",
    n_beats: int | None = None,
    rate: float | None = None,
    seed: int = 0,
) -> Recording:
    """A healthy adult's day, with activity, heavy tails and unlabelled ectopic beats.

    The person sleeps from hour 14 to hour 22, and one beat in 500 is premature. `n_beats`
    overrides `duration`, and `rate` is the clock's in Hz.
    """
    rng = generator(seed)
    seconds = parse_duration(duration) if n_beats is None else float(check_length(n_beats))
    check_days(seconds, _MOST_DAYS)
    check_length(seconds)
    grid_s = np.arange(1.2 * seconds + 60)
    sleep = _sleep(grid_s)
    exertion = _exertion(rng, sleep)
    level_ms = (_AWAKE_MS + (_ASLEEP_MS - _AWAKE_MS) * sleep) * (1 - exertion)
    beats = np.cumsum(1000 / level_ms)
    at = np.searchsorted(beats, np.arange(beats[-1]))
    size, asleep, rest = at.size, sleep[at], np.exp(-3 * exertion[at])

    drift = sum(0.032 * _autoregression(rng, size, radius) for radius in (0.93, 0.99, 0.999))
    log_volatility = sum(0.28 * _autoregression(rng, size, radius) for radius in (0.9, 0.998))
    waves = (
        0.028 * _autoregression(rng, size, 0.92, 0.08)
        + (0.01 + 0.012 * asleep) * _autoregression(rng, size, 0.93, 0.23)
        + 0.006 * rng.standard_normal(size)
    )
    rr_ms = level_ms[at] * np.exp(rest * (drift + np.exp(log_volatility) * waves))
    times_s = np.r_[0.0, np.cumsum(_with_ectopics(rng, rr_ms))] / 1000
    return replace(from_beat_times(times_s, seconds, n_beats, rate, "Holter"), labelled=False)
