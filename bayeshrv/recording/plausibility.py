"""Whether a series of numbers behaves like heartbeats, judged by the numbers alone.

The tests are scale-free, so that they hold from a mouse to a horse. They must pass atrial
fibrillation, bigeminy and a noisy detector, so they catch only what no heart does.
"""

from dataclasses import dataclass

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.recording.waveform import autocorrelation, shape_of

_FEWEST, _LONG, _MOST_CODES = 30, 3000, 16
_WIDEST_SPAN = 10.0  # the last decile over the first
_EXPORT = "Export the RR intervals or the beat times."
IF_AN_ECG = "Give RR intervals, or an ECG with its --rate."
NO_PULSE_DETECTION = (
    "Beats are not detected in a pulse wave, because the RMSSD of detected pulses can be several "
    "times the ECG's. Give an ECG, or the pulse intervals that the device exports."
)


@dataclass(frozen=True)
class Doubt:
    """Why a series may not be heartbeats. A `firm` doubt refuses it, and another one warns."""

    cause: str
    remedy: str = _EXPORT
    firm: bool = True


RAW_ECG = Doubt(
    "it looks like a waveform with recurring sharp spikes, such as a raw ECG",
    "An ECG of 5 s or more is read if its --rate or its times are given.",
)
RESAMPLED = Doubt(
    "nearly every value is repeated in the next row, as in a resampled tachogram",
    "Export one row for each beat.",
)
WAVEFORM = Doubt("it looks like a sampled waveform, with many rows to a cycle", IF_AN_ECG)
SLOW_WAVE = Doubt("it is a slow wave plus white noise, as a breathing channel can be", firm=False)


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


def waveform_doubt(values: np.ndarray) -> Doubt | None:
    # A steady heart on a coarse clock repeats its values too, but many of them come singly.
    runs = np.diff(np.flatnonzero(np.diff(values[np.isfinite(values)])))
    if runs.size >= _FEWEST and np.mean(runs == 1) < 0.02:
        return RESAMPLED
    shape = shape_of(values)
    if shape.excess <= 0:
        return None
    return RAW_ECG if shape.kind == "ECG" else SLOW_WAVE if shape.is_ambiguous else WAVEFORM


def _looks_like_share(values: np.ndarray) -> bool:
    """The values pile up under a ceiling of one."""
    top, span = values.max(), np.ptp(values)
    return bool(0.995 < top <= 1 and span > 0 and np.mean(values > top - 0.05 * span) > 0.17)


def _crosses_zero(values: np.ndarray) -> bool:
    """A logger may mark a bad interval by -1 or by its sign, but not by many small numbers."""
    negative = np.unique(values[values < 0])
    return bool(negative.size >= 5 and negative[-2] > -0.2 * np.median(np.abs(values)))


def _is_bursts_on_a_level(values: np.ndarray) -> bool:
    """As in an EMG. A heart's level moves, at the latest when its variability changes."""
    if values.size < _LONG:
        return False
    blocks = values[: values.size // 100 * 100].reshape(-1, 100)
    usual, largest = np.quantile(blocks.std(axis=1), [0.25, 0.98])
    return bool(largest > 6 * usual and blocks.mean(axis=1).std() < 0.003 * values.mean())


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
    if (by_shape := waveform_doubt(values)) and by_shape.firm:
        return by_shape
    if np.mean(values == 0) > 0.5 and np.unique(values).size <= _MOST_CODES:
        remedy = "If each 1 marks a beat, title the column R_Peaks, and give --rate."
        return Doubt("it holds only zeros and flags", remedy)
    if (negative := np.mean(values < 0)) > 0.2 or _crosses_zero(values):
        cause = f"{negative:.0%} of its values are negative, as in a signal or a difference"
        return Doubt(cause, IF_AN_ECG)
    # A long series is judged on stretches from all over it, since a Holter often starts noisily.
    positive = values[values > 0]
    parts = np.array_split(positive, max(positive.size // 1000, 1))
    sample = np.concatenate(parts[:: -(-len(parts) // 20)])
    if sample.size < _FEWEST or np.ptp(sample) == 0:
        return None
    if _looks_like_share(positive):
        return Doubt("its values pile up just under 1, as a share does")
    if (span := np.divide(*np.quantile(sample, [0.9, 0.1]))) > _WIDEST_SPAN:
        return Doubt(f"its usual values span a {span:.0f}-fold range, as no heart's intervals do")
    if (scatter := _scatter(sample)) > 0.16:
        cause = "its values scatter more widely from row to row than a heart's intervals do"
        return Doubt(cause, firm=scatter > 0.3)
    steps = np.concatenate([np.diff(part) for part in parts[:: -(-len(parts) // 20)]])
    sizes = np.minimum(np.abs(steps), np.quantile(np.abs(steps), 0.995))  # a glitch would dominate
    smoothness, pace = autocorrelation(steps), sizes.mean() / np.median(sample)
    if smoothness > 0.85 or pace < 4e-4:
        cause = "it changes too smoothly from row to row, like a waveform, a trend or a resampling"
        return Doubt(cause, IF_AN_ECG, firm=bool(smoothness > 0.98 or pace < 4e-4))
    if autocorrelation(sample) > 0.7 and abs(np.sign(steps).mean()) > 0.5:
        return Doubt("it nearly always moves in one direction, as a trend does")
    if _is_bursts_on_a_level(sample):
        return Doubt("it is a constant level with bursts, as in an EMG", IF_AN_ECG)
    # Sinus rhythm drifts, fibrillation varies widely, and a pacemaker's timing errors alternate.
    is_white = sample.size >= _LONG and abs(autocorrelation(sample)) < 0.1
    if is_white and sample.std() < 0.01 * np.median(sample):
        return Doubt("it is a constant plus white noise, as from a sensor at rest", firm=False)
    return by_shape
