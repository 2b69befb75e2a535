"""The CSV of an Apple Watch ECG: lines of "title,value", then one sample in µV on each line.

The titles follow the phone's language, so the lines are told by their values. They include the
wearer's name and date of birth, so none of them is ever quoted.
"""

import math
import re
from datetime import datetime

import numpy as np

from bayeshrv.io.content import numbered_lines
from bayeshrv.io.ecg.choice import Choice, ask_for_channel, find_channel
from bayeshrv.io.ecg.sampled import TableSignal
from bayeshrv.io.options import Options
from bayeshrv.io.reader_errors import damaged
from bayeshrv.io.table.cells import parse_number
from bayeshrv.recording import Recording

_LABEL, _PREAMBLE_LINES = "Lead I", 30
_PADDING = ' \t,;"\xa0'
_TITLE = r'[^\d,;\t]{1,60}[,;\t][\s"]*'
_RECORDED = re.compile(_TITLE + r"(\d{4}-\d\d-\d\d \d\d:\d\d:\d\d [-+]\d{4})")
_WATCH = re.compile(_TITLE + r"Watch\d.*")
_RATE = re.compile(_TITLE + r"(\d{3}(?:[.,]\d+)?)\s*[^\W\d]{1,10}")
_UNIT = re.compile(_TITLE + r"(?:\S{0,2}[µμu\ufffd]V|мкВ)")
_SAMPLE = re.compile(r"[-+\u2212]?\d(?:[\d\s]*(?:[.,]\d{3})?[.,;\t]?\d*)(?:[eE][-+]?\d+)?")


def _preamble(head: str) -> tuple[list[str], bool]:
    """The lines above the first sample, and whether there is a sample."""
    lines = [text for line in head.splitlines() if (text := line[:200].strip(_PADDING))]
    lines = lines[:_PREAMBLE_LINES]
    count = next((k for k, line in enumerate(lines) if _SAMPLE.fullmatch(line)), None)
    return lines[:count], count is not None


def is_apple_watch(head: str) -> bool:
    """A file that is cut off above its samples counts too, lest a table's message quote it."""
    above, has_samples = _preamble(head)
    if not any(_RECORDED.fullmatch(line) or _WATCH.fullmatch(line) for line in above):
        return False
    if has_samples:
        return bool(_UNIT.fullmatch(above[-1]))
    return len(above) < 12 and all(re.match(r"[^\W\d]", line) for line in above)


def _start_time(above: list[str]) -> datetime | None:
    # The date of birth stands higher, so the last date is the recording's.
    stamps = [match[1] for line in above if (match := _RECORDED.fullmatch(line))]
    try:
        return datetime.strptime(stamps[-1], "%Y-%m-%d %H:%M:%S %z")
    except (IndexError, ValueError):
        return None


def read_apple_watch(text: str, options: Options) -> Recording:
    above, has_samples = _preamble(text[:8000])
    if not has_samples:
        raise damaged("Apple Watch ECG", options.name)
    if options.channel is not None and find_channel(options.channel, [f"ECG {_LABEL}"]) is None:
        raise ask_for_channel(f"no one channel is {options.channel!r}", [_LABEL], options.name)
    filled = ((i, line.strip(_PADDING)) for i, line in numbered_lines(text, options.name))
    rows = [(i, cell) for i, cell in filled if cell][len(above) :]
    # A spreadsheet takes a decimal comma for a separator, and saves the two parts as cells.
    values = np.array([parse_number(re.sub(r'"?[;\t]"?|","', ",", cell)) for _, cell in rows])
    rates = [parse_number(match[1]) for line in above if (match := _RATE.fullmatch(line))]
    rate_hz = rates[-1] if rates else math.nan
    ecg = TableSignal([1], _LABEL, Choice(0), stated_hz=rate_hz, start_time=_start_time(above))
    return ecg.read({1: values}, np.array([i for i, _ in rows]), options, ["Apple Watch ECG."])
