"""What a Holter report adds for a long recording: an hourly table, and the longest pauses."""

from typing import Any

import numpy as np
import pandas as pd

from bayeshrv._wording import counted, number
from bayeshrv.conventional.beats import ectopic_beats
from bayeshrv.conventional.holter import running_heart_rate
from bayeshrv.conventional.series import NNSeries
from bayeshrv.conventional.time_domain import time_domain
from bayeshrv.recording import Recording
from bayeshrv.recording.stretches import seconds_since_midnight
from bayeshrv.reporting.parts import PageTable, Section
from bayeshrv.reporting.trust import interval_kinds, place

_PAUSES, _NOTABLE_S = 5, 2.0
_MOST_HOURS_SHOWN = 50
_STEADY = ("normal", "fibrillation")
_LONGEST_SURE_MS, _LONGEST_COMPENSATION = 3000.0, 2.5  # the latter in usual RR intervals
_UNSURE = "a pause, or lost signal"
_CONTEXTS = {
    "normal": "between sinus beats",
    "ectopic": "at an ectopic beat",
    "fibrillation": "in atrial fibrillation",
    "too long": _UNSURE,
}
_HOURLY = {
    "beats": "Beats",
    "min_hr": "Min HR",
    "mean_hr": "Mean HR",
    "max_hr": "Max HR",
    "sdnn": "SDNN (ms)",
    "rmssd": "RMSSD (ms)",
    "ectopic_beats": "Ectopic beats",
    "af_minutes": "AF (min)",
}


def _kinds(recording: Recording) -> np.ndarray:
    """A label such as "ectopic" can hide that the signal was lost, so length overrides it."""
    from scipy.ndimage import median_filter

    kinds, rr_ms = interval_kinds(recording), recording.rr_ms
    is_long = (kinds == "fibrillation") & (rr_ms > _LONGEST_SURE_MS)
    is_long |= (kinds == "ectopic") & (rr_ms > _LONGEST_COMPENSATION * median_filter(rr_ms, 21))
    return np.where(is_long, "too long", kinds)


def hourly(recording: Recording, sinus: Recording | None) -> pd.DataFrame:
    """By hour of the clock, or from the start. SDNN and RMSSD are of the `sinus` beats, if any."""
    start = recording.start_time
    phase_s = seconds_since_midnight(start) % 3600 if start else 0.0
    hours = ((recording.end_s + phase_s - 1e-6) // 3600).astype(int)
    kinds, ectopic, rows = _kinds(recording), ectopic_beats(recording) != "", []
    for hour, first, count in np.transpose(np.unique(hours, return_index=True, return_counts=True)):
        own, row = slice(first, first + count), dict[str, Any]()
        rr_ms, is_steady = recording.rr_ms[own], np.isin(kinds[own], _STEADY)
        is_sound = is_steady | (kinds[own] == "ectopic")
        row["hour"] = place(recording, 3600 * hour - phase_s + 0.5)[:-3]
        row["beats"] = is_sound.sum()
        row["mean_hr"] = 60_000 / rr_ms[is_sound].mean() if is_sound.any() else np.nan
        follows = np.r_[False, is_steady[1:] & is_steady[:-1]] & ~recording.gap_before[own]
        if (rates := running_heart_rate(rr_ms, follows)).size:
            row |= {"min_hr": rates.min(), "max_hr": rates.max()}
        found = time_domain(NNSeries.of(sinus.slice(first, first + count))) if sinus else {}
        for name in ("sdnn", "rmssd"):
            row[name] = np.nan if isinstance(one := found.get(name, ""), str) else one.value
        row["ectopic_beats"] = ectopic[own].sum()
        row["af_minutes"] = (
            rr_ms[(recording.labelling.in_af & recording.labelling.selected)[own]].sum() / 60_000
        )
        rows.append(row)
    return pd.DataFrame(rows, columns=["hour", *_HOURLY])


def pauses(recording: Recording) -> pd.DataFrame:
    """The RR intervals, longest first, without those that the file calls faulty.

    A long pause in an ECG is an unclassified gap, so those are listed too.
    """
    kinds, contexts = _kinds(recording), dict(_CONTEXTS)
    if (
        not recording.labelling.has_own_labels
    ):  # timing alone cannot tell a pause from a missed beat
        contexts |= dict.fromkeys(("missed", "artefact", "suspect"), _UNSURE)
    rows = np.flatnonzero(np.isin(kinds, list(contexts)))
    seconds = recording.rr_ms[rows] / 1000
    columns = {"start_s": recording.end_s[rows] - seconds, "seconds": seconds}
    found = pd.DataFrame(columns | {"context": pd.Series(kinds[rows]).map(contexts)})
    if recording.ecg and (gaps := recording.ecg.unclassified(recording.mean_ms)):
        more = [(gap.start_s, gap.duration_s, _UNSURE) for gap in gaps]
        found = pd.concat([found, pd.DataFrame(more, columns=found.columns)])
    return found.sort_values("seconds", ascending=False, kind="stable", ignore_index=True)


def _hourly_table(recording: Recording, data: pd.DataFrame) -> PageTable:
    data = data if recording.labelling.af_episodes else data.drop(columns="af_minutes")
    data = data.dropna(axis="columns", how="all")

    def cell(name: str, value: float) -> str:
        if name in ("sdnn", "rmssd") or np.isnan(value):
            return number(value)
        return "<1" if 0 < value < 0.5 else f"{value:,.0f}"

    names = list(data.columns[1:])
    rows = [[row["hour"], *(cell(n, row[n]) for n in names)] for row in data.to_dict("records")]
    first = "Hour from" if recording.start_time else "Elapsed"
    return PageTable("Hour by hour", [first, *(_HOURLY[name] for name in names)], rows, data)


def day_section(recording: Recording, sinus: Recording | None) -> Section:
    by_hour, longest = hourly(recording, sinus), pauses(recording)
    section = Section("Hours and pauses", folded=len(by_hour) > _MOST_HOURS_SHOWN)
    section.tables.append(_hourly_table(recording, by_hour))
    shown = longest.head(_PAUSES)
    rows = [
        [place(recording, max(start_s, 0.0)), f"{seconds:.2f}", context]
        for start_s, seconds, context in shown.itertuples(index=False)
    ]
    count = int((longest["seconds"] > _NOTABLE_S).sum())
    over = counted(count, "RR interval") if count else "No RR interval"
    unsure = int((longest["context"][:count] == _UNSURE).sum())
    doubt = f", of which {unsure:,} may be lost signal or undetected beats" if unsure else ""
    section.text = [f"{over} lasted over {_NOTABLE_S:g} s{doubt}."]
    header = ["Time" if recording.start_time else "Elapsed", "Length (s)", "Context"]
    section.tables.append(PageTable("The longest pauses", header, rows, shown))
    notes = (
        "HR is the heart rate in bpm. Its minimum and maximum are over five successive RR "
        "intervals without an ectopic beat.",
        "SDNN and RMSSD are of the sinus beats." if sinus else "",
        "The pauses leave out labelled artefacts and missing data. Check one against the ECG "
        "before you report it.",
    )
    section.notes = [" ".join(filter(None, notes))]
    return section
