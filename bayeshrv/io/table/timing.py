"""What a column of time stamps says: its unit, and the time lost between intervals.

With stamps t and intervals RR, the residual r[i] = t[i] - t[i-1] - RR[i] is zero unless beats were
lost. With exact stamps, a residual over 0.3 median intervals is a gap. Arrival times, as of
Bluetooth packets, are late by varying amounts, so there a gap is a lasting rise in the rolling
minimum of the cumulative residual.
"""

import datetime

import numpy as np

from bayeshrv.io.table.column import Column
from bayeshrv.recording.stretches import StartTime, shifted

SECONDS_PER = (1.0, 1e-3, 1e-6, 1e-9, 60.0, 3600.0, 86_400.0)
_LOOK_AHEAD = 8
UNKNOWN = -1.0  # as lost time: a gap of unknown length
_UNIT_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_STOPWATCH_S = 60.0  # a clock that starts below this counts from the recording's start


def is_steady(ratio: np.ndarray, tolerance: float) -> bool:
    """Whether the positive values' median absolute deviation is under `tolerance` medians."""
    ratio = ratio[(ratio > 1e-100) & (ratio < 1e100)]
    return bool(ratio.size and np.median(np.abs(ratio / np.median(ratio) - 1)) < tolerance)


def are_proportional(steps: np.ndarray, values: np.ndarray, tolerance: float) -> bool:
    """Whether a clock's steps follow the values, whichever end of an interval it stamps."""
    return is_steady(steps / values[1:], tolerance) or is_steady(steps / values[:-1], tolerance)


def steps_by(time: Column, column: Column) -> bool:
    """Whether a rising column is the running sum of another, in whatever units."""
    steps = time.intervals[:5000]
    return are_proportional(steps, column.intervals[:5001], 0.004) and not is_steady(steps, 1e-4)


def pace(stamps: np.ndarray, values: np.ndarray, span: int) -> np.ndarray:
    """The clock's advance over the sum of the values, in each window of `span` rows."""
    return (stamps[span:] - stamps[:-span]) / np.convolve(values[1:], np.ones(span), "valid")


def is_even(stamps: np.ndarray) -> bool:
    """Whether the stamps are equally spaced, as those of a sampled signal are."""
    steps = np.diff(stamps)
    usual = np.median(steps) if steps.size >= 10 else 0.0
    return bool(usual > 0 and np.ptp(np.quantile(steps, [0.05, 0.95])) < max(1e-6, 1e-4 * usual))


def is_resampled(stamps: np.ndarray, rr_s: np.ndarray) -> bool:
    """Whether rows come at a fixed pace that the intervals do not add up to.

    Stamps in whole seconds also step evenly for a while, but only while the sum stays with them.
    """
    rows = np.flatnonzero(np.isfinite(stamps) & (rr_s > 0))
    if not is_even(stamps[rows]):
        return False
    steps = np.diff(stamps[rows])
    step, beat_s = np.median(steps), np.median(rr_s[rows])
    scale = min(SECONDS_PER, key=lambda s: abs(np.log(step * s / beat_s)))
    breaks = np.flatnonzero(np.r_[True, np.abs(steps / step - 1) > 1e-3, True])
    longest = np.diff(breaks).argmax()
    drift = np.cumsum(rr_s[rows[breaks[longest] + 1 : breaks[longest + 1]]] - step * scale)
    return bool(np.ptp(drift) > 2.5 * step * scale)


def epoch_unit(stamps: np.ndarray) -> str | None:
    """The unit in which the stamps count from 1970 to a year between 2001 and 2096."""
    return next((unit for unit, s in _UNIT_S.items() if 1e9 <= stamps[0] * s < 4e9), None)


def seconds_per_unit(time: Column) -> float | None:
    """From the stamps' form, title or size, where one of those tells."""
    if time.is_clock:
        return 1.0
    if time.words & {"min", "mins", "minutes"}:
        return 60.0
    unit = time.unit or epoch_unit(time.finite)
    return _UNIT_S.get(unit or "")


def first_time(columns: list[Column]) -> StartTime:
    """The first stamp, if a column has dates, counts from 1970 or holds times of day."""
    stamps = [c for c in columns if c.is_numeric and c.is_time and c.finite.size]
    if dated := next((c for c in stamps if c.origin), None):
        return shifted(dated.origin, float(dated.finite[0]))
    for column in (c for c in stamps if not c.is_clock and not c.is_row_number):
        if (unit := epoch_unit(column.finite)) and column.unit in (None, unit):
            seconds = float(column.finite[0]) * (seconds_per_unit(column) or 1)
            return shifted(datetime.datetime.fromtimestamp(0, datetime.UTC), seconds)
    for column in (c for c in stamps if c.is_clock and not c.words & {"elapsed", "duration"}):
        if _STOPWATCH_S <= column.finite[0] < 86_400:
            return shifted(datetime.time(), float(column.finite[0]))
    return None


def _rounding_s(steps_s: np.ndarray) -> np.ndarray:
    """At each step, 1 s if the stamps around it are whole seconds, else 0.

    Stamps with a fixed number of digits grow coarser along the file.
    """
    whole = np.abs(steps_s - np.round(steps_s)) < 1e-3
    padded = np.pad(whole, (0, _LOOK_AHEAD), constant_values=whole[-_LOOK_AHEAD:].all())
    return np.lib.stride_tricks.sliding_window_view(padded[1:], _LOOK_AHEAD).all(axis=1) * 1.0


def _comes_in_packets(steps_s: np.ndarray, residual_s: np.ndarray) -> bool:
    """Whether the stamps follow a pace of their own, of about a second, and not the beats."""
    moves = steps_s[steps_s > 0]
    if not moves.size or np.abs(residual_s).mean() < 0.01:
        return False
    periods = moves / np.median(moves)
    off_pace = np.abs(periods - np.round(periods)) * np.median(moves)
    return bool(np.mean(off_pace < 0.06) > 0.9 and np.quantile(np.abs(residual_s), 0.75) > 0.01)


def _lasting_drift(drift: np.ndarray, beat_s: float, rounding_s: np.ndarray) -> np.ndarray:
    """Jumps in the rolling minimum of `drift`. Only a loss delays all the stamps after it."""
    padded = np.pad(drift, (0, _LOOK_AHEAD - 1), constant_values=drift[-_LOOK_AHEAD:].min())
    floor = np.lib.stride_tricks.sliding_window_view(padded, _LOOK_AHEAD).min(axis=1)
    lost, level = np.zeros(drift.size), floor[0]
    rises = np.diff(floor, prepend=floor[0])
    for i, value in enumerate(floor.tolist()):
        if value - level > max(0.7 * beat_s, 1.5 * rounding_s[i]):
            if value - level < 1.5 * beat_s and rises[i : i + 4].argmax():
                continue  # just before a loss, the minimum is that of a few late stamps
            lost[i], level = value - level, value
        elif level - value > max(5 * beat_s, 2 * rounding_s[i]):
            lost[i], level = UNKNOWN, value
        else:  # exponential smoothing follows the slow drift between the two clocks
            level += 0.05 * (value - level)
    return lost


def lost_time(stamps: np.ndarray, rr_s: np.ndarray) -> np.ndarray | None:
    """Seconds lost before each interval, or None if the stamps do not match the intervals.

    A stamp may mark the start or the end of its interval, and may be rounded or jittery.
    """
    rows = np.flatnonzero(np.isfinite(stamps) & (rr_s > 0))
    if rows.size < 3:
        return None
    stamps, rr_s = stamps[rows], rr_s[rows]
    beat_s, steps = float(np.median(rr_s)), np.diff(stamps)
    # Over a few beats, so that stamps shared by the beats of one packet do no harm.
    span = min(max(8, round(12 / beat_s)), rows.size - 1)
    ratio = pace(stamps, rr_s, span)
    paces = np.r_[np.quantile(ratio, 0.25), np.median(steps / rr_s[1:])]
    scale = next((s for s in SECONDS_PER if np.any(np.abs(paces * s - 1) < 0.15)), None)
    if scale is None:
        return None
    residual = min(
        (steps * scale - rr_s[1:], steps * scale - rr_s[:-1]),
        key=lambda r: np.minimum(np.abs(r), 0.2 * beat_s).mean(),
    )
    lost, rounding_s = np.zeros(len(rows)), _rounding_s(steps * scale)
    in_packets = _comes_in_packets(steps * scale, residual)
    if in_packets:  # a beat waits for the next packet, so the lag itself swings by up to a beat
        rounding_s = np.maximum(rounding_s, min(beat_s, 1.0))
    if in_packets or (residual < -0.15 * beat_s).mean() > 0.02:
        lost = _lasting_drift(np.r_[0.0, np.cumsum(residual)], beat_s, np.r_[0.0, rounding_s])
    else:
        late = residual > np.maximum(0.3 * beat_s, 1.5 * rounding_s)
        lost[1:] = np.select([late, steps < 0], [residual, UNKNOWN])
    return np.bincount(rows, lost, minlength=rows[-1] + 1)
