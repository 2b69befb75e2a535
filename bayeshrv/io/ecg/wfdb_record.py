"""WFDB records: each signal as one lead, through all of the record's files and segments."""

import math
from datetime import time
from pathlib import Path

from bayeshrv._wording import list_first_few
from bayeshrv.beats.ecg.lead import Lead
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.ecg.choice import choose_lead
from bayeshrv.io.ecg.detection import ask_for_rate, cut_off, detect
from bayeshrv.io.ecg.signal_file import Joined, Read
from bayeshrv.io.ecg.wfdb_header import Header, find_named, read_header
from bayeshrv.io.ecg.wfdb_samples import open_signal
from bayeshrv.io.options import Options
from bayeshrv.recording import Recording
from bayeshrv.recording.units import check_rate

type Segment = tuple[Header | None, int]  # None where nothing was recorded, and its frames


def _segments(record: Header) -> tuple[list[Segment], list[str]]:
    """The segments, and the names of the headers that are missing."""
    if not record.segments:
        return [(record, record.n_frames)], []
    segments, missing = list[Segment](), []
    for name, n_frames in record.segments:
        path = None if name == "~" else find_named(record.path, f"{name}.hea")
        segments.append((read_header(path) if path else None, n_frames))
        missing += [f"{name}.hea"] * (path is None and name != "~")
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
    notes = [f"WFDB signals{f', in {len(segments)} segments' * bool(record.segments)}."]
    if isinstance(start := record.start_time, time):
        notes.append(f"The record starts at {start:%H:%M:%S}, on a day that it does not state.")
    return detect(lead, choice, options, notes, warnings, start)
