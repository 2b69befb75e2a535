"""What a file says about its signals, and the one way from that to a recording.

A format's module only turns a header into a `Description`. This module chooses the channel,
parses or scales its samples, and joins its blocks on one clock.
"""

import math
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from bayeshrv.beats.ecg.lead import Lead, NotAnECG, Read
from bayeshrv.errors import BayesHRVError
from bayeshrv.io.ecg.choice import (
    Choice,
    ask_for_channel,
    at_given_rate,
    choose_lead,
    parse_channel,
)
from bayeshrv.io.ecg.detection import ask_for_rate, cut_off, detect
from bayeshrv.io.ecg.labels import LabelKind, label_kind, printable
from bayeshrv.io.ecg.sampled import TableSignal
from bayeshrv.io.ecg.signal_file import Joined, SignalFile, as_floats, millivolts
from bayeshrv.io.ecg.text_stream import HEAD_ROWS, read_spans, span_of
from bayeshrv.io.ecg.timestamps import Clock
from bayeshrv.io.options import Options
from bayeshrv.io.reader_errors import check_limit, damaged
from bayeshrv.io.variables import names_beats
from bayeshrv.recording import Recording
from bayeshrv.recording.ecg import Annotation
from bayeshrv.recording.plausibility import doubt_about

MAX_BLOCKS, MAX_CHANNELS = 2000, 500
_PREVIEW_S, _PREVIEW_CELLS = 90, 10_000_000
_ROW_A_BEAT_HZ = 2.0
_TIME_UNIT = re.compile(r"(m|milli)?(s|secs?|seconds?)", re.IGNORECASE)
_NOT_VOLTS = re.compile(
    rf"{_TIME_UNIT.pattern}|bpm|hz|%.*|mmhg|cmh2o|k?pa|k?ohms?|.*(siemens|mho)|[µμu]s|g|.*/(s|min)",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Rows:
    """The lines of a text from `first` up to `end`. `comments` has texts by their line numbers."""

    file: SignalFile
    first: int
    separator: str | None
    clock: Clock | None = None
    end: int = sys.maxsize
    n_stated: int = 0
    comments: Mapping[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class InRows:
    """A column of text. It may state its own number of samples, and have a column that counts."""

    rows: Rows
    column: int
    n_stated: int = 0
    counter: int | None = None


@dataclass(frozen=True, eq=False)
class Stored:
    """Binary samples, whose values are (stored + offset) * gain."""

    source: Read | np.ndarray
    n_samples: int
    gain: float = 1.0
    offset: float = 0.0

    def __call__(self, first: int, last: int) -> np.ndarray:
        source = self.source
        raw = source[first:last] if isinstance(source, np.ndarray) else source(first, last)
        with np.errstate(over="ignore", invalid="ignore"):
            return as_floats((as_floats(raw) + self.offset) * self.gain)


@dataclass(frozen=True)
class Channel:
    """`rate_hz` is NaN where none is stated. `--channel` and `--column` also take the `alias`."""

    label: str
    rate_hz: float
    samples: InRows | Stored
    unit: str = ""
    alias: str = ""


@dataclass(frozen=True)
class Block:
    """A stretch that was recorded without a pause. Its annotations count from its first sample."""

    channels: Sequence[Channel]
    start_time: datetime | None = None
    annotations: Sequence[Annotation] = ()


@dataclass(frozen=True)
class Description:
    kind: str
    blocks: Sequence[Block]
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class _BlockLead:
    """One channel in one block, with its samples at hand."""

    lead: Lead
    annotations: Sequence[Annotation] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


type Key = tuple[str, int]  # a label, and how many channels of its block had it before
type Parts = dict[int, _BlockLead]  # by the index of the block


def _keyed(block: Block) -> dict[Key, Channel]:
    seen, keyed = Counter[str](), {}
    for channel in block.channels:
        label = printable(channel.label)
        keyed[label, seen[label]] = replace(channel, label=label)
        seen[label] += 1
    return keyed


def _sampled(channel: Channel, place: InRows) -> TableSignal:
    clock, rate_hz = place.rows.clock, channel.rate_hz
    return TableSignal([place.column], channel.label, Choice(0), clock, place.counter, rate_hz)


def _from_rows(
    ecg: TableSignal,
    place: InRows,
    arrays: dict[int, np.ndarray],
    lines: np.ndarray,
    options: Options,
) -> _BlockLead | None:
    """A slower channel has a sample in every k-th row, or fills only the first k-th of the rows."""
    values, count, n_rows = arrays[ecg.column], place.n_stated, lines.size
    warnings, used, divider = [*cut_off(n_rows, place.rows.n_stated, "rows")], slice(None), 1
    known = np.isfinite(values)
    if not known.any():
        return None
    if 2 * (known.sum() - 1) < n_rows and (filled := np.flatnonzero(known)).size > 10:
        divider = int(np.gcd.reduce(np.diff(filled)))
        used = slice(int(filled[0]) % divider, None, divider)
    is_short = 0 < count < min(n_rows, place.rows.n_stated) and divider == 1
    if is_short and np.unique(values[count:]).size == 1:  # the rest is empty, or padding
        used, ratio = slice(count), place.rows.n_stated / count
        if (power := 2 ** round(math.log2(ratio))) > 1 and abs(ratio / power - 1) < 0.01:
            ecg, divider = replace(ecg, clock=None), power
            warnings.append(
                f"Channel {ecg.label!r} has 1/{power} as many samples as the longest, so it is "
                f"taken to be sampled at {ecg.stated_hz / power:g} Hz. If it only ends early, "
                f"give --rate {ecg.stated_hz:g}."
            )
    ecg = replace(ecg, stated_hz=ecg.stated_hz / divider)
    lead, notes, said = ecg.lead({k: arrays[k][used] for k in ecg.columns}, lines[used], options)
    at_rows = np.searchsorted(lines[used], list(place.rows.comments))
    at_s = at_given_rate(lead, options).seconds(at_rows).tolist()
    comments = [
        Annotation(s, 0.0, text) for s, text in zip(at_s, place.rows.comments.values(), strict=True)
    ]
    return _BlockLead(lead, comments, notes, [*warnings, *said])


def _load(
    blocks: Sequence[dict[Key, Channel]], keys: Sequence[Key], options: Options, most: float
) -> tuple[dict[Key, Parts], list[str]]:
    """These channels, and any warning about a file. Of a text, about `most` rows are parsed."""
    parts: dict[Key, Parts] = {key: {} for key in keys}
    texts: dict[SignalFile, dict[Rows, list[tuple[int, Key, InRows]]]] = defaultdict(dict)
    for index, block in enumerate(blocks):
        for key, channel in ((key, block[key]) for key in keys if key in block):
            if isinstance(place := channel.samples, InRows):
                texts[place.rows.file].setdefault(place.rows, []).append((index, key, place))
            elif place.n_samples:
                lead = Lead(place, place.n_samples, channel.rate_hz, channel.label)
                parts[key][index] = _BlockLead(lead)
    warnings: list[str] = []
    for file, by_rows in texts.items():
        wanted = list(by_rows.values())
        ecgs = [[_sampled(blocks[i][key], place) for i, key, place in own] for own in wanted]
        spans = [
            span_of(own, rows.first, rows.separator, rows.end)
            for rows, own in zip(by_rows, ecgs, strict=True)
        ]
        for k, arrays, lines in read_spans(file, spans, options.name, warnings, most):
            for ecg, (index, key, place) in zip(ecgs[k], wanted[k], strict=True):
                if part := _from_rows(ecg, place, arrays, lines, options):
                    parts[key][index] = part
    return parts, warnings


def _at_main_rate(parts: Parts) -> Parts:
    """The blocks that share the rate at which the channel was recorded for longest."""
    seconds: dict[str, float] = defaultdict(float)
    for part in parts.values():
        seconds[f"{part.lead.rate_hz:.3g}"] += part.lead.n_samples / part.lead.rate_hz
    main = max(seconds, key=seconds.__getitem__, default="")
    return {index: part for index, part in parts.items() if f"{part.lead.rate_hz:.3g}" == main}


def _join(leads: Sequence[Lead], pauses_s: Sequence[float]) -> Lead:
    """`pauses_s` has the time lost before each lead but the first."""
    breaks, n_before = [*leads[0].breaks], leads[0].n_samples
    for lead, pause_s in zip(leads[1:], pauses_s, strict=True):
        breaks += [(n_before, pause_s), *((n_before + at, lost_s) for at, lost_s in lead.breaks)]
        n_before += lead.n_samples
    read = Joined([(lead.read, lead.n_samples) for lead in leads])
    return replace(leads[0], read=read, n_samples=n_before, breaks=tuple(breaks))


def _preview(channel: Channel, parts: Parts) -> Lead:
    leads = [part.lead for part in _at_main_rate(parts).values()]
    if not leads:
        return Lead.from_array(np.empty(0), channel.rate_hz, channel.label)
    return _join(leads, [0.0] * (len(leads) - 1))


def _holds_intervals(channel: Channel, lead: Lead, options: Options) -> bool:
    """Whether the header stands above a row for each beat. A sampled tachogram repeats its rows."""
    if options.unit:
        return True
    is_slow = label_kind(lead.name) is LabelKind.UNKNOWN and not lead.rate_hz > _ROW_A_BEAT_HZ
    values = lead.read(0, min(lead.n_samples, HEAD_ROWS))
    is_named = names_beats(lead.name) or bool(_TIME_UNIT.fullmatch(channel.unit))
    is_varied = 2 * int(np.count_nonzero(np.diff(values))) > values.size
    return is_varied and (is_named or (is_slow and doubt_about(values) is None))


def _choose(channels: list[Channel], leads: list[Lead], options: Options) -> Choice | None:
    """It is None where the file holds intervals and no ECG."""
    labels, aliases = [lead.name for lead in leads], [channel.alias for channel in channels]
    wanted = options.channel if options.channel is not None else options.column
    if options.channel is None and str(wanted).isdecimal():  # in a text, the times count too
        numbers = [str(getattr(c.samples, "column", k)) for k, c in enumerate(channels, 1)]
        wanted = numbers.index(str(wanted)) + 1 if str(wanted) in numbers else f"column {wanted}"
    if wanted is not None and not parse_channel(wanted, labels):
        by_alias = parse_channel(wanted, aliases)
        if by_alias and by_alias.reference is None:
            wanted = by_alias.index + 1
    among = [k for k, channel in enumerate(channels) if not _NOT_VOLTS.fullmatch(channel.unit)]
    among = [k for k in among if leads[k].n_samples or isinstance(channels[k].samples, InRows)]
    is_labelled = any(label_kind(labels[k]) is LabelKind.ECG for k in among)
    may_be_table = options.channel is None and (wanted is not None or not is_labelled)
    if may_be_table and any(map(_holds_intervals, channels, leads, [options] * len(leads))):
        return None
    if options.rate is None and all(math.isnan(lead.rate_hz) for lead in leads):
        raise ask_for_rate(options.name)
    if wanted is None and not among:
        raise ask_for_channel("none of its signals is a voltage", labels, options.name)
    return choose_lead(leads, replace(options, channel=wanted), among)


def _minus(part: _BlockLead, reference: _BlockLead, gain: float) -> _BlockLead:
    other = reference.lead
    lead = part.lead.minus(replace(other, read=Stored(other.read, other.n_samples, gain)))
    return replace(part, lead=lead, warnings=[*part.warnings, *reference.warnings])


def _detect(
    description: Description, parts: Parts, choice: Choice, options: Options, warnings: list[str]
) -> Recording:
    """The clock starts with the first block that is read, and the blocks' times give the pauses."""
    blocks = description.blocks
    origin = blocks[min(parts)].start_time
    pauses_s, annotations, end_s = [], list[Annotation](), 0.0
    for index, part in parts.items():
        began = blocks[index].start_time
        onset_s = max((began - origin).total_seconds() if began and origin else 0.0, end_s)
        pauses_s.append(onset_s - end_s)
        end_s = onset_s + at_given_rate(part.lead, options).duration_s
        own = (*blocks[index].annotations, *part.annotations)
        annotations += [note._replace(start_s=onset_s + note.start_s) for note in own]
    lead = _join([part.lead for part in parts.values()], pauses_s[1:])
    if left_out := len(blocks) - len(parts):
        warnings.append(
            f"{left_out:,} of the {len(blocks):,} blocks are left out, because channel "
            f"{lead.name!r} is empty in them, or has another rate than {lead.rate_hz:g} Hz."
        )
    notes = [f"{description.kind}.", *description.notes]
    notes += dict.fromkeys(note for part in parts.values() for note in part.notes)
    warnings += dict.fromkeys(said for part in parts.values() for said in part.warnings)
    return detect(lead, choice, options, notes, warnings, origin, sorted(annotations))


def read_description(description: Description, options: Options) -> Recording | None:
    """The beats of the ECG. It is None where the rows hold intervals, as in any other table."""
    check_limit(len(description.blocks), MAX_BLOCKS, "blocks", options.name)
    blocks, channels = list(map(_keyed, description.blocks)), dict[Key, Channel]()
    for block in blocks:
        channels |= {key: channel for key, channel in block.items() if key not in channels}
    check_limit(len(channels), MAX_CHANNELS, "channels", options.name)
    rates = [channel.rate_hz for block in blocks for channel in block.values()]
    is_timed = all(math.isfinite(a.start_s) for b in description.blocks for a in b.annotations)
    if not (rates and is_timed) or any(rate < 1e-9 or rate > 1e9 for rate in rates):
        raise damaged(description.kind, options.name)
    keys, fastest_hz = list(channels), options.rate or np.nan_to_num(rates).max()
    most = max(min(_PREVIEW_S * fastest_hz, _PREVIEW_CELLS / len(keys)), HEAD_ROWS)
    previews, _ = _load(blocks, keys, options, most)
    leads = [_preview(channels[key], previews[key]) for key in keys]
    if (choice := _choose(list(channels.values()), leads, options)) is None:
        return None
    chosen = [keys[k] for k in (choice.index, choice.reference) if k is not None]
    loaded, warnings = _load(blocks, chosen, options, math.inf)
    parts = _at_main_rate(loaded[chosen[0]])
    for key in chosen[1:]:
        gain = millivolts(channels[key].unit) / millivolts(channels[chosen[0]].unit)
        other = _at_main_rate(loaded[key])
        parts = {k: _minus(part, other[k], gain) for k, part in parts.items() if k in other}
    labels = [lead.name for lead in leads]
    if not parts:
        raise ask_for_channel(f"channel {labels[choice.index]!r} is empty", labels, options.name)
    try:
        return _detect(description, parts, choice, options, warnings)
    except BayesHRVError as error:
        has_choice = options.channel is None and len(labels) > 1
        if not (isinstance(error.__cause__, NotAnECG) and has_choice):
            raise
        cause = f"{labels[choice.index]!r} does not seem to be an ECG, because {error.__cause__}"
        raise ask_for_channel(cause, labels, options.name) from error
