"""Biopac AcqKnowledge files. bioread parses the headers, and the samples are read as needed."""

import io
import logging
import math
import struct
import zlib
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from bayeshrv.beats.ecg.lead import Lead, Read
from bayeshrv.errors import BayesHRVError, require_extra
from bayeshrv.io.ecg.choice import choose_lead
from bayeshrv.io.ecg.detection import cut_off, detect
from bayeshrv.io.ecg.labels import printable
from bayeshrv.io.ecg.signal_file import Interleaved, Joined, SignalFile, as_floats, millivolts
from bayeshrv.io.options import Options
from bayeshrv.io.reader_errors import damaged
from bayeshrv.recording import Recording
from bayeshrv.recording.ecg import Annotation

MAX_COMPRESSED_BYTES = 700_000_000
_MOST_READS, _MOST_SLOTS = 50_000, 1 << 22


def is_acq(head: bytes) -> bool:
    """There is no signature, but a revision, a length, a count of channels and the ms a sample."""
    for order in "<>" if len(head) >= 24 else "":
        revision, length, n_channels, step_ms = struct.unpack_from(f"{order}2xiih4xd", head)
        is_header = 30 <= revision <= 400 and 100 <= length <= 1 << 20
        if is_header and 1 <= n_channels <= 500 and 1e-4 <= step_ms <= 1e6:
            return True
    return False


class _LimitedStream(io.RawIOBase):
    """A stream that fails after too many reads, since a damaged count makes bioread loop."""

    def __init__(self, file: SignalFile) -> None:
        self._file, self._at, self._reads = file, 0, 0

    def tell(self) -> int:
        return self._at

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._file.size)[whence]
        return self._at

    def read(self, size: int = -1) -> bytes:
        self._reads += 1
        if self._reads > _MOST_READS or self._at < 0:
            raise OSError("the headers do not end")
        data = self._file.read(self._at, min(size, 1 << 24))
        self._at += len(data)
        return data


def _read_headers(file: SignalFile, name: str) -> Any:
    library = require_extra("bioread.reader", "biopac", f"{name}: reading a Biopac file")
    logger = logging.getLogger("bioread")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        reader = library.Reader.read_headers(_LimitedStream(file))
    except Exception as error:  # it raises whatever its parser trips over
        raise damaged("Biopac", name) from error
    finally:
        logger.disabled = was_disabled
    channels = reader.datafile.channels if reader.datafile else []
    dividers = [channel.frequency_divider for channel in channels]
    if (
        not channels
        or min(min(c.frequency_divider - 1, c.point_count) for c in channels) < 0
        or math.lcm(*dividers) * len(channels) > _MOST_SLOTS
        or (reader.is_compressed and len(reader.channel_compression_headers) != len(channels))
    ):
        raise damaged("Biopac", name)
    return reader


def _gain(channel: Any) -> float:
    """bioread gives a scale of 1 for floats, which are stored in the channel's own unit."""
    scale = channel.raw_scale_factor
    return millivolts(channel.units or "") * (scale if 1e-20 < abs(scale) < 1e20 else 1.0)


def _interleaved(file: SignalFile, start: int, channels: list[Any]) -> list[Joined]:
    """A channel has a slot at each multiple of its divider, until its samples run out.

    So the slots repeat in frames, whose pattern changes wherever a channel ends.
    """
    dividers, counts, widths = np.array(
        [(c.frequency_divider, c.point_count, c.sample_size) for c in channels]
    ).T
    ticks = math.lcm(*dividers.tolist())
    tick, owner = np.nonzero(np.arange(ticks)[:, None] % dividers == 0)
    ends = counts * dividers / ticks
    parts: list[list[tuple[Read, int]]] = [[] for _ in channels]
    for first, last in pairwise(np.unique(np.r_[0, ends // 1, -(-ends // 1)]).astype(int).tolist()):
        live = owner[first * ticks + tick < (counts * dividers)[owner]]
        edges = np.r_[0, np.cumsum(widths[live])]
        frame_bytes = int(edges[-1])
        n_frames = min(last - first, max(file.size - start, 0) // frame_bytes)
        for k in np.unique(live).tolist():
            within, channel = edges[:-1][live == k], channels[k]
            read = Interleaved(file, start, frame_bytes, within, channel.dtype.str, _gain(channel))
            parts[k].append((read, n_frames * within.size))
        start += (last - first) * frame_bytes
    return [Joined(own) for own in parts]


@dataclass(frozen=True, eq=False)
class _ZlibChannel:
    file: SignalFile
    start: int
    n_bytes: int
    n_samples: int
    dtype: np.dtype
    gain: float

    def __call__(self, first: int, last: int) -> np.ndarray:
        return as_floats(_unpacked(self)[first:last]) * self.gain


@lru_cache(maxsize=1)
def _unpacked(channel: _ZlibChannel) -> np.ndarray:
    """zlib cannot start in the middle, so one channel at a time is held whole."""
    size, name = channel.n_samples * channel.dtype.itemsize, channel.file.path.name
    if size > MAX_COMPRESSED_BYTES:
        raise BayesHRVError(
            f"{name}: a compressed channel is limited to {MAX_COMPRESSED_BYTES // 10**6} MB, "
            "unpacked. Save the file without compression."
        )
    try:
        packed = channel.file.read(channel.start, channel.n_bytes)
        data = zlib.decompressobj().decompress(packed, max(size, 1))
    except zlib.error as error:
        raise damaged("Biopac", name) from error
    return np.frombuffer(data, channel.dtype, len(data) // channel.dtype.itemsize)


def _compressed(file: SignalFile, header: Any, channel: Any) -> Joined:
    start, n_bytes = max(header.compressed_data_offset, 0), header.compressed_data_len
    read = _ZlibChannel(file, start, n_bytes, channel.point_count, channel.dtype, _gain(channel))
    return Joined([(read, _unpacked(read).size)])


def _pauses(markers: list[Any]) -> list[tuple[float, float]]:
    """Where recording was resumed, and the seconds lost, if the markers have dates."""
    starts = sorted((m for m in markers if m.type_code == "apnd"), key=lambda m: m.time_index)
    pauses = []
    for before, marker in pairwise([None, *starts]):
        lost_s = 0.0
        if before and before.date_created_utc and marker.date_created_utc:
            passed_s = (marker.date_created_utc - before.date_created_utc).total_seconds()
            lost_s = max(passed_s - (marker.time_index - before.time_index), 0.0)
        if marker.time_index > 0:
            pauses.append((marker.time_index, lost_s))
    return pauses


def read_acq(file: SignalFile, options: Options) -> Recording:
    reader = _read_headers(file, options.name)
    channels, markers = reader.datafile.channels, reader.event_markers or []
    if reader.is_compressed:
        headers = reader.channel_compression_headers
        signals = [_compressed(file, *pair) for pair in zip(headers, channels, strict=True)]
    else:
        signals = _interleaved(file, reader.data_start_offset, channels)
    pauses = _pauses(markers)
    leads = [
        Lead(
            signal,
            signal.n_samples,
            channel.samples_per_second,
            printable(channel.name),
            tuple((round(at_s * channel.samples_per_second), lost_s) for at_s, lost_s in pauses),
        )
        for signal, channel in zip(signals, channels, strict=True)
    ]
    choice = choose_lead(leads, options)
    lead = choice.lead(leads)
    warnings = cut_off(lead.n_samples, channels[choice.index].point_count, "samples")
    if reader.event_markers is None:
        warnings += ("The file's markers cannot be read, so any pauses in it cannot be seen.",)
    notes = [
        Annotation(m.time_index + sum(s for at, s in pauses if at <= m.time_index), 0.0, m.text)
        for m in markers
        if m.text
    ]
    dates = (m.date_created_utc for m in markers if m.type_code == "apnd" and not m.sample_index)
    return detect(lead, choice, options, ["Biopac."], warnings, next(dates, None), sorted(notes))
