"""One function over many tasks: here, on local processes, or on a Dask cluster.

Only a few tasks are in flight at once, so memory does not grow with their number.
"""

import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any

from bayeshrv._version import __version__
from bayeshrv.errors import BayesHRVError, require_count, require_extra

CRASHED = "The process that worked on it died, perhaps for lack of memory. Try it alone."
_WATCH_EVERY_S = 1.0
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
    # A worker's crash fails every task in flight. Retried one by one, only its cause fails.
    for task in suspects:
        future = pool().submit(call, task)
        yield task, None if isinstance(future.exception(), BrokenExecutor) else future.result()


class _CallOnLoad:
    """Unpickling this calls the function, and gives its result.

    A cluster is sent only `pickle.loads` and these bytes. Were Dask to unpickle our objects
    itself, a failed import would stop the scheduler's graph or kill the worker. This way it is an
    ordinary error of the task, and the scheduler needs none of our code.
    """

    def __init__(self, function: Callable, *arguments: Any) -> None:
        self.call = function, arguments

    def __reduce__(self) -> tuple[Callable, tuple]:
        return self.call


@contextmanager
def _talking_to(address: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Dask has many errors for a scheduler that has gone
        raise BayesHRVError(
            f"{address}: no connection to a Dask scheduler ({type(error).__name__}). Check that "
            "it runs and that this is its address, such as tcp://HOST:8786, and run this again; "
            "what is finished is kept."
        ) from error


def _worker_error(address: str, error: BaseException) -> BayesHRVError:
    if isinstance(error, BayesHRVError):
        return BayesHRVError(str(error))
    remedy = (
        f"Start every worker from an environment like this one, with bayeshrv {__version__} and "
        "the same libraries"
        if isinstance(error, ImportError)
        else "The worker's log has the traceback. Mend the cause there, or leave out --scheduler"
    )
    return BayesHRVError(
        f"A worker of {address} failed with {type(error).__name__} ({error}). {remedy}, and run "
        "this again; what is finished is kept."
    )


@contextmanager
def _announcing_waits(client: Any, address: str) -> Iterator[None]:
    """Say when the cluster has no worker, and when one joins.

    A thread watches, because Dask also blocks while it fetches a result whose worker has left.
    """
    finished = threading.Event()

    def say(message: str) -> None:
        print(message, file=sys.stderr, flush=True)

    def watch(had_workers: bool) -> None:
        with suppress(Exception):  # the run itself reports a scheduler that has gone
            while not finished.wait(_WATCH_EVERY_S):
                has_workers = bool(client.nthreads())
                if has_workers and not had_workers:
                    say(f"A worker has joined {address}, so the run goes on.")
                elif had_workers and not has_workers:
                    say(f"All workers have left {address}. Waiting for one to join.")
                had_workers = has_workers

    with _talking_to(address):
        has_workers = bool(client.nthreads())
    if not has_workers:
        say(f"Waiting for a worker to join {address}.")
    watcher = threading.Thread(target=watch, args=(has_workers,), daemon=True)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join(_WATCH_EVERY_S)


def _on_cluster(call: Callable, tasks: Iterator, address: str) -> Iterator[tuple[Any, Any]]:
    import cloudpickle

    distributed = require_extra("distributed", "dask", "--scheduler")

    def result_of(future: Any) -> Any:
        with _talking_to(address):
            try:
                pickled, error = future.result(), None
            except Exception:
                if future.status != "error":
                    raise
                error = future.exception()
        if isinstance(error, distributed.KilledWorker):
            return None
        if error is not None:
            raise _worker_error(address, error) from error
        return pickle.loads(pickled)

    with _talking_to(address):
        client = distributed.Client(address, timeout=10, set_as_default=False)
    running = dict[Any, Any]()
    with client, client.as_current(), _announcing_waits(client, address):
        while True:
            with _talking_to(address):
                room = 2 * max(sum(client.nthreads().values()), 1) - len(running)
            for task in islice(tasks, max(room, 0)):
                # The task pickles its own result, so that a failure to do so is its error too.
                work = cloudpickle.dumps(_CallOnLoad(cloudpickle.dumps, _CallOnLoad(call, task)))
                with _talking_to(address):
                    running[client.submit(pickle.loads, work, pure=False)] = task
            if not running:
                return
            with _talking_to(address):
                done = distributed.wait(list(running), return_when=FIRST_COMPLETED).done
            for future in done:
                yield running.pop(future), result_of(future)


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
