"""A coarser clock under the stated one, found by the Rayleigh statistic of the beat times.

Beats that were timed on a clock of tick T, and stored on a finer one of tick q, have phases
2 pi t / T that agree to within that second rounding. Their squared mean resultant length, here
called the coherence, is then sinc(q / T)², and otherwise near zero. It is measured in short blocks
of beats, so the phase may jump or drift.
"""

from typing import NamedTuple

import numpy as np

from bayeshrv.recording.clock import CLOCK_ERROR, RATES_HZ

_BLOCK, _MOST_BLOCKS, _FEWEST_BLOCKS = 32, 32, 3
_DRIFTS, _LINE_WIDTH = 4 * _BLOCK, 8
_LEAST_RATIO = 1.24  # of the ticks; nearer clocks leave too faint a trace
_MATCH = (0.7, 1.5)  # the coherence over its expected value
_STEADY = 0.3
_CONTROL_PERIODS = (2, 2.9, 4.3)  # incommensurate, so that no periodic heart escapes them all


class _Grid(NamedTuple):
    """`match` is the coherence over its expected value, and `chance` its bound with no clock."""

    tick_ms: float
    match: float
    chance: float


def _blocks(rr_ms: np.ndarray, gap_before: np.ndarray) -> np.ndarray:
    """Rows of consecutive intervals from all over the recording, with the fewest gaps."""
    length = min(_BLOCK, rr_ms.size)
    starts = np.arange(0, rr_ms.size - length + 1, length)
    gaps = np.searchsorted(np.flatnonzero(gap_before), [starts + 1, starts + length])
    counts = gaps[1] - gaps[0]
    starts = starts[counts <= np.sort(counts)[:_MOST_BLOCKS][-1]]
    chosen = np.linspace(0, starts.size - 1, min(starts.size, _MOST_BLOCKS)).round().astype(int)
    return rr_ms[starts[chosen, None] + np.arange(length)]


def _phasors(values_ms: np.ndarray, tick_ms: float) -> np.ndarray:
    return np.exp(2j * np.pi * values_ms / tick_ms)


def _coherence_by_drift(blocks: np.ndarray, tick_ms: float) -> np.ndarray:
    """For each block, at the drifts `fftfreq(_DRIFTS)` in ticks a beat. Chance gives zero."""
    n = blocks.shape[1]
    power = np.abs(np.fft.fft(_phasors(blocks.cumsum(axis=1), tick_ms), _DRIFTS)) ** 2
    return (power - n) / (n * max(n - 1, 1))


def _expected(tick_ms: float, stored_ms: float) -> float:
    """A whole multiple of the stored tick is stored without error."""
    ratio = tick_ms / stored_ms if stored_ms else 1.0
    return 1.0 if abs(ratio - round(ratio)) < 1e-6 else float(np.sinc(1 / ratio) ** 2)


def _grids(blocks: np.ndarray, tick_ms: float, stored_ms: float) -> list[_Grid]:
    """The clock as it is, with its intervals stored one by one, and running a little off."""
    coherence = _coherence_by_drift(blocks, tick_ms).mean(axis=0)
    noise = 1 / (blocks.shape[1] * np.sqrt(len(blocks)))

    def grid(tick_ms: float, peak: int) -> _Grid:
        # A clock gives one line, whereas a periodic heart gives several of like size.
        elsewhere = np.roll(coherence, -peak)[_LINE_WIDTH:-_LINE_WIDTH].max()
        expected = _expected(tick_ms, stored_ms)
        return _Grid(tick_ms, coherence[peak] / expected, max(8 * noise, 2 * elsewhere) / expected)

    grids = [grid(tick_ms, 0)]
    if tick_ms > 2.5 * stored_ms:  # on nearer clocks, aliases would pass for this
        expected, singly = _expected(tick_ms, stored_ms), _phasors(blocks, tick_ms).real.mean()
        grids.append(_Grid(tick_ms, max(singly, 0) ** 2 / expected, 8 * noise / expected))
    errors = np.fft.fftfreq(_DRIFTS) * tick_ms / np.median(blocks)
    peak = int(np.where(np.abs(errors) <= CLOCK_ERROR, coherence, -np.inf).argmax())
    return [*grids, grid(tick_ms * (1 + errors[peak]), peak)]


def _varied(blocks: np.ndarray, tick_ms: float, stored_ms: float) -> np.ndarray:
    """The blocks that can tell, because a paced or steady heart lies near a grid by itself.

    Such a heart is at least as coherent at lower frequencies, which a clock is not. On the stored
    clock, a rate above the Nyquist frequency shows as its alias.
    """
    ticks, counts = np.unique(np.round(blocks / tick_ms), return_counts=True)
    if np.minimum(counts[1:], counts[:-1])[np.diff(ticks) == 1].sum() < 0.1 * blocks.size:
        return blocks[:0]  # a few paced rates, with no neighbouring ticks in use
    period_ms = 1 / min(1 / tick_ms, 1 / stored_ms - 1 / tick_ms)
    blocks = blocks[np.abs(_phasors(blocks, 2 * period_ms).mean(axis=1)) ** 2 < _STEADY]
    for times in _CONTROL_PERIODS:
        blocks = blocks[_coherence_by_drift(blocks, times * period_ms).max(axis=1) < _STEADY]
    return blocks


def _on_own_ticks(rr_ms: np.ndarray, stored_ms: float) -> np.ndarray:
    """Files often hold ticks rounded to whole ms."""
    return np.round(rr_ms / stored_ms) * stored_ms if stored_ms else rr_ms


def find_hidden_tick(rr_ms: np.ndarray, gap_before: np.ndarray, stored_ms: float) -> float | None:
    """The tick of the coarsest usual clock that the beats lie on, if it is not the stored one."""
    blocks = _on_own_ticks(_blocks(rr_ms, gap_before), stored_ms)
    found: list[_Grid] = []
    for tick_ms in (1000 / rate for rate in RATES_HZ if 1000 / rate > _LEAST_RATIO * stored_ms):
        # Finer grids are the coarsest one's harmonics. Near ones are its aliases, as 130 Hz is of
        # 120 Hz under 250 Hz, and only the size of the coherence tells those apart.
        if found and tick_ms < 0.9 * found[0].tick_ms:
            break
        if abs(_phasors(blocks, tick_ms).mean()) < 0.3 * _expected(tick_ms, stored_ms):
            continue  # this spares most clocks the slower tests
        varied = _varied(blocks, tick_ms, stored_ms)
        if len(varied) >= max(_FEWEST_BLOCKS, len(blocks) / 4):
            grids = _grids(varied, tick_ms, stored_ms)
            found += [g for g in grids if max(_MATCH[0], g.chance) < g.match < _MATCH[1]][:1]
    return float(min(found, key=lambda grid: abs(grid.match - 1)).tick_ms) if found else None


def fit_stated_tick(
    rr_ms: np.ndarray, gap_before: np.ndarray, stored_ms: float, tick_ms: float
) -> tuple[float | None, bool]:
    """The stated tick, or None if the beats refute it, and whether they could tell.

    The tick is adjusted if that clock is seen to run a little off.
    """
    blocks = _on_own_ticks(_blocks(rr_ms, gap_before), stored_ms)
    grids = _grids(blocks, tick_ms, stored_ms)
    best = max(grid.match for grid in grids)
    by_chance = 4 / (blocks.shape[1] * np.sqrt(len(blocks)) * _expected(tick_ms, stored_ms))
    if best < 0.5 - 0.75 * by_chance:
        return None, True
    if best < by_chance:
        return tick_ms, False
    return float(next(g.tick_ms for g in grids if g.match >= min(best - 0.2, _MATCH[0]))), True


def snap(rr_ms: np.ndarray, stored_ms: float, tick_ms: float) -> np.ndarray:
    """The intervals in whole ticks of the hidden clock, as they were before they were stored."""
    rr_ms = _on_own_ticks(rr_ms, stored_ms)
    ticks = np.round(rr_ms / tick_ms)
    # Storing moves an interval by less than one stored tick. Where that leaves two candidates,
    # the phase of the neighbouring beats decides.
    if (unclear := np.abs(rr_ms - ticks * tick_ms) > tick_ms - stored_ms).any():
        times_ms = np.r_[0.0, np.cumsum(rr_ms)]
        reach = int(8 / max(_expected(tick_ms, stored_ms), 0.02))
        sums = np.pad(np.r_[0, np.cumsum(_phasors(times_ms, tick_ms))], reach, mode="edge")
        phase = np.angle(sums[2 * reach + 1 :] - sums[: -2 * reach - 1])[1:] / (2 * np.pi)
        opening, closing = times_ms[:-1] / tick_ms - phase, times_ms[1:] / tick_ms - phase
        ticks = np.where(unclear, np.round(closing) - np.round(opening), ticks)
    return np.maximum(ticks, 1) * tick_ms
