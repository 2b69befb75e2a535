"""The intervals that lie wholly inside some spans of time, as one recording."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.recording.core import PER_INTERVAL, Recording, fields_during

_TOUCHING_S = 1e-3


def inside(recording: Recording, spans_s: Iterable[tuple[float, float]]) -> np.ndarray:
    """Which intervals lie within a span. Spans that touch, as scored epochs do, count as one."""
    merged: list[list[float]] = []
    for begin, finish in sorted(spans_s):
        if merged and begin <= merged[-1][1] + _TOUCHING_S:
            merged[-1][1] = max(merged[-1][1], finish)
        else:
            merged.append([begin, finish])
    begins, finishes = np.array([[-np.inf, -np.inf], *merged]).T
    opening_s = recording.end_s - recording.rr_ms / 1000
    span = np.searchsorted(begins, opening_s + 1e-6, side="right") - 1
    return recording.end_s <= finishes[span] + 1e-6


def keep_intervals(whole: Recording, keep: np.ndarray, **changes: Any) -> Recording:
    """Each run of kept intervals becomes an episode, with a gap before it.

    Beats are told apart on the whole, where the model has more to learn from and no cut edges.
    """
    rows = np.flatnonzero(keep)
    opens = np.r_[False, np.diff(rows) > 1]
    arrays = {k: getattr(whole, k)[rows] for k in PER_INTERVAL if getattr(whole, k) is not None}
    arrays["gap_before"] = np.r_[False, arrays["gap_before"][1:]] | opens
    if opens.any():
        arrays["episode"] = np.cumsum(opens)
    opening_s = (arrays["end_s"] - arrays["rr_ms"] / 1000)[np.r_[True, opens[1:]]]
    spans_s = list(zip(opening_s, arrays["end_s"][np.r_[opens[1:], True]], strict=True))
    part = replace(whole, **arrays, **fields_during(whole, spans_s) | changes)
    with suppress(BayesHRVError):  # beats that cannot be classified can still be fitted
        part.labelling.take_from(whole.labelling, rows)
    return part
