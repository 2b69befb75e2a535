"""Two mechanistic models of the heartbeat, as Costa et al. (2012) use them.

Stochastic feedback (Ivanov et al. 1998) has nine inputs i, each with a step w[i] and a preferred
level that it redraws uniformly with probability 1 / 1000 a beat:

    RR[n + 1] = RR[n] + sum_i w[i] (1 + Laplace noise) sign(level[i] - RR[n])

Integral pulse frequency modulation (IPFM) has beat n when this phase first reaches n, with W a
standard Wiener process:

    phase(t) = int_0^t (mean_hz + sum_k amplitude[k] sin(2 pi f[k] s)) ds + noise W(t)
"""

import numpy as np

from bayeshrv._durations import parse_duration
from bayeshrv.errors import BayesHRVError
from bayeshrv.recording import Recording
from bayeshrv.simulate.recordings import check_days, check_length, from_beat_times, generator

# (step, lowest preferred level, highest) in s: the sinoatrial node, one parasympathetic input
# and seven sympathetic ones.
_INPUTS = np.array([(0.01, 0.6, 0.6), (0.03, 0.9, 1.5), *[(0.01, 0.2, 1.0)] * 7])
_LEVEL_BEATS = 1000
_CHUNK = 10_000
_IPFM_STEP_S = 0.05
_IPFM_CHUNK = 2_000_000
# The feedback model beats about 100 times a minute, so this keeps it within the limit on beats.
MAX_FEEDBACK_DAYS = 40
MAX_IPFM_DAYS = 365


def feedback(
    *,
    duration: str | float = "24h",
    n_beats: int | None = None,
    rate: float | None = None,
    noise: float = 0.5,
    seed: int = 0,
) -> Recording:
    """Stochastic feedback (Ivanov et al. 1998): each input nudges RR towards its own level.

    `n_beats` overrides `duration`, `rate` is the clock's in Hz, and `noise` is the SD of the
    Laplace noise on each nudge, relative to its size.
    """
    rng, seconds = generator(seed, noise), parse_duration(duration)
    if n_beats is None:
        check_days(seconds, MAX_FEEDBACK_DAYS)
    check_length(seconds if n_beats is None else n_beats)
    step, low, high = _INPUTS.T
    levels, rr, times = rng.uniform(low, high), 0.8, [0.0]
    while len(times) <= n_beats if n_beats else times[-1] < seconds:
        check_length(max(len(times), 2))
        shape = (_CHUNK, step.size)
        nudges = step * (1 + rng.laplace(0, noise / np.sqrt(2), shape))
        redrawn = np.cumsum(rng.random(shape) < 1 / _LEVEL_BEATS, axis=0)
        choices = np.vstack([levels, rng.uniform(low, high, shape)])
        chunk = np.take_along_axis(choices, redrawn, axis=0)
        for sizes, targets in zip(nudges.tolist(), chunk.tolist(), strict=True):
            rr += sum(w if rr < level else -w for w, level in zip(sizes, targets, strict=True))
            times.append(times[-1] + rr)
        levels = chunk[-1]
    return from_beat_times(np.array(times), seconds, n_beats, rate, "feedback")


def ipfm(
    *,
    duration: str | float = "24h",
    n_beats: int | None = None,
    rate: float | None = None,
    mean_hz: float = 1.18,
    waves: tuple[tuple[float, float], ...] = ((0.21, 0.025), (0.05, 0.344)),
    noise: float = 0.02,
    seed: int = 0,
) -> Recording:
    """Integral pulse frequency modulation: a beat fires each time the rate's integral gains 1.

    The rate is `mean_hz` plus sine `waves` of (amplitude, frequency) in Hz, plus white noise whose
    integral over a second has SD `noise`.
    """
    if mean_hz <= sum(abs(amplitude) for amplitude, _ in waves):
        raise BayesHRVError("The waves would make the heart rate negative. Lower their amplitudes.")
    seconds = parse_duration(duration) if n_beats is None else 1.2 * n_beats / mean_hz + 60
    check_length(seconds * mean_hz if n_beats is None else n_beats)
    check_days(seconds, MAX_IPFM_DAYS)
    rng, n_steps = generator(seed, noise), int(np.ceil(seconds / _IPFM_STEP_S))
    # Each chunk opens on the last step of the one before it.
    origin = walked = rng.normal(0, noise * np.sqrt(_IPFM_STEP_S))
    reached, beats_s = 0.0, [np.empty(0)]
    for first in range(0, n_steps - 1, _IPFM_CHUNK):
        time_s = np.arange(first, min(first + _IPFM_CHUNK + 1, n_steps)) * _IPFM_STEP_S
        walk = np.r_[walked, rng.normal(0, noise * np.sqrt(_IPFM_STEP_S), time_s.size - 1)].cumsum()
        phase = mean_hz * time_s + walk - origin
        for amplitude, hz in waves:
            phase += amplitude * time_s * np.sinc(hz * time_s) * np.sin(np.pi * hz * time_s)
        phase[0] = reached
        phase = np.maximum.accumulate(phase)
        last = min(phase[-1], n_beats + 1) if n_beats else phase[-1]
        check_length(max(last - 1, 2))
        beats_s.append(np.interp(np.arange(np.ceil(reached), last), phase, time_s))
        walked, reached = walk[-1], phase[-1]
        if n_beats and reached > n_beats:
            break
    return from_beat_times(np.concatenate(beats_s), seconds, n_beats, rate, "IPFM")
