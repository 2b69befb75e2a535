"""The text and MATLAB exports of Biopac's AcqKnowledge and Student Lab.

The text opens with the source's path, "1 msec/sample", "3 channels", and two lines for each
channel: its label and its unit. Then come the titles "min CH1 CH2 CH9", a row with the channels'
numbers of samples, and the samples. The column of times is optional.
"""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.ecg.description import Block, Channel, Description, InRows, Rows, Stored
from bayeshrv.io.ecg.first_rows import FirstRows, rate_of, unit_seconds
from bayeshrv.io.ecg.signal_file import SignalFile
from bayeshrv.io.ecg.text_stream import first_lines
from bayeshrv.io.reader_errors import damaged
from bayeshrv.io.table.cells import parse_number

_KIND, _PADDING = "AcqKnowledge text", ' \t,;|"\xa0'
# A spreadsheet may have split the interval at its decimal comma, or before its unit.
_INTERVAL = re.compile(r"(?i)(\d[\d.,;\t]{0,30}(?:e[-+]?\d+)?)\W{0,3}(\w{0,5}sec)/sample")
_COUNT = re.compile(r"(?i)^\W*(\d{1,4})\W{1,3}channels?\W*$")
_TITLES = re.compile(r"(?i)(?:\W*+(?!CH\d)([^\W\d]+))?((?:\W*+CH\d+)+)\W*")
_RECORDED = re.compile(r"(?i)Recording on: *([-\d]+ [\d:.]+)")
SIGNATURE = re.compile(r"(?i)sec/sample.*\n\W{0,400}\d{1,4}\W{1,3}channels?\b")


def _labels_and_units(lines: list[str], count: int) -> list[tuple[str, str]]:
    """A unit's line may be empty, and empty lines may have been added or removed."""
    lines = [line.strip(_PADDING) for line in lines]
    filled = list(filter(None, lines))
    for kept in (filled, lines, lines[1::2]):
        if len(kept) == 2 * count:
            return list(zip(kept[::2], kept[1::2], strict=True))
    return [(label, "") for label in filled] if len(filled) == count else []


def _counts(line: str, n_channels: int) -> list[int]:
    """The channels' numbers of samples, or none if the line is a row of samples."""
    cells = re.split(r"[\t;|]" if re.search(r"[\t;|]", line) else r"[, ]", line)
    values = [parse_number(c) for cell in cells if (c := cell.strip(_PADDING + "samples"))]
    is_counts = len(values) == n_channels and all(v >= 0 and v % 1 == 0 for v in values)
    return [int(value) for value in values] if is_counts and max(values) > 1 else []


def _start_time(above: list[str], elapsed_s: float) -> datetime | None:
    for match in filter(None, map(_RECORDED.search, above)):
        with suppress(ValueError, OverflowError):
            return datetime.fromisoformat(match[1]) + timedelta(seconds=elapsed_s)
    return None


def describe_text(file: SignalFile, name: str) -> Description:
    lines = first_lines(file)
    at = next((k for k, line in enumerate(lines) if _COUNT.search(line[:400])), len(lines))
    interval = next(filter(None, map(_INTERVAL.search, lines[:at])), None)
    stated = _COUNT.search(lines[at][:400]) if at < len(lines) else None
    if not (interval and stated and (count := int(stated[1]))):
        raise damaged(_KIND, name)
    step = parse_number(re.sub(r"[,;\t]", ".", interval[1].strip(_PADDING)))
    end, titles = at + 1 + 2 * count, None
    for k in range(at + 1 + count, min(at + 4 * count + 4, len(lines))):
        if (match := _TITLES.fullmatch(lines[k])) and match[2].upper().count("CH") == count:
            end, titles = k, match
    if not (named := _labels_and_units(lines[at + 1 : end], count)):
        raise damaged(_KIND, name)
    end += bool(titles)
    end = next((k for k in range(end, len(lines)) if lines[k].strip(_PADDING)), len(lines))
    counts = _counts("".join(lines[end : end + 1]), count) if titles else []
    end += bool(counts)
    first = FirstRows.of(lines[end:], end + 1, _KIND, name)
    has_time = bool(titles[1]) if titles else first.width > count
    first.check_width(has_time + count, "its header", name)
    clock = first.clock(1, unit_seconds(titles[1] if titles else "")) if has_time else None
    rows = Rows(file, first.first, first.separator, clock, n_stated=max(counts, default=0))
    aliases = re.findall(r"\w\w\d+", titles[2]) if titles else []
    rate_hz = rate_of(step, interval[2])
    channels = [
        Channel(label, rate_hz, InRows(rows, has_time + k + 1, *counts[k : k + 1]), unit, alias)
        for k, ((label, unit), alias) in enumerate(zip(named, aliases or [""] * count, strict=True))
    ]
    elapsed_s = float(first.times(1)[0]) * clock.seconds if clock else 0.0
    return Description(_KIND, [Block(channels, _start_time(lines[:at], elapsed_s))])


def describe_matlab(variables: Mapping[str, np.ndarray], name: str) -> Description | None:
    """`data` has a column for each channel, and `isi` is the sampling interval in `isi_units`."""
    if not {"data", "isi", "isi_units"} <= variables.keys():
        return None
    data, unit = variables["data"], "".join(variables["isi_units"])
    if math.isnan(unit_seconds(unit)):
        raise BayesHRVError(
            f"{name}: the horizontal axis of this AcqKnowledge graph is in {unit[:20]!r}, and not "
            "in time. Export the graph that holds the ECG."
        )
    columns = data.reshape(len(data), -1)
    columns = columns.T if columns.shape[0] >= columns.shape[1] else columns
    labels = variables.get("labels", [f"Channel {k + 1}" for k in range(len(columns))])
    units = [*variables.get("units", ()), *[""] * len(labels)]
    rate_hz = rate_of(float(variables["isi"].item()), unit)
    channels = [
        Channel(label, rate_hz, Stored(values, values.size), units[k], f"data:{k + 1}")
        for k, (label, values) in enumerate(zip(labels, columns, strict=True))
    ]
    return Description("AcqKnowledge's MATLAB export", [Block(channels)])
