"""The files that MNE-Python opens for us: BrainVision, FIF and EEGLAB, and their companions."""

import io
import re
import struct
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from bayeshrv.errors import BayesHRVError, require_extra
from bayeshrv.io import content, mat_format, matlab
from bayeshrv.io.ecg import brainvision
from bayeshrv.io.ecg.mne_raw import (
    LazyRaw,
    OpenedRaw,
    not_continuous,
    quiet_mne,
    read_raw,
    with_metadata,
)
from bayeshrv.io.ecg.signal_file import SignalFile, find_companion
from bayeshrv.io.options import Options
from bayeshrv.recording import Recording

MAX_SET_BYTES = 500_000_000  # MNE needs up to five times as much memory
_FIF_MAGIC = struct.pack(">3i", 100, 31, 20)  # the kind, type and size of the file's ID tag
_EEGLAB_FIELDS = {"nbchan", "pnts", "srate", "trials", "chanlocs", "data"}
_MOST_VARIABLES, _MAT_COMPRESSED = 100, 15
_HEADER_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set", ".dat": ".vhdr", ".seg": ".vhdr"}


def _fif_parts(file: SignalFile) -> list[Path]:
    with quiet_mne(file.path.name) as mne:
        raw = mne.io.read_raw_fif(file.path, allow_maxshield="yes", on_split_missing="ignore")
    return [Path(name) for name in raw.filenames[1:]]


def _open_fif(file: SignalFile) -> OpenedRaw:
    """MNE tells gzip by the suffix, and must preload it or unpack it anew for each piece."""
    name, suffix = file.path.name, file.path.suffix
    by_name = file.piped is None and bool(suffix) and (suffix == ".gz") == file.is_gzipped
    if is_whole := file.is_gzipped or not by_name:
        parts = [file, *map(SignalFile.at, companions(file.path))]
        content.check_size(sum(part.size for part in parts), name)
    with quiet_mne(name) as mne:
        source = file.path if by_name else io.BytesIO(b"".join(file.pieces([0], file.size)))
        read = partial(mne.io.read_raw_fif, source, allow_maxshield="yes", preload=is_whole)
        try:
            return with_metadata(read())
        except ValueError as error:
            if re.match("No raw data|Could not find measurement", str(error)):
                raise not_continuous(name, "epochs, averages or other derived data") from error
            if not str(error).startswith("Split raw file"):
                raise
        warning = "The recording goes on in a further file, which is missing or was renamed."
        return with_metadata(read(on_split_missing="ignore"), (warning,))


def _set_bytes(file: SignalFile) -> int | None:
    """The unpacked size of an EEGLAB dataset, or None for another file. No array is loaded.

    A dataset's fields are the file's variables, or else those of one struct.
    """
    version, names, size = mat_format.version(file.head), set[str](), 0
    with suppress(Exception):  # h5py raises many types, and the MATLAB reader reports the damage
        if version == "7.3":
            import h5py

            with h5py.File(file.path, "r") as root:
                group = root["EEG"] if isinstance(root.get("EEG"), h5py.Group) else root
                names, size = set(group), sum(getattr(group[k], "nbytes", 0) for k in group)
        at, tag = 128, "<II" if file.head[126:128] == b"IM" else ">II"
        for _ in range(_MOST_VARIABLES if version == "5" else 0):
            start = file.read(at, 8000)
            kind, length = struct.unpack_from(tag, start)
            if kind == _MAT_COMPRESSED:
                start = zlib.decompressobj().decompress(start[8:], 8000)
            at, size = at + 8 + length, size + struct.unpack_from(tag, start)[1]
            named = start if b"EEG\0" in start[40:56] else start[40 : min(8 + length, 72)]
            names.update(re.findall("[a-z]+", named.decode("latin-1")))
    return size if names >= _EEGLAB_FIELDS else None


def _open_eeglab(file: SignalFile) -> OpenedRaw:
    """MNE loads a .set file whole, and reads a .fdt file a piece at a time."""
    path, name = file.path, file.path.name
    if file.is_gzipped or file.piped is not None:
        raise BayesHRVError(f"{name}: this is an EEGLAB dataset. Unpack it to a .set file.")
    if (_set_bytes(file) or 0) > MAX_SET_BYTES:
        raise BayesHRVError(
            f"{name}: an EEGLAB .set file is limited to {MAX_SET_BYTES // 10**6} MB, unpacked. "
            "Save the ECG's channel alone, or save the dataset as two files, since a .fdt file may "
            "be of any size."
        )
    with quiet_mne(name) as mne:
        require_extra("pymatreader", "mne", f"{name}: reading an EEGLAB file")
        if mat_format.version(file.head) == "5":
            with suppress(BayesHRVError):  # damage can crash SciPy; the check's limits do not apply
                mat_format.check_v5(content.read_bytes(path), mat_format.Budget(name))
        try:
            # Under another suffix, MNE finds the samples only if it preloads them.
            raw = mne.io.read_raw_eeglab(path, preload=path.suffix != ".set")
        except FileNotFoundError as error:
            raise BayesHRVError(
                f"{name}: its samples are in a .fdt file, which is missing. Put that beside it, "
                f"as {path.stem}.fdt."
            ) from error
        except TypeError as error:
            raise not_continuous(name) if "number of trials" in str(error) else error from None
        if (named := Path(raw.filenames[0])).suffix != ".fdt":
            return with_metadata(raw)
        data, warnings = find_companion(path, named.name, ".fdt")
        raw.filenames = [data or named]
        return with_metadata(raw, warnings)


def _format(file: SignalFile) -> tuple[str, Callable[[SignalFile], OpenedRaw]] | None:
    if brainvision.is_header(file.head):
        return "BrainVision", brainvision.open_brainvision
    if file.head.startswith(_FIF_MAGIC):
        return "FIF", _open_fif
    return None if _set_bytes(file) is None else ("EEGLAB", _open_eeglab)


def companions(path: Path) -> list[Path]:
    """The other files that a recording's main file names. One that cannot be read names none."""
    with suppress(BayesHRVError, OSError):
        if not path.is_file():  # a pipe can be read only once
            return []
        file = SignalFile.at(path)
        if brainvision.is_header(file.head):
            return brainvision.companions(file)
        if file.head.startswith(_FIF_MAGIC) and file.size:  # a gzip file past the limit raises
            return _fif_parts(file)
        if _set_bytes(file) is not None and any(path.parent.glob("*.fdt")):
            data = find_companion(path, "", ".fdt")[0] or Path(_open_eeglab(file).raw.filenames[0])
            return [data] if data.suffix == ".fdt" else []
    return []


def main_file(path: Path) -> Path:
    """The header that names a file of samples or markers, and otherwise the file itself."""
    suffix = _HEADER_OF.get(path.suffix.lower())
    if suffix is None:
        return path
    namesake = path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)
    others = [] if path.suffix.lower() == ".dat" else sorted(path.parent.glob(f"*{suffix}"))
    return next((h for h in (namesake, *others) if any(map(path.samefile, companions(h)))), path)


def read_file(file: SignalFile, options: Options) -> Recording | None:
    """It is None for another kind, and for a MATLAB file of which --column names a variable."""
    found = _format(file)
    if found is None or (found[0] == "EEGLAB" and options.column is not None):
        return None
    kind, reopen = found[0], partial(found[1], file)
    try:
        opened = reopen()
    except BayesHRVError as error:
        # A numbered row of the samples can be had without MNE, from the MATLAB reader.
        if kind == "EEGLAB" and str(options.channel).isdecimal():
            with suppress(BayesHRVError):
                plain = matlab.read_matlab(file.piped or content.read_bytes(file.path), options)
                warning = f"It is read as plain MATLAB, so its boundaries cannot be seen. {error}"
                return replace(plain, reading_warnings=(warning, *plain.reading_warnings))
        raise
    files = [file, *(SignalFile.at(Path(name)) for name in opened.raw.filenames if name)]
    return read_raw(opened, LazyRaw(options.name, reopen, files), kind, options)
