"""The byte stream of a WFDB annotation file (the MIT format), decoded as arrays.

Each 16-bit word holds a code in its top 6 bits and a number in the other 10. For a mark, the
number is the samples since the last mark. `wfdb.rdann` reads the same one word at a time, which
would take longer than the fit; the tests check that the two agree.
"""

from dataclasses import dataclass

import numpy as np

_SKIP, _SUBTYPE, _CHANNEL, _AUX = 59, 61, 62, 63  # code 60 sets a field that is not used here
_NO_MARK, _COMMENT = 0, 22
# WFDB's symbol for each code, with _ for one that has none. Importing them takes half a second.
_CODES = ' NLRaVFJASEj/Q~_|_sT*D"=pB^t+u?![]en@xf()r'.ljust(64, "_")
_SYMBOLS = np.array(["nan" if symbol == "_" else symbol for symbol in _CODES])


@dataclass(frozen=True)
class Marks:
    sample: np.ndarray
    symbol: np.ndarray
    note: list[str]
    subtype: np.ndarray
    channel: np.ndarray
    known_share: float  # of the marks, those with one of WFDB's own codes


def decode_marks(data: bytes) -> Marks | None:
    """The marks, or None if the stream ends inside an entry."""
    words = np.frombuffer(data, "<u2")[:-1].astype(np.int64)
    code, steps = words >> 10, words & 1023
    is_mark, is_entry = code < _SKIP, np.ones(words.size, bool)
    steps[~is_mark] = 0
    texts, end = {}, 0
    for at in np.flatnonzero((code == _SKIP) | (code == _AUX)).tolist():
        if at < end:
            continue  # a word of an earlier entry's payload
        length = int(words[at] & 255)
        end = at + 1 + (2 if code[at] == _SKIP else (length + 1) // 2)
        if end > words.size:
            return None
        is_mark[at:end], is_entry[at:end], steps[at:end] = False, False, 0
        if code[at] == _SKIP:  # a signed 32-bit step, high word first
            steps[at] = ((words[at + 1] << 16 | words[at + 2]) + 2**31) % 2**32 - 2**31
        else:
            texts[at] = data[2 * at + 2 : 2 * at + 2 + length].decode("latin-1")
    sample = np.cumsum(steps)
    # Comments at sample 0 are the file's own definitions.
    kept = np.flatnonzero(is_mark & (code != _NO_MARK) & ((code != _COMMENT) | (sample != 0)))
    number, note = np.cumsum(is_mark), [""] * kept.size
    owners = number[kept]
    noted = number[list(texts)]
    rows = np.searchsorted(owners, noted)
    for row, owned, text in zip(
        rows, np.append(owners, -1)[rows] == noted, texts.values(), strict=True
    ):
        if owned:
            note[row] = text
    # A subtype is a signed byte that follows its mark, and holds for that mark alone.
    is_subtype, is_channel = is_entry & (code == _SUBTYPE), is_entry & (code == _CHANNEL)
    subtype = np.zeros(words.size + 1, np.int8)
    subtype[number[is_subtype]] = words[is_subtype].astype(np.int8)
    # A channel follows its mark too, but holds until the next is given.
    channels = np.r_[0, words[is_channel] & 255]
    channel = channels[np.searchsorted(number[is_channel], owners, side="right")]
    symbol = _SYMBOLS[code[kept]]
    known_share = int((symbol != "nan").sum()) / max(int(is_mark.sum()), 1)
    return Marks(sample[kept], symbol, note, subtype[owners], channel, known_share)
