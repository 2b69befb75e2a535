"""`batch`: fit every record of a cohort, and go on from wherever an earlier run stopped."""

import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from bayeshrv._durations import parse_duration
from bayeshrv._files import PathLike, check_output, plan_outputs, protect_inputs, write_bytes
from bayeshrv._parallel import CRASHED, check_workers
from bayeshrv._progress import track
from bayeshrv._version import __version__
from bayeshrv.cohort.columns import describe_columns
from bayeshrv.cohort.dataset import assemble
from bayeshrv.cohort.folder import (
    TABLES,
    UNFINISHED,
    Cohort,
    earlier_settings,
    group_model_of,
    names_no_rule,
    write_tables,
)
from bayeshrv.cohort.ledger import Ledger
from bayeshrv.cohort.manifest import read_manifest
from bayeshrv.cohort.worker import Task, TaskResult, failed_row, run_records
from bayeshrv.conventional.settings import Bands
from bayeshrv.errors import BayesHRVError, BayesHRVWarning, require_choice
from bayeshrv.estimators import Estimator, find_estimator, refuse_unused
from bayeshrv.families.built_in import BUILT_IN
from bayeshrv.families.registry import FAMILIES
from bayeshrv.families.serialize import Parcel, fingerprint
from bayeshrv.recording.clock import parse_resolution
from bayeshrv.recording.core import CLEANING_RULES
from bayeshrv.recording.stretches import check_moment
from bayeshrv.results.fit import check_settings

_READING = (
    "unit",
    "column",
    "rate",
    "sheet",
    "channel",
    "true_clock",
    "start",
    "duration",
    "rhythm",
    "clean",
    "clean_rule",
)


def _estimators(
    models: Sequence[PathLike], components: Any, **options: Any
) -> dict[str, Estimator]:
    """By label. `components` goes to the mixtures, and is refused if there is none."""
    found = [(model, find_estimator(model, **options)) for model in models]
    mixtures = [model for model, one in found if one.family and one.family.is_mixture]
    labelled: dict[str, Estimator] = {}
    for model, estimator in sorted(found, key=lambda pair: pair[1].HAS_LIKELIHOOD):
        if model in mixtures or not mixtures:
            estimator = find_estimator(model, components=components, **options)
        label = re.sub(r"[^\w-]+", "_", Path(model).stem)
        if labelled.get(label) == estimator and not estimator.HAS_LIKELIHOOD:
            continue
        if label.lower() in map(str.lower, labelled):
            raise BayesHRVError(f"Two models are named {label}. Drop one, or rename its spec.")
        labelled[label] = estimator
    return labelled


def _reading(options: dict[str, Any]) -> dict[str, Any]:
    """Checked here, because a mistyped option would otherwise fail once for every record."""
    for name in options:
        require_choice("argument", name, _READING)
    given = {name: v for name, v in options.items() if v is not None and v is not False}
    if given.get("clean") or "clean_rule" in given:
        # The rule is always named, so that no fit under one is taken for a fit under another.
        given |= {"clean": True, "clean_rule": given.get("clean_rule", "model")}
        require_choice("cleaning rule", given["clean_rule"], CLEANING_RULES)
    checks: dict[str, Callable[[Any], Any]] = {"start": check_moment, "duration": parse_duration}
    checks["true_clock"] = partial(parse_resolution, name="true_clock")
    return given | {name: check(given[name]) for name, check in checks.items() if name in given}


def _check_folder(folder: Path) -> None:
    ours = any((folder / name).exists() for name in (UNFINISHED, "cohort.nc", "ledger"))
    for name in ("summary.csv", "ranking.csv"):
        if not ours and (folder / name).exists():
            raise BayesHRVError(
                f"{folder / name}: it is not from a batch, and would be replaced. "
                "Choose another folder."
            )


def _begin(folder: Path) -> None:
    write_bytes(folder / UNFINISHED, b"Run the same batch again to finish it.\n")
    for pattern in (".*.part", "ledger/.*.part", "fits/*/.*.part"):  # what a kill left behind
        for part in folder.glob(pattern):
            with suppress(OSError, BayesHRVError):
                check_output(part)
                part.unlink()


@protect_inputs()
def batch(
    manifest: Any,
    model: PathLike | Sequence[PathLike],
    out: PathLike,
    *,
    signal: str | None = None,
    method: str = "mcmc",
    dependence: str = "blocks",
    clock: str = "recorded",
    components: int | str | None = None,
    priors: Mapping[str, Any] | None = None,
    block_length: int | None = None,
    resolution: str | float | None = None,
    bands: Bands | None = None,
    detrend: float | None = None,
    episodes: PathLike | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    warn: bool = True,
    **reading: Any,
) -> Cohort:
    """Fit one or several models to every record, and write the cohort into the folder `out`.

    A record that cannot be fitted gets a status and a reason. Running it again redoes only the
    records whose file or settings changed, those that failed, and those that an earlier release
    masked otherwise.

    Parameters
    ----------
    manifest
        A CSV or xlsx file, or a data frame, with the column path, and optionally group, subject
        and covariates. Or a folder with one sub-folder for each group. A row can also name a
        condition, a stretch, episodes and reading flags; docs/cohorts.md lists the columns.
        With no group, condition or episodes, all records are in the group "all".
        A long table, with a row for each beat and a column subject, gives a record for each
        subject and condition.
    model
        A family's name or a spec file, or a list of them. Those that share a signal are ranked.
        "indices" stands for the conventional indices, which are of sinus beats unless
        `clean=False` is given.
    bands, detrend
        As for `indices`.
    episodes
        Make a record of each label in every recording. Give a table of start, end and label,
        "annotations" for a signal file's own, or a WFDB annotator's suffix such as "st".
    resolution
        Round all beats to this clock first: "128Hz", or a tick in ms. To compare groups,
        `clock="ideal"` is better, because one clock still biases steady hearts more.
    jobs
        The number of local processes, by default one for each core.
    scheduler
        The address of a Dask scheduler, whose workers then do the work.
    **reading
        The options of `read`, such as `clean` and `clean_rule`, for every record.
        The other arguments are those of `fit`.
    """
    check_settings(method=method, dependence=dependence, seed=seed)
    check_workers(jobs, scheduler)
    listed = [model] if isinstance(model, str | os.PathLike) else list(model)
    if not listed:
        raise BayesHRVError("No model was given. Name one, such as stable.")
    estimators = _estimators(
        listed,
        components,
        signal=signal,
        priors=priors,
        method=method,
        dependence=dependence,
        clock=clock,
        block_length=block_length,
        clean=reading.get("clean"),
        bands=bands,
        detrend=detrend,
    )
    refuse_unused(list(estimators.values()), bands=bands, detrend=detrend)
    models = {label: estimator.arguments for label, estimator in estimators.items()}
    names = {label: one.model for label, one in estimators.items() if one.family}
    reading, tick = _reading(reading), None if resolution is None else parse_resolution(resolution)
    parcel = Parcel(names.values())
    definitions = {
        k: fingerprint(FAMILIES[name]) for k, name in names.items() if name not in BUILT_IN
    }
    people = read_manifest(manifest, os.fspath(episodes or ""), reading)
    folder = Path(out).expanduser()
    entries, contents, failed = people.entries, {}, dict[int, dict[str, dict[str, Any]]]()
    earlier = earlier_settings(folder)
    if progress and reading.get("clean") and earlier and names_no_rule(earlier):
        print(
            "An earlier release cleaned this folder's records by the 20 % rule, so all are redone "
            f"under --clean-rule {reading['clean_rule']}.",
            file=sys.stderr,
        )
    if progress and earlier and (before := earlier.get("clock", "recorded")) != clock:
        print(
            f"This folder was on the {before} clock, so all records are redone on the {clock} one.",
            file=sys.stderr,
        )
    _check_folder(folder)
    digests: dict[str, str] = {}
    for index, entry in enumerate(entries):
        try:
            if entry.problem or entry.source not in digests or (entry.part and entry.part.rows):
                digests[entry.source] = entry.content_key()
            contents[index] = digests[entry.source]
        except BayesHRVError as error:
            failed[index] = dict.fromkeys(models, failed_row(str(error)))

    def ledger(index: int) -> Ledger:
        facts = [contents[index], reading, tick, int(seed), *entries[index].part_facts]
        return Ledger(folder, entries[index], models, facts, definitions, is_retimed=bool(tick))

    def tasks() -> Iterator[Task]:
        for index in todo:
            source, own_seed = entries[index].source, entries[index].seed(seed)
            book = ledger(index)
            yield Task(
                index,
                source,
                reading,
                tick,
                own_seed,
                models,
                book.stored(),
                book.earlier(),
                parcel,
                entries[index].part,
                contents[index],
            )

    def rows() -> Iterator[dict[str, dict[str, Any]]]:
        for index in range(len(entries)):
            bad, book = failed.get(index, {}), ledger(index) if index in contents else None
            yield {k: bad[k] if k in bad or not book else book.row(k) for k in models}

    todo = [index for index in contents if not ledger(index).is_done()]
    # A worker keeps the file that it read last, so the parts of one file go out together.
    order = {source: place for place, source in enumerate(digests)}
    todo.sort(key=lambda index: order[entries[index].source])
    plan_outputs(
        *(folder / name for name in (*TABLES, UNFINISHED)),
        *(file for index in todo for file in ledger(index).outputs()),
    )
    _begin(folder)
    if progress and people.columns:
        print(describe_columns(people.columns), file=sys.stderr)
    if progress and len(todo) < len(contents):
        print(f"{len(contents) - len(todo)} of {len(entries)} records are done.", file=sys.stderr)
    results = run_records(tasks(), len(todo), jobs=jobs, scheduler=scheduler)
    outdated = 0
    for _, (task, outcome) in zip(track(todo, "Records", show=progress), results, strict=True):
        outcome = outcome or TaskResult(
            {k: failed_row(CRASHED) for k in models if k not in task.stored}
        )
        ledger(task.index).record(outcome)
        if bad := {k: row for k, row in outcome.rows.items() if k not in outcome.files}:
            failed[task.index] = bad
        outdated += bool(task.earlier.keys() - outcome.confirmed.keys())
    if progress and outdated:
        print(
            f"{outdated} record(s) were redone, because an earlier release masked other intervals"
            f"{' or rounded them otherwise' if tick else ''}"
            f"{' or gave other indices' if 'indices' in models else ''}.",
            file=sys.stderr,
        )

    made: dict[str, Any] = {"models": models, "reading": reading, "resolution_ms": tick}
    made |= {"seed": int(seed), "version": __version__, "manifest_warnings": people.warnings}
    made["group_model"] = group_model_of(earlier)
    made |= {"columns": people.columns, "clock": clock}
    cohort = Cohort(folder.absolute(), assemble(entries, rows(), made))
    write_tables(cohort)
    for note in cohort.warnings if warn else ():
        warnings.warn(note, BayesHRVWarning, stacklevel=2)
    return cohort
