"""What the parameters of `dynamic` imply: the spectrum, and two interpretable quantities."""

import numpy as np

from bayeshrv.families.base import Values
from bayeshrv.families.dynamic.recursion import LAGS, LEVEL_BEATS

_CYCLES = (np.arange(128) + 0.5) / 256


def gain(memory: np.ndarray, cycles_per_beat: np.ndarray) -> np.ndarray:
    """The spectrum of the intervals for innovations of unit variance: (..., frequency).

    It is |1 - H - sum_j phi[j] (B^j - H)|^-2, where B = exp(-2 pi i f) is the lag operator and H is
    the transfer function of the level.
    """
    partials, phi = np.tanh(memory), np.zeros_like(memory, dtype=float)
    for k in range(LAGS):
        phi[..., :k] -= partials[..., k, None] * phi[..., :k][..., ::-1]
        phi[..., k] = partials[..., k]
    delays = np.exp(-2j * np.pi * np.outer(np.arange(1, LAGS + 1), cycles_per_beat))
    level = delays[0] / (LEVEL_BEATS - (LEVEL_BEATS - 1) * delays[0])
    return np.abs(1 - level - phi @ (delays - level)) ** -2


def derived_quantities(p: Values) -> Values:
    """The SD of the log scale, and the share of an increment's variance that the past predicts."""
    fast, slow = p["fast_minutes"], p["slow_minutes"]
    correlation = 2 * np.sqrt(fast * slow) / (fast + slow)  # one score drives both states
    variance = p["fast_sd"] ** 2 + p["slow_sd"] ** 2 + 2 * correlation * p["fast_sd"] * p["slow_sd"]
    differencing = (2 * np.sin(np.pi * _CYCLES)) ** 2
    of_increments = gain(np.asarray(p["memory"]), _CYCLES) @ differencing / _CYCLES.size
    return {"scale_sd": np.sqrt(variance), "predictable": 1 - 1 / np.maximum(of_increments, 1)}
