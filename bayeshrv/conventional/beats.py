"""The table of a recording's beats, to look at, and to correct in a spreadsheet."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeshrv._files import PathLike
from bayeshrv._tables import write_csv
from bayeshrv.conventional.priority import Doubts
from bayeshrv.io.reading import read
from bayeshrv.recording import Recording
from bayeshrv.recording.editable import Beats
from bayeshrv.recording.kinds import KINDS
from bayeshrv.recording.labels import ECTOPIC_LABELS
from bayeshrv.recording.review import CHANGED


def without_labels(recording: Recording) -> Recording:
    """The same intervals as a device with no labels and no rhythm notes would give them."""
    excluded = np.where(recording.labelling.selected, "", recording.excluded)
    unreviewed = replace(recording, review=None, reviewed=None)
    return replace(unreviewed, excluded=excluded, rhythm=None, labelled=False, cleaned=False)


def classify_beats(data: Any, *, use_labels: bool = True) -> pd.DataFrame:
    """The kind of each interval, and its probability of being a normal (sinus) one.

    A hidden Markov model of the sequence is fitted to the recording; docs/beats.md describes it.
    What it calls fibrillation is a statistical pattern, and no diagnosis.

    Parameters
    ----------
    data
        A `Recording`, or anything that `read` takes.
    use_labels
        Follow the file's own labels and rhythm notes where it has them, as `Recording.clean` does.
        False asks the model for its own opinion of a labelled recording.

    Returns
    -------
    pandas.DataFrame
        A row for each interval of the selected rhythm: `time_s` of its closing beat, `rr_ms`,
        `kind`, `p_normal` and `priority`. The kind is "normal" where `p_normal` is over one half,
        and otherwise "ectopic", "missed", "extra", "artefact" or "fibrillation". The priority is
        the expected change in log RMSSD from checking the interval, so review the largest first.
        `read` takes the table back.
    """
    recording = read(data) if use_labels else without_labels(read(data))
    verdicts = recording.labelling.verdicts
    table = {
        "time_s": recording.end_s,
        "rr_ms": recording.rr_ms,
        "kind": np.array(KINDS, dtype=object)[verdicts.kind],
        "p_normal": verdicts.p_normal,
        "priority": Doubts.of(recording).priority,
    }
    return pd.DataFrame(table)[recording.labelling.selected]


def ectopic_beats(recording: Recording) -> np.ndarray:
    """For each interval, what its closing beat is if that is ectopic, and otherwise "".

    WFDB's labels tell the origins of `ECTOPIC_LABELS` apart. Without them it is just "ectopic".
    """
    if recording.labelled and (labels := recording.closing_label) is not None:
        origins = [np.isin(labels, own) for own in ECTOPIC_LABELS.values()]
        found = np.select(origins, list(ECTOPIC_LABELS), "")
    else:
        beats = Beats.of(recording)
        found = np.where(beats.kind[np.isfinite(beats.rr_ms)] == "ectopic", "ectopic", "")
    return np.where(recording.labelling.selected, found, "")


def _labeller(recording: Recording) -> str:
    return "file" if recording.labelling.has_own_labels else "model"


def summarise_beats(recording: Recording) -> dict[str, Any]:
    """What `bayeshrv beats --json` prints."""
    counts = np.bincount(
        recording.labelling.verdicts.kind[recording.labelling.selected], minlength=len(KINDS)
    )
    return {
        "n_intervals": int(counts.sum()),
        "shares": dict(zip(KINDS, (counts / counts.sum()).tolist(), strict=True)),
        "ectopic_beats": int((ectopic_beats(recording) != "").sum()),
        "episodes": recording.labelling.af_episodes,
        "labelled_by": _labeller(recording),
        "ecg": recording.ecg and recording.ecg.describe(),
        "review": recording.review and recording.review.describe(),
        "findings": recording.findings,
    }


def write_beats(recording: Recording, path: PathLike) -> Path:
    """The table as CSV, with what reading it back needs: the gaps, and who labelled the beats."""
    table = classify_beats(recording).round({"time_s": 4, "rr_ms": 5, "p_normal": 4})
    table["after_gap"] = recording.gap_before[table.index].astype(int)
    table["labelled_by"] = _labeller(recording)
    if recording.reviewed is not None:
        table.loc[recording.reviewed[table.index] == CHANGED, "labelled_by"] = "user"
    if recording.simulated:
        table["simulated"] = 1
    table["priority"] = table.pop("priority").round(9)  # last, so that no earlier column moves
    return write_csv(path, table)
