"""Counts per bin and block of time. The bins depend on the signal alone, so that models compare."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.recording.clock import is_coarse
from bayeshrv.signals.signal import Signal

MIN_VALUES = 50
MAX_BINS = 2000
MAX_BLOCKS = 256
MAX_SET_BLOCKS = 20_000
# The edges are centre + core spread sinh((k - 1/2) step), so bins widen in the tails. On a clock
# they move to halfway between two ticks.
_SHAPED = {"step": 0.07, "core": 0.25}  # one peak, maybe a cusp, and long tails
_LEVELS = {"step": 0.02, "core": 2.0}  # rr and hr: narrow modes may lie anywhere
LEVEL_SIGNALS = ("rr", "hr")
# Every tick gets a bin if they are few, or if the clock is coarse (up to 256 Hz).
_FEW_TICKS = 200
_COARSE_TICK_MS = 3.9


@dataclass(frozen=True, eq=False)
class Histogram:
    """`centre` and `spread` are robust, and `tick` is the clock's step at the centre, or 0.

    `block_time_s` is the mean time of each block's values, on the recording's own axis. It is None
    in a fit that release 0.3.0 or an earlier one stored. For a band on a coarse clock,
    `rounding_sd` is the SD of the rounding error in each block, and `ideal_sd` that of the whole
    band without the error.
    """

    edges: np.ndarray
    block_counts: np.ndarray
    signal: str
    unit: str
    record: str
    centre: float
    spread: float
    tick: float
    n_beats: int
    duration_s: float
    block_time_s: np.ndarray | None = None
    rounding_sd: np.ndarray | None = None
    ideal_sd: float | None = None

    @cached_property
    def counts(self) -> np.ndarray:
        return self.block_counts.sum(axis=0)

    @property
    def n(self) -> int:
        return int(self.counts.sum())

    @property
    def tick_ms(self) -> float:
        return self.tick * 60_000 / self.centre**2 if self.signal == "hr" else self.tick

    @property
    def is_rounded(self) -> bool:
        """Whether the clock is coarser than the ideal one."""
        return self.rounding_sd is not None or is_coarse(self.tick_ms)

    @property
    def midpoints(self) -> np.ndarray:
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def widths(self) -> np.ndarray:
        return np.diff(self.edges)

    @property
    def density(self) -> np.ndarray:
        return self.counts / self.widths / self.n

    def bin_of_each_value(self) -> np.ndarray:
        """Block by block in time. The order within a block is not kept, so there it is by size."""
        blocks, bins = self.block_counts.shape
        return np.repeat(np.tile(np.arange(bins), blocks), self.block_counts.ravel())

    def sum_by_block(self, each_value: np.ndarray) -> np.ndarray:
        """From a number for each value in time order, the sum in each block."""
        sizes = self.block_counts.sum(axis=1)
        return np.add.reduceat(each_value, np.cumsum(sizes) - sizes)

    @property
    def fingerprint(self) -> str:
        content = self.edges.astype("<f8").tobytes() + self.counts.astype("<i8").tobytes()
        return hashlib.sha256(content).hexdigest()


def is_constant(values: np.ndarray) -> bool:
    return bool(np.ptp(values) < 1e-9)


def _centre_and_spread(values: np.ndarray, kind: str, tick: float) -> tuple[float, float]:
    q1, median, q3 = np.percentile(values, [25, 50, 75])
    spread = max((q3 - q1) / 1.349, tick) or float(values.std())
    return 0.0 if kind == "increments" else float(median), float(spread)


def _step_and_core(kind: str, spread: float) -> tuple[float, float]:
    rule = _LEVELS if kind in LEVEL_SIGNALS else _SHAPED
    return rule["step"], rule["core"] * spread


def _between_ticks(edges: np.ndarray, low: float, high: float) -> np.ndarray:
    """In ticks: the edges moved halfway between two ticks, around those from `low` to `high`."""
    inner = np.floor(edges) + 0.5
    return np.unique(np.r_[low - 0.5, inner[(inner > low) & (inner < high)], high + 0.5])


def edges_between(like: Histogram, low: float, high: float, tick: float) -> np.ndarray:
    """The edges that such values would get from `low` to `high` on a fine clock, or on none."""
    step, core = _step_and_core(like.signal, like.spread)
    first, last = np.round(np.arcsinh((np.array([low, high]) - like.centre) / core) / step)
    edges = like.centre + core * np.sinh((np.arange(first, last + 2) - 0.5) * step)
    return tick * _between_ticks(edges / tick, low // tick, -(-high // tick)) if tick else edges


def _bin(
    values: np.ndarray, kind: str, tick: float, centre: float, spread: float
) -> tuple[np.ndarray, np.ndarray]:
    """Edges, and each value's bin. On a clock, every edge lies halfway between two ticks."""
    step, core = _step_and_core(kind, spread)
    if tick:
        ticks = np.round(values / tick)
        low, high = ticks.min(), ticks.max()
        if high - low < (MAX_BINS if tick >= _COARSE_TICK_MS else _FEW_TICKS):
            return (np.arange(low, high + 2) - 0.5) * tick, (ticks - low).astype(np.intp)
    # These steps work in place, because a band of many days has tens of millions of values.
    place = (values - centre) / core
    np.arcsinh(place, out=place)
    place /= step
    np.round(place, out=place)
    cells = np.arange(place.min(), place.max() + 2)
    edges = centre + core * np.sinh((cells - 0.5) * step)
    if not tick:
        place -= cells[0]
        return edges, place.astype(np.intp)
    edges = _between_ticks(edges / tick, low, high)
    return edges * tick, np.searchsorted(edges, ticks) - 1


def _blocks(n: int, block_length: int | None, record: str) -> np.ndarray:
    if block_length is None:
        return np.arange(n) * min(max(n // 25, 1), MAX_BLOCKS) // n
    shortest = max(1, -(-n // MAX_SET_BLOCKS))
    if not isinstance(block_length, Integral) or not shortest <= block_length <= n // 2:
        raise BayesHRVError(
            f"{record}: a block length of {block_length!r} does not suit {n} values. "
            f"Give a whole number from {shortest} to {n // 2}, or leave it out."
        )
    return np.minimum(np.arange(n) // block_length, round(n / block_length) - 1)


def make_histogram(signal: Signal, *, block_length: int | None = None) -> Histogram:
    """Bin a signal. Blocks hold `block_length` values; by default there are up to 256 of them."""
    values, kind, tick = signal.values, signal.kind, signal.resolution_ms or 0.0
    if values.size < MIN_VALUES:
        raise BayesHRVError(
            f"{signal.record}: only {values.size} usable values of {kind}, and a fit needs at "
            f"least {MIN_VALUES}. Use a longer recording or stretch."
        )
    # Values that were given off the clock's grid may all fall on one tick.
    if is_constant(np.round(values / tick) if tick and kind != "hr" else values):
        raise BayesHRVError(
            f"{signal.record}: {kind} is constant, so it has no distribution to fit. "
            "Check that the file holds measured beat intervals."
        )
    if kind == "hr" and tick:  # the clock's grid is even in RR, not in its reciprocal
        rr_ms = 60_000 / values
        edges, index = _bin(rr_ms, kind, tick, *_centre_and_spread(rr_ms, kind, tick))
        edges, index = 60_000 / edges[::-1], edges.size - 2 - index
        tick *= float(np.median(values)) ** 2 / 60_000
        centre, spread = _centre_and_spread(values, kind, tick)
    else:
        centre, spread = _centre_and_spread(values, kind, tick)
        edges, index = _bin(values, kind, tick, centre, spread)
    n_bins = edges.size - 1
    if n_bins > MAX_BINS:
        raise BayesHRVError(
            f"{signal.record}: {kind} needs {n_bins} bins and the limit is {MAX_BINS}. "
            f"Remove absurd values such as {np.abs(values).max():.3g}."
        )
    block = _blocks(values.size, block_length, signal.record)
    firsts = np.searchsorted(block, np.arange(block[-1] + 1))
    n_cells = firsts.size * n_bins
    block *= n_bins
    block += index
    counts = np.bincount(block, minlength=n_cells)
    rounding = signal.band_rounding
    return Histogram(
        edges=edges,
        block_counts=counts.reshape(-1, n_bins),
        signal=kind,
        unit=signal.unit,
        record=signal.record,
        centre=centre,
        spread=spread,
        tick=float(tick),
        n_beats=int(signal.n_beats),
        duration_s=float(signal.time_s[-1] - signal.time_s[0]),
        block_time_s=np.add.reduceat(signal.time_s, firsts) / np.diff(firsts, append=values.size),
        rounding_sd=rounding.sd_by_block(signal.time_s, firsts) if rounding else None,
        ideal_sd=rounding.ideal_sd if rounding else None,
    )
