"""Polar's .hrm files: sections as in an INI file, with the values after [HRData]."""

import re
from array import array

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.devices import check_intervals, from_milliseconds, numbered_lines
from bayeshrv.io.options import Options
from bayeshrv.io.table.cells import parse_numbers
from bayeshrv.recording import Recording

_SECTION = re.compile(r"^[ \t]*\[(params|hrdata)\]", re.MULTILINE | re.IGNORECASE)


def is_polar(head: str) -> bool:
    return bool(_SECTION.search(head))


def read_polar(text: str, options: Options) -> Recording:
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
    return from_milliseconds(parse_numbers(words), "Polar HRM", options, lines=np.array(numbers))
