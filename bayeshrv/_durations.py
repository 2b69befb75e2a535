"""Lengths of time as people write them."""

import math
import re

from bayeshrv.errors import BayesHRVError

_SECONDS = {"": 1, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


def parse_duration(value: str | float) -> float:
    """Seconds, from a number of seconds or from text such as "90s", "5min", "18h" or "2d"."""
    match = re.fullmatch(r"(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*([a-z]*)", str(value).strip().lower())
    if not match or match[2] not in _SECONDS or not math.isfinite(float(match[1])):
        raise BayesHRVError(f"{value!r} is not a length of time. Write it like 90s, 5min or 18h.")
    return float(match[1]) * _SECONDS[match[2]]


def format_duration(seconds: float) -> str:
    """In the unit that a person would use: "45 s", "5 min", "2.5 min" or "22 h 29 min"."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    if (minutes := round(seconds / 60)) < 60:
        return f"{round(seconds / 60, 1):g} min" if minutes < 10 else f"{minutes} min"
    return f"{minutes // 60} h {minutes % 60} min".removesuffix(" 0 min")


def format_elapsed(seconds: float) -> str:
    """A place in a recording, as "1:02:03"."""
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
