"""BIDS physiological recordings: a TSV file without titles, which JSON sidecars describe.

By the inheritance principle, a sidecar in the same or a higher folder applies if the file's name
has all of its entities, and the keys of the nearer sidecar win.
"""

import json
import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.content import decode, read_bytes
from bayeshrv.io.ecg.description import Block, Channel, Description, InRows, Rows
from bayeshrv.io.ecg.first_rows import FirstRows, unit_seconds
from bayeshrv.io.ecg.long_table import ecg_in_first_rows
from bayeshrv.io.ecg.signal_file import SignalFile
from bayeshrv.io.ecg.text_stream import first_lines
from bayeshrv.io.options import Options
from bayeshrv.io.table.cells import is_value, parse_number
from bayeshrv.io.table.text import filled_lines, split_lines

_KIND, _SUFFIX = "BIDS physiological recording", "physio"
_EXTENSIONS = (".tsv.gz", ".tsv", ".csv", ".txt")
_TIME = re.compile(r"(?i)time(_?stamps?)?([_ ]\W?m?s\W?)?")
_DEEPEST, _MOST_BYTES = 3, 5_000_000  # as in sub-01/ses-1/func


def _stem(path: Path) -> str:
    return next((path.name[: -len(e)] for e in _EXTENSIONS if path.name.lower().endswith(e)), "")


def _is_physio(stem: str) -> bool:
    return stem.rpartition("_")[2] == _SUFFIX


def sidecars(path: Path) -> list[Path]:
    """The farthest first. A file that was renamed has only the sidecar of its own name."""
    stem, folders = _stem(path), [path.absolute().parent]
    if not _is_physio(stem):
        own = folders[0] / f"{stem}.json"
        return [own] if stem and ".tsv" in map(str.lower, path.suffixes) and own.is_file() else []
    inside = [k for k, p in enumerate(path.absolute().parents) if p.name.startswith("sub-")]
    if inside and inside[0] < _DEEPEST:
        folders = list(path.absolute().parents)[: inside[0] + 2]
    found = [p for folder in folders[::-1] for p in sorted(folder.glob(f"*{_SUFFIX}.json"))]
    entities = set(stem.split("_"))
    applying = [p for p in found if set(p.stem.split("_")) <= entities]
    return sorted(applying, key=lambda p: (len(p.parts), p.stem.count("_")))


def data_beside(sidecar: Path) -> Path | None:
    """The recording for which a sidecar's name stands."""
    if sidecar.suffix != ".json" or not _is_physio(sidecar.stem):
        return None
    extensions = (*_EXTENSIONS, *map(str.upper, _EXTENSIONS))
    return next((p for e in extensions if (p := sidecar.with_suffix(e)).is_file()), None)


def _metadata(path: Path, name: str) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for sidecar in sidecars(path):
        keys = None
        with suppress(ValueError, RecursionError, OSError, BayesHRVError):
            if sidecar.stat().st_size <= _MOST_BYTES:
                keys = json.loads(decode(read_bytes(sidecar)) or "")
        if isinstance(keys, dict):
            merged |= keys
        elif _is_physio(_stem(path)):
            raise BayesHRVError(
                f"{name}: its sidecar {sidecar.name} is not a valid JSON object. Correct it, or "
                "copy it again from the data set."
            )
    return merged


def _check_without_sidecar(file: SignalFile, options: Options) -> None:
    """The file is then read as any table, unless that would fail for want of the sidecar."""
    lines = first_lines(file)
    separator = FirstRows.of(lines, 1, _KIND, options.name).separator
    try:
        ecg_in_first_rows(split_lines(filled_lines(lines), separator, options.name), options)
    except BayesHRVError as error:
        raise BayesHRVError(
            f"{options.name}: no sidecar states the SamplingFrequency and the Columns of this "
            f"BIDS file. Put {_stem(file.path)}.json beside it, or give --rate and --channel."
        ) from error


def describe(file: SignalFile, options: Options) -> Description | None:
    metadata, name = _metadata(file.path, options.name), options.name
    if not (isinstance(metadata.get("Columns"), list) and "SamplingFrequency" in metadata):
        if _is_physio(_stem(file.path)) and options.rate is None:
            _check_without_sidecar(file, options)
        return None
    lines, titles = first_lines(file), [str(title) for title in metadata["Columns"]]
    first = FirstRows.of(lines, 1, _KIND, name)
    # The standard allows no titles, but many files have them.
    if not any(is_value(cell) or cell.lower() in ("n/a", "nan") for cell in first.cells[0]):
        own = first.cells[0]
        first = FirstRows.of(lines[first.first :], first.first + 1, _KIND, name)
        titles = own if set(titles) <= set(own) else titles
    first.check_width(len(titles), "its sidecar", name)
    about = [entry if isinstance(entry := metadata.get(title), dict) else {} for title in titles]
    units = [str(entry.get("Units", "")) for entry in about]
    times = [k for k, title in enumerate(titles) if _TIME.fullmatch(title)]
    clock = first.clock(times[0] + 1, unit_seconds(units[times[0]])) if times else None
    rows = Rows(file, first.first, first.separator, clock)
    rate_hz = parse_number(str(metadata["SamplingFrequency"])) or math.nan
    channels = [
        Channel(title, rate_hz, InRows(rows, k + 1), units[k])
        for k, title in enumerate(titles)
        if title and k not in times
    ]
    start_s = parse_number(str(metadata.get("StartTime", 0)))
    note = f"Times count from the first sample, which is at {start_s:g} s on the events' clock."
    return Description(_KIND, [Block(channels)], [note] if abs(start_s) > 0 else [])
