"""OpenSignals text (BITalino and biosignalsplux): a line of JSON describes the columns."""

import json
import math
import re
from contextlib import suppress
from datetime import datetime
from typing import Any

from bayeshrv.beats.ecg.lead import Lead
from bayeshrv.io.content import marked_encoding
from bayeshrv.io.devices import damaged
from bayeshrv.io.ecg.choice import choose_lead
from bayeshrv.io.ecg.detection import ask_for_rate
from bayeshrv.io.ecg.labels import printable
from bayeshrv.io.ecg.sampled import Sampled
from bayeshrv.io.ecg.signal_file import SignalFile, as_floats
from bayeshrv.io.ecg.text_stream import first_lines, read_stream
from bayeshrv.io.options import Options
from bayeshrv.io.table.cells import parse_numbers
from bayeshrv.io.table.text import filled_lines, find_separator, split_lines
from bayeshrv.recording import Recording


def is_opensignals(head: bytes) -> bool:
    text = head[:400].decode(marked_encoding(head) or "utf-8", "replace")
    return bool(re.match(r"\W*OpenSignals Text File Format", text, re.IGNORECASE))


def _devices(lines: list[str]) -> list[dict[str, Any]]:
    line = next(line for line in lines[:10] if "{" in line)
    if line.lstrip().startswith('"'):  # a spreadsheet has quoted it
        line = line.replace('""', '"')
    described, _ = json.JSONDecoder().raw_decode(line, line.index("{"))
    return sorted(described.values(), key=lambda device: device.get("position", 0))


def _channels(devices: list[dict[str, Any]]) -> list[tuple[int, str, int | None, dict[str, Any]]]:
    """Each sensor's column, its label, the column of its device's counter, and the device."""
    found, before = [], 0
    for device in devices:
        titles, sensors = list(device["column"]), list(device["sensor"])
        counter = before + 1 + titles.index("nSeq") if "nSeq" in titles else None
        for k, sensor in enumerate(sensors, len(titles) - len(sensors)):  # they come last
            found.append((before + k + 1, printable(f"{sensor} {titles[k]}"), counter, device))
        before += len(titles)
    return found


def _start_time(device: dict[str, Any]) -> datetime | None:
    stamp = f"{device.get('date')} {device.get('time')}"
    for seconds in ("%S.%f", "%S"):
        with suppress(ValueError):
            return datetime.strptime(stamp, f"%Y-%m-%d %H:%M:{seconds}")
    return None


def read_opensignals(file: SignalFile, options: Options) -> Recording:
    lines = first_lines(file)
    body = [(i, line) for i, line in filled_lines(lines) if re.match(r'[ "]*\d', line)]
    try:
        channels = _channels(_devices(lines))
        rates = [float(device.get("sampling rate") or math.nan) for *_, device in channels]
    except (
        StopIteration,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
    ) as error:
        raise damaged("OpenSignals", options.name) from error
    if not body or any(column < 1 for column, *_ in channels):
        raise damaged("OpenSignals", options.name)
    if options.rate is None and any(map(math.isnan, rates)):
        raise ask_for_rate(options.name)
    separator = find_separator([line for _, line in body])
    rows = [cells for _, cells in split_lines(body, separator, options.name)]
    leads = []
    for (column, label, *_), rate_hz in zip(channels, rates, strict=True):
        values = parse_numbers([row[column - 1] if column <= len(row) else "" for row in rows])
        leads.append(Lead.from_array(as_floats(values), rate_hz, label))
    choice = choose_lead(leads, options)
    lead, (*_, counter, device) = choice.lead(leads), channels[choice.index]
    columns = [column for column, *_ in channels]
    ecg = Sampled(columns, lead.name, choice, None, counter, lead.rate_hz, _start_time(device))
    return read_stream(file, ecg, body[0][0], separator, options, "OpenSignals.")
