"""A coarser clock under the stored one, found by a Rayleigh test on the phases of the beat times.

Beats that were timed on a clock of tick T, and stored on a finer one of tick q, have phases
2 pi t / T that agree to within that second rounding. Their squared mean resultant length (Mardia
and Jupp 2000), here called the coherence, is then E = sinc(q / T)^2, with sinc(x) =
sin(pi x) / (pi x). It is E = 1 if T is a multiple of q, and near zero if there is no such clock.

The coherence is estimated in B <= 32 blocks of n = 32 intervals, so the phase may jump between
blocks. With t_j the beat times of a block, and d a drift of the phase in ticks per beat,

    C(T, d) = the mean over blocks of (|sum_j exp(2 pi i (t_j / T - d j))|^2 - n) / (n (n - 1))

for d = 0, +-1/128, +-2/128, ... Under uniform phases it has the mean 0 and about the standard error
s = 1 / (n sqrt(B)). Three hypotheses each give a ratio M, which is near 1 if they hold:

    the beat times were rounded to q     M = C(T, 0) / E
    each interval was, if T > 2.5 q      M = max(mean of cos(2 pi RR / T), 0)^2 / E
    the true tick is T (1 + e)           M = C(T, d) / E, at the best d with |e| <= 0.002,
                                         where e = d T / median RR and E is that tick's

Their critical value is 8 s / E. For the first and third it is at least 2 C' / E, where C' is the
largest C at drifts 8/128 or more away, since a periodic heart gives several spectral lines.

`find_hidden_tick` tries the usual rates with T > 1.24 q, the coarsest first. It skips a T with
|mean of exp(2 pi i RR / T)| < 0.3 E, and needs 3 blocks, and a quarter of all, to pass
`_informative`. It accepts the first hypothesis with max(0.7, critical value) < M < 1.5. Among the
accepted ticks within 10 % of the coarsest, it returns the one whose M is nearest to 1.

`fit_stated_tick` takes the largest M of a given T, on all blocks. The beats refute T if
M < 0.5 - 3 s / E, and otherwise cannot tell if M < 4 s / E.

`snap` restores each interval as round(RR / T) ticks. If a second multiple of T lies within q of RR,
it takes round(t_j / T - phi) - round(t_{j-1} / T - phi) instead, where 2 pi phi is the circular
mean of the phases of the 8 / max(E, 0.02) beats on each side.
"""

from typing import NamedTuple

import numpy as np

from bayeshrv.recording.clock import CLOCK_ERROR, RATES_HZ

_BLOCK, _MOST_BLOCKS, _FEWEST_BLOCKS = 32, 32, 3
_N_DRIFTS, _LINE_WIDTH = 4 * _BLOCK, 8  # the latter in steps of the drift
_LEAST_RATIO = 1.24  # of T to q; nearer clocks leave too little coherence
_ACCEPTED = (0.7, 1.5)  # the range of M
_STEADY = 0.3  # the coherence at a control period from which a block is uninformative
_CONTROL_PERIODS = (2, 2.9, 4.3)  # incommensurate, so that no periodic heart escapes them all


class _Hypothesis(NamedTuple):
    """A true tick, with the ratio M and its critical value."""

    tick_ms: float
    ratio: float
    critical: float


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
    """Each block's term of C(T, d), at the drifts d = `fftfreq(_N_DRIFTS)`."""
    n = blocks.shape[1]
    power = np.abs(np.fft.fft(_phasors(blocks.cumsum(axis=1), tick_ms), _N_DRIFTS)) ** 2
    return (power - n) / (n * max(n - 1, 1))


def _expected(tick_ms: float, stored_ms: float) -> float:
    """E. A whole multiple of the stored tick is stored without error."""
    ratio = tick_ms / stored_ms if stored_ms else 1.0
    return 1.0 if abs(ratio - round(ratio)) < 1e-6 else float(np.sinc(1 / ratio) ** 2)


def _standard_error(blocks: np.ndarray) -> float:
    return 1 / (blocks.shape[1] * np.sqrt(len(blocks)))


def _hypotheses(blocks: np.ndarray, tick_ms: float, stored_ms: float) -> list[_Hypothesis]:
    """In the order of the module's docstring."""
    coherence = _coherence_by_drift(blocks, tick_ms).mean(axis=0)
    critical = 8 * _standard_error(blocks)

    def at_drift(tick_ms: float, peak: int) -> _Hypothesis:
        elsewhere = np.roll(coherence, -peak)[_LINE_WIDTH:-_LINE_WIDTH].max()
        expected = _expected(tick_ms, stored_ms)
        ratio = coherence[peak] / expected
        return _Hypothesis(tick_ms, ratio, max(critical, 2 * elsewhere) / expected)

    found = [at_drift(tick_ms, 0)]
    if tick_ms > 2.5 * stored_ms:  # on nearer clocks, aliases would pass for this
        expected, cosine = _expected(tick_ms, stored_ms), _phasors(blocks, tick_ms).real.mean()
        found.append(_Hypothesis(tick_ms, max(cosine, 0) ** 2 / expected, critical / expected))
    errors = np.fft.fftfreq(_N_DRIFTS) * tick_ms / np.median(blocks)
    peak = int(np.where(np.abs(errors) <= CLOCK_ERROR, coherence, -np.inf).argmax())
    return [*found, at_drift(tick_ms * (1 + errors[peak]), peak)]


def _informative(blocks: np.ndarray, tick_ms: float, stored_ms: float) -> np.ndarray:
    """Without the blocks of a paced or steady heart, which lies near a grid by itself.

    Such a heart is also coherent at longer control periods, which a clock is not. They are
    multiples of T, or of its alias if 1 / T is above the stored clock's Nyquist frequency.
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
    found: list[_Hypothesis] = []
    for tick_ms in (1000 / rate for rate in RATES_HZ if 1000 / rate > _LEAST_RATIO * stored_ms):
        # Finer grids are the coarsest one's harmonics. Near ones are its aliases, as 130 Hz is of
        # 120 Hz under 250 Hz, and only the size of the coherence tells those apart.
        if found and tick_ms < 0.9 * found[0].tick_ms:
            break
        if abs(_phasors(blocks, tick_ms).mean()) < 0.3 * _expected(tick_ms, stored_ms):
            continue  # this spares most clocks the slower tests
        informative = _informative(blocks, tick_ms, stored_ms)
        if len(informative) >= max(_FEWEST_BLOCKS, len(blocks) / 4):
            tried = _hypotheses(informative, tick_ms, stored_ms)
            found += [h for h in tried if max(_ACCEPTED[0], h.critical) < h.ratio < _ACCEPTED[1]][
                :1
            ]
    return float(min(found, key=lambda h: abs(h.ratio - 1)).tick_ms) if found else None


def fit_stated_tick(
    rr_ms: np.ndarray, gap_before: np.ndarray, stored_ms: float, tick_ms: float
) -> tuple[float | None, bool]:
    """The stated tick, or None if the beats refute it, and whether they could tell.

    The tick is that of the first hypothesis that fits about as well as the best, so it is adjusted
    only if the clock is seen to run a little off its nominal rate.
    """
    blocks = _on_own_ticks(_blocks(rr_ms, gap_before), stored_ms)
    tried = _hypotheses(blocks, tick_ms, stored_ms)
    best = max(h.ratio for h in tried)
    error = _standard_error(blocks) / _expected(tick_ms, stored_ms)
    if best < 0.5 - 3 * error:
        return None, True
    if best < 4 * error:
        return tick_ms, False
    return float(next(h.tick_ms for h in tried if h.ratio >= min(best - 0.2, _ACCEPTED[0]))), True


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
