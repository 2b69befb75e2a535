"""The work on one record of a batch, and handing it out. Workers write nothing."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import batched, groupby
from typing import Any

import numpy as np

from bayeshrv._parallel import run_all
from bayeshrv.cohort.parts import FilePart, read_part
from bayeshrv.engine.deferred import always_compiled
from bayeshrv.errors import BayesHRVError, explain_error
from bayeshrv.estimators import estimator_of
from bayeshrv.estimators.base import Estimates, Estimator
from bayeshrv.families.serialize import Parcel
from bayeshrv.inference.ranking import rank
from bayeshrv.inference.storage import read_record
from bayeshrv.recording import Recording
from bayeshrv.recording.clock import CLOCK_WARNING

SCORES = ("elpd_diff", "se_diff", "cv_diff", "l2", "distinguishable")
QUANTILE_LEVELS = (np.arange(50) + 0.5) / 50
_LARGEST_BUNDLE = 32  # a bundle is stored only when all of it is done


@dataclass(frozen=True)
class Task:
    """`models` holds `Estimator.arguments` by label, and `stored` the fits that are still good.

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
    part: FilePart | None = None
    content_key: str = ""


@dataclass
class TaskResult:
    """By label: a JSON-ready row and the file of each new fit, and the scores of all.

    An earlier fit that proved good has in `confirmed` what its row is to gain.
    """

    rows: dict[str, dict[str, Any]] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    scores: dict[str, dict[str, float]] = field(default_factory=dict)
    confirmed: dict[str, dict[str, Any]] = field(default_factory=dict)


def failed_row(why: str) -> dict[str, Any]:
    return {"status": "failed", "reason": why}


def result_row(estimator: Estimator, result: Estimates) -> dict[str, Any]:
    parameters = result.summary().select_dtypes("number").to_dict("index")
    for name, quantiles in estimator.quantiles(result, QUANTILE_LEVELS).items():
        parameters[name].setdefault("sd", quantiles.std())
        parameters[name]["quantiles"] = quantiles.tolist()
        if name in result.clock_shift:
            parameters[name]["clock_shift"] = float(result.clock_shift[name])
    # With those on the clock last, a cohort can tell whether there are any others.
    notes = " ".join(sorted(result.warnings, key=lambda note: note.startswith(CLOCK_WARNING)))
    return {
        "status": "ok" if result.converged else "not converged",
        "reason": estimator.omissions(result) if result.converged else notes,
        "warnings": notes,
        "n": result.n,
        "components": result.components,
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
    review = recording.review
    return {
        "ectopic_share": share,
        "labelled": bool(recording.labelled),
        "detected": recording.ecg is not None,
        "simulated": bool(recording.simulated),
        "model_labelled": recording.labelled and not recording.labelling.has_own_labels,
        "changed_beats": review and review.changed_beats,
        "excluded_s": review and review.excluded_s,
    }


@always_compiled()  # so that a run that was stopped and resumed gives the same bits
def fit_record(task: Task) -> TaskResult:
    """No fault of one record or model may stop the others, so each becomes a status."""
    outcome, results, prepared = TaskResult(), dict[str, Any](), dict[str, Any]()
    wanted = [label for label in task.models if label not in task.stored]

    @cache
    def retime(beats: Recording) -> Recording:
        return beats.on_clock(task.resolution) if task.resolution else beats

    try:
        task.families.install()
        recording = read_part(task.source, task.reading, task.part, task.content_key)
        facts = _beats(recording)  # a coarser clock would hide slightly premature beats
        retimed = retime(recording)
    except Exception as error:
        return TaskResult(dict.fromkeys(wanted, failed_row(explain_error(error))))
    facts |= {"resolution_ms": retimed.resolution_ms, "duration_s": retimed.duration_s}
    facts["effective_resolution_ms"] = retimed.effective_resolution_ms
    for label in wanted:
        estimator = estimator_of(task.models[label] | {"draws": None})  # as many as are needed
        try:
            if estimator.signal not in prepared:
                prepared[estimator.signal] = estimator.prepare(recording, retime)
            data = prepared[estimator.signal]
            if label in task.earlier and (kept := estimator.restore(task.earlier[label], data)):
                results[label], outcome.confirmed[label] = kept, facts
                continue
            result = estimator.estimate(data, task.seed)
            content, row = estimator.to_bytes(result), result_row(estimator, result) | facts
            outcome.files[label], outcome.rows[label], results[label] = content, row, result
        except Exception as error:
            outcome.rows[label] = failed_row(explain_error(error))
    for labels in labels_sharing_a_signal(task.models):
        results |= {k: read_record(io.BytesIO(task.stored[k])) for k in labels if k in task.stored}
        if all(label in results for label in labels):
            try:
                ranked = rank({k: results[k] for k in labels}, task.models[labels[0]]["dependence"])
            except BayesHRVError:
                continue  # the ranking counts the records that it lacks
            outcome.scores |= ranked.table[list(SCORES)].astype(float).to_dict("index")
    return outcome


def _fit_bundle(bundle: tuple[Task, ...]) -> list[TaskResult]:
    return [fit_record(task) for task in bundle]


def bundles(tasks: Iterable[Task], count: int, workers: int) -> Iterator[tuple[Task, ...]]:
    """Neighbouring parts of one file, divided only where workers would otherwise stand idle."""
    size = min(-(-count // workers), _LARGEST_BUNDLE)
    for _, same in groupby(tasks, lambda task: task.source if task.part else task.index):
        yield from batched(same, size)


def run_records(
    tasks: Iterable[Task], count: int, *, jobs: int | None, scheduler: str | None
) -> Iterator[tuple[Task, TaskResult | None]]:
    """As `run_all`. One process needs no bundles, and a cluster's size is not known."""
    from loky import cpu_count

    workers = jobs or cpu_count()
    if scheduler or workers == 1:
        return run_all(fit_record, tasks, count, jobs=jobs, scheduler=scheduler)
    done = run_all(_fit_bundle, bundles(tasks, count, workers), count, jobs=workers)
    return (
        (task, outcomes[k] if outcomes else None)
        for bundle, outcomes in done
        for k, task in enumerate(bundle)
    )
