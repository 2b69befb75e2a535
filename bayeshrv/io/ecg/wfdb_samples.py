"""The samples of one signal of a WFDB record, in each of the formats of signal(5).

`wfdb.rdrecord` refuses a cut-off file and parses the header for every piece, so it reads only the
formats that FLAC compresses. The tests hold the two to equal samples.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.devices import damaged
from bayeshrv.io.ecg.signal_file import Read, SignalFile
from bayeshrv.io.ecg.wfdb_header import Header, Signal, find_named

# By format: the bits of a sample, and so many samples in so many bytes.
_LAYOUTS = {
    8: (8, 1, 1), 80: (8, 1, 1), 16: (16, 1, 2), 61: (16, 1, 2), 160: (16, 1, 2), 24: (24, 1, 3),
    32: (32, 1, 4), 212: (12, 2, 3), 310: (10, 3, 4), 311: (10, 3, 4),
}  # fmt: skip
_FLAC = (508, 516, 524)
_DIFFERENCES, _BIG_ENDIAN, _OFFSET_BINARY = 8, 61, (80, 160)


def _digital(file: SignalFile, signal: Signal, index: np.ndarray) -> np.ndarray:
    """The samples at these places in the file's stream of all signals."""
    bits, n_samples, n_bytes = _LAYOUTS[signal.format]
    group, rank = np.divmod(index, n_samples)
    dtype = ">u2" if signal.format == _BIG_ENDIAN else "<u4"
    word = file.take(signal.start + n_bytes * group, dtype).astype(np.int64)
    if signal.format == 212:
        word = np.where(rank, (word >> 4 & 0xF00) | (word >> 16 & 0xFF), word)
    elif signal.format == 310:
        word = np.choose(rank, (word >> 1, word >> 17, (word >> 11 & 31) | (word >> 27 << 5)))
    elif signal.format == 311:
        word >>= 10 * rank
    half = 1 << bits - 1
    word &= 2 * half - 1
    return (word if signal.format in _OFFSET_BINARY else word ^ half) - half


@dataclass(frozen=True, eq=False)
class _Packed:
    file: SignalFile
    signal: Signal
    before: int  # the samples of other signals that precede it in a frame
    frame_size: int

    def __call__(self, first: int, last: int) -> np.ndarray:
        signal = self.signal
        frame, rank = np.divmod(np.arange(first, last), signal.per_frame)
        raw = _digital(
            self.file, signal, (frame + signal.skew) * self.frame_size + self.before + rank
        )
        if signal.format == _DIFFERENCES:  # each piece starts from its own level, which is harmless
            return np.cumsum(raw) / signal.gain
        invalid = -(1 << _LAYOUTS[signal.format][0] - 1)
        return np.where(raw == invalid, np.nan, (raw - signal.baseline) / signal.gain)


@dataclass(frozen=True, eq=False)
class _Compressed:
    header: Header
    number: int

    def __call__(self, first: int, last: int) -> np.ndarray:
        import wfdb

        each, record = self.header.signals[self.number].per_frame, self.header.path.with_suffix("")
        try:
            read = wfdb.rdrecord(
                str(record), first // each, -(-last // each), [self.number], smooth_frames=False
            )
        except Exception as error:  # wfdb and libsndfile raise many types
            raise damaged("WFDB signal", self.header.signals[self.number].file) from error
        return read.e_p_signal[0][first % each :][: last - first]

    def lacks(self, frame: int) -> bool:
        each = self.header.signals[self.number].per_frame
        try:
            return not self(frame * each, frame * each + 1).size
        except BayesHRVError:
            return True


def open_signal(header: Header, number: int) -> tuple[Read, int] | None:
    """How to read a signal and how many frames its file holds, or None if there is no file."""
    signal = header.signals[number]
    path = find_named(header.path, signal.file)
    if path is None or signal.format == 0:
        return None
    file = SignalFile.at(path)
    if signal.format in _FLAC:
        read, frames = _Compressed(header, number), range(header.n_frames)
        is_whole = frames and not read.lacks(frames[-1])
        return read, len(frames) if is_whole else bisect_left(frames, True, key=read.lacks)
    if signal.format not in _LAYOUTS:
        raise BayesHRVError(
            f"{header.path.name}: {signal.format} is not one of WFDB's signal formats. Convert "
            "the record to format 16."
        )
    sizes = [other.per_frame * (other.file == signal.file) for other in header.signals]
    _, n_samples, n_bytes = _LAYOUTS[signal.format]
    held = max(file.size - signal.start, 0) * n_samples // n_bytes // sum(sizes)
    return _Packed(file, signal, sum(sizes[:number]), sum(sizes)), held
