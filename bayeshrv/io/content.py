"""A file's bytes, unpacked within the size limit, and its text in whatever encoding."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from bayeshrv._files import note_input
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.reader_errors import check_limit
from bayeshrv.recording import assemble

MAX_BYTES = 250_000_000
ZIP_MAGIC = b"PK\3\4"
_LINE = re.compile(r"([^\r\n]*)(?:\r*\n|\r|\Z)")
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_size(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise BayesHRVError(
            f"{name}: larger than the limit of {MAX_BYTES // 10**6} MB, unpacked. "
            "Split it, or export the intervals alone."
        )


def read_bytes(path: Path) -> bytes:
    note_input(path)
    try:
        check_size(path.stat().st_size, path.name)
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b\x08"):
            with gzip.open(path) as stream:
                # Measured before it is kept, so that a decompression bomb costs no memory.
                while stream.read(1 << 24):
                    check_size(stream.tell(), path.name)
            data = gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise BayesHRVError(
            f"{path}: cannot be read ({error}). Copy or export it again."
        ) from error
    if not data.strip():
        raise BayesHRVError(
            f"{path}: the file is empty. Give a file of RR intervals or beat times."
        )
    return data


def marked_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, where a byte-order mark or a high share of NUL bytes shows it."""
    marked = next((encoding for bom, encoding in _BOMS if data.startswith(bom)), None)
    head = data[:2000]
    if not marked and head.count(0) > 0.4 * len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return marked


def decode(data: bytes) -> str | None:
    """The text, or None for a binary file."""
    marked = marked_encoding(data)
    for encoding in [marked] if marked else ["utf-8-sig", "cp1252", "latin-1"]:
        try:
            text = data.decode(encoding).rstrip("\0\x1a")
        except UnicodeDecodeError:
            continue
        control = sum(c < " " and c not in "\t\r\n\f" for c in text[:4000])
        return None if control > 0.01 * len(text[:4000]) else text.replace("\ufeff", "")
    return None


def numbered_lines(text: str, name: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, with their numbers from 1."""
    n_lines = text.count("\n") or text.count("\r")
    check_limit(n_lines, assemble.MAX_INTERVALS + assemble.MAX_INTERVALS // 100, "lines", name)
    lines = enumerate((match[1] for match in _LINE.finditer(text)), 1)
    return ((number, line) for number, line in lines if line.strip())
