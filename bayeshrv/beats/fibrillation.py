"""Episodes of atrial fibrillation (AF), from the intervals alone."""

import numpy as np

from bayeshrv.beats.chain import forward_backward


def _student(error: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
    base = 1 + (error / scale) ** 2 / 4
    return 0.375 / (scale * base * base * np.sqrt(base))


def _normal(error: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * (error / scale) ** 2) / (np.sqrt(2 * np.pi) * scale)


def fibrillation_probability(
    rr_ms: np.ndarray, gap_before: np.ndarray, tick_ms: float
) -> np.ndarray:
    """Each interval's probability of lying in an episode of AF."""
    valid = np.isfinite(rr_ms) & (rr_ms > 0)
    x, index = np.log(np.where(valid, rr_ms, 1.0)), np.arange(rr_ms.size)
    first = gap_before | ~valid | np.r_[True, ~valid[:-1]]
    start = np.maximum.accumulate(np.where(first, index, 0))
    past = [x[np.maximum(index - lag, start)] for lag in range(1, 17)]
    level = np.mean(past, axis=0)
    rounding = (tick_ms / np.maximum(np.exp(level), tick_ms + 1e-300)) ** 2 / 6
    stray = _student(x - level, 0.3)
    near = np.sqrt(0.03**2 + rounding)
    repeat = sum(_student(x - before, near) for before in past[:8]) / 8
    sinus, af = x - level - 0.45 * (past[0] - level), x - level - 0.1 * (past[0] - level)
    states = [
        _student(x - past[0], np.sqrt(0.02**2 + rounding)),
        _student(sinus, np.sqrt(0.03**2 + rounding)),
        _student(sinus, np.sqrt(0.075**2 + rounding)),
        repeat,
        0.7 * _student(x - level, 0.8) + 0.3 * repeat,
        0.95 * _normal(af, np.sqrt(0.15**2 + rounding)) + 0.05 * repeat,
        0.95 * _normal(af, np.sqrt(0.25**2 + rounding)) + 0.05 * repeat,
    ]
    density = 0.98 * np.column_stack(states) + 0.02 * stray[:, None]
    density[first] = 1
    is_af = np.arange(7) >= 5
    transition = np.where(is_af[:, None] == is_af, 0.03, 1e-16) * (1 - np.eye(7))
    transition += np.diag(1 - transition.sum(axis=1))
    posterior, _ = forward_backward(density, transition, np.where(is_af, 1e-3, 0.2), index == 0)
    return np.clip(posterior[:, is_af].sum(axis=1), 0, 1)
