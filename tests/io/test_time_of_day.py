"""Devices' files say when they began."""

import struct
from datetime import UTC, datetime, time, timedelta

import numpy as np
import pytest
from fitdecode.utils import compute_crc

import bayeshrv as bh

from ..beats.synthetic_ecg import ecg, sinus_times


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


@pytest.mark.parametrize(
    ("written", "start"),
    [
        ("31:25.894", time(0, 31, 25, 894_000)),
        ("31:25.894 05/03/2024", datetime(2024, 3, 5, 0, 31, 25, 894_000)),
        ("25", time(0, 0, 25)),
        ("13:5:0", time(13, 5)),
        ("", None),
    ],
)
def test_a_wfdb_base_time_may_lack_its_hour(tmp_path, written, start):
    samples = (200 * ecg(sinus_times(20), 250)).astype("<i2")
    (tmp_path / "a.hea").write_text(f"a 1 250 {samples.size} {written}\na.dat 16\n")
    (tmp_path / "a.dat").write_bytes(samples.tobytes())
    steps = np.r_[0, 200 + np.arange(50) % 7]  # the first beat is at the record's start
    (tmp_path / "a.atr").write_bytes(np.r_[1 << 10 | steps, 0].astype("<u2").tobytes())
    assert bh.read(tmp_path / "a.dat").start_time == start
    assert bh.read(tmp_path / "a.atr").start_time == start
