"""One function over many tasks: here, on local processes, or on a Dask cluster.

Only a few tasks are in flight at once, so memory does not grow with their number.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from functools import partial
from itertools import islice
from typing import Any

from bayeshrv._version import __version__
from bayeshrv.errors import BayesHRVError, require_count, require_extra

CRASHED = "The process that worked on it died, perhaps for lack of memory. Try it alone."
_ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM")
}


def _call[T, R](function: Callable[[T], R], version: str, task: T) -> R:
    from threadpoolctl import threadpool_limits

    if version != __version__:
        raise BayesHRVError(
            f"A worker has bayeshrv {__version__} and this process {version}. "
            "Install one version everywhere."
        )
    with threadpool_limits(1):  # the last digits of a result would depend on the threads
        return function(task)


def _follow_parent(parent: int) -> None:
    """End this worker when the command that started it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    # On Windows a virtual environment's launcher stands between the two processes.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _on_processes(call: Callable, tasks: Iterator, jobs: int) -> Iterator[tuple[Any, Any]]:
    from loky import get_reusable_executor

    pool = partial(
        get_reusable_executor,
        jobs,
        timeout=30,
        env=_ONE_THREAD,
        initializer=_follow_parent,
        initargs=(os.getpid(),),
    )
    running, suspects = dict[Any, Any](), []
    try:
        while True:
            for task in islice(tasks, 2 * jobs - len(running)):
                try:
                    running[pool().submit(call, task)] = task
                except BrokenExecutor:
                    suspects.append(task)
            if not running:
                break
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task = running.pop(future)
                if isinstance(future.exception(), BrokenExecutor):
                    suspects.append(task)
                else:
                    yield task, future.result()
    finally:
        for future in running:
            future.cancel()
    # One death breaks every task in flight. Alone, only the culprit fails again.
    for task in suspects:
        future = pool().submit(call, task)
        yield task, None if isinstance(future.exception(), BrokenExecutor) else future.result()


def _on_cluster(call: Callable, tasks: Iterator, address: str) -> Iterator[tuple[Any, Any]]:
    distributed = require_extra("distributed", "dask", "--scheduler")
    lost = (
        f"{address}: no connection to a Dask scheduler. Check that it runs and that this is its "
        "address, such as tcp://HOST:8786, and run this again; what is finished is kept."
    )
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise BayesHRVError(lost) from error
    running = dict[Any, Any]()
    with client, client.as_current():
        try:
            if not client.nthreads():
                print(f"Waiting for a worker to join {address}.", file=sys.stderr, flush=True)
            while True:
                room = 2 * max(sum(client.nthreads().values()), 1) - len(running)
                for task in islice(tasks, max(room, 0)):
                    running[client.submit(call, task, pure=False)] = task
                if not running:
                    return
                for future in distributed.wait(list(running), return_when=FIRST_COMPLETED).done:
                    killed = isinstance(future.exception(), distributed.KilledWorker)
                    yield running.pop(future), None if killed else future.result()
        except BayesHRVError:
            raise
        except Exception as error:  # Dask has many errors for a scheduler that has gone
            raise BayesHRVError(f"{lost} ({type(error).__name__})") from error


def check_workers(jobs: int | None, scheduler: str | None) -> None:
    if jobs is not None:
        require_count("jobs", jobs, 1)
        if scheduler:
            raise BayesHRVError("--jobs and --scheduler exclude each other. Give one of them.")
    if scheduler:
        require_extra("distributed", "dask", "--scheduler")


def run_all[T, R](
    function: Callable[[T], R],
    tasks: Iterable[T],
    count: int,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[T, R | None]]:
    """Each of the `count` tasks with its result, as they finish. None means its process died."""
    from loky import cpu_count

    call, jobs = partial(_call, function, __version__), jobs or cpu_count()
    if scheduler and count:
        return _on_cluster(call, iter(tasks), scheduler)
    if jobs == 1 or count < 2:
        return ((task, call(task)) for task in tasks)
    return _on_processes(call, iter(tasks), jobs)
