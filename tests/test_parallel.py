"""Faults of a Dask cluster, which these tests start on loopback with workers as processes."""

import importlib
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from contextlib import contextmanager

import distributed
import pytest

import bayeshrv as bh
from bayeshrv._parallel import run_all

pytestmark = pytest.mark.lowest
PATIENCE_S = 120


def start_scheduler():
    where = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(n_workers=0, **where)


@contextmanager
def worker_of(cluster):
    command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
    command += ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
    command += ["--dashboard-address=127.0.0.1:0", "--memory-limit=0"]
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    try:
        yield
    finally:
        process.kill()
        process.wait()


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def in_background(function):
    """A daemon thread, so that a run that hangs fails its test and does not hold up the others."""
    outcome = Future()

    def run():
        try:
            outcome.set_result(function())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome


@pytest.fixture(scope="module")
def run_on_cluster():
    with start_scheduler() as cluster, worker_of(cluster):

        def run(function, tasks=(1, 2)):
            results = run_all(function, tasks, 2, scheduler=cluster.scheduler_address)
            return in_background(lambda: dict(results)).result(PATIENCE_S)

        yield run


def test_a_module_that_a_worker_lacks_is_named_with_the_remedy(
    run_on_cluster, tmp_path, monkeypatch
):
    (tmp_path / "only_here.py").write_text("def double(n): return 2 * n", encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    expected = r"A worker of tcp.*No module named 'only_here'.*Start every worker from"
    with pytest.raises(bh.BayesHRVError, match=expected):
        run_on_cluster(importlib.import_module("only_here").double)
    assert run_on_cluster(lambda n: 2 * n) == {1: 2, 2: 4}  # the worker has survived it


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda n: n / 0, r"ZeroDivisionError \(division by zero\)"),
        (lambda n: (_ for _ in ()).throw(ConnectionError("disk gone")), "ConnectionError.*disk"),
        (lambda n: threading.Lock(), "TypeError.*cannot pickle"),
    ],
    ids=["any error", "an error that resembles a lost scheduler", "a result that cannot be sent"],
)
def test_an_error_on_a_worker_is_reported_as_the_workers(run_on_cluster, function, cause):
    with pytest.raises(bh.BayesHRVError, match=f"A worker of tcp.* failed with {cause}"):
        run_on_cluster(function)


def test_a_worker_of_another_version_keeps_its_own_message(run_on_cluster, monkeypatch):
    monkeypatch.setattr(sys.modules[run_all.__module__], "__version__", "0.0.1")
    with pytest.raises(bh.BayesHRVError, match=r"^A worker has bayeshrv .* this process 0\.0\.1"):
        run_on_cluster(abs)


def test_an_error_in_this_process_is_not_blamed_on_the_cluster(run_on_cluster):
    with pytest.raises(ZeroDivisionError):
        run_on_cluster(abs, (1 / n for n in (1, 0)))


def test_an_import_that_fails_within_a_record_is_not_called_a_bug(tmp_path, monkeypatch):
    bh.simulate.write(bh.simulate.feedback(n_beats=500, rate=250), tmp_path / "in/A/rr.txt")
    model = importlib.import_module("bayeshrv.estimators.model")
    monkeypatch.setattr(model, "infer", lambda *_, **__: importlib.import_module("not_installed"))
    cohort = bh.batch(tmp_path / "in", "gaussian", tmp_path / "out", jobs=1, warn=False)
    assert "No module named 'not_installed'). Install" in cohort.summary()["reason"][0]


@pytest.mark.study
def test_a_run_says_that_its_workers_have_left_and_goes_on_when_one_joins(tmp_path, capsys):
    started, gate, said = tmp_path / "started", tmp_path / "gate", []

    def square_when_let(n):
        started.touch()
        while not gate.exists():
            time.sleep(0.05)
        return n * n

    def has_said(words):
        said.append(capsys.readouterr().err)
        return words in "".join(said)

    with start_scheduler() as cluster:
        address = cluster.scheduler_address
        run = in_background(lambda: dict(run_all(square_when_let, range(4), 4, scheduler=address)))
        wait_for(lambda: has_said(f"Waiting for a worker to join {address}"))
        with worker_of(cluster):
            wait_for(lambda: started.exists() and has_said("A worker has joined"))
            assert not has_said("have left")
        wait_for(lambda: has_said(f"All workers have left {address}"))
        assert not run.done()
        gate.touch()
        with worker_of(cluster):
            assert run.result(PATIENCE_S) == {0: 0, 1: 1, 2: 4, 3: 9}
    assert has_said("have left")
    assert "".join(said).count("have left") == 1


def test_a_scheduler_that_goes_away_is_still_reported_as_such():
    with start_scheduler() as cluster:
        address = cluster.scheduler_address
        run = in_background(lambda: dict(run_all(abs, [1, 2], 2, scheduler=address)))
        wait_for(lambda: len(cluster.scheduler.tasks) == 2)
    with pytest.raises(bh.BayesHRVError, match="no connection to a Dask scheduler"):
        run.result(PATIENCE_S)
