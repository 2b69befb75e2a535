"""ISHNE Holter annotations: a header, then a label and a step in samples for each beat."""

import struct

import numpy as np

from bayeshrv.io.ecg.ishne import start_time_in
from bayeshrv.io.options import Options
from bayeshrv.io.reader_errors import check_intervals, damaged
from bayeshrv.recording import Recording
from bayeshrv.recording.assemble import from_beats
from bayeshrv.recording.core import assembled
from bayeshrv.recording.stretches import shifted

_HEADER = 522


def is_ishne(data: bytes) -> bool:
    return data.startswith(b"ANN  1.0")


def read_ishne(data: bytes, options: Options) -> Recording:
    if len(data) < _HEADER:
        raise damaged("ISHNE", options.name)
    (variable,), (rate,) = struct.unpack_from("<i", data, 10), struct.unpack_from("<h", data, 272)
    body = memoryview(data)[_HEADER + variable + 4 :]
    if variable < 0 or not body or len(body) % 4:
        raise damaged("ISHNE", options.name)
    marks = np.frombuffer(body, [("label", "u1"), ("spare", "u1"), ("step", "<u2")])
    check_intervals(marks.size - 1, options.name)
    is_mark = marks["label"] != ord("!")  # a time-out only adds its step to the next
    fields = from_beats(
        np.cumsum(marks["step"], dtype=float)[is_mark],
        name=options.name,
        unit="samples",
        rate=options.rate or rate,
        labels=marks["label"][is_mark].astype(np.uint32).view("U1"),
    )
    start_time = shifted(start_time_in(data), fields["offset_s"])
    return assembled(fields, "ISHNE annotations.", start_time=start_time)
