"""The byte stream of a WFDB annotation file (the MIT format), decoded as arrays.

Each 16-bit word holds a code in its top 6 bits and a number in the other 10. For a mark, the
number is the samples since the last mark. `wfdb.rdann` reads the same one word at a time, which
would take longer than the fit; the tests hold the two to equal results.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

_SKIP, _SUBTYPE, _AUX = 59, 61, 63  # codes 60 and 62 set fields that say nothing about the beat
_NO_MARK, _COMMENT = 0, 22


@dataclass(frozen=True)
class Marks:
    sample: np.ndarray
    symbol: np.ndarray
    note: list[str]
    subtype: np.ndarray


@cache
def _symbols() -> np.ndarray:
    from wfdb.io.annotation import ann_labels

    known = {label.label_store: label.symbol for label in ann_labels}
    return np.array([known.get(code, "nan") for code in range(64)])


def decode_marks(data: bytes) -> Marks | None:
    """The marks, or None if the stream ends inside an entry."""
    words = np.frombuffer(data, "<u2")[:-1].astype(np.int64)
    code, steps = words >> 10, words & 1023
    is_mark, is_subtype = code < _SKIP, code == _SUBTYPE
    steps[~is_mark] = 0
    texts, end = {}, 0
    for at in np.flatnonzero((code == _SKIP) | (code == _AUX)).tolist():
        if at < end:
            continue  # a word of an earlier entry's payload
        length = int(words[at] & 255)
        end = at + 1 + (2 if code[at] == _SKIP else (length + 1) // 2)
        if end > words.size:
            return None
        is_mark[at:end], is_subtype[at:end], steps[at:end] = False, False, 0
        if code[at] == _SKIP:  # a signed 32-bit step, high word first
            steps[at] = ((words[at + 1] << 16 | words[at + 2]) + 2**31) % 2**32 - 2**31
        else:
            texts[at] = data[2 * at + 2 : 2 * at + 2 + length].decode("latin-1")
    sample = np.cumsum(steps)
    # Comments at sample 0 are the file's own definitions.
    kept = np.flatnonzero(is_mark & (code != _NO_MARK) & ((code != _COMMENT) | (sample != 0)))
    number, note = np.cumsum(is_mark), [""] * kept.size
    owners = number[kept]
    for at, text in texts.items():
        row = int(np.searchsorted(owners, number[at]))
        if row < kept.size and owners[row] == number[at]:
            note[row] = text
    # A subtype is a signed byte that follows its mark, and holds for that mark alone.
    subtype = np.zeros(words.size + 1, np.int8)
    subtype[number[is_subtype]] = words[is_subtype].astype(np.int8)
    return Marks(sample[kept], _symbols()[code[kept]], note, subtype[owners])
