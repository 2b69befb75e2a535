"""The samples of one signal of a WFDB record, in each of the formats of signal(5).

`wfdb.rdrecord` reads no gzipped file and is stricter about headers, so it is left only the formats
that FLAC compresses. The tests hold the two to equal samples.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.devices import damaged
from bayeshrv.io.ecg.signal_file import Interleaved, Read, SignalFile
from bayeshrv.io.ecg.wfdb_header import Header, Signal, find_named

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
    signal: Signal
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


@dataclass(frozen=True, eq=False)
class _Compressed:
    header: Header
    number: int

    def __call__(self, first: int, last: int) -> np.ndarray:
        import wfdb

        signal, record = self.header.signals[self.number], self.header.path.with_suffix("")
        each = signal.per_frame
        try:
            read = wfdb.rdrecord(
                str(record), first // each, -(-last // each), [self.number], smooth_frames=False
            )
        except Exception as error:  # wfdb and libsndfile raise many types
            raise damaged("WFDB signal", signal.file) from error
        return read.e_p_signal[0][first % each :][: last - first] * signal.unit_mv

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
