"""Validation of the structure of MATLAB files before version 7.3, ahead of `scipy.io.loadmat`.

SciPy allocates what a file declares and unpacks without a limit, and an element of the wrong type
can crash it. The layouts are those of MathWorks' "MAT-File Format".
"""

import math
import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from bayeshrv.io import content
from bayeshrv.io.reader_errors import check_limit

MAX_ARRAYS, MAX_DEPTH = 200_000, 32
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX = 0x800
_V4_ITEM_SIZES = (8, 4, 4, 2, 2, 1)


class DamagedMat(Exception):
    """The bytes break the format."""


@dataclass
class Budget:
    """What has been unpacked so far, against the limits."""

    name: str
    n_bytes: int = 0
    n_arrays: int = 0

    def spend(self, n_bytes: int = 0, n_arrays: int = 0, depth: int = 0) -> None:
        self.n_bytes += n_bytes
        self.n_arrays += n_arrays
        content.check_size(self.n_bytes, self.name)
        check_limit(self.n_arrays, MAX_ARRAYS, "MATLAB arrays, cells and fields", self.name)
        check_limit(depth, MAX_DEPTH, "levels of nesting", self.name)


def _v4_end(data: bytes, at: int) -> int | None:
    """Where the version 4 matrix that starts at `at` ends, if one does start there."""
    for order, machine in (("<", 0), (">", 1)) if len(data) >= at + 22 else ():
        kind, rows, columns, imaginary, length = struct.unpack_from(f"{order}5I", data, at)
        known = kind // 100 == 10 * machine and kind // 10 % 10 < 6 and kind % 10 < 3
        name = data[at + 20 : at + 20 + min(length, 256)]
        if known and imaginary < 2 and re.fullmatch(rb"[A-Za-z_][ -~]*\0+", name):
            size = rows * columns * (1 + imaginary) * _V4_ITEM_SIZES[kind // 10 % 10]
            return at + 20 + length + size
    return None


def version(data: bytes) -> str | None:
    """It is "4", "5" (also for versions 6 and 7) or "7.3", or None for another kind of file."""
    if data[124:128] in (b"\0\1IM", b"\1\0MI") or data.startswith(b"MATLAB 5.0 MAT-file"):
        return "5"
    if data[124:128] in (b"\0\2IM", b"\2\0MI") or data.startswith(b"MATLAB 7.3 MAT-file"):
        return "7.3"
    return "4" if _v4_end(data, 0) else None


def check_v4(data: bytes, budget: Budget) -> None:
    at = 0
    while at < len(data):
        end = _v4_end(data, at)
        if end is None or end > len(data):
            raise DamagedMat
        budget.spend(n_arrays=1)
        at = end


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # a small element shares its 8 bytes with its tag
            kind, size, start, end = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            if size > 4 or kind not in _DATA_TYPES:
                raise DamagedMat
        else:
            start = at + 8
            end = start + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > len(data):
            raise DamagedMat
        yield kind, data[start : start + size]
        at = end


def _check_matrix(body: memoryview, order: str, budget: Budget, depth: int) -> None:
    budget.spend(n_arrays=1, depth=depth)
    parts: list[memoryview] = []
    n_nested = 0
    for kind, part in _elements(body, order):
        if kind == _MATRIX:
            _check_matrix(part, order, budget, depth + 1)
            n_nested += 1
        elif kind in _DATA_TYPES and not n_nested and len(parts) < 8:
            parts.append(part)
        else:
            raise DamagedMat
    if not body:
        return
    flags, _ = struct.unpack(f"{order}II", parts[0])
    kind, n_planes = flags & 0xFF, 2 if flags & _COMPLEX else 1
    if kind == _OPAQUE:
        is_valid = (len(parts), n_nested) == (4, 1)
    else:
        size = math.prod(struct.unpack_from(f"{order}{min(len(parts[1]) // 4, 32)}I", parts[1]))
        if kind in (_STRUCT, _OBJECT):
            n_fields = len(parts[-1]) // max(struct.unpack(f"{order}I", parts[-2])[0], 1)
            budget.spend(n_arrays=0 if n_nested else size + n_fields)
            is_valid = (len(parts), n_nested) == (5 + (kind == _OBJECT), size * n_fields)
        elif kind in (_CELL, _FUNCTION):
            is_valid = (len(parts), n_nested) == (3, size)
        else:
            budget.spend(n_bytes=4 * size if kind == _CHAR else 0)
            is_valid = (len(parts), n_nested) == (3 + n_planes + 2 * (kind == _SPARSE), 0)
    if not is_valid:
        raise DamagedMat


def check_v5(data: bytes, budget: Budget) -> None:
    order = "<" if data[126:128] == b"IM" else ">"
    for kind, body in _elements(memoryview(data)[128:], order):
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, content.MAX_BYTES + 1)
            content.check_size(len(unpacked), budget.name)
            kind, body = next(_elements(memoryview(unpacked), order))
        if kind != _MATRIX:
            raise DamagedMat
        budget.spend(n_bytes=len(body))
        _check_matrix(body, order, budget, 0)
