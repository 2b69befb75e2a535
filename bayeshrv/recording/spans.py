"""Where the sliding windows of a recording lie."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from bayeshrv._durations import parse_duration
from bayeshrv.errors import BayesHRVError
from bayeshrv.recording import Recording

MAX_WINDOWS = 20_000
MAX_SIZE = 10**9  # of a window or a step, in beats or seconds


@dataclass(frozen=True)
class Span:
    """The times above `start_s` up to `end_s`. `whole` is False if the recording cut it short."""

    start_s: float
    end_s: float
    whole: bool

    def within(self, time_s: np.ndarray) -> tuple[int, int]:
        # The margin keeps a beat that falls on a boundary in one window despite rounding.
        first, last = np.searchsorted(time_s, [self.start_s + 1e-6, self.end_s + 1e-6])
        return int(first), int(last)


def _size(name: str, value: int | str) -> float:
    """Beats from a whole number, and seconds from text with a unit."""
    if isinstance(value, str) and value.strip()[-1:].isalpha():
        size = parse_duration(value)
    else:
        size = float(min(int(value), 2 * MAX_SIZE)) if isinstance(value, Integral) else 0.0
    if size <= 0:
        raise BayesHRVError(
            f"{name} is {value!r}. Give a number of beats above zero, such as 500, or a time "
            "with its unit, such as 30min."
        )
    if size > MAX_SIZE:
        raise BayesHRVError(
            f"{name} is {value!r} and the limit is {MAX_SIZE:,} beats or seconds. Shorten it."
        )
    return size


def _starts(total: float, length: float, stride: float, record: str) -> np.ndarray:
    """Offsets of the windows, up to the first that reaches the end."""
    count = 1 + max(0, np.ceil((total - length) / stride - 1e-9))
    if count > MAX_WINDOWS:
        raise BayesHRVError(
            f"{record}: that makes {count:,.0f} windows and the limit is {MAX_WINDOWS:,}. "
            "Use a longer step."
        )
    starts = stride * np.arange(count)
    return starts[starts < total]


def window_spans(
    recording: Recording, beats_s: np.ndarray, window: int | str, step: int | str
) -> list[Span]:
    length, stride = _size("window", window), _size("step", step)
    if isinstance(window, str) != isinstance(step, str):
        raise BayesHRVError(
            f"window is {window!r} and step is {step!r}. Give both in beats or both as times."
        )
    if isinstance(window, str):
        total = recording.duration_s
        origin = recording.end_s[-1] - total
        return [
            Span(origin + at, origin + min(at + length, total), at + length <= total + 1e-6)
            for at in _starts(total, length, stride, recording.name)
        ]
    opening_s = beats_s - recording.rr_ms[np.searchsorted(recording.end_s, beats_s)] / 1000
    # Time stamps jitter, so an interval can seem to open before the previous one closed.
    opening_s[1:] = np.maximum(opening_s[1:], beats_s[:-1])
    total = beats_s.size
    return [
        Span(opening_s[at], beats_s[min(at + window, total) - 1], at + window <= total)
        for at in _starts(total, length, stride, recording.name).astype(int)
    ]
