"""Columns of beat labels, beat codes and quality flags, and the intervals that they mask."""

from dataclasses import dataclass, field

import numpy as np

from bayeshrv.io.table.column import BLANK, Column
from bayeshrv.recording.labels import BEAT_LABELS, SINUS_LABELS, label_reasons

# Titles under which "true" is bad, under which it is good, and under which 0 or "normal" is good.
_BAD = {
    "outlier", "artefact", "artifact", "blocker", "offline", "invalid", "noise", "noisy", "bad",
    "ectopic", "excluded", "exclude", "rejected", "error", "interpolated", "corrected", "dropout",
}  # fmt: skip
_GOOD = {"valid", "validity", "ok", "good", "usable", "normal", "sinus", "contact", "include"}
_CODES = {"flag", "flags", "annot", "annotation", "annotations", "code", "label", "type", "class"}
_QUALITY = {"quality", "status", "confidence", "sqi"}
_GOOD_LABELS = ("normal", "sinus", "nn", "ok", "good", "valid", "clean", "high", "excellent")
ECTOPIC_WORDS = (
    "ectopic", "pvc", "pac", "apc", "vpc", "ves", "sves", "ventricular", "supraventricular",
)  # fmt: skip
_BAD_LABELS = ("artefact", "artifact", "noise", "noisy", "bad", "poor", "invalid", "low", "error")


@dataclass
class Flags:
    """`reasons` has each row's reason for a mask, or ""."""

    reasons: np.ndarray
    labelled: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def is_flag(column: Column) -> bool:
    """By its title. "rr-flags" is one, whereas "corrected RR" is not."""
    if column.words & {"flag", "flags"}:
        return True
    few = not column.is_numeric or np.unique(column.finite[:5000]).size <= 12
    named = bool(column.words & (_BAD | _GOOD | _CODES | _QUALITY))
    return named and (few or not (column.names_interval or column.words & _BAD))


def beat_labels(columns: list[Column]) -> tuple[Column, np.ndarray] | None:
    """A column of WFDB's letters, and its labels."""
    for column in (c for c in columns if {"N", "n", "V"} & set(c.levels)):
        labels = column.texts(8)
        labels = (
            np.char.upper(labels) if "n" in column.levels and "N" not in column.levels else labels
        )
        # L or R may as well name a side, unless ventricular beats stand among them.
        sinus = "N" in labels or (np.isin(labels, SINUS_LABELS).mean() > 0.8 and "V" in labels)
        if sinus and np.isin(labels, BEAT_LABELS).mean() > 0.8:
            return column, labels
    return None


def _as_booleans(column: Column) -> np.ndarray | None:
    """A blank is false. None if the column holds more than yes and no."""
    yes = (column.values == 1) | column.where("true", "yes", "y", "t", "x", "wahr")
    no = (column.values == 0) | column.where("false", "no", "n", "f", "falsch")
    others = ~(yes | no | (column.codes == BLANK))  # a few stray lines do no harm
    return None if others.mean() > 0.02 or np.isfinite(column.values[others]).any() else yes


def _interpret(column: Column) -> np.ndarray | None:
    """The reasons that one column gives, or None if its meaning is not clear."""
    truth, words = _as_booleans(column), column.words
    if truth is not None and words & _BAD:
        return np.where(truth, "ectopic" if "ectopic" in words else "artefact", "")
    if truth is not None and words & _GOOD and truth.mean() > 0.5:
        return np.where(truth, "", "artefact")
    if not column.is_numeric and truth is None:
        ectopic, bad = column.where(*ECTOPIC_WORDS), column.where(*_BAD_LABELS)
        if (ectopic | bad | column.where(*_GOOD_LABELS) | (column.codes == BLANK)).all():
            return np.select([ectopic, bad], ["ectopic", "artefact"], "")
        return None
    codes = np.nan_to_num(column.values) if truth is None else truth.astype(float)
    if words & _CODES and np.mean(codes == 0) > 0.5 and np.all(codes % 1 == 0):
        # The common convention: 0 is sinus, 1 ventricular, 2 supraventricular, 3 an artefact.
        return np.select([codes == 0, (codes == 1) | (codes == 2)], ["", "ectopic"], "artefact")
    return None


def _most_common_share(column: Column) -> float:
    cells = np.nan_to_num(column.values, nan=-1e9) if column.is_numeric else column.codes
    return float(np.unique(cells, return_counts=True)[1].max() / cells.size)


def _looks_like_flags(column: Column) -> bool:
    """With no title: nearly always one small whole number, and now and then another."""
    small = column.is_numeric and not column.title and np.isin(column.finite, np.arange(10)).all()
    return bool(small) and _most_common_share(column) > 0.6


def read_flags(columns: list[Column], n_rows: int) -> Flags:
    """What the columns beside the beats say about each row. WFDB's letters are read apart."""
    flags = Flags(np.full(n_rows, "", "U8"))
    for column in (c for c in columns if is_flag(c) or _looks_like_flags(c)):
        reasons = _interpret(column)
        if reasons is None and _most_common_share(column) < 1:
            flags.warnings.append(
                f"Column {column.label} seems to flag beats, in codes that are not known here, so "
                "it masks nothing. Use --clean, or recode it as 'artefact' with 1 for a bad row."
            )
        elif reasons is not None and (count := np.count_nonzero(reasons)):
            flags.reasons = np.where(flags.reasons == "", reasons, flags.reasons)
            flags.notes.append(f"Column {column.label} masks {count:,} row(s).")
    return flags


def interval_flags(columns: list[Column], n_rows: int) -> Flags:
    """For a table of intervals, where a row's letter labels the beat that closes its interval."""
    letters = beat_labels(columns)
    flags = read_flags([c for c in columns if not letters or c is not letters[0]], n_rows)
    if letters:
        reasons = label_reasons(np.append("N", letters[1][:-1]), letters[1])
        flags.reasons = np.where(reasons == "", flags.reasons, reasons)
        flags.labelled = bool((reasons == "ectopic").any())
    return flags
