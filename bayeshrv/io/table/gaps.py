"""Time lost between intervals, from a column of time stamps."""

import numpy as np

_SECONDS_PER = (1.0, 1e-3, 1e-6, 1e-9, 60.0, 3600.0, 86_400.0)
_LOOK_AHEAD = 8
UNKNOWN = -1.0


def _rounding_s(steps_s: np.ndarray) -> np.ndarray:
    """At each step, 1 s if the stamps around it are whole seconds, else 0.

    Stamps with a fixed number of digits grow coarser along the file.
    """
    whole = np.abs(steps_s - np.round(steps_s)) < 1e-3
    padded = np.pad(whole, (0, _LOOK_AHEAD), constant_values=whole[-_LOOK_AHEAD:].all())
    return np.lib.stride_tricks.sliding_window_view(padded[1:], _LOOK_AHEAD).all(axis=1) * 1.0


def _lasting_drift(drift: np.ndarray, beat_s: float, rounding_s: np.ndarray) -> np.ndarray:
    """Steps in the floor of `drift`. A stamp can be late, but only a loss delays all after it."""
    padded = np.pad(drift, (0, _LOOK_AHEAD - 1), constant_values=drift[-_LOOK_AHEAD:].min())
    floor = np.lib.stride_tricks.sliding_window_view(padded, _LOOK_AHEAD).min(axis=1)
    lost, level = np.zeros(drift.size), floor[0]
    rises = np.diff(floor, prepend=floor[0])
    for i, value in enumerate(floor.tolist()):
        if value - level > max(0.7 * beat_s, 1.5 * rounding_s[i]):
            if value - level < 1.5 * beat_s and rises[i : i + 4].argmax():
                continue  # just before a loss, the floor rests on a few late stamps
            lost[i], level = value - level, value
        elif level - value > max(5 * beat_s, 2 * rounding_s[i]):
            lost[i], level = UNKNOWN, value
        else:  # two clocks never run at quite one speed
            level += 0.05 * (value - level)
    return lost


def lost_time(stamps: np.ndarray, rr_s: np.ndarray) -> np.ndarray | None:
    """Seconds lost before each interval, or None if the stamps do not keep step with the beats.

    A stamp may mark the start or the end of its interval, and may be rounded or jittery.
    """
    rows = np.flatnonzero(np.isfinite(stamps) & (rr_s > 0))
    if rows.size < 3:
        return None
    stamps, rr_s = stamps[rows], rr_s[rows]
    beat_s, steps = float(np.median(rr_s)), np.diff(stamps)
    # Over a few beats, so that stamps shared by the beats of one packet do no harm.
    span = min(max(8, round(12 / beat_s)), rows.size - 1)
    ratio = (stamps[span:] - stamps[:-span]) / np.convolve(rr_s[1:], np.ones(span), "valid")
    paces = np.r_[np.quantile(ratio, 0.25), np.median(steps / rr_s[1:])]
    scale = next((s for s in _SECONDS_PER if np.any(np.abs(paces * s - 1) < 0.15)), None)
    if scale is None:
        return None
    residual = min(
        (steps * scale - rr_s[1:], steps * scale - rr_s[:-1]),
        key=lambda r: np.minimum(np.abs(r), 0.2 * beat_s).mean(),
    )
    lost, rounding_s = np.zeros(len(rows)), _rounding_s(steps * scale)
    if (residual < -0.15 * beat_s).mean() > 0.02:
        lost = _lasting_drift(np.r_[0.0, np.cumsum(residual)], beat_s, np.r_[0.0, rounding_s])
    else:
        late = residual > np.maximum(0.3 * beat_s, 1.5 * rounding_s)
        lost[1:] = np.select([late, steps < 0], [residual, UNKNOWN])
    return np.bincount(rows, lost, minlength=rows[-1] + 1)
