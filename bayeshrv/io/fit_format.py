"""The messages of a FIT file, as Garmin's description of the protocol lays them out.

A file is a header, records and a checksum, and several may be chained end to end. A record either
defines the fields of a local message type, or holds a message of that type. `fitdecode` raises on
a padded message 372 and decodes every field of every message, so the records are walked here, and
the tests hold the two to equal results.
"""

import struct
from collections.abc import Collection, Iterator
from dataclasses import dataclass

_TIMESTAMP = 253
_COMPRESSED, _DEFINITION, _DEVELOPER_FIELDS = 0x80, 0x40, 0x20


class DamagedFit(Exception):
    """The bytes break the protocol."""


@dataclass(frozen=True)
class _Definition:
    number: int
    order: str
    size: int
    spans: dict[int, tuple[int, int]]  # each field's offset and size


@dataclass(frozen=True, slots=True)
class Message:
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


def split_chain(data: bytes) -> Iterator[bytes]:
    """The records of each chained file, once its checksum is found to hold."""
    from fitdecode.utils import compute_crc

    start, filled = 0, len(data.rstrip(b"\0"))
    while start < filled:
        if data[start] < 12 or not data.startswith(b".FIT", start + 8):
            raise DamagedFit
        first = start + data[start]
        end = first + int.from_bytes(data[start + 4 : start + 8], "little")
        if end + 2 > len(data) or compute_crc(data[start : end + 2]):
            raise DamagedFit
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


def messages(records: bytes, wanted: Collection[int]) -> Iterator[Message]:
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
                raise DamagedFit
            if definition.number in wanted:
                yield Message(definition, records[at - definition.size : at], time_s)
    except (IndexError, KeyError, struct.error) as error:
        raise DamagedFit from error
