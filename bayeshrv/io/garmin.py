"""Intervals in FIT files: the messages `hrv` (78), `raw_bbi` (372) and `beat_intervals` (290)."""

from array import array
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta, timezone

import numpy as np

from bayeshrv.io.devices import check_intervals, check_limit, damaged, from_milliseconds
from bayeshrv.io.fit_format import DamagedFit, Message, messages, split_chain
from bayeshrv.io.options import Options
from bayeshrv.recording import Recording, cautions

MAX_BYTES = 32_000_000
_RECORD, _EVENT, _HRV, _BEAT_INTERVALS, _RAW_BBI = 20, 21, 78, 290, 372
_ACTIVITY, _LOCAL_TIME = 34, 5
_EPOCH = datetime(1989, 12, 31, tzinfo=UTC)
_FIRST_DATE_S = 0x10000000  # smaller stamps count from when the device was switched on
_KINDS = (_HRV, _RAW_BBI, _BEAT_INTERVALS)  # in order of preference
_PADDING = 0xFFFF
# A slot of message 372 holds 14 bits of ms, a bit for high confidence, and a bit for a gap.
_MS_BITS, _CONFIDENT, _GAP = 0x3FFF, 0x4000, 0x8000
_TIMER, _START, _STOPS = 0, 0, (1, 4, 8, 9)
_UNKNOWN_S = -1.0
_SLACK_S = 5.0  # stamps are whole seconds, and messages are written late


def _slots(message: Message) -> list[tuple[int, bool]]:
    """Each interval in ms, and whether the device doubts it."""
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
class _Series:
    """The intervals of one kind of message. `lost_s` is the time missing before a position."""

    rr_ms: array = field(default_factory=lambda: array("H"))
    doubted: bytearray = field(default_factory=bytearray)
    lost_s: dict[int, float] = field(default_factory=dict)
    stopped: tuple[int | None, int] | None = None  # when, and after how many intervals
    latest: tuple[int, float] | None = None  # the last message's stamp, and the seconds it held

    def add(self, message: Message) -> None:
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
        for ms, doubted in slots:
            self.rr_ms.append(ms)
            self.doubted.append(doubted)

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
            self.lost_s[len(self.rr_ms)] = earlier_s + max(lost_s or 0.0, 0.0) or _UNKNOWN_S


def _read_part(records: bytes, name: str) -> tuple[dict[int, _Series], list[int], timezone]:
    """One file of a chain: its series by kind, any first and last stamps, and its time zone."""
    found = {kind: _Series() for kind in _KINDS}
    span_s: list[int] = []
    zone = UTC
    for message in messages(records, {_RECORD, _EVENT, _ACTIVITY, *_KINDS}):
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


def _best_kind(found: dict[int, _Series]) -> int:
    """Kinds in one file describe the same beats, so one is read: the first that is near whole."""
    most = max(len(series.rr_ms) for series in found.values())
    kind = next(kind for kind, series in found.items() if len(series.rr_ms) >= 0.9 * most)
    same_with_flags = _RAW_BBI in found and found[_RAW_BBI].rr_ms == found[kind].rr_ms
    return _RAW_BBI if same_with_flags else kind


def read_fit(data: bytes, options: Options) -> Recording:
    check_limit(len(data), MAX_BYTES, "bytes for a FIT file", options.name)
    whole, ended_s, start_time = _Series(), None, None
    used, unused = dict.fromkeys(_KINDS, 0), dict.fromkeys(_KINDS, 0)
    try:
        for records in split_chain(data):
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
            whole.lost_s[offset] = between_s if between_s > 0 else _UNKNOWN_S
            whole.rr_ms += found[best].rr_ms
            whole.doubted += found[best].doubted
            ended_s = span_s[-1] if span_s else None
    except DamagedFit as error:
        raise damaged("FIT", options.name) from error
    check_intervals(len(whole.rr_ms), options.name)
    lost_s = np.zeros(len(whole.rr_ms) + 1)
    lost_s[list(whole.lost_s)] = list(whole.lost_s.values())
    lost_s[0] = 0.0
    reasons = np.where(np.array(whole.doubted, bool), "artefact", "")
    recording = from_milliseconds(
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
