"""`batch`: statuses, resuming, and the same results however the work is spread."""

import errno
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from click.testing import CliRunner

import bayeshrv as bh
from bayeshrv._parallel import run_all
from bayeshrv.cli import main

MAP = {"method": "map", "jobs": 1, "warn": False}


@pytest.fixture(scope="module")
def manifest(tmp_path_factory, make_cohort):
    alphas = {"A": np.linspace(1.7, 1.9, 6), "B": np.linspace(1.4, 1.6, 6)}
    return make_cohort(tmp_path_factory.mktemp("people"), alphas)


@pytest.fixture(scope="module")
def local(manifest, tmp_path_factory):
    return bh.batch(manifest, "stable", tmp_path_factory.mktemp("local"), jobs=1, warn=False)


@pytest.fixture
def own(manifest, tmp_path):
    """A copy of the cohort that a test may change."""
    return shutil.copytree(manifest.parent, tmp_path / "people") / manifest.name


def written(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("fits/*/*.nc")}


def redone(before, folder):
    return sum(before.get(name) != time for name, time in written(folder).items())


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_each_record_gets_the_fit_that_it_would_get_alone(local, manifest):
    table = pd.read_csv(local.folder / "summary.csv").set_index("record")
    assert (table["status"] == "ok").all()
    assert len(written(local.folder)) == 12  # r0.txt and the others occur in two folders
    truth = np.r_[np.linspace(1.7, 1.9, 6), np.linspace(1.4, 1.6, 6)]
    assert (abs(table["alpha"] - truth) < 4 * table["alpha_sd"]).all()
    stored = bh.load_cohort(local.folder).load_fit("7/r0.txt")
    alone = bh.fit(manifest.parent / "7/r0.txt", "stable", seed=stored.settings["seed"], warn=False)
    expected = alone.summary().loc["alpha", ["estimate", "lower", "upper"]]
    np.testing.assert_allclose(
        table.loc["7/r0.txt", ["alpha", "alpha_lower", "alpha_upper"]].astype(float),
        expected,
        atol=0.01,
    )


def test_bad_records_get_a_reason_and_the_rest_go_on(own, tmp_path):
    (own.parent / "1/r0.txt").unlink()
    (own.parent / "1/r1.txt").write_text("no beats here")
    (own.parent / "1/r2.txt").write_text("800\n810\n" * 5)
    with pytest.warns(bh.BayesHRVWarning) as caught:
        table = bh.batch(own, "stable", tmp_path / "out", method="map", jobs=1).summary()
    assert "3 of 12 records could not be fitted" in str(caught[0].message)
    assert table["status"].tolist() == ["failed"] * 3 + ["ok"] * 9
    assert "no such file" in table["reason"][0]
    assert "at least 50" in table["reason"][2]
    assert table["alpha"].isna().sum() == 3


def test_only_what_changed_is_redone(own, tmp_path):
    out = tmp_path / "out"

    def run(*models, **changes):
        before = written(out)
        cohort = bh.batch(own, models, out, **MAP | changes)
        return redone(before, out), cohort

    assert run("stable")[0] == 12
    os.utime(own.parent / "1/r0.txt")
    own.write_text(own.read_text().replace(",A,", ",C,"))
    count, cohort = run("stable")
    assert (count, cohort.summary()["group"][0]) == (0, "C")
    with (own.parent / "1/r0.txt").open("a") as stream:
        stream.write("800\n")
    (out / cohort.summary()["file"][5]).write_bytes(b"cut short")
    assert run("stable")[0] == 2
    assert run("stable", duration="20min")[0] == 12
    assert run("stable", duration="20min", seed=1)[0] == 12
    before = (out / cohort.summary()["file"][0]).stat().st_mtime_ns
    ranking = run("stable", "gaussian", duration="20min", seed=1)[1].ranking()
    assert (out / cohort.summary()["file"][0]).stat().st_mtime_ns == before
    overall = ranking[ranking["group"] == "(all)"].set_index("model")
    assert overall["wins"].to_dict() == {"stable": 12, "gaussian": 0}
    assert overall.loc["gaussian", "median_diff"] < -10


def test_a_full_disk_stops_the_run_and_the_next_finishes_it(manifest, tmp_path, monkeypatch):
    real, calls = Path.write_bytes, iter(range(1000))

    def fill_up(path, content):
        if next(calls) > 8:
            real(path, content[:10])
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", fill_up)
        with pytest.raises(bh.BayesHRVError, match="No space left"):
            bh.batch(manifest, "stable", tmp_path, **MAP)
    with pytest.raises(bh.BayesHRVError, match="has not finished"):
        bh.load_cohort(tmp_path)
    before = written(tmp_path)
    assert (bh.batch(manifest, "stable", tmp_path, **MAP).summary()["status"] == "ok").all()
    assert (len(before), redone(before, tmp_path)) == (4, 8)
    assert not list(tmp_path.rglob("*.part"))


def test_a_killed_run_on_two_workers_resumes_to_the_same_results(manifest, local, tmp_path):
    command = ["batch", manifest, "--model", "stable", "--out", tmp_path, "--jobs", "2"]
    process = psutil.Popen([sys.executable, "-m", "bayeshrv", *command], stderr=subprocess.DEVNULL)
    wait_for(lambda: len(list(tmp_path.glob("ledger/*.json"))) >= 3 or process.poll() is not None)
    workers = process.children()
    process.kill()
    process.wait()
    assert len(workers) >= 2
    assert not (tmp_path / "summary.csv").exists()
    before = written(tmp_path)
    resumed = bh.batch(manifest, "stable", tmp_path, jobs=1, warn=False)
    assert 0 < redone(before, tmp_path) <= 9
    xr.testing.assert_identical(resumed.dataset, local.dataset)
    assert (tmp_path / "summary.csv").read_bytes() == (local.folder / "summary.csv").read_bytes()

    def has_ended(worker):
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(has_ended, workers)))


def test_dask_gives_the_local_results_although_a_worker_is_lost(manifest, local, tmp_path):
    import distributed

    where = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **where) as cluster:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads=1"]
        command += ["--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        command += ["--dashboard-address=127.0.0.1:0", "--memory-limit=0"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        left = []

        def lose_one():
            wait_for(lambda: len(written(tmp_path)) >= 3)
            workers[0].kill()
            left.append(12 - len(written(tmp_path)))

        try:
            wait_for(lambda: len(cluster.scheduler.workers) == 2)
            threading.Thread(target=lose_one, daemon=True).start()
            remote = bh.batch(manifest, "stable", tmp_path, scheduler=address, warn=False)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert left[0] > 0
    xr.testing.assert_identical(remote.dataset, local.dataset)


def test_a_task_that_kills_its_process_fails_alone():
    results = dict(run_all(lambda n: os._exit(1) if n == 2 else n * n, range(6), 6, jobs=2))
    assert results == {0: 0, 1: 1, 2: None, 3: 9, 4: 16, 5: 25}


def test_a_missing_extra_gives_the_install_command(manifest, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(bh.BayesHRVError, match=r"pip install .*\[dask\]"):
        bh.batch(manifest, "stable", tmp_path, scheduler="tcp://127.0.0.1:1")


def test_unlike_clocks_and_lengths_warn_until_they_are_made_alike(tmp_path, make_cohort):
    make_cohort(tmp_path / "all/fine", {"x": [1.7] * 2}, n_beats=1000, rate=250).unlink()
    make_cohort(tmp_path / "all/coarse", {"x": [1.7] * 2}, n_beats=2000, rate=128).unlink()
    arguments = (tmp_path / "all", "stable", tmp_path / "all/out")
    notes = " ".join(bh.batch(*arguments, **MAP).warnings)
    assert "--resolution 7.8125ms" in notes
    assert "recording length" in notes
    alike = bh.batch(*arguments, resolution="128Hz", duration="12min", **MAP)
    assert "groups differ" not in " ".join(alike.warnings)
    assert alike.summary()["resolution_ms"].tolist() == [7.8125] * 4
    assert "cannot be refined" in bh.batch(*arguments, resolution=4, **MAP).summary()["reason"][0]


def test_a_coarser_clock_rounds_the_times_and_not_the_intervals():
    times = np.cumsum(np.r_[0, np.random.default_rng(0).integers(180, 220, 500)])
    moved = bh.Recording.from_beat_times(times, "samples", rate=250).on_clock("128Hz")
    np.testing.assert_allclose(moved.rr_ms, np.diff(np.round(times * 128 / 250)) * 7.8125)


def test_the_command_keeps_a_formula_as_text_and_prints_json(own, tmp_path):
    own.write_text(own.read_text().replace(",A,", ",=1+1,"))
    arguments = ["batch", own, "--model", "stable", "--method", "map", "--jobs", 1, "--json"]
    result = CliRunner().invoke(main, [*map(str, arguments), "--out", str(tmp_path / "out")])
    assert json.loads(result.stdout)["status"] == {"ok": 12}
    assert pd.read_csv(tmp_path / "out/summary.csv")["group"][0] == "'=1+1"
    assert bh.load_cohort(tmp_path / "out").summary()["group"][0] == "=1+1"


def test_a_folder_from_a_newer_release_is_neither_read_nor_overwritten(local, manifest, tmp_path):
    newer = local.dataset.assign_attrs(bayeshrv_cohort_format=2)
    newer.to_netcdf(tmp_path / "cohort.nc", engine="h5netcdf")
    for action in (bh.load_cohort, lambda out: bh.batch(manifest, "stable", out)):
        with pytest.raises(bh.BayesHRVError, match="Upgrade"):
            action(tmp_path)
