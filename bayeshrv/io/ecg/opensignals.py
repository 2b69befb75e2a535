"""OpenSignals text (BITalino and biosignalsplux): a line of JSON describes the columns."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any

from bayeshrv.io.ecg.description import Block, Channel, Description, InRows, Rows
from bayeshrv.io.ecg.signal_file import SignalFile
from bayeshrv.io.ecg.text_stream import first_lines
from bayeshrv.io.reader_errors import damaged
from bayeshrv.io.table.text import filled_lines, find_separator

SIGNATURE = re.compile(r"\A\W*OpenSignals Text File Format", re.IGNORECASE)
_BROKEN = (StopIteration, ValueError, LookupError, TypeError, AttributeError, RecursionError)


def _devices(lines: list[str]) -> list[dict[str, Any]]:
    line = next(line for line in lines[:10] if "{" in line)
    if line.lstrip().startswith('"'):  # a spreadsheet has quoted it
        line = line.replace('""', '"')
    described, _ = json.JSONDecoder().raw_decode(line, line.index("{"))
    return sorted(described.values(), key=lambda device: device.get("position", 0))


def _channels(devices: list[dict[str, Any]], rows: Rows) -> Iterator[Channel]:
    before = 0
    for device in devices:
        titles, sensors = list(device["column"]), list(device["sensor"])
        counter = before + 1 + titles.index("nSeq") if "nSeq" in titles else None
        rate_hz = float(device.get("sampling rate") or math.nan)
        columns = range(len(titles))[-len(sensors) :] if sensors else ()  # they come last
        for k, sensor in zip(columns, sensors, strict=True):
            place = InRows(rows, before + k + 1, counter=counter)
            yield Channel(f"{sensor} {titles[k]}".strip(), rate_hz, place)
        before += len(titles)


def _start_time(device: dict[str, Any]) -> datetime | None:
    stamp = f"{device.get('date')} {device.get('time')}"
    for seconds in ("%S.%f", "%S"):
        with suppress(ValueError):
            return datetime.strptime(stamp, f"%Y-%m-%d %H:%M:{seconds}")
    return None


def describe_text(file: SignalFile, name: str) -> Description:
    lines = first_lines(file)
    body = [(i, line) for i, line in filled_lines(lines) if re.match(r'[ "]*\d', line)]
    try:
        rows = Rows(file, body[0][0], find_separator([line for _, line in body]))
        devices = _devices(lines)
        if len(devices) == 1:  # other programs write the header without the columns' titles
            devices[0].setdefault("column", [""] * len(re.findall(r"[^\s;]+", body[0][1])))
        block = Block(list(_channels(devices, rows)), _start_time(devices[0]))
    except (*_BROKEN, OverflowError) as error:
        raise damaged("OpenSignals", name) from error
    return Description("OpenSignals", [block])
