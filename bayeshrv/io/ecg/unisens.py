"""Unisens 2.0, as movisens writes it: unisens.xml describes the files beside it, its entries.

A signal entry holds samples. The rows of an event entry hold a sample number, a type and a
comment, and those of a values entry a sample number and values. The descriptor's comments and
custom attributes may name the wearer, so they are not read.
"""

import math
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.content import check_size, decode, numbered_lines
from bayeshrv.io.ecg.description import (
    MAX_CHANNELS,
    Block,
    Channel,
    Description,
    InRows,
    Rows,
    Stored,
    read_description,
)
from bayeshrv.io.ecg.detection import cut_off
from bayeshrv.io.ecg.labels import LabelKind, label_kind, printable
from bayeshrv.io.ecg.signal_file import Interleaved, SignalFile
from bayeshrv.io.ecg.text_stream import head_text
from bayeshrv.io.options import Options
from bayeshrv.io.reader_errors import check_limit, damaged
from bayeshrv.io.table.cells import parse_number, parse_numbers
from bayeshrv.io.table.text import find_separator, split_lines
from bayeshrv.io.table.timing import lost_time
from bayeshrv.io.variables import names_beats
from bayeshrv.recording import Recording
from bayeshrv.recording.assemble import from_beats, from_intervals
from bayeshrv.recording.core import assembled
from bayeshrv.recording.ecg import Annotation
from bayeshrv.recording.plausibility import doubt_about, settle

type Open = Callable[[str], SignalFile | None]  # an entry's file by its name, if it is there

DESCRIPTOR = "unisens.xml"
SIGNATURE = re.compile(r"\A\W*<(?s:.*<)?(\w+:)?unisens[\s>]")
_KIND, _MOST_BYTES, _MOST_MARKERS = "Unisens", 5_000_000, 100_000
_TYPES = {"float": "f4", "double": "f8"} | {
    f"{sign}int{8 * size}": f"{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)
}


@dataclass(frozen=True)
class _UnisensEntry:
    """`kind` is "signal", "event" or "values". A binary file has a `dtype` and no `separator`."""

    kind: str
    name: str
    content: str
    rate_hz: float
    unit: str
    gain: float
    baseline: float
    channels: list[str]
    dtype: str
    separator: str

    @property
    def holds_beats(self) -> bool:
        """The content class "RR" stands for blood pressure too, so the unit must be one of time."""
        words = (self.content, PurePosixPath(self.name).stem, *self.channels)
        is_named = any(map(names_beats, words))
        if self.kind == "event":
            return is_named or self.content.upper() == "TRIGGER"
        is_time = self.unit in ("ms", "s") or (not self.unit and self.content.upper() != "RR")
        return self.kind == "values" and is_named and is_time

    def label(self, channel: str) -> str:
        """The content class says what a channel such as "CH1" holds."""
        return channel if self.content.lower() in channel.lower() else f"{self.content} {channel}"


def _entry(node: Any, kind: str) -> _UnisensEntry:
    name = node.get("id", "")
    binary, text = node.find("{*}binFileFormat"), node.find("{*}csvFileFormat")
    order = ">" if binary is not None and binary.get("endianess", "").upper() == "BIG" else "<"
    dtype = _TYPES.get(node.get("dataType", "").lower(), "") if binary is not None else ""
    return _UnisensEntry(
        kind,
        name.replace("\\", "/"),
        node.get("contentClass") or PurePosixPath(name).stem,
        parse_number(node.get("sampleRate", "")),
        node.get("unit", ""),
        parse_number(node.get("lsbValue", "1")) or 1.0,
        parse_number(node.get("baseline", "0")),
        [channel.get("name", "") for channel in node.findall("{*}channel")] or [""],
        dtype and order + dtype,
        "" if text is None else text.get("separator", ";").replace("\\t", "\t")[:1],
    )


def _parse(file: SignalFile | None, name: str) -> tuple[list[_UnisensEntry], Any]:
    """The entries that lie in the descriptor's own folder, and the root element."""
    from defusedxml import ElementTree

    text = decode(file.read(0, _MOST_BYTES)) if file and SIGNATURE.match(head_text(file)) else None
    try:
        root = ElementTree.fromstring((text or "").strip())
    except (ElementTree.ParseError, ValueError) as error:
        raise damaged("Unisens descriptor", name) from error
    kinds = ("signal", "event", "values")
    entries = [_entry(node, kind) for kind in kinds for node in root.findall(f"{{*}}{kind}Entry")]
    check_limit(sum(len(entry.channels) for entry in entries), MAX_CHANNELS, "channels", name)
    return [e for e in entries if e.name and not re.search(r"^/|:|(^|/)\.\.(/|$)", e.name)], root


def _separator(entry: _UnisensEntry, file: SignalFile) -> str:
    """The stated one, unless a spreadsheet has saved the file again with another."""
    head = head_text(file)
    if entry.separator in head or (entry.kind == "signal" and len(entry.channels) == 1):
        return entry.separator
    return find_separator(head.split("\n")) or entry.separator


def _rows(entry: _UnisensEntry, file: SignalFile, name: str) -> tuple[np.ndarray, list[list[str]]]:
    """The line numbers and the first three columns of an event or values entry."""
    check_size(file.size, name)
    if not entry.separator or (text := decode(file.read(0, file.size))) is None:
        raise BayesHRVError(f"{name}: {entry.name} is not text. Export the recording as CSV.")
    lines, columns = [], [list[str](), list[str](), list[str]()]
    for line, cells in split_lines(numbered_lines(text, name), _separator(entry, file), name):
        lines.append(line)
        for column, cell in zip(columns, [*cells, "", ""], strict=False):
            column.append(cell)
    return np.array(lines), columns


def _read_beats(entry: _UnisensEntry, file: SignalFile, options: Options) -> Recording:
    name, rate_hz = options.name, options.rate or entry.rate_hz
    lines, (first, second, _) = _rows(entry, file, name)
    stamps = parse_numbers(first)
    if entry.kind == "event":
        # One type for every beat, such as "Q" for QRS, is no label.
        labels = [text[:3] for text in second] if "N" in second else None
        fields = from_beats(
            stamps, name=name, unit="samples", rate=rate_hz, labels=labels, lines=lines
        )
    else:
        values = (parse_numbers(second) - entry.baseline) * entry.gain
        unit = options.unit or entry.unit or "ms"
        lost_s = lost_time(stamps / entry.rate_hz, values / (1 if unit == "s" else 1000))
        lost_s = None if lost_s is None else np.pad(lost_s, (0, values.size - lost_s.size))
        fields = from_intervals(values, name=name, unit=unit, lines=lines, lost_s=lost_s)
        if lost_s is None:
            fields["reading_warnings"] += (
                "The time stamps do not keep step with the intervals, so lost beats are not seen.",
            )
        elif math.isfinite(first_s := stamps[0] / entry.rate_hz - fields["end_s"][0]):
            fields["offset_s"] = max(first_s, 0.0)
    doubt, insisted = doubt_about(fields["rr_ms"]), bool(options.unit)
    fields["reading_warnings"] += settle(doubt, name, entry.name, insisted=insisted, flags="--unit")
    return assembled(fields, f"{_KIND}, entry {entry.name}.")


def _channels(entry: _UnisensEntry, file: SignalFile) -> Iterator[Channel]:
    rows = Rows(file, 1, _separator(entry, file))
    for k, channel in enumerate(entry.channels):
        samples: InRows | Stored = InRows(rows, k + 1)
        if entry.dtype:
            size = np.dtype(entry.dtype).itemsize
            frame = size * len(entry.channels)
            read = Interleaved(file, 0, frame, range(k * size, k * size + 1), entry.dtype)
            samples = Stored(read, file.size // frame, entry.gain, -entry.baseline)
        yield Channel(entry.label(channel), entry.rate_hz, samples, entry.unit)


def _markers(
    files: dict[str, SignalFile], entries: list[_UnisensEntry], name: str
) -> list[Annotation]:
    """The events of the entry that movisens calls marker.csv."""
    notes = []
    for entry in entries:
        is_marker = entry.kind == "event" and "marker" in f"{entry.content} {entry.name}".lower()
        if is_marker and entry.separator and entry.rate_hz > 0:
            _, (stamps, types, comments) = _rows(entry, files[entry.name], name)
            check_limit(len(stamps), _MOST_MARKERS, "markers", name)
            times_s = (parse_numbers(stamps) / entry.rate_hz).tolist()
            for time_s, kind, comment in zip(times_s, types, comments, strict=True):
                notes += [Annotation(time_s, 0.0, comment or kind)] if time_s >= 0 else []
    return notes


def read_unisens(
    descriptor: str, open_entry: Open, options: Options, only: str | None = None
) -> Recording | None:
    """The entry `only`, else the ECG, else the one entry of beats.

    It is None where the entry `only` is to be read as any table of intervals.
    """
    name, is_named = options.name, only is not None
    listed, root = _parse(open_entry(descriptor), name)
    files = {entry.name: file for entry in listed if (file := open_entry(entry.name))}
    present = [e for e in listed if e.name in files and (e.dtype or e.separator)]
    only = only or next((e.name for e in present if e.name == options.column), None)
    offered = [entry for entry in present if only in (None, entry.name)]
    signals = [entry for entry in offered if entry.kind == "signal"]
    beats = [entry for entry in offered if entry.holds_beats and entry.rate_hz > 0]
    ecgs = [e for e in listed if e.kind == "signal" and label_kind(e.content) is LabelKind.ECG]
    missing = ", ".join(printable(e.name) for e in ecgs if e not in present and not only)
    wants_signal = options.channel is not None or any(entry in ecgs for entry in signals)
    start, recording = None, None
    with suppress(ValueError):
        start = datetime.fromisoformat(root.get("timestampStart", ""))
    if is_named and options.unit and not wants_signal:
        return None
    if signals and (wants_signal or not (beats or missing)):
        channels = [channel for e in signals for channel in _channels(e, files[e.name])]
        unused = ", ".join(printable(entry.name) for entry in beats)
        notes = [f"The beats in {unused} are read only if you name that file."] if beats else []
        block = Block(channels, start, _markers(files, present, name))
        given = replace(options, column=None if only else options.column, unit=None)
        recording = read_description(Description(_KIND, [block], notes), given)
        if recording is None and is_named and signals[0].separator:
            return None
    elif len(beats) == 1:
        recording = replace(_read_beats(beats[0], files[beats[0].name], options), start_time=start)
    if recording is None:
        cause = "no ECG or beats are described here"
        if beats:
            cause = "several entries hold beats"
        elif missing:
            cause = f"its ECG, {missing}, is missing or in an unknown format"
        held = ", ".join(printable(f"{entry.name} ({entry.content})") for entry in present[:40])
        raise BayesHRVError(
            f"{name}: {cause}. Name the file of the ECG or the beats, and keep it beside its "
            f"{DESCRIPTOR}. The entries there are: {held or 'none'}."
        )
    warnings = [f"The ECG, {missing}, is missing or in an unknown format."] if missing else []
    if recording.ecg:
        lead, stated_s = recording.ecg.lead, parse_number(root.get("duration", ""))
        if (held_s := round(lead.n_samples / lead.rate_hz)) < 0.99 * stated_s - 60:
            warnings += cut_off(held_s, round(stated_s), "seconds")
    return replace(recording, reading_warnings=(*recording.reading_warnings, *warnings))


def in_folder(folder: Path) -> Open:
    def open_entry(name: str) -> SignalFile | None:
        return SignalFile.at(folder / name) if os.path.isfile(folder / name) else None  # noqa: PTH113

    return open_entry


def entry_files(descriptor: Path) -> list[Path]:
    """The files that a descriptor names and that are there. A damaged one names none."""
    open_entry = in_folder(descriptor.parent)
    try:
        entries, _ = _parse(open_entry(descriptor.name), descriptor.name)
    except BayesHRVError:
        return []
    return [descriptor.parent / entry.name for entry in entries if open_entry(entry.name)]
