"""The search for a window of RR in which the density is exponential (Hennig et al. 2006)."""

from dataclasses import dataclass

import numpy as np

EARLIEST_MS, NARROWEST_MS, SMALLEST_SHARE, TEST_LEVEL = 700.0, 300.0, 0.02, 0.1


@dataclass(frozen=True)
class TailWindow:
    """Ticks make the test conservative, and a search makes its p-value optimistic."""

    start_ms: float
    end_ms: float
    share: float
    gamma_hz: float
    p_value: float

    @property
    def passes(self) -> bool:
        return self.p_value > TEST_LEVEL


def _fit_windows(counts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Decay per cell and KS deviation times root count, for the first `lengths` of the cells.

    On cells a truncated exponential is a truncated geometric law, fitted by matching its mean.
    """
    cumulative, cell = np.cumsum(counts), np.arange(counts.size)
    n = cumulative[lengths - 1]
    mean = np.cumsum(counts * cell)[lengths - 1] / n
    low, high = np.full(lengths.size, 1e-6), np.full(lengths.size, 10.0)
    for _ in range(30):
        decay = np.sqrt(low * high)
        too_slow = 1 / np.expm1(decay) + lengths * (1 + 1 / np.expm1(-decay * lengths)) > mean
        low, high = np.where(too_slow, decay, low), np.where(too_slow, high, decay)
    model = np.expm1(-decay[:, None] * (cell + 1)) / np.expm1(-decay * lengths)[:, None]
    gaps = np.abs(cumulative / n[:, None] - model) * (cell < lengths[:, None])
    return decay, gaps.max(axis=1) * np.sqrt(n)


def tail_windows(
    rr_ms: np.ndarray, tick_ms: float | None
) -> tuple[TailWindow | None, TailWindow | None]:
    """The rough window, which holds the longest 2 %, and the best one; None where there is none."""
    from scipy.special import kolmogorov

    tick = tick_ms or 1.0
    ticks_per_cell = max(1, round(8 / tick))
    cell_ms = ticks_per_cell * tick
    counts = np.bincount(np.floor(rr_ms / tick + 0.5).astype(int) // ticks_per_cell)
    beyond, least = np.cumsum(counts[::-1])[::-1], SMALLEST_SHARE * rr_ms.size

    def best_from(first: int, lengths: np.ndarray) -> tuple[float, TailWindow]:
        decay, deviation = _fit_windows(counts[first:], lengths)
        i, start = deviation.argmin(), first * cell_ms - tick / 2
        share = counts[first : first + lengths[i]].sum() / rr_ms.size
        facts = (start, start + lengths[i] * cell_ms, share, 1000 * decay[i] / cell_ms)
        return deviation[i], TailWindow(*map(float, (*facts, kolmogorov(deviation[i]))))

    last = int(np.flatnonzero(beyond >= least)[-1])
    rough = best_from(last, np.array([counts.size - last]))[1] if counts.size - last > 2 else None
    found = []
    for first in range(int((EARLIEST_MS + tick / 2) / cell_ms) + 1, last + 1):
        lengths = np.arange(1, counts.size - first + 1)
        lengths = lengths[
            (lengths * cell_ms >= NARROWEST_MS) & (np.cumsum(counts[first:]) >= least)
        ]
        if lengths.size:
            found.append(best_from(first, lengths))
    return rough, min(found, key=lambda pair: pair[0])[1] if found else None
