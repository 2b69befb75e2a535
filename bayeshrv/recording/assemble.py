"""The fields of a recording, from raw intervals or from beat times with labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.recording.clock import detect_resolution
from bayeshrv.recording.labels import SINUS_LABELS, Annotations, is_among
from bayeshrv.recording.units import check_rate, resolve_unit

MAX_INTERVALS = 6_000_000
LONGEST_INTERVAL_MS = 3_600_000.0
_CALENDAR_S = 1e8  # later times count from a calendar's epoch, and not from the file's start


def describe_left_out(what: str, places: Any, word: str) -> str:
    """For example "2 stray lines left out (lines 4, 9)"."""
    shown = ", ".join(str(place) for place in places[:10]) + (", ..." if len(places) > 10 else "")
    return f"{len(places)} {what} left out ({word} {shown})."


def check_count(n_intervals: int, name: str) -> None:
    if n_intervals > MAX_INTERVALS:
        raise BayesHRVError(f"{name}: over the limit of {MAX_INTERVALS:,} intervals. Split it.")


def as_samples(values: Any, name: str) -> np.ndarray:
    """A signal in its own type, since a copy in floats would take up to four times the memory."""
    raw = np.squeeze(np.asanyarray(values))
    if np.ma.is_masked(raw):
        raw = np.ma.filled(raw.astype(float), np.nan)
    if raw.ndim != 1 or raw.dtype.kind not in "iuf":
        raise BayesHRVError(
            f"{name}: these are {raw.dtype} values of the shape {raw.shape}. Give the numbers of "
            "one lead."
        )
    return raw


def as_series(values: Any, name: str) -> np.ndarray:
    try:
        raw = np.squeeze(np.asanyarray(values))
        if raw.dtype.kind in "mMc":
            raise TypeError
        series = np.atleast_1d(np.ma.filled(raw.astype(float), np.nan))
    except (TypeError, ValueError) as error:
        raise BayesHRVError(f"{name}: the values are not plain numbers. Give numbers.") from error
    if series.ndim != 1:
        raise BayesHRVError(f"{name}: the shape is {series.shape}. Give one series of numbers.")
    check_count(series.size - 1, name)  # as times, they would make one interval fewer
    return np.where(np.abs(series) < 1e300, series, np.nan)


def is_rising(values: np.ndarray) -> bool:
    """Whether a series counts up, as times do and intervals do not."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if steps.size < 2 or (steps >= 0).mean() < 0.9 or (steps > 0).sum() < 10 * (steps < 0).sum():
        return False
    unlike_rr = values[-1] > 2 * values[0] or values[0] > 4000 or (steps > 0).sum() >= 30
    return bool((steps > 0).any() and unlike_rr)


def from_intervals(
    values: np.ndarray,
    *,
    name: str,
    unit: str | None = None,
    rate: float | None = None,
    reasons: np.ndarray | None = None,
    lines: np.ndarray | None = None,
    lost_s: np.ndarray | None = None,
) -> dict[str, Any]:
    """`lost_s` is the time missing before each interval; if negative, a gap of unknown length.

    An interval that is not a positive number, or whose reason is "X", is counted and left out,
    and leaves a gap.
    """
    check_count(values.size, name)
    positive = values > 0
    if not positive.any():
        raise BayesHRVError(
            f"{name}: there are no positive intervals. Give a file of RR intervals."
        )
    stated = unit is not None or rate is not None
    unit, factor = resolve_unit(float(np.median(values[positive])), unit, rate, name)
    # A stamp in nanoseconds is too long for a float, which leaves noise below the microsecond.
    rr_ms = np.round(values * factor, 3) if unit == "ns" else values * factor
    reasons = np.full(values.size, "") if reasons is None else reasons
    word, lines = ("position", np.arange(1, values.size + 1)) if lines is None else ("line", lines)
    absurd = rr_ms > LONGEST_INTERVAL_MS
    faults = {
        "stray or missing value(s)": np.isnan(values),
        "zero(s)": values == 0,
        "negative value(s)": values < 0,
        "interval(s) of over an hour": absurd,
        "interval(s) touching an X label": positive & ~absurd & (reasons == "X"),
    }
    warnings = [
        describe_left_out(what, lines[bad], word) for what, bad in faults.items() if bad.any()
    ]
    keep = ~np.any(list(faults.values()), axis=0)
    if not keep.any():
        raise BayesHRVError(f"{name}: every interval is marked as an artefact. Use another file.")
    lost_s = np.zeros(values.size) if lost_s is None else lost_s
    end_s = np.cumsum(np.where(positive & ~absurd, rr_ms / 1000, 0.0) + np.maximum(lost_s, 0.0))
    gap_before = (lost_s != 0) | np.r_[False, ~keep[:-1]]
    gap_before[keep.argmax()] = False
    exact = unit in ("samples", "1/1024s") and np.all(values[keep] % 1 == 0)
    detected = detect_resolution(rr_ms[keep])
    if exact and detected and detected > 1.5 * factor:
        warnings.append(
            f"The stated clock ticks every {factor:.4g} ms, but the intervals lie on a grid of "
            f"{detected:.4g} ms, so histograms look like a comb. Text in ms is read on that grid."
        )
    bpm = 60_000 / np.median(rr_ms[keep])
    if not stated and unit == "ms" and bpm > 120 and detected == 1:
        warnings.append(
            f"Read as ms, the heart rate is {bpm:.0f} bpm. If the values are samples, give --rate."
        )
    return {
        "name": name,
        "rr_ms": rr_ms[keep],
        "end_s": end_s[keep],
        "gap_before": gap_before[keep],
        "excluded": reasons[keep],
        "resolution_ms": factor if exact else detected,
        "unit": unit,
        "assumptions": (
            f"Unit {unit}{f' at {rate:g} Hz' if unit == 'samples' else ''}"
            f"{'' if stated else ', inferred from the values'}: median heart rate {bpm:.0f} bpm.",
        ),
        "reading_warnings": tuple(warnings),
        "kept": keep,
    }


def _elapsed(times: np.ndarray) -> np.ndarray:
    """The time from the first beat to each later one, interpolating missing times and outliers."""
    known = np.flatnonzero(np.isfinite(times))
    filled = np.pad(np.interp(np.arange(times.size), known, times[known]), 1, mode="edge")
    sides = filled[:-2], filled[2:]
    steady = np.clip(filled[1:-1], np.minimum(*sides), np.maximum(*sides))  # the median of three
    return np.cumsum(np.maximum(np.diff(steady), 0))


def from_beats(
    times: np.ndarray,
    *,
    name: str,
    unit: str | None = None,
    rate: float | None = None,
    labels: Sequence[str] | np.ndarray | None = None,
    notes: Sequence[str] | None = None,
    subtypes: np.ndarray | None = None,
    lines: np.ndarray | None = None,
    spoiled: np.ndarray | None = None,
) -> dict[str, Any]:
    """`labels`, `notes` and `subtypes` are WFDB's. Marks that are not beats end no interval.

    `spoiled` marks beats that the file flags as bad, which masks the intervals on both sides.
    """
    check_count(times.size // 2, name)
    symbols = np.full(times.size, "N") if labels is None else np.asarray(labels, dtype=str)
    if symbols.shape != times.shape:
        raise BayesHRVError(f"{name}: {symbols.size} labels for {times.size} times. Give one each.")
    annotations = Annotations(times, symbols, notes, subtypes)
    beats = annotations.beats
    if beats.size < 2:
        raise BayesHRVError(
            f"{name}: {beats.size} beats among {times.size} annotations, so there are no "
            "intervals. Give a file that marks the beats, with labels such as N and V."
        )
    steps = np.diff(times[beats])
    if (steps < 0).mean() > 0.1:
        raise BayesHRVError(f"{name}: the beat times are not in order. Sort them by time.")
    if unit == "samples":
        check_rate(rate, name)
    reasons = annotations.reasons()
    # A time out of order spoils the intervals on both sides of the step back.
    disordered = np.r_[steps[1:] < 0, False] | np.r_[False, steps[:-1] < 0]
    if spoiled is not None:
        disordered |= spoiled[beats[1:]] | spoiled[beats[:-1]]
    reasons[disordered & (reasons == "")] = "artefact"
    fields = from_intervals(
        steps,
        name=name,
        unit=unit,
        rate=rate,
        reasons=reasons,
        lines=None if lines is None else lines[beats[1:]],
    )
    seconds_per_unit = fields["rr_ms"][0] / steps[fields["kept"]][0] / 1000
    fields["end_s"] = _elapsed(times[beats])[fields["kept"]] * seconds_per_unit
    first_s = float(times[beats][np.isfinite(times[beats])][0] * seconds_per_unit)
    fields["offset_s"] = first_s if abs(first_s) < _CALENDAR_S else 0.0
    fields["labelled"] = not is_among(symbols[beats], ("N", "?", "X")).all()
    if fields["labelled"]:
        fields["closing_label"] = symbols[beats[1:]][fields["kept"]]
        fields["closes_ectopic"] = ~is_among(fields["closing_label"], SINUS_LABELS)
    fields["reading_warnings"] += annotations.warnings()
    if (rhythm := annotations.rhythms()) is not None:
        fields["rhythm"] = rhythm[fields["kept"]]
    return fields
