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

import arviz as az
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


@pytest.mark.study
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


def test_sampling_stops_early_only_at_an_effective_sample_size_of_1000(local):
    fits = [local.load_fit(record) for record in local.summary()["record"]]
    brief = [fit for fit in fits if fit.settings["draws"] < 1000]
    assert len(brief) >= 6
    for fit in brief:
        draws = fit.tree["plain_posterior"].to_dataset()
        for sizes in (az.ess(draws, method="bulk"), az.ess(draws, method="tail", prob=0.05)):
            assert min(sizes["alpha"], sizes["scale"]) >= 1000


def test_too_few_effective_draws_bring_the_full_run(manifest, tmp_path, monkeypatch):
    monkeypatch.setattr("bayeshrv.inference.nuts.ENOUGH_ESS", 10_000)
    path = manifest.parent / "7/r0.txt"
    cohort = bh.batch(pd.DataFrame({"path": [str(path)]}), "stable", tmp_path, jobs=1, warn=False)
    stored = cohort.load_fit(cohort.summary()["record"].item())
    alone = bh.fit(path, "stable", seed=stored.settings["seed"], warn=False)
    np.testing.assert_allclose(stored.tree["posterior"]["alpha"], alone.tree["posterior"]["alpha"])


def test_bad_records_get_a_reason_and_the_rest_go_on(own, tmp_path):
    (own.parent / "1/r0.txt").unlink()
    (own.parent / "1/r1.txt").write_text("no beats here")
    (own.parent / "1/r2.txt").write_text("800\n810\n" * 5)
    with pytest.warns(bh.BayesHRVWarning) as caught:
        table = bh.batch(own, "stable", tmp_path / "out", method="map", jobs=1).summary()
    assert any("3 of 12 records could not be fitted" in str(one.message) for one in caught)
    assert table["status"].tolist() == ["failed"] * 3 + ["ok"] * 9
    assert "no such file" in table["reason"][0]
    assert "at least 50" in table["reason"][2]
    assert table["alpha"].isna().sum() == 3


@pytest.mark.study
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


@pytest.mark.study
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


@pytest.mark.study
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


@pytest.mark.study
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


@pytest.mark.study
def test_unlike_clocks_and_lengths_warn_until_they_are_made_alike(tmp_path, make_cohort):
    make_cohort(tmp_path / "all/fine", {"x": [1.7] * 2}, n_beats=1000, rate=250).unlink()
    make_cohort(tmp_path / "all/coarse", {"x": [1.7] * 2}, n_beats=2000, rate=128).unlink()
    arguments = (tmp_path / "all", "stable", tmp_path / "all/out")
    notes = " ".join(bh.batch(*arguments, **MAP).warnings)
    assert "differ in clock resolution" in notes
    assert "--clock ideal" in notes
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


@pytest.mark.study
def test_a_folder_from_a_newer_release_is_neither_read_nor_overwritten(local, manifest, tmp_path):
    newer = local.dataset.assign_attrs(bayeshrv_cohort_format=2)
    newer.to_netcdf(tmp_path / "cohort.nc", engine="h5netcdf")
    for action in (bh.load_cohort, lambda out: bh.batch(manifest, "stable", out)):
        with pytest.raises(bh.BayesHRVError, match="Upgrade"):
            action(tmp_path)


def labelled_file(path, seed, label="V", every=25):
    """rdann's text for 1,500 beats at 250 Hz. Some carry `label`, and a V comes early."""
    samples = np.cumsum(np.random.default_rng(seed).normal(200, 4, 1501).round()).astype(int)
    labels = np.full(1501, "N")
    labels[every // 2 : -2 : every] = label
    samples[labels == "V"] -= 60
    lines = [
        f"{int(s / 250 // 60)}:{s / 250 % 60:06.3f} {s} {mark} 0 0 0"
        for s, mark in zip(samples, labels, strict=True)
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines))


def as_released(folder):
    """Take from a folder what release 0.2.0 did not write."""
    for path in folder.glob("ledger/*.json"):
        content = json.loads(path.read_text())
        for line in content["fits"].values():
            del line["masks"], line["row"]["ectopic_share"], line["row"]["labelled"]
        path.write_text(json.dumps(content))


def test_the_ectopic_share_is_the_recordings_own_whatever_the_cleaning_or_the_clock(tmp_path):
    labelled_file(tmp_path / "in/A/labelled.txt", 0)
    hidden = bh.read(tmp_path / "in/A/labelled.txt").rr_ms
    np.savetxt(tmp_path / "in/A/plain.txt", hidden, fmt="%d")
    own = bh.read(tmp_path / "in/A/plain.txt").ectopic_share
    assert own == pytest.approx(0.08, abs=0.005)
    for options in ({}, {"clean": True}, {"resolution": "25Hz"}):
        bh.batch(tmp_path / "in", "stable", tmp_path / "out", **MAP | options)
        shares = pd.read_csv(tmp_path / "out/summary.csv")["ectopic_share"]
        assert shares.tolist() == pytest.approx([0.08, own])


@pytest.mark.study
def test_a_rule_of_cleaning_implies_cleaning_and_another_rule_refits(own, tmp_path):
    def run(**options):
        before = written(tmp_path / "out")
        cohort = bh.batch(own, "stable", tmp_path / "out", **MAP | options)
        return redone(before, tmp_path / "out"), cohort

    assert run(clean=True)[0] == 12
    assert run(clean_rule="model")[0] == 0
    count, cohort = run(clean_rule="karlsson")
    assert (count, cohort.settings["reading"]) == (12, {"clean": True, "clean_rule": "karlsson"})
    alone = bh.read(own.parent / "7/r0.txt").clean(rule="karlsson")
    assert cohort.load_fit("7/r0.txt").n == bh.make_signal(alone, "increments").values.size
    with pytest.raises(bh.BayesHRVError, match="model, karlsson"):
        run(clean_rule="kubios")


def test_a_released_folder_gains_the_ectopic_share_and_keeps_its_fits(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "format1", tmp_path / "copy")
    released, before = bh.load_cohort(folder / "cohort"), written(folder / "cohort")
    assert released.summary()["ectopic_share"].isna().all()
    with pytest.raises(bh.BayesHRVError, match="Run the same batch again"):
        bh.groups(released, "alpha", covariates=["ectopic_share"])
    table = bh.batch(folder / "people.csv", "stable", folder / "cohort", **MAP).summary()
    assert redone(before, folder / "cohort") == 0
    assert table["alpha"].equals(released.summary()["alpha"])
    shares = [bh.read(folder / record).ectopic_share for record in table["record"][:4]]
    assert table["ectopic_share"][:4].tolist() == shares


@pytest.mark.study
def test_a_released_fit_is_redone_only_if_its_record_is_now_masked_otherwise(
    tmp_path, monkeypatch, capsys
):
    labelled_file(tmp_path / "in/A/block.txt", 0, "L")
    labelled_file(tmp_path / "in/A/ectopic.txt", 1)
    arguments = (tmp_path / "in", ["stable", "gaussian"], tmp_path / "out")
    with monkeypatch.context() as patch:
        patch.setattr("bayeshrv.recording.labels.SINUS_LABELS", ("N",))
        assert bh.batch(*arguments, **MAP).summary()["n"].tolist() == [1319] * 4
    as_released(tmp_path / "out")
    before = written(tmp_path / "out")
    resumed = bh.batch(*arguments, progress=True, **MAP)
    assert "1 record(s) were redone" in capsys.readouterr().err
    assert redone(before, tmp_path / "out") == 1  # both models' files have one name
    assert resumed.summary()["n"].tolist() == [1499, 1499, 1319, 1319]
    fresh = bh.batch(*arguments[:2], tmp_path / "fresh", **MAP)
    xr.testing.assert_allclose(resumed.dataset, fresh.dataset)


@pytest.mark.study
def test_a_folder_under_the_released_cleaning_says_so_and_is_refitted(
    own, tmp_path, monkeypatch, capsys
):
    out = tmp_path / "out"
    with monkeypatch.context() as patch:  # as release 0.2.0 did, it names no rule
        patch.setattr(sys.modules["bayeshrv.cohort.batch"], "_reading", dict)
        bh.batch(own, "stable", out, clean=True, **MAP)
    as_released(out)
    assert "by the 20 % rule" in " ".join(bh.load_cohort(out).warnings)
    before = written(out)
    resumed = bh.batch(own, "stable", out, clean=True, progress=True, **MAP)
    assert redone(before, out) == 12
    assert "all are redone under --clean-rule model" in capsys.readouterr().err
    assert "earlier release" not in " ".join(resumed.warnings)
