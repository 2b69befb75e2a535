"""The report's first question: can I trust this recording?"""

from collections import Counter

import numpy as np

from bayeshrv._durations import format_duration, format_elapsed
from bayeshrv._wording import counted, listed
from bayeshrv.conventional.beats import ectopic_beats
from bayeshrv.conventional.steady_state import NOT_STEADY
from bayeshrv.inference.dependence import FEW_BEATS
from bayeshrv.recording import Recording, cautions
from bayeshrv.recording.kinds import KINDS, episodes
from bayeshrv.recording.review import EXCLUDED
from bayeshrv.recording.stretches import shifted
from bayeshrv.reporting.parts import Section
from bayeshrv.reporting.record import RhythmPart
from bayeshrv.reporting.words import percent
from bayeshrv.signals.derive import usable_intervals

# By the least share of the time that sound beats fill.
_VERDICTS = (
    (0.95, "Yes.", "good"),
    (0.8, "Mostly.", ""),
    (0.5, "Only with care.", "care"),
    (0.0, "Only a small part of it.", "care"),
)
_FAULTS = {
    "ectopic": "around ectopic beats",
    "missed": "with a missed beat",
    "extra": "with an extra beat",
    "artefact": "of artefact",
    "suspect": "that fail the 20 % rule",
    "too long": "too long for a heartbeat",
}
_GAPS = {
    "no signal": "with no signal",
    "noise": "of noise",
    "unclassified": "of activity that could not be classified",
}
_COARSE_INFLATION = 1.1
_RUN = 3  # beats
# With more odd intervals than this share, timing alone no longer shows which ones are sinus.
_MOST_ODD = 1 / 3
_MOST_JUMPS = 0.1
_SLOT_S, _MOST_ODD_IN_A_SLOT = 300, 0.15


def interval_kinds(recording: Recording) -> np.ndarray:
    """Each interval's kind, as the report's cleaning sees it."""
    masks = recording.excluded
    kinds = np.array(KINDS)[recording.labelling.verdicts.kind]
    if recording.cleaned and recording.cleaning_rule == "karlsson":
        kinds = np.where(masks == "", "normal", masks)
    too_long = (masks == "") & (kinds == "normal") & ~usable_intervals(recording, "rr")[0]
    return np.select([~recording.labelling.selected, too_long], [masks, "too long"], kinds)


def _faults(kinds: np.ndarray, are_kept: bool) -> str:
    words = _FAULTS | {EXCLUDED: "that were excluded on review"}
    counts = Counter(kinds[np.isin(kinds, list(words))].tolist())
    if not counts:
        return "No RR interval had to be left out."
    each = listed(f"{n:,} {words[kind]}" for kind, n in counts.most_common())
    if are_kept:
        return (
            f"RR intervals that are not NN intervals: {each}. They stay in the indices, except for "
            f"labelled artefacts and those that are {'excluded or ' if EXCLUDED in counts else ''}"
            "too long."
        )
    return f"RR intervals left out: {each}."


def place(recording: Recording, time_s: float) -> str:
    """The time of day if the file states it, and otherwise the time from the start."""
    moment = shifted(recording.start_time, time_s)
    return f"{moment:%H:%M:%S}" if moment else format_elapsed(time_s)


def _runs(marks: np.ndarray) -> np.ndarray:
    """A row for each run of True: its first place, and the one after its last."""
    return np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)


def _longest_run(recording: Recording, is_of_kind: np.ndarray, kind: str) -> list[str]:
    first, last = max(_runs(is_of_kind).tolist(), key=lambda run: run[1] - run[0], default=(0, 0))
    if last - first < _RUN:
        return []
    rate = 60_000 / np.median(recording.rr_ms[first + 1 : last])
    elapsed = "" if recording.start_time else " into the file"
    return [
        f"The longest {kind} run has {last - first:,} beats at {rate:.0f} bpm, from "
        f"{place(recording, recording.end_s[first])}{elapsed}."
    ]


def _ectopy(recording: Recording) -> list[str]:
    found = ectopic_beats(recording)
    counts = Counter(found[found != ""].tolist())
    if not (total := counts.total()):
        return []
    said = f"The recording has {counted(total, 'ectopic beat')}"
    said += f" ({percent(total / recording.labelling.selected.sum())} of all beats)"
    if "ectopic" not in counts:
        said += f": {listed(f'{n:,} {origin}' for origin, n in counts.most_common())}"
    in_af = int((found[recording.labelling.amid_af] != "").sum()) if recording.labelled else 0
    if recording.labelling.af_episodes and not recording.labelled:
        said += ", outside fibrillation"  # where timing cannot show them
    kind = "ectopic" if "ectopic" in counts else "ventricular"
    return [
        f"{said}.",
        *([f"Of these, {in_af:,} came during atrial fibrillation."] if in_af else []),
        *_longest_run(recording, found == kind, kind),
    ]


def _gaps(recording: Recording) -> list[str]:
    if recording.ecg:
        seconds = recording.ecg.gap_seconds.items()
        each = [f"{format_duration(max(s, 1))} {_GAPS[kind]}" for kind, s in seconds if s]
        return [f"The ECG gave no intervals for {listed(each)}."] if each else []
    if not recording.n_gaps:
        return []
    missing = format_duration((1 - recording.coverage) * recording.duration_s)
    return [f"The file has no intervals for {missing}, in {counted(recording.n_gaps, 'gap')}."]


def _longest_s(found: list[dict[str, float]]) -> float:
    return max(one["end_s"] - one["start_s"] for one in found)


def _fibrillation(recording: Recording) -> list[str]:
    if not (found := recording.labelling.af_episodes):
        return []
    burden, longest_s = recording.af_burden, _longest_s(found)
    size = (
        f"{f'{100 * burden:.1f} %' if 0.001 < burden < 0.999 else percent(burden)} of the time "
        f"(the AF burden), in {counted(len(found), 'episode')} of "
        f"{'up to ' if len(found) > 1 else ''}{format_duration(longest_s)}"
    )
    if not recording.labelling.has_rhythm_notes:
        return [
            f"The rhythm looks like atrial fibrillation in {size}. {cautions.NO_DIAGNOSIS} "
            "Noise can look the same, so check the ECG."
        ]
    joined_s = _longest_s(episodes(recording.labelling.amid_af, recording.rr_ms, recording.end_s))
    joined = f" Across ectopic runs, it goes on for up to {format_duration(joined_s)}."
    return [
        f"Atrial fibrillation is annotated in {size}.{joined if joined_s > 1.5 * longest_s else ''}"
        " The indices do not have their usual meaning during it."
    ]


def _coarse_clock(part: RhythmPart) -> list[str]:
    """Rounding the beat times adds tick² / 2 to the square of RMSSD."""
    tick = part.beats.effective_resolution_ms or 0.0
    rmssd = part.headline.table["estimate"]["rmssd"]
    if not rmssd**2 > _COARSE_INFLATION**2 * (rmssd**2 - tick**2 / 2):
        return []
    return [
        f"The clock ticks every {tick:.2g} ms, which is coarse for so steady a heart. It raises "
        "RMSSD by over a tenth, and HF power and alpha too. The commands indices and fit correct "
        "for that with --clock ideal."
    ]


def _jumps(recording: Recording, kinds: np.ndarray) -> np.ndarray:
    """The beat classifier can take long noise for high variability. The 20 % rule cannot."""
    return (kinds == "normal") & recording.labelling.suspect


def _odd(recording: Recording, kinds: np.ndarray) -> np.ndarray:
    return np.isin(kinds, list(_FAULTS)) | _jumps(recording, kinds)


def is_garbled(recording: Recording) -> bool:
    if recording.labelling.has_own_labels or recording.ecg:
        return False
    return recording.labelling.share(_odd(recording, interval_kinds(recording))) > _MOST_ODD


def _best_stretch(recording: Recording, kinds: np.ndarray) -> str:
    """The flags that select the longest run of five-minute slots with few odd intervals."""
    slot = ((recording.end_s - recording.extent.first_s) // _SLOT_S).astype(int)
    odd = np.bincount(slot, _odd(recording, kinds))
    is_good = (odd < _MOST_ODD_IN_A_SLOT * np.bincount(slot))[:-1]  # the last is not whole
    if not (runs := _runs(is_good)).size:
        return ""
    first, last = runs[np.diff(runs).argmax()] * _SLOT_S // 60
    if recording.extent.first_s > 60:  # a stretch of a file, whose own start the flags count from
        return " A steadier stretch can be chosen with --start and --duration."
    return f" The longest steady stretch is --start {first}min --duration {last - first}min."


def trust_section(recording: Recording, parts: list[RhythmPart]) -> Section:
    kinds, first = interval_kinds(recording), parts[0]
    seconds = recording.rr_ms / 1000
    span_s = recording.duration_s - seconds[~recording.labelling.selected].sum()
    sound = min(round(seconds[np.isin(kinds, ("normal", "fibrillation"))].sum() / span_s, 6), 1.0)
    _, verdict, tone = next(row for row in _VERDICTS if sound >= row[0])
    selected = "" if recording.labelling.selected.all() else " selected"
    said = [
        f"Usable beats fill {percent(sound)} of the time{selected}.",
        *_ectopy(recording),
        _faults(kinds, first.rhythm == "all"),
    ]
    said += _gaps(recording)
    if recording.ecg:
        said.append(recording.ecg.sentence)
    elif recording.labelling.has_own_labels:
        said.append("The beats' labels came with the file.")
    else:
        said.append("The file has no labels, so the beats were judged by their timing alone.")
    if recording.review:
        said.append(recording.review.sentence)
    ecg_doubts = recording.ecg.cautions(recording.mean_ms) if recording.ecg else []
    doubts = [*ecg_doubts, *recording.reading_warnings, *_coarse_clock(first)]
    doubts += [note for note in first.headline.warnings if note.startswith(NOT_STEADY)]
    jumps = _jumps(recording, kinds).sum() / max((kinds == "normal").sum(), 1)
    if is_garbled(recording):
        verdict, tone = "No.", "care"
        doubts.append(
            "So many intervals are odd that their timing cannot tell ectopy from a detector's "
            "errors, and some errors will have passed as sinus beats. Check the beats against the "
            f"ECG.{_best_stretch(recording, kinds)}"
        )
    elif jumps > _MOST_JUMPS:
        doubts.append(
            f"Of the sinus intervals, {percent(jumps)} lie over a fifth from their neighbours. "
            "That can be a strong sinus arrhythmia, but also noise or ectopy, which would inflate "
            "every index of variability."
        )
    if first.headline.n < FEW_BEATS:
        doubts.append(
            f"With only {first.headline.n} intervals, slow changes do not show, so the indices "
            "may be less certain than their 95 % intervals say."
        )
    if tone == "good" and (doubts or recording.labelling.af_episodes):
        verdict, tone = "Yes, with care.", ""
    return Section(
        "Can I trust this recording?",
        [" ".join(said)],
        warnings=[*_fibrillation(recording), *doubts],
        verdict=verdict,
        tone=tone,
    )
