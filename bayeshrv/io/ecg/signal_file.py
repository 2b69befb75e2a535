"""A file that is read a piece at a time, and readers of interleaved and of joined samples."""

import gzip
import io
import re
import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from pathlib import Path, PureWindowsPath
from typing import Any, Self

import numpy as np

from bayeshrv._files import note_input
from bayeshrv.beats.ecg.lead import Read
from bayeshrv.errors import BayesHRVError
from bayeshrv.io import content

HEAD_BYTES = 8000
_SPAN_BYTES = 1 << 23
_SEEK_BYTES = 1 << 14  # it is quicker to seek over more bytes than these than to read them
_PREFIXES_MV = {"": 1e3, "u": 1e-3, "micro": 1e-3, "n": 1e-6, "nano": 1e-6}


def fingerprint(path: Path) -> tuple[int, ...]:
    """What changes when a file is replaced or written to. It is empty if there is no file."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return ()
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns


def find_companion(header: Path, named: str, suffix: str) -> tuple[Path | None, tuple[str, ...]]:
    """The file that a header names, and any warning. `suffix` is the usual one of such files.

    Files are renamed without their headers being edited, so the header's namesake comes first.
    """
    written = PureWindowsPath(named)
    stem = Path(header.name.removesuffix(".gz")).stem
    namesake, usual = stem + (written.suffix or suffix), (stem + suffix, stem + suffix.upper())
    names = (namesake, written.as_posix(), written.name, *usual)
    found = [path for name in names if fingerprint(path := header.parent / name) and path.is_file()]
    if len(found) > 1 and found[1].name == written.name and not found[0].samefile(found[1]):
        return found[0], (f"The header names {written.name}, but its namesake {namesake} is read.",)
    return next(iter(found), None), ()


@dataclass(frozen=True, eq=False)
class SignalFile:
    """No handle stays open and nothing is mapped, so a long file costs no memory.

    A pipe can be read only once, so its bytes are held in `piped`.
    """

    path: Path
    identity: tuple[int, ...]
    piped: bytes | None = None

    @classmethod
    def at(cls, path: Path) -> Self:
        note_input(path)
        piped = None if path.is_file() else content.read_bytes(path)
        return cls(path.absolute(), fingerprint(path), piped)

    def __getstate__(self) -> dict[str, Any]:
        """The cached bytes are left out, since a header may name the patient."""
        return {"path": self.path, "identity": self.identity, "piped": self.piped}

    def check_unchanged(self) -> None:
        now = fingerprint(self.path)
        # A file that only grows is still being recorded, and keeps what it held.
        grown = now[:2] == self.identity[:2] and now[2:3] > self.identity[2:3]
        if self.piped is None and now != self.identity and not grown:
            raise BayesHRVError(
                f"{self.path}: it has changed or gone since it was opened. Read it again."
            )

    @contextmanager
    def _stored(self) -> Iterator[Any]:
        if self.piped is not None:
            yield io.BytesIO(self.piped)
            return
        self.check_unchanged()
        try:
            with self.path.open("rb") as stream:
                yield stream
        except (OSError, zlib.error) as error:
            raise BayesHRVError(
                f"{self.path}: cannot be read ({error}). Copy or export it again."
            ) from error

    @cached_property
    def is_gzipped(self) -> bool:
        with self._stored() as stream:
            return stream.read(3) == b"\x1f\x8b\x08"

    @contextmanager
    def stream(self) -> Iterator[Any]:
        """The unpacked bytes in order. Reading a cut-off gzip file ends in an `EOFError`."""
        with self._stored() as stored:
            yield gzip.GzipFile(fileobj=stored) if self.is_gzipped else stored

    def _unpack(self, most: int) -> bytes:
        data = io.BytesIO()
        with self.stream() as stream:
            try:
                while data.tell() < most and (block := stream.read1(min(most, _SPAN_BYTES))):
                    data.write(block)
            except EOFError:
                pass  # the formats see for themselves that samples are missing
        return data.getvalue()

    @cached_property
    def head(self) -> bytes:
        return self._unpack(HEAD_BYTES)[:HEAD_BYTES]

    @cached_property
    def _unpacked(self) -> bytes:
        """A gzip file cannot be read from the middle, so it is held whole."""
        data = self._unpack(content.MAX_BYTES + 1)
        if len(data) > content.MAX_BYTES:
            raise BayesHRVError(
                f"{self.path.name}: a gzipped signal is limited to {content.MAX_BYTES // 10**6} "
                "MB, unpacked. Unpack it, and it may be of any size."
            )
        return data

    @property
    def size(self) -> int:
        if self.is_gzipped:
            return len(self._unpacked)
        return self.identity[2] if self.piped is None else len(self.piped)

    def pieces(self, starts: Iterable[int], length: int) -> Iterator[bytes]:
        with io.BytesIO(self._unpacked) if self.is_gzipped else self._stored() as stream:
            for start in starts:
                stream.seek(start)
                yield stream.read(length)

    def read(self, start: int, length: int) -> bytes:
        return b"".join(self.pieces([start], max(min(length, self.size - start), 0)))


@dataclass(frozen=True, eq=False)
class Interleaved:
    """One signal among others, in frames of `frame_bytes`. `within` is where it lies in a frame."""

    file: SignalFile
    start: int
    frame_bytes: int
    within: range | np.ndarray
    dtype: str  # NumPy's name, or "<i3"
    gain: float = 1.0
    invalid: int | None = None

    def _frames(self, frame: int, count: int, within: range | np.ndarray) -> np.ndarray:
        """A strided view picks the samples out of the bytes. Past the file's end lie zeros."""
        dtype = np.dtype("<i4" if self.dtype == "<i3" else self.dtype)
        low, width, step = int(within[0]), int(within[-1] - within[0]) + 1, self.frame_bytes
        start, length = self.start + frame * step + low, width - 1 + dtype.itemsize
        if step - length > _SEEK_BYTES:
            pieces = self.file.pieces(range(start, start + count * step, step), length)
            data, step = b"".join(pieces), length
        else:
            data = self.file.read(start, (count - 1) * step + length)
        data = data.ljust((count - 1) * step + length, b"\0")
        at_each_byte = np.ndarray((count, width), dtype, data, strides=(step, 1))
        columns = slice(None, None, within.step) if isinstance(within, range) else within - low
        return at_each_byte[:, columns].flatten()

    def digital(self, first: int, last: int) -> np.ndarray:
        """The samples as they are stored."""
        each, blocks = len(self.within), []
        while first < last:
            frame, rank = divmod(first, each)
            count = 1 if rank else min((last - first) // each, _SPAN_BYTES // self.frame_bytes) or 1
            blocks.append(self._frames(frame, count, self.within[rank : rank + last - first]))
            first += blocks[-1].size
        raw = np.concatenate(blocks) if blocks else np.empty(0, int)
        return raw << 8 >> 8 if self.dtype == "<i3" else raw

    def __call__(self, first: int, last: int) -> np.ndarray:
        raw = self.digital(first, last)
        values = as_floats(raw)
        if self.invalid is not None:
            values[raw == self.invalid] = np.nan
        return values * self.gain


class Joined:
    """Parts of a signal one after another, each with its number of samples."""

    def __init__(self, parts: list[tuple[Read, int]]) -> None:
        self._reads = [read for read, _ in parts]
        self._edges = [0, *accumulate(size for _, size in parts)]
        self.n_samples = self._edges[-1]

    def __call__(self, first: int, last: int) -> np.ndarray:
        pieces, last = [np.empty(0)], min(last, self.n_samples)
        while first < last:
            part = bisect_right(self._edges, first) - 1
            start, upto = self._edges[part], min(self._edges[part + 1], last)
            pieces.append(self._reads[part](first - start, upto - start))
            first = upto
        return np.concatenate(pieces)


def count_readable(read: Read, stated: int, size: int = 1) -> int:
    """How many of the `stated` frames of `size` samples a library can read from a cut-off file."""

    def is_missing(frame: int) -> bool:
        try:
            return not read(frame * size, frame * size + 1).size
        except BayesHRVError:
            return True

    is_cut_off = stated and is_missing(stated - 1)
    return bisect_left(range(stated), True, key=is_missing) if is_cut_off else stated


def as_floats(raw: np.ndarray, dtype: type = float) -> np.ndarray:
    """Values that no converter gives count as missing, so that no sum of squares overflows."""
    if raw.dtype.kind != "f":
        return raw.astype(dtype)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(np.abs(raw) < 1e30, raw, np.nan).astype(dtype, copy=False)


def millivolts(unit: str) -> float:
    """The mV in a unit, so that two electrodes can be subtracted. It is 1 for an unknown unit."""
    match = re.fullmatch(r"(.*?) ?v(olts?)?", unit.strip(" \0").lower())
    if match and not match[1].isascii():  # the micro sign, in whichever encoding
        return 1e-3
    return _PREFIXES_MV.get(match[1], 1.0) if match else 1.0
