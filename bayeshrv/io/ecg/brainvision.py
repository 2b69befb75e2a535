"""BrainVision: a header (.vhdr) that names a file of samples and a file of markers.

MNE is given a copy of the header with only the sections that describe the samples, since it fails
on many amplifiers' comments. The markers are read here, since MNE drops the dates of segments.
"""

import re
from configparser import ConfigParser, Error
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.content import check_size, decode
from bayeshrv.io.ecg.detection import cut_off
from bayeshrv.io.ecg.mne_raw import BOUNDARY, OpenedRaw, not_continuous, quiet_mne
from bayeshrv.io.ecg.signal_file import SignalFile, find_companion
from bayeshrv.io.reader_errors import damaged
from bayeshrv.recording.ecg import Annotation

_SECTION = re.compile(r"(?ims)^\[(common|binary|ascii|channel) infos\](.*?)(?=^\[|\Z)")
_MARKER = re.compile(
    r"(?im)^Mk\d+=([^,\n]*),([^\n]*?), *(\d{1,15}) *,(\d{0,15})(?:,[^,\n]*,(\d+))?"
)
_SHORTEST_SEGMENT_S = 30


def is_header(head: bytes) -> bool:
    return bool(re.match(rb"(?i)\W*Brain ?Vision[ \w-]* Header File", head))


def _text(file: SignalFile) -> str:
    check_size(file.size, file.path.name)
    return re.sub(r"\r\n?", "\n", decode(file.read(0, file.size)) or "")


def _read_header(file: SignalFile) -> ConfigParser:
    header = ConfigParser(interpolation=None, strict=False, allow_no_value=True)
    text = _text(file).partition("\n[Comment]")[0].replace("\N{GREEK SMALL LETTER MU}V", "µV")
    try:
        for title, body in _SECTION.findall(text):
            title = "ASCII" if title.lower() == "ascii" else title.title()
            header.read_string(f"[{title} Infos]{body}")
        header.get("Common Infos", "NumberOfChannels")
        labels = set()
        for key, line in header.items("Channel Infos"):  # MNE needs four fields and unique labels
            label, _, rest = (line or "").partition(",")
            labels.add(label := f"{label} ({key})" if label in labels else label)
            header["Channel Infos"][key] = f"{label},{rest},,"
    except Error as error:
        raise damaged("BrainVision header", file.path.name) from error
    return header


def _find(path: Path, header: ConfigParser, key: str) -> tuple[Path | None, tuple[str, ...]]:
    usual = ".eeg" if key == "DataFile" else ".vmrk"
    return find_companion(path, header["Common Infos"].get(key) or "", usual)


def companions(file: SignalFile) -> list[Path]:
    header, keys = _read_header(file), ("DataFile", "MarkerFile")
    return [path for key in keys if (path := _find(file.path, header, key)[0])]


def _check_layout(header: ConfigParser, name: str) -> None:
    """MNE would read these as continuous, little-endian samples."""
    said = {key: (value or "").upper() for part in header.values() for key, value in part.items()}
    if not said.get("datatype", "TIMEDOMAIN").startswith("TIME"):
        raise not_continuous(name, "spectra")
    segment_s = float(said.get("segmentdatapoints") or 0) * float(said["samplinginterval"]) / 1e6
    is_segmented = said.get("segmentationtype", "NOTSEGMENTED") != "NOTSEGMENTED"
    if said.get("averaged") == "YES" or (is_segmented and 0 < segment_s < _SHORTEST_SEGMENT_S):
        raise not_continuous(name)
    for key in ("UseBigEndianOrder", "DataOffset", "TrailerSize", "SegmentHeaderSize"):
        if said.get(key.lower(), "") not in ("", "0", "NO"):
            raise BayesHRVError(
                f"{name}: BrainVision data with {key}={said[key.lower()]} are not read. Export "
                "them without that setting, or as EDF."
            )


def _read_markers(path: Path, rate_hz: float) -> tuple[list[Annotation], datetime | None]:
    """The markers and the local start time. The dates of two segments give the pause between."""
    markers, start, latest = [], None, None
    for kind, text, position, size, stamp in _MARKER.findall(_text(SignalFile.at(path))):
        at_s = max(int(position) - 1, 0) / rate_hz
        label = f"{kind}/{text}".replace(r"\1", ",")
        markers.append(Annotation(at_s, int(size or 0) / rate_hz, label))
        if kind == "New Segment":
            with suppress(ValueError):  # an unknown date is left out, or written as zeros
                date = datetime.strptime(stamp, "%Y%m%d%H%M%S%f")
                if latest:
                    pause_s = (date - latest[0]).total_seconds() - (at_s - latest[1])
                    markers.append(Annotation(at_s, pause_s, BOUNDARY))
                start, latest = start if at_s else date, (date, at_s)
    return markers, start


def open_brainvision(file: SignalFile) -> OpenedRaw:
    path, name = file.path, file.path.name
    header = _read_header(file)
    common = header["Common Infos"]
    data, warnings = _find(path, header, "DataFile")
    marks, renamed = _find(path, header, "MarkerFile")
    if data is None:
        raise BayesHRVError(
            f"{name}: its samples are in {common.get('DataFile')}, which is missing. Put that "
            "file, unpacked, beside the header."
        )
    if marks is None and common.get("MarkerFile"):
        warnings += (f"{common['MarkerFile']} is missing, so any pauses cannot be seen.",)
    common.update(Codepage="UTF-8", DataFile=str(data), MarkerFile="none.vmrk")
    with quiet_mne(name) as mne, TemporaryDirectory() as folder:
        _check_layout(header, name)
        copy = Path(folder, "copy.ahdr" if path.suffix == ".ahdr" else "copy.vhdr")
        with copy.open("w", encoding="utf-8") as stream:
            stream.write("Brain Vision Data Exchange Header File Version 1.0\n")
            header.write(stream, space_around_delimiters=False)
        copy.with_name("none.vmrk").touch()
        raw = mne.io.read_raw_brainvision(copy)
        held, stated = int(raw.n_times), int(common.get("DataPoints") or 0)
    if not held or (stated not in (0, held) and common["DataOrientation"] == "VECTORIZED"):
        raise damaged("BrainVision", data.name)  # MNE finds each channel from the file's size
    rate_hz = raw.info["sfreq"]
    markers, start = _read_markers(marks, rate_hz) if marks else ([], None)
    inside = [marker for marker in markers if marker.start_s * rate_hz < held + 1]
    if late := len(markers) - len(inside):
        warnings += (f"{late:,} marker(s) lie past the end of {data.name}, which may be cut off.",)
    return OpenedRaw(raw, inside, start, warnings + renamed + cut_off(held, stated, "samples"))
