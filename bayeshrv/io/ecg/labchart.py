"""The text and MATLAB exports of ADInstruments' LabChart, which record in blocks.

In the text, each block opens with lines such as "Interval=" and "ChannelTitle=". A row has an
optional time and date, the channels, and any comments. The MATLAB export is described in
ADInstruments' article "How does MATLAB open exported data?".
"""

import math
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

from bayeshrv.io.ecg.description import (
    MAX_BLOCKS,
    MAX_CHANNELS,
    Block,
    Channel,
    Description,
    InRows,
    Rows,
    Stored,
)
from bayeshrv.io.ecg.first_rows import FIRST_ROWS, FirstRows, rate_of, unit_seconds
from bayeshrv.io.ecg.sampled import check_length
from bayeshrv.io.ecg.signal_file import SignalFile
from bayeshrv.io.ecg.text_stream import text_blocks
from bayeshrv.io.ecg.timestamps import Clock
from bayeshrv.io.reader_errors import check_limit
from bayeshrv.io.table.cells import DAY_S, parse_clock, parse_number
from bayeshrv.io.table.text import split_lines
from bayeshrv.recording.ecg import Annotation

SIGNATURE = re.compile(r"(?im)^\W{0,3}ChannelTitle ?=")
_KIND, _MOST_COMMENTS = "LabChart text", 1_000_000
_FIELD = re.compile(r'[ "\']*([A-Za-z]{4,20}) ?= *"? *([\t,;|]?)(.*)')
_ROW = re.compile(r'[\s",;]*([-+.]?\d|NaN)')
_COMMENT = re.compile(r'#(?:\*|\d+) +([^\t]*?)(?=\s+#(?:\*|\d+) |["\t,; ]*$|\t)')
_EXCEL_ORIGIN, _MATLAB_DAY_AT_EXCEL_ORIGIN = datetime(1899, 12, 30), 693_960


@dataclass
class _BlockHeader:
    """A block's fields by their keys, and its first rows, which start at the line `first`."""

    line: int
    first: int = 0
    fields: dict[str, list[str]] = field(default_factory=dict)
    rows: list[str] = field(default_factory=list)
    comments: dict[int, str] = field(default_factory=dict)


def _date(excel_days: float) -> datetime | None:
    with suppress(ValueError, OverflowError):
        if excel_days > 1:  # a serial date resolves only about 10 µs
            return _EXCEL_ORIGIN + timedelta(milliseconds=round(1000 * DAY_S * excel_days))
    return None


def _scan(file: SignalFile, name: str) -> list[_BlockHeader]:
    """One pass finds every header and comment, and looks at no other line but the first rows."""
    headers, end, n_comments = [_BlockHeader(0)], 1, 0
    for block in text_blocks(file, []):
        first, end = end, end + block.count("\n")
        check_length(end - 1, name)
        if "=" not in block and "#" not in block and len(headers[-1].rows) >= FIRST_ROWS:
            continue
        for number, line in enumerate(block.split("\n")[:-1], first):
            header = headers[-1]
            if "=" in line and (match := _FIELD.match(line)):
                if not header.line or any(map(_ROW.match, header.rows)):
                    headers.append(header := _BlockHeader(number))
                    check_limit(len(headers) - 1, MAX_BLOCKS, "blocks", name)
                _, cells = next(split_lines([(number, match[3])], match[2] or " ", name))
                header.fields[match[1].lower()] = cells
                header.first, header.rows = number + 1, []
                continue
            if len(header.rows) < FIRST_ROWS:
                header.rows.append(line)
            if "#" in line and (texts := _COMMENT.findall(line[:2000])):
                header.comments[number] = "; ".join(texts)
                check_limit(n_comments := n_comments + 1, _MOST_COMMENTS, "comments", name)
    return headers[1:]


def _leading_columns(first: FirstRows, n_channels: int, interval: float) -> tuple[int, int | None]:
    """How many columns stand before the channels, and which of them holds the times.

    The last channels may be empty, so the width of the rows does not tell.
    """
    count, time_column = 0, None
    for number in (1, 2):
        steps = np.diff(first.times(number))
        steps = steps[np.isfinite(steps)]
        rises = steps.size > 0 and steps.min() >= 0 and steps.max() > 0
        keeps_pace = rises and abs(np.mean(steps) - interval) < 0.01 * interval
        is_spare = first.width - count > n_channels
        if time_column is None and rises and (keeps_pace or is_spare or first.is_text(number)):
            time_column = number
        elif not (first.is_text(number) or (is_spare and number == 1)):
            break
        count += 1
    return count, time_column


def _start_time(header: _BlockHeader, first: FirstRows, clock: Clock | None) -> datetime | None:
    """A spreadsheet may have rounded the serial date, so a short one must match the time beside."""
    serial, written, *_ = [*header.fields.get("exceldatetime", []), "", ""]
    days = parse_number(serial)
    is_long = len(re.sub(r"(?i)e.*|\D", "", serial)) >= 10
    if not (is_long or abs(days % 1 * DAY_S - parse_clock([written])[0]) < 1):
        return None
    if clock and header.fields.get("timeformat", [])[:1] == ["StartOfBlock"]:
        days += first.times(clock.column)[0] * clock.seconds / DAY_S  # a selection starts later
    return _date(days)


def _text_block(file: SignalFile, header: _BlockHeader, end: int, name: str) -> Block:
    first, fields = FirstRows.of(header.rows, header.first, _KIND, name), header.fields
    titles = fields.get("channeltitle", [])
    titles = titles[: max((k for k, title in enumerate(titles, 1) if title), default=0)]
    stated = re.match(r"([\d.,eE+-]+)[\s,]*([^\s,]*)", ",".join(fields.get("interval", ())))
    interval, unit = (parse_number(stated[1].strip(",")), stated[2]) if stated else (math.nan, "s")
    rate_hz = rate_of(interval, unit or "s")
    n_leading, time_column = _leading_columns(first, len(titles), interval)
    first.check_width(n_leading + len(titles), "its header", name)
    clock = first.clock(time_column, unit_seconds(unit or "s")) if time_column else None
    rows = Rows(file, first.first, first.separator, clock, end, comments=header.comments)
    channels = []
    for k, title in enumerate(titles):
        converted = "".join(fields.get("unitname", [])[k : k + 1])
        scale = "".join(fields.get("range", [])[k : k + 1])
        own_unit = converted.strip("*") or scale.lstrip("0123456789.,+- ")
        channels.append(Channel(title, rate_hz, InRows(rows, n_leading + k + 1), own_unit))
    return Block(channels, _start_time(header, first, clock))


def describe_text(file: SignalFile, name: str) -> Description:
    headers = _scan(file, name)
    ends = [*(header.line for header in headers[1:]), sys.maxsize]
    blocks = [
        _text_block(file, header, end, name)
        for header, end in zip(headers, ends, strict=False)
        if any(map(_ROW.match, header.rows))
    ]
    return Description(_KIND, blocks)


def _titles(variables: Mapping[str, np.ndarray], key: str, count: int) -> list[str]:
    return list(variables.get(key, [f"Channel {k + 1}" for k in range(count)]))


def _standard_blocks(variables: Mapping[str, np.ndarray], name: str) -> Iterator[Block]:
    """`data` holds every channel of every block end to end, and matrices say where each lies."""
    titles = _titles(variables, "titles", len(np.atleast_1d(variables["datastart"])))
    starts, data = variables["datastart"].reshape(len(titles), -1), variables["data"].ravel()
    check_limit(len(titles), MAX_CHANNELS, "channels", name)
    check_limit(starts.shape[1], MAX_BLOCKS, "blocks", name)

    def matrix(key: str, default: float) -> np.ndarray:
        values = variables.get(key, np.array(default)).astype(float)
        return values.reshape(starts.shape) if values.ndim else np.full(starts.shape, values)

    ends, rates = matrix("dataend", math.nan), matrix("samplerate", math.nan)
    gains, offsets = matrix("scaleunits", 1), matrix("scaleoffset", 0)
    units, unit_rows = ["", *variables.get("unittext", ())], matrix("unittextmap", -1)
    days = np.broadcast_to(variables.get("blocktimes", 0.0), starts.shape[1:])
    ticks_hz = np.broadcast_to(variables.get("tickrate", rates.max(axis=0)), starts.shape[1:])
    texts = variables.get("comtext", np.empty(0))
    comments = variables.get("com", np.empty(0)).reshape(-1, 5) if texts.size else np.empty((0, 5))
    for b in range(starts.shape[1]):
        channels = []
        for k, title in enumerate(titles):
            first, last = int(starts[k, b]), int(ends[k, b])
            if first > 0 and not first - 1 <= last <= data.size:
                raise ValueError("a channel lies outside the data")
            values = data[first - 1 : last] if first > 0 else data[:0]  # -1 marks an empty one
            stored = Stored(values, values.size, gains[k, b], offsets[k, b])
            unit = units[int(unit_rows[k, b])] if 0 < unit_rows[k, b] < len(units) else ""
            channels.append(Channel(title, float(rates[k, b]) or math.nan, stored, unit))
        notes = [
            Annotation(float(tick) / float(ticks_hz[b]), 0.0, texts[int(row) - 1])
            for _, _, tick, _, row in comments[comments[:, 1] == b + 1]
        ]
        yield Block(channels, _date(float(days[b]) - _MATLAB_DAY_AT_EXCEL_ORIGIN), notes)


def _simple_block(variables: Mapping[str, np.ndarray], suffix: str, name: str) -> Block:
    """The "simple format" has a matrix for each block, with a row for each channel."""
    times_s = variables[f"ticktimes{suffix}"].astype(float)
    data = variables[f"data{suffix}"]
    data = (data if data.shape[-1] == times_s.size else data.T).reshape(-1, times_s.size)
    check_limit(len(data), MAX_CHANNELS, "channels", name)
    rate_hz = float(f"{rate_of((times_s[-1] - times_s[0]) / (times_s.size - 1), 's'):.6g}")
    titles = _titles(variables, f"titles{suffix}", len(data))
    channels = [
        Channel(title, rate_hz, Stored(values, values.size), alias=f"data{suffix}:{k}")
        for k, (title, values) in enumerate(zip(titles, data, strict=True), 1)
    ]
    ticks, texts = (np.ravel(variables.get(f"com{key}{suffix}", ())) for key in ("tick", "text"))
    pairs = zip(ticks.tolist(), texts, strict=False)
    return Block(channels, None, [Annotation((t - 1) / rate_hz, 0.0, text) for t, text in pairs])


def describe_matlab(variables: Mapping[str, np.ndarray], name: str) -> Description | None:
    if {"data", "datastart", "dataend"} <= variables.keys():
        blocks = list(_standard_blocks(variables, name))
    else:
        found = filter(None, (re.fullmatch(r"data(_block\d+|)", key) for key in variables))
        suffixes = [m[1] for m in found if f"ticktimes{m[1]}" in variables]
        suffixes.sort(key=lambda suffix: (len(suffix), suffix))
        blocks = [_simple_block(variables, suffix, name) for suffix in suffixes]
    return Description("LabChart's MATLAB export", blocks) if blocks else None
