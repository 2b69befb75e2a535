"""File formats that are recognised but not read. Each refusal names the format and a remedy."""

import re
from pathlib import Path

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.content import decode

EXPORT = "Export the RR intervals as text or CSV."
UNPACK = "Unpack it, and name the recording inside."
_SAVE = "Load it where it was made, and save the intervals or the ECG as CSV."

# A pattern for the first bytes, the kind of file, and the remedy.
_SIGNATURES = (
    (rb"%PDF-", "a PDF document", EXPORT),
    (rb"\{\\rtf", "a rich text (RTF) document", "Save it as plain text."),
    (rb"\x89PNG\r\n", "a PNG image", EXPORT),
    (rb"\xff\xd8\xff[\xdb\xe0-\xef]", "a JPEG image", EXPORT),
    (rb"GIF8[79]a", "a GIF image", EXPORT),
    (rb"II\*\0|MM\0\*", "a TIFF image", EXPORT),
    (rb"RIFF....WAVE", "a WAV file of sampled sound or signals", EXPORT),
    (rb"\0\0..ftyp", "a video, sound or image file", EXPORT),
    (rb".{128}DICM", "a DICOM file", EXPORT),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", _SAVE),
    (rb"SQLite format 3\0", "an SQLite database", "Export the table of intervals as CSV."),
    (rb"ARROW1\0|FEA1\0", "an Arrow (Feather) file", "Save it as Parquet or CSV."),
    (rb"Obj\x01", "an Avro file", "Convert the intervals or beat times in it to CSV."),
    (rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]", "an R data file", _SAVE),
    (rb"\$FL[23]@", "an SPSS data file", _SAVE),
    (rb"<stata_dta>", "a Stata data file", _SAVE),
    (rb"XDF:", "an XDF file of recorded streams", EXPORT),
    (rb"\xd0\xcf\x11\xe0", "an old or encrypted Office file", "Save it as .xlsx or CSV."),
    (rb"BZh[1-9]1AY&SY", "a bzip2 archive", UNPACK),
    (rb"\xfd7zXZ\0", "an xz archive", UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", UNPACK),
    (rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", UNPACK),
    (rb".{257}ustar(\0|  \0)", "a tar archive", UNPACK),
    (rb"\0\x05\x16\x07", "a macOS side file", 'Name the file without the leading "._".'),
    (rb"version https://git-lfs", "a Git LFS pointer", "Fetch the file with `git lfs pull`."),
)
_PICKLE = re.compile(rb"\x80[\x02-\x05]|\([dl]p\d+\n|c(numpy|pandas|copy_reg)[\w.]*\n")


def refusal(name: str, kind: str, remedy: str) -> BayesHRVError:
    return BayesHRVError(f"{name}: this is {kind}, which cannot be read as beats. {remedy}")


def signal_refusal(name: str, container: str, *, is_ecg: bool = True) -> BayesHRVError:
    """For a format of raw signals that is not read."""
    held = "an ECG signal" if is_ecg else "sampled signals"
    return BayesHRVError(
        f"{name}: this holds {held} ({container}), in a form that is not read. Export the ECG as "
        "EDF, WFDB or CSV, or give its beats' annotations, times or RR intervals."
    )


def refuse_by_signature(head: bytes, name: str) -> None:
    """Raise if the first bytes are those of a kind that is known and not read."""
    if re.match(rb"GDF [12]\.\d", head):
        raise signal_refusal(name, "GDF", is_ecg=False)
    for pattern, kind, remedy in _SIGNATURES:
        if re.match(pattern, head, re.DOTALL):
            raise refusal(name, kind, remedy)


def refuse_without_header(path: Path, head: bytes) -> None:
    """Raise for the samples or markers of an EEG format, which no header beside them names."""
    suffix = Path(path.name.removesuffix(".gz")).suffix.lower()
    is_markers = re.match(rb"(?i)\W*Brain ?Vision[ \w-]* Marker File", head)
    if is_markers or (suffix in (".eeg", ".fdt") and decode(head) is None):
        kind, header = ("an EEGLAB", ".set") if suffix == ".fdt" else ("a BrainVision", ".vhdr")
        raise BayesHRVError(
            f"{path.name}: this seems to be part of {kind} recording, and no {header} file beside "
            "it names it. Put the recording's files in one folder, unpacked, or export it as EDF."
        )


def refuse_by_content(data: bytes, name: str) -> None:
    """Raise for the known kinds that the first bytes alone do not settle."""
    if data.startswith(b"\x89HDF\r\n"):
        if b"bayeshrv_format" in data:
            raise refusal(name, "a saved fit", "Open it with `bayeshrv.load`.")
        if b"bayeshrv_" in data:
            raise refusal(name, "a result that bayeshrv saved", "Name the recording instead.")
        raise refusal(name, "an HDF5 or NetCDF file", _SAVE)
    # WFDB annotations can begin as a pickle does, but never end as one.
    if _PICKLE.match(data) and data.endswith(b"."):
        raise refusal(name, "a Python pickle", f"Opening one can run any code. {_SAVE}")
