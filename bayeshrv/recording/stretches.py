"""Where a stretch lies in a recording, from elapsed times or from times of day."""

import math
import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

from bayeshrv._durations import parse_duration
from bayeshrv.errors import BayesHRVError

type StartTime = datetime | time | None  # a bare time, where the file states no date
type When = str | float | None

_DAY_S = 86_400.0
_SLACK_S = 60.0  # a recording that starts "at 23:00" has its first beat a little later
_CLOCK = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?(?: ?([ap])m)?", re.IGNORECASE)


def parse_time_of_day(value: When) -> float | None:
    """The seconds since midnight of "23:00", "23:00:30" or "11:00 pm". None if it has no colon."""
    if ":" not in (text := str(value).strip()):
        return None
    if match := _CLOCK.fullmatch(text):
        hours = int(match[1])
        if match[4] and hours <= 12:
            hours = hours % 12 + 12 * (match[4].lower() == "p")
        if (seconds := 3600 * hours + 60 * int(match[2]) + float(match[3] or 0)) <= _DAY_S:
            return seconds % _DAY_S
    raise BayesHRVError(
        f"{text!r} is not a time of day. Write it like 23:00, or give a length such as 90s or 5min."
    )


def check_moment(value: str | float) -> str | float:
    """A time of day as it is written, or else elapsed seconds."""
    return parse_duration(value) if parse_time_of_day(value) is None else str(value).strip()


def seconds_since_midnight(moment: datetime | time) -> float:
    return 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6


def shifted(start: StartTime, seconds: float) -> StartTime:
    """None if that leaves the calendar, as a damaged file's times can."""
    try:
        if isinstance(start, time):
            return (datetime.combine(date(2000, 1, 1), start) + timedelta(seconds=seconds)).time()
        return None if start is None else start + timedelta(seconds=seconds)
    except (OverflowError, ValueError):
        return None


@dataclass(frozen=True)
class Extent:
    """A recording's first and last beat on the clock of `end_s`, and the time at that clock's 0."""

    name: str
    first_s: float
    last_s: float
    start_time: StartTime

    def __str__(self) -> str:
        lasts = f"the recording lasts {(self.last_s - self.first_s) / 60:.1f} min"
        first = shifted(self.start_time, self.first_s)
        return f"{lasts} from {first:%H:%M:%S}" if first else lasts

    def _next(self, time_of_day_s: float, after_s: float) -> float:
        if (zero := self.start_time) is None:
            raise BayesHRVError(
                f"{self.name}: the file does not state its time of day, so a time such as 23:00 "
                "cannot be found in it. Give the time since its start, such as 90s, 5min or 2h."
            )
        return after_s + (time_of_day_s - seconds_since_midnight(zero) - after_s) % _DAY_S

    def _overlap_s(self, begin_s: float, length_s: float) -> float:
        return max(min(begin_s + length_s, self.last_s) - max(begin_s, self.first_s), 0.0)

    def _finish(self, begin_s: float, duration: When, end: When, zero_s: float) -> float:
        finish_s = math.inf if duration is None else begin_s + parse_duration(duration)
        if end is None:
            return finish_s
        if (clock_s := parse_time_of_day(end)) is None:
            return min(finish_s, zero_s + parse_duration(end))
        return min(finish_s, self._next(clock_s, begin_s + 1e-3))

    def place(
        self, start: When, duration: When, end: When, zero_s: float
    ) -> tuple[float, float, list[str]]:
        """A stretch's two ends, and any warnings. Elapsed times count from `zero_s`.

        A time of day comes round daily, so the day is taken on which most of the stretch was
        recorded. Of `duration` and `end`, the one that comes first holds.
        """
        if (clock_s := parse_time_of_day(start)) is None:
            begin_s = zero_s + parse_duration(start or 0)
            return begin_s, self._finish(begin_s, duration, end, zero_s), []
        begin_s, notes = self._next(clock_s, self.first_s - _SLACK_S), []
        if self.start_time and self.start_time.utcoffset() == timedelta(0):
            notes.append("The file keeps its times in UTC, so times of day are taken as UTC too.")
        finish_s = self._finish(begin_s, duration, end, zero_s)
        if math.isinf(finish_s) or (end is not None and parse_time_of_day(end) is None):
            return begin_s, finish_s, notes
        length_s = finish_s - begin_s
        held_s = {day: self._overlap_s(begin_s + day * _DAY_S, length_s) for day in (-1, 0, 1)}
        day = max(held_s, key=lambda day: round(held_s[day]))
        if sum(seconds > _SLACK_S for seconds in held_s.values()) > 1:
            notes.append(
                "These times of day were recorded on more than one day, and only the first day "
                "with the most of them is used. Elapsed times can choose another."
            )
        if 0 < held_s[day] < length_s - _SLACK_S:
            notes.append(f"Only part of the stretch was recorded; {self}.")
        return begin_s + day * _DAY_S, finish_s + day * _DAY_S, notes
