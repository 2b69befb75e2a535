"""The last few detections of this process, so that stretches of one file share one."""

from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

from bayeshrv._files import note_input
from bayeshrv.io.ecg.signal_file import fingerprint
from bayeshrv.io.options import Options
from bayeshrv.recording import Recording

_RECENT: deque[tuple[object, Recording]] = deque(maxlen=3)


def detect_once(
    files: Sequence[Path], options: Options, read: Callable[[], Recording]
) -> Recording:
    """What `read` gives, unless it has just detected beats in the same files with these options."""
    for file in files:
        note_input(file)
    key = ([(file.absolute(), fingerprint(file)) for file in files], repr(options))
    for entry in list(_RECENT):
        if entry[0] == key:
            return entry[1]
    recording = read()
    if recording.ecg is not None and files[0].is_file():
        _RECENT.append((key, recording))
    return recording
