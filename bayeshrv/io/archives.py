"""Zip files, told apart by their members, and the files that are streamed from their path."""

import gzip
import io
import lzma
import zipfile
import zlib
from functools import cache
from pathlib import Path, PurePosixPath

from bayeshrv._files import note_input
from bayeshrv.errors import BayesHRVError
from bayeshrv.io import apple_health
from bayeshrv.io.content import MAX_BYTES
from bayeshrv.io.devices import check_limit, damaged
from bayeshrv.io.ecg import unisens
from bayeshrv.io.ecg.signal_file import SignalFile
from bayeshrv.io.foreign import EXPORT, UNPACK, refusal, refuse_by_signature
from bayeshrv.io.options import Options
from bayeshrv.io.table.workbook import read_workbook
from bayeshrv.recording import Recording

ZIP_MAGIC = (b"PK\3\4", b"PK\5\6")
MAX_MEMBERS = 200_000
_HEAD = 4096
_MOST_SNIFFED = 50
_ENCRYPTED = 1
_BROKEN = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, UnicodeDecodeError)
_AS_XLSX = "Save it as .xlsx or CSV."
_BY_MEMBER = {
    "xl/workbook.bin": ("a binary workbook (.xlsb)", _AS_XLSX),
    "content.xml": ("an OpenDocument file", _AS_XLSX),
    "Index/Document.iwa": ("an Apple Numbers, Pages or Keynote file", _AS_XLSX),
    "word/document.xml": ("a Word document", "Save the intervals as plain text."),
    "ppt/presentation.xml": ("a PowerPoint presentation", EXPORT),
}


def _read_health_member(archive: zipfile.ZipFile, options: Options) -> Recording | None:
    """The export's name follows the phone's language, so the largest XML members are looked at."""
    members = [m for m in archive.infolist() if m.filename.lower().endswith(".xml")]
    for member in sorted(members, key=lambda m: -m.file_size)[:_MOST_SNIFFED]:
        # Only these two methods are unpacked a block at a time.
        if member.flag_bits & _ENCRYPTED or member.compress_type not in (0, zipfile.ZIP_DEFLATED):
            continue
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
        for member in archive.infolist()
        if not member.flag_bits & _ENCRYPTED and member.compress_type in (0, zipfile.ZIP_DEFLATED)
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


def read_streamed(path: Path, options: Options) -> Recording | None:
    """An Apple Health export, which may be larger than memory, or None for any other file.

    A kind that is known by its signature and not read is refused here, whatever its size.
    """
    try:
        if not path.is_file():  # a pipe can be read only once
            return None
        note_input(path)
        with path.open("rb") as file:
            packed = file.read(3) == b"\x1f\x8b\x08"
        with gzip.open(path) if packed else path.open("rb") as stream:
            head = stream.read(_HEAD)
            refuse_by_signature(head, options.name)
            if apple_health.is_export(head):
                apple_health.check_size(path.stat().st_size, options.name)
                stream.seek(0)
                return apple_health.read_export(stream, options)
        if head.startswith(ZIP_MAGIC) and not packed:
            with zipfile.ZipFile(path) as archive:
                return _read_health_member(archive, options)
    except (*_BROKEN, NotImplementedError):
        pass  # reading the file whole meets the same fault, and names it
    return None


def read_zip(data: bytes, options: Options) -> Recording:
    check_limit(data.count(b"PK\1\2"), MAX_MEMBERS, "files in an archive", options.name)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/")]
            found = _read_health_member(archive, options) or _read_unisens(archive, options)
    except (*_BROKEN, NotImplementedError, ValueError, OverflowError) as error:
        if isinstance(error, BayesHRVError):
            raise
        raise damaged("zip or .xlsx", options.name) from error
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
