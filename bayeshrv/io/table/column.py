"""One column of a table: its numbers, its texts, and what its title says that it holds."""

import re
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np

from bayeshrv.io.ecg.labels import names_other_signal
from bayeshrv.recording.assemble import is_rising

BLANK, OTHER = -1, -2  # the codes of an empty cell, and of a number or a text that is not listed

_UNIT_WORDS = {
    "ms": {"ms", "msec", "millis", "millisecond", "milliseconds"},
    "us": {"us", "usec", "micros", "microsecond", "microseconds"},
    "ns": {"ns", "nsec", "nanos", "nanosecond", "nanoseconds"},
    "s": {"s", "sec", "secs", "second", "seconds", "sek"},
    "samples": {"sample", "samples", "idx"},
}
_INTERVAL_WORDS = {"rr", "rri", "rris", "rrs", "ibi", "ibis", "nn", "nni", "ppi", "pp", "rrdata"}
_TIME_WORDS = {"t", "time", "times", "timestamp", "stamp", "zeit", "elapsed", "epoch", "onset"}
_BEAT_WORDS = {"beat", "beats", "peak", "peaks", "rpeak", "rpeaks", "qrs", "r", "heartbeat"}
_RATE_WORDS = {"hr", "hf", "fc", "pulse", "puls"}
_NEUTRAL_WORDS = {
    "value", "values", "data", "duration", "period", "x", "y", "v", "col", "column", "var", "hrv",
    "index", "unnamed", "series", "tachogram",
}  # fmt: skip
_ECG_WORDS = {"ecg", "ekg", "mlii", "lead"}
_SUMMARY_WORDS = {
    "rmssd", "sdnn", "sdrr", "sdsd", "sdann", "pnn", "coverage", "power", "psd", "lf", "vlf",
    "mean", "avg", "average", "median", "std", "sd", "score", "ratio", "share", "percent",
    "probability",
}  # fmt: skip
_SIGNAL_WORDS = {"amplitude", "adc", "voltage", "volts", "waveform"}
_OPTICAL_WORDS = {"ppi", "ppis", "pp", "prv", "ppg", "bvp", "pleth", "pulse", "systolic"}
# A unit that is not a time. Short ones count only in brackets, where they cannot be a name.
_FOREIGN_UNIT = re.compile(
    r"mmhg|kpa|%|°|ms ?(\^2|²|2\b)|/ ?hz|(?<![a-z])[muµμ]v(?![a-z])|breath"
    r"|[(\[] ?(v|hz|g|kg|m|cm|mm|km|l|ml|w|db|c|usd|eur|a\.u\.) ?[)\]]"
)
_DATE = re.compile(r"\d{4}[-/.]\d\d?([-/.]\d\d?)?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d{4}[- ]?Q[1-4]")


def words_of(title: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower()
    spaced = re.sub(r"\br[-_ ]r\b", "rr", re.sub(r"['\u2019]s\b", "", spaced))
    return set(re.findall(r"[a-z]+|\d+", re.sub("[µμ]s", "us", spaced)))


def names_interval(title: str) -> bool:
    worded = "interval" in re.sub(r"sampl\w*[ _-]?interval|interval ?=", "", title.lower())
    return worded or bool(words_of(title) & _INTERVAL_WORDS)


def names_pulse_intervals(title: str) -> bool:
    """Whether the title of intervals or beats says that an optical sensor timed them."""
    words = words_of(title)
    return bool(words & _OPTICAL_WORDS) and not words & _ECG_WORDS


def unit_in(title: str) -> str | None:
    return next((unit for unit, names in _UNIT_WORDS.items() if names & words_of(title)), None)


@dataclass(frozen=True, eq=False)
class Column:
    """`values` is NaN where a cell is no number or time. `codes` index `levels` for the texts.

    `number` counts from 1. `is_clock` means stamps written with colons, which `values` holds in
    seconds, whereas `is_time` holds for any column that rises. The `names_...` properties are about
    the title.
    """

    number: int
    title: str
    values: np.ndarray
    codes: np.ndarray
    levels: list[str]
    is_clock: bool
    origin: datetime | None = None  # the time at a value of 0, for stamps with an ISO date

    def take(self, rows: np.ndarray) -> "Column":
        return replace(self, values=self.values[rows], codes=self.codes[rows])

    def texts(self, width: int = 20) -> np.ndarray:
        """Each cell's text; "" for a blank, and "?" for a number or a text that is not listed."""
        return np.array([*(text[:width] for text in self.levels), "?", ""])[self.codes]

    def where(self, *lower_case: str) -> np.ndarray:
        return np.isin(
            self.codes, [k for k, t in enumerate(self.levels) if t.lower() in lower_case]
        )

    @property
    def label(self) -> str:
        return repr(self.title) if self.title else str(self.number)

    @cached_property
    def words(self) -> set[str]:
        return words_of(self.title)

    @cached_property
    def finite(self) -> np.ndarray:
        known = np.isfinite(self.values)
        return self.values if known.all() else self.values[known]

    @cached_property
    def is_numeric(self) -> bool:
        return bool(self.finite.size > 0.5 * np.count_nonzero(self.codes != BLANK))

    @cached_property
    def typical(self) -> float:
        """The median of the positive values. Zeros may be padding, so they do not count."""
        positive = self.finite[self.finite > 0]
        has_enough = positive.size > 0.3 * np.count_nonzero(self.finite)
        return float(np.median(positive)) if has_enough else 0.0

    @property
    def likeliest_s(self) -> np.ndarray:
        """The values as intervals in seconds, before their unit is known."""
        return self.values * (1.0 if self.typical < 10 else 1e-3)

    @cached_property
    def varies(self) -> bool:
        """Whether it has at least three distinct values."""
        low, high = self.finite.min(initial=np.inf), self.finite.max(initial=-np.inf)
        return bool(np.any((self.finite > low) & (self.finite < high)))

    @cached_property
    def is_time(self) -> bool:
        return self.is_clock or (not self.has_foreign_unit and is_rising(self.finite))

    @property
    def intervals(self) -> np.ndarray:
        """The values, or for times their differences. NaN where they are not positive."""
        values = np.diff(self.values) if self.is_time else self.values
        return np.where(values > 0, values, np.nan)

    @cached_property
    def is_row_number(self) -> bool:
        steps = np.diff(self.finite)
        whole = self.is_time and not self.is_clock and bool(np.all(self.finite % 1 == 0))
        whole = whole and not (self.unit in ("s", "ms") or self.names_time)
        return bool(whole and (steps == 1).mean() > 0.6 and (steps == 0).mean() < 0.01)

    @cached_property
    def is_calendar(self) -> bool:
        """Whether each row has a day, month or year of its own."""
        if self.is_numeric:
            years = self.is_row_number and self.finite[0] >= 1800 and self.finite[-1] <= 2100
            return years and bool(self.words & {"year", "yr", "jahr", "date"})
        dated = len(self.levels) > 0.5 * min(self.values.size, 200) and len(self.levels) > 5
        return dated and all(_DATE.fullmatch(text) for text in self.levels[:5])

    @cached_property
    def has_foreign_unit(self) -> bool:
        return bool(_FOREIGN_UNIT.search(self.title.lower())) and not self.tick_rate

    @property
    def names_interval(self) -> bool:
        return names_interval(self.title) and not self.has_foreign_unit

    @property
    def names_time(self) -> bool:
        return bool(self.words & _TIME_WORDS)

    @property
    def names_ecg(self) -> bool:
        return bool(self.words & _ECG_WORDS) and not (self.names_interval or self.names_beats)

    @property
    def names_beats(self) -> bool:
        return bool(self.words & _BEAT_WORDS)

    @property
    def is_prose(self) -> bool:
        """Whether the title is a heading or a note that happens to stand above the column."""
        return len(self.title.split()) > 3 or ":" in self.title

    @property
    def names_nothing(self) -> bool:
        """Whether the title leaves open what the column holds."""
        words = {word for word in self.words if not word.isdecimal()}
        return self.is_prose or words <= _NEUTRAL_WORDS.union(*_UNIT_WORDS.values())

    @property
    def names_heart_rate(self) -> bool:
        squeezed = re.sub(r"[^a-z]", "", self.title.lower())
        rate = self.words & _RATE_WORDS or re.search(
            "heartrate(?!variab|monitor|sensor)|(herz|puls)frequen(?!zvariab)|frequen[a-z]*card",
            squeezed,
        )
        per_minute = "bpm" in self.words or re.search(r"/ ?min|per min", self.title.lower())
        return bool(per_minute or (rate and not self.names_interval))

    @property
    def names_other(self) -> str | None:
        """What the title says that the column holds, if that is not beats."""
        if self.is_prose:
            return None
        if self.has_foreign_unit:
            return "a measurement whose unit is not a time"
        if self.words & _SUMMARY_WORDS:
            return "a summary of many beats"
        return "a sampled waveform" if self.names_signal else None

    @property
    def names_signal(self) -> bool:
        """Whether the title is that of a continuous signal other than the ECG."""
        named = self.words & _SIGNAL_WORDS or names_other_signal(self.title)
        beats = self.names_interval or self.names_beats or self.names_heart_rate or self.is_time
        return bool(named) and not (beats or self.is_prose)

    @cached_property
    def tick_rate(self) -> float | None:
        """The rate in a unit such as "s/256", "1/1024 s" or "1024ths"."""
        title = self.title.lower()
        match = re.search(
            r"(?:\bs(?:ec)?|(?<![\d/])1) ?/ ?(\d{2,5})\b(?!/)|\b(1024) ?(?:hz|th)", title
        )
        return float(match[1] or match[2]) if match else None

    @property
    def unit(self) -> str | None:
        if self.tick_rate:
            return "1/1024s" if self.tick_rate == 1024 else "samples"
        # "Sample export" is a title; "RR (samples)" and "sample" state a unit.
        prose = len(self.words) > 1 and self.title.lower().startswith("sample ")
        return unit_in(self.title[7:] if prose and not self.is_time else self.title)


def fill_forward(values: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """Each unknown value takes the last known one. Those at the start take the first."""
    rows = np.where(is_known, np.arange(is_known.size), is_known.argmax())
    return values[np.maximum.accumulate(rows)]
