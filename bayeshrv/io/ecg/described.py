"""Signals whose rate and names stand in a header, or in a file beside them."""

from pathlib import Path

from bayeshrv.io.ecg import opensignals
from bayeshrv.io.ecg.signal_file import SignalFile
from bayeshrv.io.options import Options
from bayeshrv.recording import Recording


def companions(path: Path) -> list[Path]:
    """The other files on which reading this one depends."""
    return []


def read_described(file: SignalFile, options: Options) -> Recording | None:
    """It is None if nothing describes the file."""
    if opensignals.is_opensignals(file.head):
        return opensignals.read_opensignals(file, options)
    return None
