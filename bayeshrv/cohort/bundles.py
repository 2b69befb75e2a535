"""Handing a batch's records to the workers, with the parts of one file to the same worker."""

from collections.abc import Iterable, Iterator
from itertools import batched, groupby

from bayeshrv._parallel import run_all
from bayeshrv.cohort.worker import Outcome, Task, fit_record

_MOST = 32  # a bundle is stored only when all of it is done


def _fit_bundle(bundle: tuple[Task, ...]) -> list[Outcome]:
    return [fit_record(task) for task in bundle]


def bundles(tasks: Iterable[Task], count: int, workers: int) -> Iterator[tuple[Task, ...]]:
    """Neighbouring parts of one file, divided only where workers would otherwise stand idle."""
    size = min(-(-count // workers), _MOST)
    for _, same in groupby(tasks, lambda task: task.source if task.part else task.index):
        yield from batched(same, size)


def run_records(
    tasks: Iterable[Task], count: int, *, jobs: int | None, scheduler: str | None
) -> Iterator[tuple[Task, Outcome | None]]:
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
