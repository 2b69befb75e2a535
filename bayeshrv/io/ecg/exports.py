"""Signals whose rate and names stand in a header, or in a file beside them: which layout it is."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.ecg import acqknowledge, bids, labchart, opensignals, unisens
from bayeshrv.io.ecg.description import Description, Stored, read_description
from bayeshrv.io.ecg.signal_file import SignalFile
from bayeshrv.io.ecg.text_stream import head_text, text_blocks
from bayeshrv.io.options import Options
from bayeshrv.io.reader_errors import damaged
from bayeshrv.io.variables import names_beats
from bayeshrv.recording import Recording

_TEXTS = [(m.SIGNATURE, m.describe_text) for m in (opensignals, labchart, acqknowledge)]
_ONCE_IN_A_HEADER = ("OpenSignals Text File Format", "sec/sample")  # LabChart's repeats by design


def _require_one_header(file: SignalFile, head: str, name: str) -> None:
    for mark in (mark for mark in _ONCE_IN_A_HEADER if mark in head):
        if (count := sum(block.count(mark) for block in text_blocks(file, []))) > 1:
            raise BayesHRVError(
                f"{name}: it holds {count} recordings, each below a header of its own. Save each "
                "in its own file."
            )


def _descriptor_of(path: Path) -> Path | None:
    """The Unisens descriptor that lists this file as an entry."""
    descriptor = path.with_name(unisens.DESCRIPTOR)
    return descriptor if path in unisens.entry_files(descriptor) else None


def companions(path: Path) -> list[Path]:
    """The other files on which reading this one depends."""
    if descriptor := path if path.suffix.lower() == ".xml" else _descriptor_of(path):
        files = [descriptor, *unisens.entry_files(descriptor)]
    else:
        data = bids.data_beside(path) or path
        files = [data, *bids.sidecars(data)]
    return [file for file in files if file.absolute() != path.absolute()]


def read_described(file: SignalFile, options: Options) -> Recording | None:
    """It is None if nothing describes the file, or if its rows are intervals."""
    head, path = head_text(file), file.path
    if unisens.SIGNATURE.match(head):
        return unisens.read_unisens(path.name, unisens.in_folder(path.parent), options)
    if descriptor := _descriptor_of(path):
        open_entry = unisens.in_folder(path.parent)
        return unisens.read_unisens(descriptor.name, open_entry, options, path.name)
    for signature, describe in _TEXTS:
        if signature.search(head):
            _require_one_header(file, head, options.name)
            return read_description(describe(file, options.name), options)
    data = bids.data_beside(path)
    description = bids.describe(SignalFile.at(data) if data else file, options)
    return read_description(description, options) if description else None


def _describe_export(variables: Mapping[str, np.ndarray], name: str) -> Description | None:
    try:
        with np.errstate(all="ignore"):
            found = labchart.describe_matlab(variables, name)
            found = found or acqknowledge.describe_matlab(variables, name)
        for channel in (c for block in (found.blocks if found else ()) for c in block.channels):
            source = channel.samples.source if isinstance(channel.samples, Stored) else None
            if (
                not isinstance(channel.label + channel.unit, str)
                or np.asarray(source).dtype == object
            ):
                raise TypeError("numbers and strings have changed places")
    except BayesHRVError:
        raise
    except (ValueError, TypeError, LookupError, ArithmeticError) as error:
        raise damaged("LabChart or AcqKnowledge", name) from error
    return found


def read_exported(variables: Mapping[str, np.ndarray], options: Options) -> Recording | None:
    """The ECG of a MATLAB export, which may have been saved again inside a struct.

    It is None for any other variables, and where the user has added or chosen one with beats.
    """
    column = str(options.column).partition(":")[0]
    is_chosen = column in variables and not column.rpartition(".")[2].startswith("data")
    has_beats = any(names_beats(path) and array.size > 1 for path, array in variables.items())
    if is_chosen or (has_beats and options.channel is None and options.column is None):
        return None
    by_parent: dict[str, dict[str, np.ndarray]] = {}
    for path, array in variables.items():
        parent, _, title = path.rpartition(".")
        by_parent.setdefault(parent, {})[title] = array
    found = [d for own in by_parent.values() if (d := _describe_export(own, options.name))]
    if len(found) > 1:
        raise BayesHRVError(
            f"{options.name}: it holds {len(found)} exported recordings. Save each in its own file."
        )
    return read_description(found[0], options) if found else None
