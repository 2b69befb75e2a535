"""Reading back the table that `bayeshrv beats` wrote, after a user has corrected it."""

from dataclasses import replace

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.io.table.column import Column, fill_forward
from bayeshrv.io.table.flags import ECTOPIC_WORDS
from bayeshrv.io.table.layout import ParsedTable
from bayeshrv.io.table.titles import fold_title
from bayeshrv.recording import Recording
from bayeshrv.recording.assemble import from_intervals
from bayeshrv.recording.core import assembled
from bayeshrv.recording.kinds import KINDS
from bayeshrv.recording.labels import BEAT_LABELS, SINUS_LABELS

_REQUIRED = ("time_s", "rr_ms", "kind")
_TITLES = (*_REQUIRED, "after_gap", "simulated")
_SPELLINGS = {
    **dict.fromkeys(("n", "nn", "sinus"), "normal"),
    **dict.fromkeys(("artifact", "noise", "x", "|", "~", "!"), "artefact"),
    **dict.fromkeys(("af", "afib"), "fibrillation"),
    **{kind: kind for kind in KINDS},
}
_ECTOPIC_BEAT = "ectopic beat"
_ECTOPIC_BEATS = (
    *ECTOPIC_WORDS, "atrial", "junctional", "premature", "escape", "fusion", "paced", "pjc", "apb",
    "vpb", "veb", "sveb", "svpb",
)  # fmt: skip
_LOST_SHARE = 0.3  # of an interval; a device's own stamps jitter by less


def _by_title(columns: list[Column]) -> dict[str, Column]:
    """Titles may have been retyped, as "RR (ms)", where `p_normal` shows that the table is ours."""
    folded = {fold_title(column.title): column for column in columns}
    if "pnormal" not in folded:
        return {column.title.lower(): column for column in columns}
    return {title: folded[key] for title in _TITLES if (key := fold_title(title)) in folded}


def is_beat_table(columns: list[Column]) -> bool:
    return set(_REQUIRED) <= _by_title(columns).keys()


def _spelled(text: str) -> str:
    """One of `KINDS`, `_ECTOPIC_BEAT`, or else the text. WFDB's r and R are different labels."""
    if (word := text.lower()) in _SPELLINGS:
        return _SPELLINGS[word]
    label = text if text in BEAT_LABELS else text.upper()
    if label in SINUS_LABELS:
        return "normal"
    return _ECTOPIC_BEAT if label in BEAT_LABELS or word in _ECTOPIC_BEATS else word


def _kinds(column: Column, rows: np.ndarray, lines: np.ndarray, name: str) -> np.ndarray:
    kinds = replace(column, levels=list(map(_spelled, column.levels))).texts(13)
    if (unknown := np.flatnonzero(rows & ~np.isin(kinds, (*KINDS, _ECTOPIC_BEAT)))).size:
        raise BayesHRVError(
            f"{name}: line {lines[unknown[0]]} has the kind {str(kinds[unknown[0]])!r}, and "
            f"{unknown.size - 1} more are unknown. Write one of: {', '.join(KINDS)}; or the "
            "closing beat's label, such as N, V or PVC."
        )
    return kinds


def _rhythm(kinds: np.ndarray) -> np.ndarray:
    """A disturbed interval belongs to the rhythm that came before it."""
    latest = fill_forward(kinds, np.isin(kinds, ("normal", "fibrillation")))
    return np.where(latest == "fibrillation", "AFIB", "N")


def read_beat_table(whole_table: ParsedTable, name: str) -> Recording:
    """The rows may have been sorted by any column. One that was deleted leaves a gap.

    A beat's label, such as V or PVC, is that of the row's closing beat. That beat also opens the
    next interval, so both are ectopic.
    """
    table, lines = _by_title(whole_table.columns), whole_table.lines
    time_s, rr_ms = table["time_s"].values, table["rr_ms"].values
    whole = np.isfinite(time_s) & (rr_ms > 0)
    kinds = _kinds(table["kind"], whole, lines, name)
    closes_ectopic = kinds == _ECTOPIC_BEAT
    kinds[closes_ectopic] = "ectopic"
    order = np.argsort(time_s, kind="stable")
    masks = np.where(np.isin(kinds, ("normal", "fibrillation")), "", kinds).astype("U8")
    fields = from_intervals(
        np.where(np.isfinite(time_s), rr_ms, np.nan)[order],
        name=name,
        unit="ms",
        reasons=masks[order],
        lines=lines[order],
    )
    rows = order[fields["kept"]]
    lost_s = np.diff(time_s[rows]) - rr_ms[rows[1:]] / 1000
    gaps = np.abs(lost_s) > _LOST_SHARE * np.minimum(rr_ms[rows[1:]], np.median(rr_ms[rows])) / 1000
    if "after_gap" in table:
        gaps |= table["after_gap"].values[rows[1:]] > 0
    fields["gap_before"][1:] |= gaps
    opens_ectopic = np.r_[False, closes_ectopic[rows[:-1]]] & ~fields["gap_before"]
    fields["excluded"][opens_ectopic & (fields["excluded"] == "")] = "ectopic"
    return assembled(
        fields,
        "A table of beats, labelled by its column 'kind'.",
        end_s=time_s[rows],
        rhythm=_rhythm(kinds[rows]),
        labelled=True,
        simulated="simulated" in table,
    )
