"""Polar Flow's JSON: the RR intervals of a training session, and a watch's pulse intervals.

Each exercise of a session lists its own intervals, as {"duration": "PT0.990S"} under `rr`, or as
{"durationMillis": 990} under `rrSamples`. Pulse intervals are listed by day and by device.
"""

import math
import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.devices import from_milliseconds
from bayeshrv.io.objects import read_object
from bayeshrv.io.options import Options
from bayeshrv.io.table.cells import parse_number
from bayeshrv.recording import Recording

_DURATION = re.compile(r"PT(?=\d)(?:(\d{1,9})H)?(?:(\d{1,9})M)?(?:(\d{1,9}(?:\.\d*)?)S)?")
_SAMPLE_KEYS = {"rr", "rrSamples", "heartRate", "samples"}
_NEARLY_ALL = 0.95


def _milliseconds(value: Any) -> float:
    """An ISO 8601 duration, a number of ms, or an object that holds either."""
    if isinstance(value, dict):
        value = value.get("duration", value.get("durationMillis"))
    if match := _DURATION.fullmatch(str(value)):
        hours, minutes, seconds = map(float, match.groups("0"))
        return round(1000 * (3600 * hours + 60 * minutes + seconds), 6)
    return parse_number(str(value))


def _listed(exercise: dict[str, Any], *keys: str) -> list[Any]:
    lists = (exercise["samples"].get(key) for key in keys)
    return next((items for items in lists if items and isinstance(items, list)), [])


def _choose(counts: dict[int, int], what: str, options: Options) -> int:
    logged = {number: count for number, count in counts.items() if count}
    if options.column is None and len(logged) <= 1:
        return next(iter(logged or counts))
    if parse_number(str(options.column)) in counts:
        return int(parse_number(str(options.column)))
    listed = ", ".join(f"{k} ({count:,} intervals)" for k, count in list(counts.items())[:20])
    raise BayesHRVError(
        f"{options.name}: each {what} in a Polar Flow file is a recording of its own. Give "
        f"--column one of: {listed}."
    )


def _objects(parent: Any, key: str) -> list[dict[str, Any]]:
    items = parent.get(key) if isinstance(parent, dict) else None
    return [item for item in items if isinstance(item, dict)] if isinstance(items, list) else []


def read_pulse_intervals(document: Any, options: Options) -> Recording | None:
    """One device's days, as a table whose time stamps show the gaps. It is None for other JSON."""
    by_device: dict[str, list[tuple[str, str]]] = {}
    for day in document if isinstance(document, list) else [document]:
        for device in _objects(day, "devicePpiSamplesList"):
            by_device.setdefault(str(device.get("deviceId")), []).extend(
                (str(sample.get("sampleDateTime")), str(sample.get("pulseLength")))
                for sample in _objects(device, "ppiSamples")
            )
    if not by_device:
        return None
    import pandas as pd

    series = dict(enumerate(by_device.values(), 1))
    number = _choose({number: len(rows) for number, rows in series.items()}, "device", options)
    table = pd.DataFrame(sorted(series[number]), columns=["timestamp", "PPI [ms]"])
    recording = read_object(table, replace(options, column=None))
    return replace(recording, assumptions=("Polar Flow JSON.", *recording.assumptions))


def read_session(document: Any, options: Options) -> Recording | None:
    """It is None for other JSON, and where `--column` names a list and not an exercise."""
    exercises = {
        number: exercise
        for number, exercise in enumerate(_objects(document, "exercises"), 1)
        if isinstance(exercise.get("samples"), dict) and _SAMPLE_KEYS & exercise["samples"].keys()
    }
    if not exercises or not str(options.column or 1).isdecimal():
        return None
    series = {number: _listed(each, "rr", "rrSamples") for number, each in exercises.items()}
    number = _choose({number: len(items) for number, items in series.items()}, "exercise", options)
    exercise, items = exercises[number], series[number]
    rr_ms = np.array([_milliseconds(item) for item in items])
    if items and not np.median(np.nan_to_num(rr_ms)) > 10:  # not ms, so not Polar's own list
        return None
    offline = [isinstance(item, dict) and item.get("offline") is True for item in items]
    kind = "Polar Flow JSON" + (f", exercise {number}" if len(series) > 1 else "")
    recording = from_milliseconds(rr_ms, kind, options, reasons=np.where(offline, "artefact", ""))
    warnings, start = [*recording.reading_warnings], None
    held_s, stated_s = np.nansum(rr_ms) / 1000, _milliseconds(exercise) / 1000
    if math.isfinite(stated_s) and held_s < _NEARLY_ALL * stated_s - 5:
        warnings.append(
            f"The intervals add up to {held_s:,.0f} s of the exercise's {stated_s:,.0f} s. They "
            "have no time stamps, so the places of the lost beats cannot be seen."
        )
    if between := len(_listed(exercise, "transitionRrSamples")):
        warnings.append(f"{between:,} interval(s) of the transition between sports are left out.")
    with suppress(ValueError):
        start = datetime.fromisoformat(str(exercise.get("startTime")))
    return replace(recording, reading_warnings=tuple(warnings), start_time=start)
