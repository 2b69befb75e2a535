"""ISHNE Holter signals: a header of 522 bytes, then 16-bit samples, interleaved by lead."""

import struct
from datetime import datetime

from bayeshrv.beats.ecg.lead import Lead
from bayeshrv.io.ecg.choice import choose_lead
from bayeshrv.io.ecg.detection import cut_off, detect
from bayeshrv.io.ecg.signal_file import Interleaved, SignalFile
from bayeshrv.io.options import Options
from bayeshrv.io.reader_errors import damaged
from bayeshrv.recording import Recording

MAGIC = b"ISHNE1.0"
_HEADER, _MOST_LEADS, _LEAD_FAULT = 522, 12, -32768
_NAMES = dict(
    enumerate(
        ("lead X", "lead Y", "lead Z", "I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3",
         "V4", "V5", "V6", "lead ES", "lead AS", "lead AI"),
        2,
    )
)  # fmt: skip


def start_time_in(head: bytes) -> datetime | None:
    day, month, year = struct.unpack_from("<3h", head, 138)
    hour, minute, second = struct.unpack_from("<3h", head, 150)
    try:
        return datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None


def read_ishne(file: SignalFile, options: Options) -> Recording:
    head = file.head
    if len(head) < _HEADER:
        raise damaged("ISHNE", options.name)
    variable, stated, _, start = struct.unpack_from("<4i", head, 10)
    n_leads, *codes = struct.unpack_from("<13h", head, 156)
    steps_mv = [nv / 1e6 if nv > 0 else 1.0 for nv in struct.unpack_from("<12h", head, 206)]
    (rate,) = struct.unpack_from("<h", head, 272)
    start = start if start >= _HEADER else _HEADER + variable
    if not (1 <= n_leads <= _MOST_LEADS and _HEADER <= start < file.size):
        raise damaged("ISHNE", options.name)
    held = (file.size - start) // (2 * n_leads)
    leads = [
        Lead(
            Interleaved(
                file, start + 2 * k, 2 * n_leads, range(1), "<i2", steps_mv[k], _LEAD_FAULT
            ),
            held,
            float(rate if rate > 0 else "nan"),
            _NAMES.get(code, f"lead {k + 1}"),
        )
        for k, code in enumerate(codes[:n_leads])
    ]
    # Some recorders count the samples of all leads together.
    warnings = () if stated == held * n_leads else cut_off(held, stated, "samples a lead")
    choice = choose_lead(leads, options)
    return detect(choice.lead(leads), choice, options, ["ISHNE."], warnings, start_time_in(head))
