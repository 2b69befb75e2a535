"""WFDB records: each signal as one lead, through all of the record's files and segments.

The samples are in one of the formats of signal(5). `wfdb.rdrecord` reads no gzipped file, and no
part of a record whose header omits its length or has an impossible date. So it is left only the
formats that FLAC compresses. The tests hold the two to equal samples.
"""

import math
from dataclasses import dataclass
from datetime import time
from functools import partial
from pathlib import Path

import numpy as np

from bayeshrv._wording import list_first_few
from bayeshrv.beats.ecg.lead import Lead, Read
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.ecg.choice import choose_lead
from bayeshrv.io.ecg.detection import ask_for_rate, cut_off, detect
from bayeshrv.io.ecg.signal_file import Interleaved, Joined, SignalFile, count_readable
from bayeshrv.io.ecg.wfdb_header import Header, SignalSpec, find_named, read_header
from bayeshrv.io.options import Options
from bayeshrv.io.reader_errors import damaged
from bayeshrv.recording import Recording
from bayeshrv.recording.units import check_rate

type Segment = tuple[Header | None, int]  # None where nothing was recorded, and its frames

# By format: the bits of a sample, and so many samples in so many bytes.
_LAYOUTS = {
    8: (8, 1, 1), 80: (8, 1, 1), 16: (16, 1, 2), 61: (16, 1, 2), 160: (16, 1, 2), 24: (24, 1, 3),
    32: (32, 1, 4), 212: (12, 2, 3), 310: (10, 3, 4), 311: (10, 3, 4),
}  # fmt: skip
_FLAC = (508, 516, 524)
_DIFFERENCES, _BIG_ENDIAN, _OFFSET_BINARY = 8, 61, (80, 160)


def _unpack(word: np.ndarray, rank: np.ndarray, code: int) -> np.ndarray:
    """Each sample, from the word that holds it and its rank among that word's samples."""
    bits = _LAYOUTS[code][0]
    if code == 212:
        word = np.where(rank, (word >> 4 & 0xF00) | (word >> 16 & 0xFF), word)
    elif code == 310:
        word = np.choose(rank, (word >> 1, word >> 17, (word >> 11 & 31) | (word >> 27 << 5)))
    elif code == 311:
        word >>= 10 * rank
    elif code in _OFFSET_BINARY:
        word ^= 1 << bits - 1
    return word << 32 - bits >> 32 - bits  # sign extension


@dataclass(frozen=True, eq=False)
class _Packed:
    file: SignalFile
    signal: SignalSpec
    before: int  # the samples of other signals that precede it in a frame
    frame_size: int

    def __call__(self, first: int, last: int) -> np.ndarray:
        signal, (bits, n_samples, n_bytes) = self.signal, _LAYOUTS[self.signal.format]
        first, last = (at + signal.skew * signal.per_frame for at in (first, last))
        # With n samples to a word, the layout repeats every n frames.
        places = np.arange(n_samples)[:, None] * self.frame_size + np.arange(signal.per_frame)
        group, rank = np.divmod(self.before + places.ravel(), n_samples)
        dtype = ">u2" if signal.format == _BIG_ENDIAN else "<i4"
        words = Interleaved(
            self.file, signal.start, n_bytes * self.frame_size, n_bytes * group, dtype
        ).digital(first, last)
        rank = np.tile(np.roll(rank, -first).astype(np.int8), words.size // rank.size + 1)
        raw = _unpack(words.astype(np.int32), rank[: words.size], signal.format)
        scale = signal.unit_mv / signal.gain
        if signal.format == _DIFFERENCES:  # each piece starts from its own level, which is harmless
            return np.cumsum(raw) * scale
        values = (raw - float(signal.baseline)) * scale
        values[raw == -(1 << bits - 1)] = np.nan
        return values


def _read_flac(header: Header, number: int, first: int, last: int) -> np.ndarray:
    import wfdb

    signal, record = header.signals[number], str(header.path.with_suffix(""))
    each = signal.per_frame
    try:
        read = wfdb.rdrecord(record, first // each, -(-last // each), [number], smooth_frames=False)
    except Exception as error:  # wfdb and libsndfile raise many types
        raise damaged("WFDB signal", signal.file) from error
    return read.e_p_signal[0][first % each :][: last - first] * signal.unit_mv


def open_signal(header: Header, number: int) -> tuple[Read, int] | None:
    """How to read a signal and how many frames its file holds, or None if there is no file."""
    signal = header.signals[number]
    path = find_named(header.path, signal.file)
    if path is None or signal.format == 0:
        return None
    file = SignalFile.at(path)
    if signal.format in _FLAC:
        read = partial(_read_flac, header, number)
        return read, count_readable(read, header.n_frames, signal.per_frame)
    if signal.format not in _LAYOUTS:
        raise BayesHRVError(
            f"{header.path.name}: {signal.format} is not one of WFDB's signal formats. Convert "
            "the record to format 16."
        )
    sizes = [other.per_frame * (other.file == signal.file) for other in header.signals]
    _, n_samples, n_bytes = _LAYOUTS[signal.format]
    held = max(file.size - signal.start, 0) * n_samples // n_bytes // sum(sizes)
    return _Packed(file, signal, sum(sizes[:number]), sum(sizes)), held


def _segments(record: Header) -> tuple[list[Segment], list[str]]:
    """The segments, and the names of the headers that are missing."""
    if not record.segments:
        return [(record, record.n_frames)], []
    segments, missing = list[Segment](), []
    for name, n_frames in record.segments:
        path = None if name == "~" else find_named(record.path, f"{name}.hea")
        segments.append((read_header(path) if path else None, n_frames))
        if path is None and name != "~":
            missing.append(f"{name}.hea")
    return segments, missing


class _Track:
    """One signal through the segments. Where a segment lacks it, the lead has a break."""

    def __init__(self, layout: Header, number: int, record: Header) -> None:
        self._signal, self._number = layout.signals[number], number
        self._in_segments = bool(record.segments)
        # A first segment of no length only lists the signals, which the others hold in any order.
        self._by_label = self._in_segments and record.segments[0][1] == 0
        self._parts: list[tuple[Read, int]] = []
        self._lost_frames: dict[int, int] = {}
        self._n_samples = 0
        self.held = self.stated = 0
        self.missing: list[str] = []

    def _place_in(self, header: Header) -> int | None:
        wanted = self._signal
        places = (
            k
            for k, signal in enumerate(header.signals)
            if (signal.label == wanted.label if self._by_label else k == self._number)
            and signal.per_frame == wanted.per_frame
        )
        return next(places, None)

    def add(self, header: Header | None, n_frames: int) -> None:
        place = self._place_in(header) if header else None
        usable = 0
        if header and place is not None and (n_frames or not self._in_segments):
            signal = header.signals[place]
            if opened := open_signal(header, place):
                n_frames = n_frames or opened[1]
                self.held += min(opened[1], n_frames)
                self.stated += n_frames
                usable = max(min(opened[1] - signal.skew, n_frames), 0)
                self._parts.append((opened[0], usable * signal.per_frame))
                self._n_samples += usable * signal.per_frame
            elif signal.format:
                self.missing.append(signal.file)
        if lost := n_frames - usable:
            self._lost_frames[self._n_samples] = self._lost_frames.get(self._n_samples, 0) + lost

    def lead(self, frames_hz: float) -> Lead:
        lost = self._lost_frames.items()
        return Lead(
            Joined(self._parts),
            self._n_samples,
            frames_hz * self._signal.per_frame,
            self._signal.label or f"signal {self._number + 1}",
            tuple((at, n / frames_hz) for at, n in lost if at < self._n_samples),
        )


def _absent(missing: list[str], name: str) -> BayesHRVError:
    return BayesHRVError(
        f"{name}: the record's signal is in {list_first_few(missing)}, which is missing. Put it, "
        "or the beat annotations, beside the header."
    )


def read_record(header: Path, named: Path, options: Options) -> Recording:
    """`named` is the file that the user gave: the header, or one of the signal files."""
    record = read_header(header)
    segments, missing = _segments(record)
    layout = next((segment for segment, _ in segments if segment), None)
    if layout is None:
        raise _absent(missing or ["a segment"], options.name)
    frames_hz = record.rate_hz
    if math.isnan(frames_hz):
        if options.rate is None:
            raise ask_for_rate(options.name)
        frames_hz = check_rate(options.rate, options.name)
    tracks = [_Track(layout, number, record) for number in range(len(layout.signals))]
    for track in tracks:
        for segment in segments:
            track.add(*segment)
    leads = [track.lead(frames_hz) for track in tracks]
    if tracks and all(track.missing and not track.held for track in tracks):
        raise _absent(tracks[0].missing, options.name)
    in_named = [k for k, s in enumerate(layout.signals) if s.file == named.name.removesuffix(".gz")]
    choice = choose_lead(leads, options, in_named)
    track, lead = tracks[choice.index], choice.lead(leads)
    warnings = [*cut_off(track.held, track.stated, "frames")]
    if missing := missing + track.missing:
        if not lead.n_samples:
            raise _absent(missing, options.name)
        warnings.append(f"{len(missing)} file(s) are missing: {list_first_few(missing)}.")
    notes = [f"WFDB signals, in {len(segments)} segments." if record.segments else "WFDB signals."]
    if isinstance(start := record.start_time, time):
        notes.append(f"The record starts at {start:%H:%M:%S}, on a day that it does not state.")
    return detect(lead, choice, options, notes, warnings, start)
