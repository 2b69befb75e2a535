"""The report's second question: what are its indices? One table holds the main ones."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeshrv._wording import number
from bayeshrv.conventional.settings import LAMBDA2_NOTE, UNITS
from bayeshrv.conventional.steady_state import NOT_STEADY
from bayeshrv.recording.clock import CLOCK_WARNING, describe_tick
from bayeshrv.reference.percentiles import SCALES
from bayeshrv.reference.ranges import CLOCK_HZ, Reference
from bayeshrv.reporting.parts import Gauge, PageTable, Section
from bayeshrv.reporting.record import RhythmPart
from bayeshrv.reporting.words import ALL_NAMES, NAMES, named, span

_IN_AF = ("mean_hr", "sdnn", "rmssd", "gamma")  # the bands and DFA are about the sinus node
_BEATS = {"sinus": "NN intervals", "af": "RR intervals in fibrillation", "all": "RR intervals"}
_OFF_THE_GAUGE = 0.44
_BROKEN = (
    "These beats are so broken up that LF, HF and DFA rest on only some of them, or on "
    "beats that were filled in."
)


def is_about_holes(note: str) -> bool:
    """Such a warning of the indices is put plainly here, and in full among the details."""
    return "lambda2" in note


def headline_names(part: RhythmPart) -> list[str]:
    """The values that the opening shows. One that is missing or unreliable is not among them."""
    known = part.headline.table["estimate"].dropna()
    return [name for name in (_IN_AF if part.rhythm == "af" else NAMES) if name in known]


def _columns(data: pd.DataFrame) -> dict[str, Iterable[str]]:
    """Those that both tables of indices begin with."""
    columns: dict[str, Iterable[str]] = {
        "Index": [ALL_NAMES[name].with_unit for name in data.index],
        "Value": map(number, data["estimate"]),
        "95 % interval": [text or "none" for text in map(span, data["lower"], data["upper"])],
    }
    if "ideal_clock" in data and data["ideal_clock"].notna().any():
        columns["Ideal clock"] = map(number, data["ideal_clock"])
    return columns


def _table(
    part: RhythmPart, columns: dict[str, Iterable[str]], names: Iterable[str], saved: pd.DataFrame
) -> PageTable:
    return PageTable(
        caption=f"From {part.headline.n:,} {_BEATS[part.rhythm]}.",
        header=list(columns),
        rows=[list(row) for row in zip(*columns.values(), strict=True)],
        data=saved.rename_axis("index").reset_index(),
        glosses=[ALL_NAMES[name].gloss for name in names],
    )


def _data(part: RhythmPart) -> pd.DataFrame:
    names = headline_names(part)
    data = part.headline.table.loc[names, ["estimate", "lower", "upper"]]
    if part.ideal.keys() & names:
        data["ideal_clock"] = pd.Series(part.ideal)
    if part.other_way is not None:
        data["sinus_only" if part.rhythm == "all" else "all_beats"] = part.other_way
    if isinstance(part.reference, Reference):
        if part.retimed is not None:
            data["retimed"] = part.retimed
        limits = part.reference.limits[["low", "median", "high", "people"]]
        data = data.join(limits.add_prefix("healthy_"))
    scaled = [name for name in data if name != "healthy_people"]
    data[scaled] = data[scaled].mul([NAMES[name].factor for name in names], axis=0)
    return data


def _moved(name: str, value: float, other: float) -> str:
    if name == "ectopic_share" or np.isnan(other):  # it is a share of all beats either way
        return ""
    ratio = other / value if value > 0 else 1.0
    change = f"{100 * (ratio - 1):+.0f} %".replace("-", "\N{MINUS SIGN}")
    change = f"\N{MULTIPLICATION SIGN}{ratio:.{0 if ratio >= 10 else 1}f}" if ratio >= 2 else change
    return f"{number(other)} ({change})" if abs(ratio - 1) >= 0.01 else number(other)


def _gauges(part: RhythmPart, reference: Reference, names: list[str]) -> list[Gauge | None]:
    sides = part.sides

    def gauge(name: str) -> Gauge:
        ends = reference.limits.loc[name, ["low", "high"]]
        low, high, own = SCALES[name].forward(np.array([*ends, part.compared[name]]))
        position = np.clip((own - low) / (high - low), -_OFF_THE_GAUGE, 1 + _OFF_THE_GAUGE)
        return Gauge(float(position), int(sides[name]))

    return [gauge(name) if name in sides else None for name in names]


def index_section(part: RhythmPart) -> Section:
    data = _data(part)
    names, columns = list(data.index), _columns(data)
    for key, title in (("all_beats", "With all beats"), ("sinus_only", "Sinus beats only")):
        if key in data:
            columns[title] = map(_moved, names, data["estimate"], data[key])
    gauges = []
    if isinstance(part.reference, Reference):
        if "retimed" in data:
            columns[f"At {CLOCK_HZ} Hz"] = map(number, data["retimed"])
        columns["Healthy range"] = map(span, data["healthy_low"], data["healthy_high"])
        gauges = _gauges(part, part.reference, names)
    saved = data.assign(unit=[NAMES[name].unit for name in names])
    table = replace(_table(part, columns, names, saved), gauges=gauges)
    elsewhere = (CLOCK_WARNING, NOT_STEADY)
    notes = [n for n in part.headline.warnings if "hf" in names and not n.startswith(elsewhere)]
    plain = dict.fromkeys(_BROKEN if is_about_holes(note) else note for note in notes)
    section = Section("What are its indices?", warnings=list(plain), tables=[table])
    missing = [name for name in NAMES if name in UNITS and name not in names]
    if missing and part.rhythm != "af":
        section.notes = [f"There are too few unbroken beats for {named(missing)}."]
    if "ideal_clock" in data:
        section.warnings += part.ideal_warnings
        section.notes.append(
            f"The beats were timed at {describe_tick(part.beats.effective_resolution_ms or 1)}. "
            "Where that moves a value by over half its interval, the column Ideal clock estimates "
            "what a 1 ms clock would have given. To compare people, run a batch with --clock ideal."
        )
    return section


def further_section(part: RhythmPart) -> Section:
    """The indices that the first screen leaves out. The saved table has the missing ones too."""
    data = part.headline.table.loc[[n for n in ALL_NAMES if n in UNITS]]
    data = data.drop(headline_names(part), errors="ignore")
    data.insert(3, "ideal_clock", pd.Series(part.ideal, dtype=float))
    known = data.dropna(subset="estimate")
    table = _table(part, _columns(known), known.index, data)
    beats = "the sinus beats" if part.rhythm == "sinus" else "all beats"
    section = Section(f"More indices, of {beats}", tables=[table])
    section.warnings = list(filter(is_about_holes, part.headline.warnings))
    lacks = {"Not given": data.drop(known.index), "No interval": known[known["lower"].isna()]}
    section.notes = [
        f"{what}: {named(group)}. {reason}"
        for what, these in lacks.items()
        for reason, group in these.groupby("reason", sort=False).groups.items()
    ]
    section.notes += [LAMBDA2_NOTE] if "lambda2" in known.index else []
    return section
