"""A user's own family works wherever a built-in one does."""

import json
import os
import runpy
import subprocess
import sys
from dataclasses import replace
from importlib.metadata import EntryPoint

import numpy as np
import pytensor.tensor as pt
import pytest
from click.testing import CliRunner
from scipy import stats

import bayeshrv as bh
from bayeshrv.cli import main
from bayeshrv.families import registry

PLUGIN = """
import pytensor.tensor as pt

import bayeshrv as bh
from bayeshrv.families import from_symmetric_tail, location, scale

WIDTH = 1.0
LOGISTIC = bh.Family(
    name="logistic",
    title="Logistic",
    default_signal="increments",
    parameters=[scale(), location()],
    log_bin_probability=lambda p, bins: from_symmetric_tail(
        (bins.edges - p["mu"]) / (WIDTH * p["sigma"]), lambda z: -pt.softplus(z)
    ),
    draw=lambda p, n, rng: rng.logistic(p["mu"], WIDTH * p["sigma"], n),
    start=lambda histogram, _: [{"sigma": 0.6 * histogram.spread, "mu": histogram.centre}],
)
bh.register_family(LOGISTIC)
"""


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    path = tmp_path_factory.mktemp("plugin") / "my_logistic.py"
    path.write_text(PLUGIN, encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def logistic(plugin):
    family = runpy.run_path(str(plugin))["LOGISTIC"]
    del bh.families.FAMILIES["logistic"]
    return family


@pytest.fixture(autouse=True)
def registered(logistic, monkeypatch):
    monkeypatch.setattr(registry, "_own", {"logistic": logistic})


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    """Logistic increments whose sigma is 8 ms in group A and 12 ms in group B."""
    folder, rng = tmp_path_factory.mktemp("people"), np.random.default_rng(0)
    for number in range(6):
        group, sigma = ("A", 8) if number % 2 else ("B", 12)
        steps = stats.logistic(0, sigma * (1 + number / 100)).rvs(600, rng).round()
        rr = 900 + np.cumsum(np.column_stack([steps, -steps]).ravel())
        (folder / group).mkdir(exist_ok=True)
        np.savetxt(folder / group / f"{number}.txt", rr, fmt="%d")
    return folder


def recording():
    return bh.simulate.from_model("logistic", {"sigma": 10}, n_beats=20_000, rate=250)


@pytest.mark.study
def test_it_is_fitted_ranked_and_followed_through_time():
    result = bh.compare(recording(), models=["gaussian", "logistic"], warn=False)
    assert result.table.index[0] == "logistic"
    assert result.fits["logistic"].estimates()["sigma"] == pytest.approx(10, rel=0.02)
    windows = bh.fit_windows(recording(), "logistic", window=5000, warn=False)
    np.testing.assert_allclose(windows["sigma"], 10, rtol=0.05)


def test_the_contract_passes_it_and_names_each_kind_of_fault(logistic):
    assert len(bh.check_family(logistic, {"sigma": 10})) == 5
    wrong_draws = replace(logistic, draw=lambda p, n, rng: rng.normal(0, 1.8 * p["sigma"], n))
    unnormalised = replace(
        logistic, log_bin_probability=lambda p, bins: logistic.log_bin_probability(p, bins) + 0.1
    )
    not_a_graph = replace(logistic, log_bin_probability=lambda p, _: pt.log(p["misspelt"]))
    faults = {"draws": wrong_draws, "total probability": unnormalised, "misspelt": not_a_graph}
    for words, family in faults.items():
        with pytest.raises(bh.BayesHRVError, match=words):
            bh.check_family(family, {"sigma": 10})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"name": "stable"}, "built-in"),
        ({"name": "../x"}, "cannot name"),
        ({"default_signal": "qt"}, "default signal"),
        ({"parameters": [bh.families.scale()] * 2}, "its own name"),
        ({"parameters": [bh.families.location(per_component=True)]}, "order_by"),
    ],
)
def test_a_bad_declaration_is_refused(logistic, change, words):
    with pytest.raises(bh.BayesHRVError, match=words):
        bh.register_family(replace(logistic, **change))


def test_without_its_family_a_saved_fit_gives_its_summary_and_runs_nothing(tmp_path, monkeypatch):
    fit = bh.fit(recording(), "logistic", method="map")
    assert bh.load(fit.save(tmp_path / "a.nc")).check().tails["inside"].all()
    (tmp_path / "logistic.py").write_text("raise SystemExit('it ran')")
    monkeypatch.syspath_prepend(tmp_path)
    del bh.families.FAMILIES["logistic"]
    with pytest.warns(bh.BayesHRVWarning, match="'logistic' is not registered"):
        loaded = bh.load(tmp_path / "a.nc")
    assert loaded.summary().equals(fit.summary())
    with pytest.raises(bh.BayesHRVError, match="register_family"):
        loaded.check()


@pytest.mark.study
def test_a_plug_in_reaches_workers_and_groups_from_the_command_line(plugin, people, tmp_path):
    def run(*arguments):
        result = CliRunner().invoke(main, [*map(str, arguments), "--json"], catch_exceptions=False)
        return json.loads(result.stdout) if result.exit_code == 0 else result.stderr

    del bh.families.FAMILIES["logistic"]
    batch = ("batch", people, "--model", "logistic", "--method", "map", "--out", tmp_path)
    assert "--plugin" in run(*batch)
    assert run(*batch, "--jobs", 2, "--plugin", plugin)["status"] == {"ok": 6}
    result = run("groups", tmp_path, "--parameter", "sigma", "--plugin", plugin)
    assert result["contrasts"]["B"]["estimate"] == pytest.approx(4, abs=1)


@pytest.mark.study
def test_a_batch_refits_when_the_family_changes_and_only_then(people, tmp_path):
    def sigma(width):
        exec(PLUGIN.replace("WIDTH = 1.0", f"WIDTH = {width}"), {})
        options = {"method": "map", "jobs": 1, "warn": False}
        table = bh.batch(people / "A", "logistic", tmp_path, **options).summary()
        return table["sigma"][0], (tmp_path / table["file"][0]).stat().st_mtime_ns

    first = sigma(1.0)
    assert sigma(1.0) == first
    assert sigma(2.0)[0] == pytest.approx(first[0] / 2, rel=0.01)


@pytest.mark.study
def test_a_dask_worker_that_cannot_import_its_module_gets_it(plugin, people, tmp_path, monkeypatch):
    from distributed import LocalCluster

    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
        flags = ["--nthreads", "1", "--host", "127.0.0.1", "--no-dashboard"]
        worker = subprocess.Popen([*command, *flags], stderr=subprocess.DEVNULL, env=os.environ)
        try:
            monkeypatch.syspath_prepend(plugin.parent)
            __import__(plugin.stem)
            options = {"method": "map", "scheduler": address, "warn": False}
            table = bh.batch(people / "A", "logistic", tmp_path, **options).summary()
        finally:
            worker.kill()
            worker.wait()
            sys.modules.pop(plugin.stem, None)
    np.testing.assert_allclose(table["sigma"], 8.2, rtol=0.15)


def test_an_entry_point_is_found_and_a_broken_one_is_named(plugin, monkeypatch):
    (plugin.parent / "packaged.py").write_text(PLUGIN.replace("bh.register_family(LOGISTIC)", ""))
    monkeypatch.syspath_prepend(plugin.parent)
    points = [EntryPoint(n, v, "") for n, v in (("a", "packaged:LOGISTIC"), ("b", "packaged:NONE"))]
    monkeypatch.setattr(registry, "entry_points", lambda group: points)
    del bh.families.FAMILIES["logistic"]
    registry._load_installed.cache_clear()
    with pytest.warns(bh.BayesHRVWarning, match="family b is left out"):
        assert registry.find_family("logistic").title == "Logistic"
