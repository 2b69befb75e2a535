"""Garmin's FIT files: the messages `hrv` (78), `raw_bbi` (372) and `beat_intervals` (290).

A file is a header, records and a CRC, and several files may be chained end to end. A record either
defines the fields of a local message type, or holds a message of that type. `fitdecode` raises on
a padded message 372 and decodes every field of every message, so the records are parsed here, and
the tests check that the two agree.
"""

import struct
from array import array
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta, timezone

import numpy as np

from bayeshrv.io.objects import read_device_intervals
from bayeshrv.io.options import Options
from bayeshrv.io.reader_errors import check_intervals, check_limit, damaged, failing_as
from bayeshrv.io.table.timing import UNKNOWN
from bayeshrv.recording import Recording, cautions

MAX_BYTES = 32_000_000
_COMPRESSED, _DEFINITION, _DEVELOPER_FIELDS = 0x80, 0x40, 0x20  # bits of a record's header
_RECORD, _EVENT, _ACTIVITY, _HRV, _BEAT_INTERVALS, _RAW_BBI = 20, 21, 34, 78, 290, 372  # messages
_LOCAL_TIME, _TIMESTAMP = 5, 253  # fields
_EPOCH = datetime(1989, 12, 31, tzinfo=UTC)
_FIRST_DATE_S = 0x10000000  # smaller stamps count from when the device was switched on
_KINDS = (_HRV, _RAW_BBI, _BEAT_INTERVALS)  # in order of preference
_PADDING = 0xFFFF
# A slot of message 372 holds 14 bits of ms, a bit for high confidence, and a bit for a gap.
_MS_BITS, _CONFIDENT, _GAP = 0x3FFF, 0x4000, 0x8000
_TIMER, _START, _STOPS = 0, 0, (1, 4, 8, 9)
_SLACK_S = 5.0  # stamps are whole seconds, and messages are written late


class _DamagedFit(Exception):
    """The bytes break the protocol."""


@dataclass(frozen=True)
class _Definition:
    number: int
    order: str
    size: int
    spans: dict[int, tuple[int, int]]  # each field's offset and size


@dataclass(frozen=True, slots=True)
class _Message:
    definition: _Definition
    content: bytes
    time_s: int | None

    @property
    def number(self) -> int:
        return self.definition.number

    def values(self, field: int, code: str) -> tuple[int, ...]:
        """The slots of a field of the `struct` type `code`, or none if the field is absent."""
        offset, size = self.definition.spans.get(field, (0, 0))
        layout = f"{self.definition.order}{size // struct.calcsize(code)}{code}"
        return struct.unpack_from(layout, self.content, offset)


def _split_chain(data: bytes) -> Iterator[bytes]:
    """The records of each chained file, after its CRC is verified."""
    from fitdecode.utils import compute_crc

    start, filled = 0, len(data.rstrip(b"\0"))
    while start < filled:
        if data[start] < 12 or not data.startswith(b".FIT", start + 8):
            raise _DamagedFit
        first = start + data[start]
        end = first + int.from_bytes(data[start + 4 : start + 8], "little")
        if end + 2 > len(data) or compute_crc(data[start : end + 2]):
            raise _DamagedFit
        yield data[first:end]
        start = end + 2


def _define(records: bytes, at: int, header: int) -> tuple[_Definition, int]:
    order = ">" if records[at + 1] else "<"
    number, n_fields = struct.unpack_from(f"{order}HB", records, at + 2)
    at, size, spans = at + 5, 0, {}
    for _ in range(n_fields):
        spans[records[at]] = (size, records[at + 1])
        at, size = at + 3, size + records[at + 1]
    if header & _DEVELOPER_FIELDS:
        end = at + 1 + 3 * records[at]
        at, size = end, size + sum(records[at + 2 : end : 3])
    return _Definition(number, order, size, spans), at


def _messages(records: bytes, wanted: Collection[int]) -> Iterator[_Message]:
    """The messages with the `wanted` global numbers, in the order of the file."""
    definitions: dict[int, _Definition] = {}
    at, clock_s = 0, None
    try:
        while at < len(records):
            header, at = records[at], at + 1
            if header & (_COMPRESSED | _DEFINITION) == _DEFINITION:
                definitions[header & 15], at = _define(records, at, header)
                continue
            definition = definitions[header >> 5 & 3 if header & _COMPRESSED else header & 15]
            offset, size = definition.spans.get(_TIMESTAMP, (0, 0))
            time_s = None
            if size == 4:
                (stamp,) = struct.unpack_from(f"{definition.order}I", records, at + offset)
                if stamp != 0xFFFFFFFF:
                    time_s = clock_s = stamp
            elif header & _COMPRESSED and clock_s is not None:  # it holds the clock's last 5 bits
                time_s = clock_s = clock_s + (header - clock_s) % 32
            at += definition.size
            if at > len(records):
                raise _DamagedFit
            if definition.number in wanted:
                yield _Message(definition, records[at - definition.size : at], time_s)
    except (IndexError, KeyError, struct.error) as error:
        raise _DamagedFit from error


def _slots(message: _Message) -> list[tuple[int, bool]]:
    """Each interval in ms, and whether the device flags it as unreliable."""
    slots = message.values(0 if message.number == _HRV else 1, "H")
    if message.number != _RAW_BBI:
        return [(slot, False) for slot in slots if slot != _PADDING]
    if slots:
        return [
            (s & _MS_BITS, s & (_CONFIDENT | _GAP) != _CONFIDENT) for s in slots if s != _PADDING
        ]
    # A file that was decoded and written again has the three parts as fields of their own.
    quality, gap = message.values(3, "B"), message.values(4, "B")
    return [
        (ms, quality[i : i + 1] == (0,) or gap[i : i + 1] == (1,))
        for i, ms in enumerate(message.values(2, "H"))
        if ms != _PADDING
    ]


@dataclass
class _IntervalLog:
    """The intervals of one kind of message. `lost_s` is the time missing before a position."""

    rr_ms: array = field(default_factory=lambda: array("H"))
    flagged: bytearray = field(default_factory=bytearray)
    lost_s: dict[int, float] = field(default_factory=dict)
    stopped: tuple[int | None, int] | None = None  # when, and after how many intervals
    latest: tuple[int, float] | None = None  # the last message's stamp, and the seconds it held

    def add(self, message: _Message) -> None:
        slots = _slots(message)
        if slots and message.time_s is not None:
            held_s = sum(ms for ms, _ in slots) / 1000
            if self.latest:  # a stamp may mark either end of its message's intervals
                lost_s = message.time_s - self.latest[0] - max(held_s, self.latest[1])
                if lost_s > _SLACK_S:
                    self.lost_s[len(self.rr_ms)] = lost_s
            self.latest = (message.time_s, held_s)
        elif slots:
            self.latest = None
        for ms, flagged in slots:
            self.rr_ms.append(ms)
            self.flagged.append(flagged)

    def stop(self, time_s: int | None) -> None:
        self.stopped = self.stopped or (time_s, len(self.rr_ms))

    def start(self, time_s: int | None) -> None:
        """A pause is a gap, unless the device went on logging beats through it."""
        if self.stopped is None:
            return
        (since_s, position), self.stopped = self.stopped, None
        logged_s = sum(self.rr_ms[position:]) / 1000
        lost_s = None if time_s is None or since_s is None else time_s - since_s - logged_s
        if lost_s is None or lost_s > _SLACK_S or not logged_s:
            earlier_s = max(self.lost_s.get(len(self.rr_ms), 0.0), 0.0)
            self.lost_s[len(self.rr_ms)] = earlier_s + max(lost_s or 0.0, 0.0) or UNKNOWN


def _read_part(records: bytes, name: str) -> tuple[dict[int, _IntervalLog], list[int], timezone]:
    """One file of a chain: its series by kind, any first and last stamps, and its time zone."""
    found = {kind: _IntervalLog() for kind in _KINDS}
    span_s: list[int] = []
    zone = UTC
    for message in _messages(records, {_RECORD, _EVENT, _ACTIVITY, *_KINDS}):
        if message.number == _ACTIVITY:
            for local_s in message.values(_LOCAL_TIME, "I") if message.time_s else ():
                if abs(ahead_s := local_s - (message.time_s or 0)) <= 14 * 3600:
                    zone = timezone(timedelta(minutes=round(ahead_s / 60)))
            continue
        if message.time_s is not None:
            span_s = [span_s[0] if span_s else message.time_s, message.time_s]
        if message.number in found:
            found[message.number].add(message)
            check_intervals(len(found[message.number].rr_ms), name)
        elif message.number == _EVENT and message.values(0, "B") == (_TIMER,):
            (action, *_) = message.values(1, "B") or (None,)
            for series in found.values():
                if action == _START:
                    series.start(message.time_s)
                elif action in _STOPS:
                    series.stop(message.time_s)
    return {kind: series for kind, series in found.items() if series.rr_ms}, span_s, zone


def _best_kind(found: dict[int, _IntervalLog]) -> int:
    """The kinds describe the same beats, so only the first nearly complete one is read."""
    most = max(len(series.rr_ms) for series in found.values())
    kind = next(kind for kind, series in found.items() if len(series.rr_ms) >= 0.9 * most)
    same_with_flags = _RAW_BBI in found and found[_RAW_BBI].rr_ms == found[kind].rr_ms
    return _RAW_BBI if same_with_flags else kind


def is_fit(data: bytes) -> bool:
    return data.startswith(b".FIT", 8) and data[0] < 32


def read_fit(data: bytes, options: Options) -> Recording:
    check_limit(len(data), MAX_BYTES, "bytes for a FIT file", options.name)
    whole, ended_s, start_time = _IntervalLog(), None, None
    used, unused = dict.fromkeys(_KINDS, 0), dict.fromkeys(_KINDS, 0)
    with failing_as(damaged("FIT", options.name), _DamagedFit):
        for records in _split_chain(data):
            found, span_s, zone = _read_part(records, options.name)
            if not found:
                continue
            best, offset = _best_kind(found), len(whole.rr_ms)
            if not offset and span_s and span_s[0] >= _FIRST_DATE_S:
                start_time = (_EPOCH + timedelta(seconds=span_s[0])).astimezone(zone)
            for kind, series in found.items():
                (used if kind == best else unused)[kind] += len(series.rr_ms)
            whole.lost_s.update({offset + at: lost for at, lost in found[best].lost_s.items()})
            between_s = span_s[0] - ended_s if span_s and ended_s is not None else 0
            whole.lost_s[offset] = between_s if between_s > 0 else UNKNOWN
            whole.rr_ms += found[best].rr_ms
            whole.flagged += found[best].flagged
            ended_s = span_s[-1] if span_s else None
    check_intervals(len(whole.rr_ms), options.name)
    lost_s = np.zeros(len(whole.rr_ms) + 1)
    lost_s[list(whole.lost_s)] = list(whole.lost_s.values())
    lost_s[0] = 0.0
    reasons = np.where(np.array(whole.flagged, bool), "artefact", "")
    recording = read_device_intervals(
        whole.rr_ms, "Garmin FIT", options, reasons=reasons, lost_s=lost_s[:-1]
    )
    notes = [f"{n:,} intervals from message {kind}." for kind, n in used.items() if n] + [
        f"The {n:,} in message {kind} are not used, so that no beat counts twice."
        for kind, n in unused.items()
        if n
    ]
    warnings = recording.reading_warnings
    if used[_RAW_BBI] or used[_BEAT_INTERVALS]:  # the wrist sensor's; a chest strap writes `hrv`
        warnings += (cautions.PULSE_INTERVALS,)
    assumptions = (*recording.assumptions, *notes)
    return replace(
        recording, assumptions=assumptions, reading_warnings=warnings, start_time=start_time
    )
