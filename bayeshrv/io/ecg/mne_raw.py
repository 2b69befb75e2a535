"""MNE-Python's `Raw`: its channels as leads, and its annotations as breaks and notes."""

import math
import re
import warnings
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayeshrv._files import note_input
from bayeshrv.beats.ecg.lead import Lead
from bayeshrv.errors import BayesHRVError, require_extra
from bayeshrv.io.ecg.choice import Choice, ask_for_channel, choose_lead
from bayeshrv.io.ecg.detection import cut_off, detect
from bayeshrv.io.ecg.labels import LabelKind, label_kind, printable
from bayeshrv.io.ecg.sampled import check_length
from bayeshrv.io.ecg.signal_file import Joined, SignalFile, as_floats, count_readable
from bayeshrv.io.options import Options
from bayeshrv.recording import Recording
from bayeshrv.recording.ecg import Annotation
from bayeshrv.recording.stretches import StartTime, shifted

# EEGLAB's event for a discontinuity, whose duration is the time that was removed.
BOUNDARY = "boundary"
# A marker that passed through BrainVision's format has its type in front, as in "Comment/".
_REMOVED = re.compile(rf"(?i)(.*/)?({BOUNDARY}|-99(\.0)?)")
_JOINT = re.compile(r"(?i)(.*/)?((bad|edge)[ _]boundary|edge)|new segment(/.*)?")
_SKIPPED = re.compile(r"(?i)(.*/)?bad_acq_skip")  # MNE fills the skipped samples with zeros
_DEFAULT_TYPES = ("eeg", "misc", "bio")  # readers give these to channels of any kind
_BLOCK_VALUES = 1 << 22


@contextmanager
def quiet_mne(name: str) -> Iterator[Any]:
    """MNE, with its log and its warnings off, and its errors turned into ours."""
    with warnings.catch_warnings(action="ignore"):
        mne = require_extra("mne", "mne", f"{name}: reading BrainVision, FIF or EEGLAB data")
        try:
            with mne.use_log_level("critical"):
                yield mne
        except BayesHRVError:
            raise
        except Exception as error:  # it raises whatever its parsers trip over
            cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
            raise BayesHRVError(
                f"{name}: it is damaged, or in a form that MNE cannot read ({cause}). Copy it "
                "again, or export the ECG as EDF."
            ) from error


def not_continuous(name: str, held: str = "epochs or averages") -> BayesHRVError:
    return BayesHRVError(
        f"{name}: this holds {held}, and RR intervals need a continuous signal. Give the raw "
        "recording; --episodes selects stretches of it."
    )


class OpenedRaw(NamedTuple):
    """A `Raw` and its metadata. The markers' times count stored samples, from the first."""

    raw: Any
    markers: Sequence[Annotation]
    start_time: StartTime
    warnings: tuple[str, ...] = ()


def with_metadata(raw: Any, warnings: tuple[str, ...] = ()) -> OpenedRaw:
    """MNE counts time from the start of the acquisition, which lies before any cropping."""
    own = raw.annotations
    starts_s, durations_s = own.onset - raw.first_time, np.nan_to_num(own.duration)
    markers = map(Annotation, starts_s.tolist(), durations_s.tolist(), map(str, own.description))
    start_time = shifted(raw.info["meas_date"], raw.first_time)
    return OpenedRaw(raw, [m for m in markers if math.isfinite(m.start_s)], start_time, warnings)


def _timeline(
    markers: Sequence[Annotation], n_samples: int, rate_hz: float
) -> tuple[list[range], tuple[tuple[int, float], ...], list[Annotation]]:
    """The runs of samples that were acquired, the breaks as in `Lead`, and the annotations.

    The annotations are moved later by the time that was removed before them.
    """
    cuts, notes = [], []  # a cut is its first sample, the samples skipped and the seconds removed
    for marker in markers:
        # Rounded so that EEGLAB's boundaries, which lie between two samples, go to the later.
        at = min(max(math.floor(marker.start_s * rate_hz + 0.75), 0), n_samples)
        # BrainVision and EEGLAB give an instant the length of one sample.
        lasts_s = marker.duration_s if marker.duration_s * rate_hz > 1.5 else 0.0
        if _SKIPPED.fullmatch(marker.text):
            cuts.append((at, round(marker.duration_s * rate_hz), 0.0))
        elif _REMOVED.fullmatch(marker.text):
            cuts.append((at, 0, lasts_s if at else 0.0))
        elif _JOINT.fullmatch(marker.text):
            cuts.append((at, 0, 0.0))
        else:
            notes.append(marker._replace(duration_s=lasts_s))
    cuts.sort()
    spans, lost_s, done, kept = [], defaultdict[int, float](float), 0, 0
    for at, skipped, removed_s in [*cuts, (n_samples, 0, 0.0)]:
        if at > done:
            spans.append(range(done, at))
            kept, done = kept + at - done, at
        lost_s[kept] += removed_s + max(at + skipped - done, 0) / rate_hz
        done = max(done, at + skipped)
    places = [at for at, _, _ in cuts]
    shifts_s = np.cumsum([0.0, *(removed_s for _, _, removed_s in cuts)]).tolist()
    annotations = []
    for start_s, duration_s, text in sorted(notes):
        before = bisect_left(places, start_s * rate_hz + 0.5)
        upto = max(bisect_left(places, (start_s + duration_s) * rate_hz - 0.5), before)
        inside_s = shifts_s[upto] - shifts_s[before]
        annotations.append(Annotation(start_s + shifts_s[before], duration_s + inside_s, text))
    breaks = tuple((at, lost) for at, lost in lost_s.items() if at < kept and (at or lost))
    return spans, breaks, annotations


@dataclass(eq=False)
class LazyRaw:
    """A `Raw` that is opened again when needed, so that a recording need not hold one.

    A `Raw` can hold all of a file's samples in memory, and the patient's name.
    """

    name: str
    reopen: Callable[[], OpenedRaw]
    files: Sequence[SignalFile] = ()
    raw: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"raw": None}

    def read(self, first: int, last: int, channel: int = 0, start: int = 0) -> np.ndarray:
        """`first` and `last` count from the sample `start`."""
        for file in self.files:
            file.check_unchanged()
        if self.raw is None:
            self.raw = self.reopen().raw
        # Some of MNE's readers decode all channels to give one.
        step = _BLOCK_VALUES // len(self.raw.ch_names)
        with quiet_mne(self.name):
            blocks = [
                self.raw.get_data([channel], start + at, start + min(at + step, last))[0]
                for at in range(first, last, step)
            ]
            return as_floats(np.concatenate(blocks))


def _choose(leads: list[Lead], types: list[str], options: Options) -> Choice:
    """The type ecg counts as such a label does, and a type such as stim rules a channel out."""
    if options.channel is not None:
        return choose_lead(leads, options)
    labelled = [label_kind(lead.name) is LabelKind.ECG for lead in leads]
    among = [k for k, kind in enumerate(types) if kind == "ecg"] or [
        k for k, kind in enumerate(types) if kind in _DEFAULT_TYPES or labelled[k]
    ]
    if not among:
        labels = [lead.name for lead in leads]
        raise ask_for_channel("none of its channels has the type of an ECG", labels, options.name)
    leads = [
        replace(lead, name=f"{lead.name} (ECG)") if kind == "ecg" and not is_labelled else lead
        for lead, kind, is_labelled in zip(leads, types, labelled, strict=True)
    ]
    return choose_lead(leads, options, among)


def read_raw(opened: OpenedRaw, source: LazyRaw, kind: str, options: Options) -> Recording:
    """A source without files is the caller's own `Raw`, which may change, so its lead is copied."""
    raw, markers, start_time, said = opened
    source.raw, stated, rate_hz = raw, int(raw.n_times), float(raw.info["sfreq"])
    source.read(0, 1)  # it raises if no sample can be read
    held = count_readable(source.read, stated)
    spans, breaks, annotations = _timeline(markers, held, rate_hz)
    leads = []
    for k, label in enumerate(raw.ch_names):
        read = Joined([(partial(source.read, channel=k, start=s.start), len(s)) for s in spans])
        leads.append(Lead(read, read.n_samples, rate_hz, printable(label), breaks))
    with quiet_mne(options.name):
        types = raw.get_channel_types()
    choice = _choose(leads, types, options)
    lead = choice.lead(leads)
    if not source.files:
        check_length(lead.n_samples, options.name)
        lead = Lead.from_array(lead.read(0, lead.n_samples), rate_hz, lead.name, breaks)
    said += cut_off(held, stated, "samples")
    recording = detect(lead, choice, options, [f"{kind}."], said, start_time, annotations)
    source.raw = None
    return recording


def read_object(source: Any, options: Options) -> Recording | None:
    """It is None for anything but MNE's data, which is recognised without importing MNE."""
    classes = {c.__name__ for c in type(source).__mro__ if c.__module__.startswith("mne.")}
    if classes & {"BaseEpochs", "Evoked"}:
        raise not_continuous(options.name)
    if "BaseRaw" not in classes:
        return None
    paths = [Path(name) for name in source.filenames if name]
    for path in paths:
        note_input(path)
    options = replace(options, name=paths[0].name) if paths else options
    opened = with_metadata(source)
    return read_raw(opened, LazyRaw(options.name, lambda: opened), "MNE Raw", options)
