"""Sassi's experiments on the stable law of RR increments. Each alpha is a posterior mode."""

from dataclasses import replace

import numpy as np

from bayeshrv.analyses.point_fit import point_fit
from bayeshrv.errors import BayesHRVError, require_count
from bayeshrv.families.scale_mixture.rmssd import rmssd_mixture
from bayeshrv.inference.limits import require_size
from bayeshrv.recording import Recording
from bayeshrv.signals import Signal, make_histogram, make_signal
from bayeshrv.signals.histogram import MIN_VALUES

MAX_SERIES = 100_000


def _alpha(signal: Signal) -> float:
    try:
        return point_fit(make_histogram(signal), "stable")["alpha"]
    except BayesHRVError:  # a constant stretch, as under a pacemaker
        return np.nan


def with_values(signal: Signal, values: np.ndarray) -> Signal:
    """The start of a signal with these values in place of its own, rounded to its clock."""
    tick = signal.resolution_ms
    rounded = np.round(values / tick) * tick if tick else values
    return replace(signal.slice(0, values.size), values=rounded)


def whole_alpha(recording: Recording) -> float:
    return _alpha(make_signal(recording, "increments"))


def segment_alphas(recording: Recording, length: int = 500) -> np.ndarray:
    """Alpha of each whole segment of `length` increments; NaN where none can be fitted."""
    signal = make_signal(recording, "increments")
    starts = range(0, signal.values.size - require_count("length", length, MIN_VALUES) + 1, length)
    return np.array([_alpha(signal.slice(first, first + length)) for first in starts])


def estimation_errors(
    recording: Recording, length: int = 500, series: int = 20, seed: int = 0
) -> np.ndarray:
    """Refitted minus true alpha, on short series drawn from the recording's own stable law."""
    require_size("series", series, 0, MAX_SERIES)
    signal, rng = make_signal(recording, "increments"), np.random.default_rng(seed)
    whole = point_fit(make_histogram(signal), "stable")
    truth = {name: whole[name] for name in ("alpha", "scale")}
    size = min(require_count("length", length, MIN_VALUES), signal.values.size)
    drawn = (whole.target.family.simulate(truth, size, rng) for _ in range(series))
    return np.array([_alpha(with_values(signal, values)) for values in drawn]) - truth["alpha"]


def surrogate_alpha(recording: Recording, seed: int = 0) -> float:
    """Alpha of a series as long as the recording, drawn from its RMSSD mixture."""
    signal = make_signal(recording, "increments")
    drawn = rmssd_mixture(signal).sample(signal.values.size, np.random.default_rng(seed))
    return _alpha(with_values(signal, drawn))
