"""Devices' files say when they began."""

import struct
from datetime import UTC, datetime, timedelta

from fitdecode.utils import compute_crc

import bayeshrv as bh


def fit_message(number, *fields):
    """A definition and its data. Each field is its number, its `struct` type and its value."""
    layout = b"".join(
        bytes([field, struct.calcsize(code), {"H": 0x84, "I": 0x86}[code]])
        for field, code, _ in fields
    )
    values = b"".join(struct.pack(f"<{code}", value) for _, code, value in fields)
    return struct.pack("<3BHB", 0x40, 0, 0, number, len(fields)) + layout + b"\0" + values


def test_a_fit_file_starts_in_its_local_time(tmp_path):
    start = datetime(2024, 3, 5, 22, tzinfo=UTC)
    stamp = (start - datetime(1989, 12, 31, tzinfo=UTC)) // timedelta(seconds=1)
    beats = fit_message(20, (253, "I", stamp))
    beats += b"".join(fit_message(78, (0, "H", 800 + k % 7)) for k in range(200))
    activity = fit_message(34, (253, "I", stamp + 160), (5, "I", stamp + 160 + 3600))
    for records, hour in ((beats + activity, 23), (beats, 22)):
        data = struct.pack("<BBHI4s", 12, 16, 2100, len(records), b".FIT") + records
        (tmp_path / "a.fit").write_bytes(data + struct.pack("<H", compute_crc(data)))
        recording = bh.read(tmp_path / "a.fit", start=f"{hour}:01")
        assert (recording.start_time, recording.n_intervals) == (start, 126)
        assert ("UTC" in " ".join(recording.warnings)) == (hour == 22)


def test_ishne_annotations_start_at_their_first_beat(tmp_path):
    header = bytearray(b"ANN  1.0".ljust(526, b"\0"))
    struct.pack_into("<3h", header, 138, 5, 3, 2024)
    struct.pack_into("<3h", header, 150, 23, 0, 0)
    struct.pack_into("<h", header, 272, 200)
    marks = b"".join(struct.pack("<cxH", b"N", 200 + k % 7) for k in range(100))
    (tmp_path / "a.ann").write_bytes(header + marks)
    assert bh.read(tmp_path / "a.ann").start_time == datetime(2024, 3, 5, 23, 0, 1)
