"""The clock's tick, from the values alone or as a user states it."""

import re

import numpy as np

from bayeshrv.errors import BayesHRVError

RATES_HZ = (32, 50, 60, 64, 100, 120, 125, 128, 130, 150, 175, 180, 200, 240, 250, 256, 300, 360,
            400, 500, 512, 1000, 1024, 2000, 2048)  # fmt: skip
CLOCKS = ("recorded", "ideal")
IDEAL_TICK_MS = 1.0
CLOCK_WARNING = "The recorder's clock"  # how such a warning starts, so that users can filter it
CLOCK_REMEDY = '--clock ideal (clock="ideal") estimates what a 1 ms clock would give.'
_ON_GRID_SHARE = 0.98
CLOCK_ERROR = 2e-3
_COARSEST_MS = 40.0


def is_coarse(tick_ms: float | None, than_ms: float = IDEAL_TICK_MS) -> bool:
    """Whether a tick is longer than another by enough to time the beats differently."""
    return tick_ms is not None and tick_ms > 1.05 * than_ms


def describe_tick(tick_ms: float) -> str:
    return f"{1000 / tick_ms:.4g} Hz ({tick_ms:.3g} ms)"


def describe_clock(clock: str) -> str:
    if clock == "ideal":
        return "The estimates are for the ideal clock of 1 ms."
    return "The estimates are for the recorded clock."


def parse_resolution(resolution: str | float, name: str = "resolution") -> float:
    """The tick in ms, from a number, "7.8125ms" or "128Hz"."""
    match = re.fullmatch(r"(\d*\.?\d+) *(ms|hz)?", str(resolution).strip().lower())
    tick = float(match[1]) if match else 0.0
    if match and tick and match[2] == "hz":
        tick = 1000 / tick
    if not 0.01 <= tick <= _COARSEST_MS:
        raise BayesHRVError(
            f"{name} is {resolution!r}. Give a rate with its unit, such as 128Hz, or a tick "
            f"of at most {_COARSEST_MS:g} ms, such as 7.8125ms."
        )
    return tick


def _share_on(values: np.ndarray, counts: np.ndarray, tick: float, tolerance: float) -> float:
    near = np.abs(values - np.round(values / tick) * tick) <= tolerance
    return float(counts[near].sum() / counts.sum())


def detect_resolution(rr_ms: np.ndarray) -> float | None:
    """The coarsest grid that holds nearly all values, allowing for how the file rounded them.

    So 7.8125 ms is found in whole ms, and a nominal rate may be off by a small clock factor.
    """
    values, counts = np.unique(rr_ms[rr_ms < 3 * np.median(rr_ms)].round(4), return_counts=True)
    stored = next(
        (q for q in (1.0, 0.1, 0.01, 0.001) if _share_on(values, counts, q, 1e-4) > 0.999), 1e-3
    )
    steps = np.diff(values)
    steps = steps[steps > 1.5 * stored]
    seen = [float(steps[steps < 1.5 * steps.min()].mean())] if steps.size else []
    for nominal in [1000 / rate for rate in RATES_HZ] + seen:
        ticks = np.maximum(np.round(values / nominal), 1)
        fitted = float((counts * ticks) @ values / (counts @ ticks**2))
        # Rounded intervals are off by half a unit; differences of rounded times by up to one.
        for tolerance in (1e-4, 0.55 * stored, 1.01 * stored):
            by_chance = min(1.0, max(2 * tolerance, stored) / nominal) ** min(values.size, 12)
            if by_chance > 1e-3:
                continue
            for tick in (nominal, fitted):
                close = abs(tick / nominal - 1) < CLOCK_ERROR
                if close and _share_on(values, counts, tick, tolerance) >= _ON_GRID_SHARE:
                    return tick
    return stored if stored >= 0.01 else None
