"""Polar's .hrm files, and Polar Flow's JSON exports.

An .hrm file has sections like an INI file, with the values under [HRData]. In Polar Flow, each
exercise of a training session lists its RR intervals, as {"duration": "PT0.990S"} under `rr`, or as
{"durationMillis": 990} under `rrSamples`. A watch's pulse intervals are listed by day and device.
"""

import math
import re
from array import array
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.content import numbered_lines
from bayeshrv.io.objects import read_device_intervals, read_object
from bayeshrv.io.options import Options
from bayeshrv.io.reader_errors import check_intervals
from bayeshrv.io.table.cells import parse_number, parse_numbers
from bayeshrv.recording import Recording

_SECTION = re.compile(r"^[ \t]*\[(params|hrdata)\]", re.MULTILINE | re.IGNORECASE)
_DURATION = re.compile(r"PT(?=\d)(?:(\d{1,9})H)?(?:(\d{1,9})M)?(?:(\d{1,9}(?:\.\d*)?)S)?")
_SAMPLE_KEYS = {"rr", "rrSamples", "heartRate", "samples"}
_NEARLY_ALL = 0.95


def is_hrm(head: str) -> bool:
    return bool(_SECTION.search(head))


def read_hrm(text: str, options: Options) -> Recording:
    section, interval, words, numbers = "", None, [], array("q")
    for number, line in numbered_lines(text, options.name):
        word = line.split(maxsplit=1)[0]
        if word.startswith("["):
            section = word.lower()
        elif section == "[hrdata]":
            words.append(word)
            numbers.append(number)
            check_intervals(len(words), options.name)
        elif match := re.fullmatch(r"interval\s*=\s*(\d{1,9})", line.strip().lower()):
            interval = match[1]
    if interval is None:
        raise BayesHRVError(
            f"{options.name}: it has sections like a Polar .hrm file's, but no Interval line to "
            "say that it holds RR intervals. Export it again, or give the intervals as text."
        )
    if interval != "238":
        raise BayesHRVError(
            f"{options.name}: Interval is {interval}, so the file holds sampled heart rate and not "
            "RR intervals. Record in R-R mode, which writes Interval=238."
        )
    rr_ms = parse_numbers(words)
    return read_device_intervals(rr_ms, "Polar HRM", options, lines=np.array(numbers))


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


def _choose(series: dict[int, list[Any]], what: str, options: Options) -> int:
    """The number of the series that `--column` names, or of the only one with intervals."""
    counts = {number: len(items) for number, items in series.items()}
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


def _read_pulse_intervals(document: Any, options: Options) -> Recording | None:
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
    number = _choose(series, "device", options)
    table = pd.DataFrame(sorted(series[number]), columns=["timestamp", "PPI [ms]"])
    recording = read_object(table, replace(options, column=None))
    return replace(recording, assumptions=("Polar Flow JSON.", *recording.assumptions))


def _read_session(document: Any, options: Options) -> Recording | None:
    """One exercise. It is None for other JSON, and where `--column` names a list instead."""
    exercises = {
        number: exercise
        for number, exercise in enumerate(_objects(document, "exercises"), 1)
        if isinstance(exercise.get("samples"), dict) and _SAMPLE_KEYS & exercise["samples"].keys()
    }
    if not exercises or not str(options.column or 1).isdecimal():
        return None
    series = {number: _listed(each, "rr", "rrSamples") for number, each in exercises.items()}
    number = _choose(series, "exercise", options)
    exercise, items = exercises[number], series[number]
    rr_ms = np.array([_milliseconds(item) for item in items])
    if items and not np.median(np.nan_to_num(rr_ms)) > 10:  # not ms, so not Polar's own list
        return None
    offline = [isinstance(item, dict) and item.get("offline") is True for item in items]
    kind = "Polar Flow JSON" + (f", exercise {number}" if len(series) > 1 else "")
    recording = read_device_intervals(
        rr_ms, kind, options, reasons=np.where(offline, "artefact", "")
    )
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


def read_flow(document: Any, options: Options) -> Recording | None:
    return _read_session(document, options) or _read_pulse_intervals(document, options)
