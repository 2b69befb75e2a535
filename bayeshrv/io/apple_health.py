"""Apple Health's export, where each HRV record lists the times of about a minute of beats.

An export can be gigabytes, and is often not well-formed XML: iOS 16 wrote a broken DTD, and other
apps' records hold control characters. So it is scanned in blocks for the beats' elements, and not
parsed. No entity is ever expanded, and nothing else about the person is looked at.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from gzip import GzipFile
from typing import IO

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.options import Options
from bayeshrv.io.reader_errors import check_intervals, check_limit
from bayeshrv.io.table.timing import UNKNOWN
from bayeshrv.recording import Recording, cautions
from bayeshrv.recording.assemble import from_intervals
from bayeshrv.recording.core import assembled

MAX_BYTES = 20_000_000_000
MAX_RECORDS = 500_000
_BLOCK = 1 << 22
_LONGEST_RECORD = 1 << 24
_ROOT = re.compile(
    rb"(?:\xef\xbb\xbf)?(?>\s|<\?.*?\?>|<!--.*?-->)*+<(?:!DOCTYPE\s+)?HealthData[\s>\[]", re.DOTALL
)
_BEAT_TAG = b"<InstantaneousBeatsPerMinute"
_BEAT = re.compile(rb"<InstantaneousBeatsPerMinute\b([^<>]*)>")
_START, _TIME, _BPM = (
    re.compile(rb"\s%b\s*=\s*[\"']([^\"']{0,80})[\"']" % key)
    for key in (b"startDate", b"time", b"bpm")
)
# Only minutes and seconds are read. They are the same on 12- and 24-hour clocks, whatever the
# locale's words for the half of the day, and across midnight or a change to summer time.
_CLOCK = re.compile(r"\d\D{1,3}(\d\d?)\D{1,5}(\d\d?)(?:[.,\u066b](\d+))?")
_HOUR_S = 3600.0
_SKIPPED = 1.4  # a step this many times what the stated heart rates imply spans unlisted beats


@dataclass(frozen=True, slots=True)
class _HrvRecord:
    start_s: float  # NaN if the date cannot be read
    steps_ms: np.ndarray  # NaN where a time cannot be read
    skipped: np.ndarray


def is_export(head: bytes) -> bool:
    return bool(_ROOT.match(head))


def check_size(size: int, name: str) -> None:
    check_limit(size, MAX_BYTES, "bytes for an Apple Health export, unpacked", name)


def _attribute(pattern: re.Pattern[bytes], tag: bytes) -> str:
    match = pattern.search(tag)
    text = match[1].decode(errors="replace") if match else ""
    return re.sub(r"&#?\w+;", " ", text) if "&" in text else text


def _seconds_past_the_hour(tag: bytes) -> float:
    match = _CLOCK.search(_attribute(_TIME, tag))
    return 60 * int(match[1]) + float(f"{match[2]}.{match[3] or 0}") if match else np.nan


def _stated_ms(tag: bytes) -> float:
    try:
        return 60_000 / float(_attribute(_BPM, tag).replace(",", "."))
    except (ValueError, ZeroDivisionError):
        return np.nan


def _parse_record(text: bytes) -> _HrvRecord:
    try:
        stamp = _attribute(_START, text.partition(_BEAT_TAG)[0])
        start_s = datetime.strptime(stamp, "%Y-%m-%d %H:%M:%S %z").timestamp()
    except ValueError:
        start_s = np.nan
    tags = _BEAT.findall(text)
    steps_s = np.diff([_seconds_past_the_hour(tag) for tag in tags])
    steps_ms = np.round(1000 * ((steps_s + _HOUR_S / 2) % _HOUR_S - _HOUR_S / 2), 3)
    stated_ms = np.array([_stated_ms(tag) for tag in tags])
    skipped = steps_ms / _SKIPPED > np.fmax(stated_ms[1:], stated_ms[:-1])
    return _HrvRecord(start_s, steps_ms, skipped)


def _records_with_beats(stream: IO[bytes] | GzipFile, name: str) -> Iterator[bytes]:
    """The text of each, from its opening tag to the next record's."""
    pending, size, closed = b"", 0, False
    while not closed:
        block = stream.read(_BLOCK)
        text, size, closed = pending + block, size + len(block), not block
        check_size(size, name)
        whole = len(text) if closed else max(text.rfind(b"<Record"), 0)
        end = 0
        while (beat := text.find(_BEAT_TAG, end, whole)) >= 0:
            start = max(text.rfind(b"<Record", end, beat), end)
            end = following if (following := text.find(b"<Record", beat, whole)) >= 0 else whole
            yield text[start:end]
        pending = text[whole:]
        if len(pending) > _LONGEST_RECORD:  # workouts and clinical data follow the last record
            if _BEAT_TAG in pending:
                record, closing, pending = pending.partition(b"</Record>")
                check_limit(len(record), _LONGEST_RECORD, "bytes in one record", name)
                yield record + closing
            pending = pending[-_BLOCK:]
    if b"</HealthData>" not in text:
        raise BayesHRVError(f"{name}: this Apple Health export is cut short. Export it again.")


def read_export(stream: IO[bytes] | GzipFile, options: Options) -> Recording:
    name, n_steps, n_repeats = options.name, 0, 0
    distinct: dict[tuple[str, int], _HrvRecord] = {}
    for number, text in enumerate(_records_with_beats(stream, name), 1):
        record = _parse_record(text)
        n_steps += record.steps_ms.size
        check_intervals(n_steps, name)
        check_limit(number, MAX_RECORDS, "HRV records", name)
        key = (str(record.start_s), hash(record.steps_ms.tobytes()))
        if record.steps_ms.size:
            n_repeats += key in distinct
            distinct[key] = record
    records = list(distinct.values())
    if not records:
        raise BayesHRVError(
            f"{name}: this Apple Health export holds no beat times, so no RR intervals. They come "
            "from an Apple Watch's HRV readings, such as those of a Mindfulness session."
        )
    if all(np.isfinite(record.start_s) for record in records):
        records.sort(key=lambda record: record.start_s)  # the export groups them by device
    return _assemble(records, n_repeats, name)


def _assemble(records: list[_HrvRecord], n_repeats: int, name: str) -> Recording:
    steps_ms = np.concatenate([record.steps_ms for record in records])
    skipped = np.concatenate([record.skipped for record in records])
    firsts = np.cumsum([0, *(record.steps_ms.size for record in records[:-1])])
    if not (steps_ms[~skipped] > 0).any():
        raise BayesHRVError(
            f"{name}: this Apple Health export lists no two successive beats with readable times. "
            "Export it again, with the phone's region set to one that writes times as 13:05:09."
        )
    lengths_s = np.add.reduceat(np.fmax(steps_ms, 0.0), firsts) / 1000
    between_s = np.diff([record.start_s for record in records]) - lengths_s[:-1]
    lost_s = np.where(skipped, steps_ms / 1000, 0.0)
    lost_s[firsts[1:]] += np.fmax(between_s, 0.0)
    # The time that a skipped step held passes to the next interval that is kept.
    lost_s = np.diff(np.cumsum(lost_s)[~skipped], prepend=0.0)
    # A gap always separates two records, even where their dates overlap or cannot be read.
    owner = np.searchsorted(firsts, np.flatnonzero(~skipped), side="right")
    lost_s[1:][(np.diff(owner) > 0) & (lost_s[1:] == 0)] = UNKNOWN
    fields = from_intervals(steps_ms[~skipped], name=name, unit="ms", lost_s=lost_s)
    counts = {
        "step(s) over beats that the watch did not list": int(skipped.sum()),
        "repeated record(s)": n_repeats,
    }
    fields["reading_warnings"] += tuple(
        f"{n:,} {what} left out." for what, n in counts.items() if n
    )
    fields["reading_warnings"] += (cautions.PULSE_INTERVALS,)
    return assembled(
        fields, f"Apple Health export: beat times from {len(records):,} HRV record(s)."
    )
