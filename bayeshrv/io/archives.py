"""Zip files, recognised by their members, and Apple Health exports, which are streamed."""

import gzip
import io
import lzma
import zipfile
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

from bayeshrv.errors import BayesHRVError
from bayeshrv.io import apple_health
from bayeshrv.io.content import MAX_BYTES, ZIP_MAGIC
from bayeshrv.io.ecg import unisens
from bayeshrv.io.ecg.signal_file import SignalFile
from bayeshrv.io.options import Options
from bayeshrv.io.reader_errors import check_limit, damaged, failing_as
from bayeshrv.io.table.workbook import read_workbook
from bayeshrv.io.unsupported import EXPORT, UNPACK, refusal
from bayeshrv.recording import Recording

MAX_MEMBERS = 200_000
_HEAD = 4096
_MOST_SNIFFED = 50
_ENCRYPTED = 1
_EMPTY_ZIP = b"PK\5\6"
_BROKEN = (
    zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, UnicodeDecodeError,
    NotImplementedError,
)  # fmt: skip
_AS_XLSX = "Save it as .xlsx or CSV."
_BY_MEMBER = {
    "xl/workbook.bin": ("a binary workbook (.xlsb)", _AS_XLSX),
    "content.xml": ("an OpenDocument file", _AS_XLSX),
    "Index/Document.iwa": ("an Apple Numbers, Pages or Keynote file", _AS_XLSX),
    "word/document.xml": ("a Word document", "Save the intervals as plain text."),
    "ppt/presentation.xml": ("a PowerPoint presentation", EXPORT),
}


def is_zip(head: bytes) -> bool:
    return head.startswith((ZIP_MAGIC, _EMPTY_ZIP))


def _can_stream(member: zipfile.ZipInfo) -> bool:
    """zipfile unpacks only these two methods a block at a time."""
    is_plain = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    return is_plain and not member.flag_bits & _ENCRYPTED


def _read_health_member(archive: zipfile.ZipFile, options: Options) -> Recording | None:
    """The export's name follows the phone's language, so the largest XML members are looked at."""
    members = [m for m in archive.infolist() if m.filename.lower().endswith(".xml")]
    largest = sorted(members, key=lambda m: -m.file_size)[:_MOST_SNIFFED]
    for member in filter(_can_stream, largest):
        with archive.open(member) as stream:
            if apple_health.is_export(stream.read(_HEAD)):
                apple_health.check_size(member.file_size, options.name)
                stream.seek(0)
                return apple_health.read_export(stream, options)
    return None


def _read_unisens(archive: zipfile.ZipFile, options: Options) -> Recording | None:
    """One Unisens recording, at any depth. Its members are held in memory."""
    members = {
        PurePosixPath(member.filename.replace("\\", "/")): member
        for member in filter(_can_stream, archive.infolist())
    }
    descriptors = [path for path in members if path.name.lower() == unisens.DESCRIPTOR]
    if len(descriptors) != 1:
        return None
    if sum(member.file_size for member in members.values()) > MAX_BYTES:
        raise BayesHRVError(
            f"{options.name}: a zipped Unisens recording is limited to {MAX_BYTES // 10**6} MB, "
            f"unpacked. Unpack it, and name its {unisens.DESCRIPTOR}."
        )

    @cache
    def open_entry(name: str) -> SignalFile | None:
        if (member := members.get(descriptors[0].parent / name)) is None:
            return None
        with archive.open(member) as stream:
            return SignalFile(Path(name), (), stream.read(member.file_size))

    return unisens.read_unisens(descriptors[0].name, open_entry, options)


def read_streamed(file: SignalFile, options: Options) -> Recording | None:
    """An Apple Health export, which may be larger than memory, or None for any other file."""
    if file.piped is not None:  # it is in memory already
        return None
    with suppress(*_BROKEN):  # reading the file whole meets the same fault, and names it
        if apple_health.is_export(file.head):
            apple_health.check_size(file.path.stat().st_size, options.name)
            with gzip.open(file.path) if file.is_gzipped else file.path.open("rb") as stream:
                return apple_health.read_export(stream, options)
        if is_zip(file.head) and not file.is_gzipped:
            with zipfile.ZipFile(file.path) as archive:
                return _read_health_member(archive, options)
    return None


def read_zip(data: bytes, options: Options) -> Recording:
    check_limit(data.count(b"PK\1\2"), MAX_MEMBERS, "files in an archive", options.name)
    with (
        failing_as(damaged("zip or .xlsx", options.name), *_BROKEN, ValueError, OverflowError),
        zipfile.ZipFile(io.BytesIO(data)) as archive,
    ):
        names = [name for name in archive.namelist() if not name.endswith("/")]
        found = _read_health_member(archive, options) or _read_unisens(archive, options)
    if found is not None:
        return found
    for member, (kind, remedy) in _BY_MEMBER.items():
        if member in names:
            raise refusal(options.name, kind, remedy)
    if "[Content_Types].xml" in names and any(name.startswith("xl") for name in names):
        return read_workbook(data, options)
    if names and all(name.endswith(".npy") for name in names):
        raise refusal(options.name, "a NumPy archive (.npz)", "Save the one array as .npy.")
    raise refusal(options.name, f"a zip archive of {len(names):,} file(s)", UNPACK)
