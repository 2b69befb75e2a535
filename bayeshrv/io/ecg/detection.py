"""From the chosen lead to a recording, with all that its file's reader has to say."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from bayeshrv._files import note_input
from bayeshrv.beats.ecg.lead import Lead
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.ecg.choice import Choice, at_given_rate
from bayeshrv.io.ecg.signal_file import fingerprint
from bayeshrv.io.options import Options
from bayeshrv.recording import Recording
from bayeshrv.recording.core import assembled
from bayeshrv.recording.ecg import ECG, Annotation, from_lead
from bayeshrv.recording.stretches import StartTime

# The last few detections, so that the stretches of one file share one.
_RECENT: deque[tuple[object, Recording]] = deque(maxlen=3)


def ask_for_rate(name: str, otherwise: str = "") -> BayesHRVError:
    return BayesHRVError(
        f"{name}: this seems to be a raw ECG, and it states no sampling rate. Give --rate in Hz, "
        f"and its beats are detected. {otherwise}".strip()
    )


def cut_off(held: int, stated: int, what: str) -> tuple[str, ...]:
    """The warning for a file whose length is not the one in its header."""
    if held < stated:
        return (
            f"The file is cut off: it holds {held:,} of its {stated:,} {what}, which are read.",
        )
    if held > stated > 0:
        return (f"The file states {stated:,} {what} but holds {held:,}, which are all read.",)
    return ()


def detect(
    lead: Lead,
    choice: Choice,
    options: Options,
    notes: Sequence[str],
    warnings: Sequence[str] = (),
    start_time: StartTime = None,
    annotations: Sequence[Annotation] = (),
) -> Recording:
    own_hz, lead = lead.rate_hz, at_given_rate(lead, options)
    if math.isnan(lead.rate_hz):
        raise ask_for_rate(options.name)
    if options.lead_only:
        return replace(Recording.from_intervals([1000.0], "ms"), ecg=ECG(lead, 1.0))
    said = [*warnings, *choice.warnings]
    if abs(own_hz - lead.rate_hz) > 0.005 * lead.rate_hz:
        said.append(f"The file gives a rate of {own_hz:g} Hz, but --rate {lead.rate_hz:g} is used.")
    if lead.breaks:
        lost_s = sum(seconds for _, seconds in lead.breaks)
        said.append(
            f"The signal is interrupted in {len(lead.breaks):,} place(s), where at least "
            f"{lost_s:,.3f} s are lost in all. No interval spans one."
        )
    fields = from_lead(lead, options.name)
    fields["reading_warnings"] = (*said, *fields["reading_warnings"])
    return assembled(
        fields, *notes, *choice.notes, start_time=start_time, annotations=tuple(annotations)
    )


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
