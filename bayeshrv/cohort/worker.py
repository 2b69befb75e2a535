"""All the work on one record of a batch. It writes nothing, so workers need no shared output."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayeshrv.cohort.index_rows import QUANTILE_LEVELS, index_row
from bayeshrv.cohort.parts import Part, read_part
from bayeshrv.conventional.settings import is_indices
from bayeshrv.engine.deferred import always_compiled
from bayeshrv.errors import BayesHRVError
from bayeshrv.families.shipping import Parcel
from bayeshrv.inference.diagnostics import scalar_columns
from bayeshrv.recording import Recording
from bayeshrv.results.compare import compare
from bayeshrv.results.fit import fit
from bayeshrv.results.fit_result import Fit, from_bytes
from bayeshrv.results.storage import to_bytes
from bayeshrv.signals import Signal, make_histogram, make_signal

SCORES = ("elpd_diff", "se_diff", "cv_diff", "l2", "distinguishable")


@dataclass(frozen=True)
class Task:
    """`models` holds the arguments of `fit` by label, and `stored` the fits that are still good.

    `earlier` holds fits from before the masks were last revised, which may or may not be good.
    """

    index: int
    source: str
    reading: dict[str, Any]
    resolution: float | None
    seed: int
    models: dict[str, dict[str, Any]]
    stored: dict[str, bytes]
    earlier: dict[str, bytes]
    families: Parcel
    part: Part | None = None
    content_key: str = ""


@dataclass
class Outcome:
    """By label: a JSON-ready row and the file of each new fit, and the scores of all.

    An earlier fit that proved good has in `confirmed` what its row is to gain.
    """

    rows: dict[str, dict[str, Any]] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    scores: dict[str, dict[str, float]] = field(default_factory=dict)
    confirmed: dict[str, dict[str, Any]] = field(default_factory=dict)


def explain_error(error: Exception) -> str:
    if isinstance(error, BayesHRVError):
        return str(error)
    if isinstance(error, ImportError):  # the sampler and some readers are imported on first use
        return f"An import failed ({error}). Install bayeshrv and its libraries on every worker."
    return f"An unexpected {type(error).__name__} ({error}). This is a bug; please report it."


def failed_row(why: str) -> dict[str, Any]:
    return {"status": "failed", "reason": why}


def fit_row(result: Fit) -> dict[str, Any]:
    parameters = result.summary().to_dict("index")
    for name, draws in scalar_columns(result.draws(), 1).items():
        parameters[name]["quantiles"] = np.quantile(draws, QUANTILE_LEVELS).tolist()
    notes = " ".join(result.warnings)
    return {
        "status": "ok" if result.converged else "not converged",
        "reason": "" if result.converged else notes,
        "warnings": notes,
        "n": result.n,
        "components": result.components,
        "simulated": result.settings["simulated"],
        "parameters": parameters,
    }


def labels_sharing_a_signal(models: dict[str, dict[str, Any]]) -> list[list[str]]:
    """The sets of two or more labels that share a signal, and so can be ranked."""
    by_signal: dict[str, list[str]] = {}
    for label, arguments in models.items():
        by_signal.setdefault(arguments["signal"], []).append(label)
    return [labels for labels in by_signal.values() if len(labels) > 1]


def _beats(recording: Recording) -> dict[str, Any]:
    """A recording whose beats cannot be classified can still be fitted."""
    try:
        share = float(recording.ectopic_share)
    except BayesHRVError:
        share = None
    return {
        "ectopic_share": share,
        "labelled": bool(recording.labelled),
        "detected": recording.ecg is not None,
    }


def _has_these_data(earlier: Fit, signal: Signal, block_length: int | None) -> bool:
    """A fit sees only the counts. The edges' last digits may differ between machines."""
    then, now = earlier.histogram, make_histogram(signal, block_length=block_length)
    return np.array_equal(then.block_counts, now.block_counts) and np.allclose(
        then.edges, now.edges, rtol=1e-9, atol=1e-9
    )


@always_compiled()  # so that a run that was stopped and resumed gives the same bits
def fit_record(task: Task) -> Outcome:
    """No fault of one record or model may stop the others, so each becomes a status."""
    outcome, fits, signals = Outcome(), dict[str, Fit](), dict[str, Signal]()
    wanted = [label for label in task.models if label not in task.stored]
    try:
        task.families.install()
        recording = as_read = read_part(task.source, task.reading, task.part, task.content_key)
        facts = _beats(recording)  # a coarser clock would hide slightly premature beats
        recording = recording.on_clock(task.resolution) if task.resolution else recording
    except Exception as error:
        return Outcome(dict.fromkeys(wanted, failed_row(explain_error(error))))
    facts |= {"resolution_ms": recording.resolution_ms, "duration_s": recording.duration_s}
    for label in wanted:
        arguments = task.models[label]
        kind = arguments["signal"]
        try:
            if is_indices(arguments):
                outcome.files[label], row = index_row(as_read, arguments, task.resolution)
                outcome.rows[label] = row | facts
                continue
            signals[kind] = signals.get(kind) or make_signal(recording, kind)
            if label in task.earlier:
                earlier = from_bytes(task.earlier[label])
                if _has_these_data(earlier, signals[kind], arguments["block_length"]):
                    fits[label], outcome.confirmed[label] = earlier, facts
                    continue
            result = fit(signals[kind], **arguments, seed=task.seed, warn=False)
            outcome.files[label], outcome.rows[label] = to_bytes(result), fit_row(result) | facts
            fits[label] = result
        except Exception as error:
            outcome.rows[label] = failed_row(explain_error(error))
    for labels in labels_sharing_a_signal(task.models):
        fits |= {label: from_bytes(task.stored[label]) for label in labels if label in task.stored}
        if all(label in fits for label in labels):
            dependence = task.models[labels[0]]["dependence"]
            try:
                ranked = compare({k: fits[k] for k in labels}, dependence=dependence, warn=False)
            except BayesHRVError:
                continue  # the ranking counts the records that it lacks
            outcome.scores |= ranked.table[list(SCORES)].astype(float).to_dict("index")
    return outcome
