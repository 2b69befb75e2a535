"""Devices' own formats: Polar .hrm, Suunto SML and JSON, Garmin FIT and ISHNE annotations."""

import io
import json
import re
import struct
from typing import Any

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.options import Options
from bayeshrv.io.table.cells import parse_numbers
from bayeshrv.recording import Recording
from bayeshrv.recording.assemble import as_series, from_beats, from_intervals

ISHNE_MAGIC = b"ANN  1.0"
_ISHNE_HEADER = 522


def _milliseconds(values: Any, kind: str, options: Options, lines: Any = None) -> Recording:
    series = as_series(values, options.name)
    if not series.size:
        raise BayesHRVError(
            f"{options.name}: this {kind} file holds no RR intervals. "
            "Turn on RR (HRV) logging on the device, and record again."
        )
    fields = from_intervals(
        series, name=options.name, unit=options.unit or "ms", rate=options.rate, lines=lines
    )
    return Recording._assembled(fields, f"{kind}.")


def _damaged(kind: str, options: Options) -> BayesHRVError:
    return BayesHRVError(f"{options.name}: a damaged or cut-off {kind} file. Export it again.")


def read_polar(lines: list[str], options: Options) -> Recording:
    section, interval, rows = "", "missing", {}
    for number, line in enumerate((line.strip().lower() for line in lines), 1):
        if line.startswith("["):
            section = line
        elif match := re.fullmatch(r"interval\s*=\s*(\d+)", line):
            interval = match[1]
        elif line and section == "[hrdata]":
            rows[number] = line.split()[0]
    if interval != "238":
        raise BayesHRVError(
            f"{options.name}: Interval is {interval}, so the file holds sampled heart rate and not "
            "RR intervals. Record in R-R mode, which writes Interval=238."
        )
    return _milliseconds(
        parse_numbers(list(rows.values())), "Polar HRM", options, np.array(list(rows))
    )


def read_sml(text: str, options: Options) -> Recording:
    from defusedxml import ElementTree

    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text))
    except (ElementTree.ParseError, ValueError) as error:
        raise _damaged("XML", options) from error
    series = root.findall(".//{*}R-R/{*}Data")
    # Separate series do not follow each other: the word between them makes a gap.
    words = " gap ".join(node.text or "" for node in series).split()
    return _milliseconds(parse_numbers(words), "Suunto SML", options)


def read_json(text: str, options: Options) -> Recording:
    try:
        values = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise _damaged("JSON", options) from error
    for key in ("devicelog", "r-r", "data"):
        entries = values.items() if isinstance(values, dict) else ()
        values = next((value for name, value in entries if name.lower() == key), [])
    words = values if isinstance(values, list) else str(values).split()
    return _milliseconds(parse_numbers([str(word) for word in words]), "Suunto JSON", options)


def read_fit(data: bytes, options: Options) -> Recording:
    import fitdecode

    values: list[float] = []
    try:
        with fitdecode.FitReader(
            io.BytesIO(data),
            check_crc=fitdecode.CrcCheck.RAISE,
            error_handling=fitdecode.ErrorHandling.IGNORE,
        ) as frames:
            for frame in frames:
                if frame.frame_type == fitdecode.FIT_FRAME_DATA and frame.name == "hrv":
                    slots = frame.get_raw_value("time", fallback=None)
                    slots = slots if isinstance(slots, tuple) else (slots,)
                    values += [slot for slot in slots if slot not in (None, 0xFFFF)]
    except Exception as error:  # it raises whatever its parser trips over
        raise _damaged("FIT", options) from error
    return _milliseconds(values, "Garmin FIT", options)


def read_ishne(data: bytes, options: Options) -> Recording:
    if len(data) < _ISHNE_HEADER:
        raise _damaged("ISHNE", options)
    (variable,), (rate,) = struct.unpack_from("<i", data, 10), struct.unpack_from("<h", data, 272)
    body = data[_ISHNE_HEADER + variable + 4 :]
    if variable < 0 or not body or len(body) % 4:
        raise _damaged("ISHNE", options)
    marks = np.frombuffer(body, [("label", "u1"), ("spare", "u1"), ("step", "<u2")])
    counts = marks["label"] != ord("!")  # a time-out only adds its step to the next
    fields = from_beats(
        np.cumsum(marks["step"], dtype=float)[counts],
        name=options.name,
        unit="samples",
        rate=options.rate or rate,
        labels=[chr(code) for code in marks["label"][counts]],
    )
    return Recording._assembled(fields, "ISHNE annotations.")
