"""Indices from the command line: of files, of a cohort and its groups, and of windows."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy.signal import lfilter

import bayeshrv as bh
from bayeshrv.cli import main


def run(*arguments, code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def write_beats(path, seed, sd=30.0, size=380):
    path.parent.mkdir(exist_ok=True)
    noise = lfilter([0.6], [1, -0.8], np.random.default_rng(seed).normal(size=size))
    np.savetxt(path, 850 + sd * noise, "%.1f")
    return path


def test_one_file_gives_what_python_does(tmp_path):
    path = write_beats(tmp_path / "a.txt", 0)
    found = json.loads(run("indices", path, "--detrend", 500, "--json").stdout)["indices"]
    expected = bh.indices(path, detrend=500)
    assert list(found) == expected.index.tolist()
    assert found["sdnn"] == pytest.approx(expected.loc["sdnn"].to_dict())
    assert found["lambda2"]["estimate"] is None
    assert "No lambda2. It needs 20 min" in run("indices", path).stdout


def test_no_clean_keeps_ectopic_beats(tmp_path):
    rr_ms = np.loadtxt(write_beats(tmp_path / "a.txt", 0))
    rr_ms[100:102] += [-300, 300]
    np.savetxt(tmp_path / "a.txt", rr_ms, "%.1f")
    found = [
        json.loads(run("indices", tmp_path / "a.txt", "--json", *flags).stdout)["n"]
        for flags in ([], ["--clean"], ["--no-clean"])
    ]
    assert found == [378, 378, 380]


@pytest.mark.lowest
@pytest.mark.parametrize("name", ["all.csv", "all.xlsx"])
def test_many_files_give_a_row_each_even_if_one_fails(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    write_beats(tmp_path / "=1+1.txt", 0)
    (tmp_path / "bad.txt").write_text("no beats", encoding="utf-8")
    result = run("indices", "bad.txt", "=1+1.txt", "--out", name)
    assert "Warning: bad.txt" in result.stderr
    found = pd.read_csv(name) if name.endswith("csv") else pd.read_excel(name)
    assert found["status"].tolist() == ["failed", "ok"]
    assert found["rmssd_upper"][1] == pytest.approx(bh.indices("=1+1.txt").loc["rmssd", "upper"])
    if name.endswith("xlsx"):
        cell = openpyxl.load_workbook(name).active["A3"]
        assert (cell.value, cell.data_type) == ("=1+1.txt", "s")
    else:
        assert found["file"][1] == "'=1+1.txt"
    assert "bad.txt" in run("indices", "bad.txt", code=2).stderr


def test_the_table_never_replaces_a_recording(tmp_path):
    first, second = write_beats(tmp_path / "a.csv", 0), write_beats(tmp_path / "b.csv", 1)
    before = second.read_bytes()
    run("indices", first, second, "--out", second, code=2)
    assert second.read_bytes() == before


@pytest.fixture
def people(tmp_path):
    (tmp_path / "people").mkdir()
    spread = np.exp(0.15 * np.random.default_rng(0).normal(size=16))
    for k in range(16):
        group, sd = ("rest", 40.0) if k % 2 else ("task", 20.0)
        size = 150 if k == 0 else 380
        write_beats(tmp_path / "people" / group / f"{k}.txt", k, sd * spread[k], size)
    return tmp_path / "people"


@pytest.mark.study
def test_groups_differ_in_rmssd_as_simulated(people, tmp_path):
    out, page = tmp_path / "cohort", tmp_path / "rmssd.html"
    run("batch", people, "--model", "indices", "--out", out, "--jobs", 1)
    summary = pd.read_csv(out / "summary.csv").set_index("record")
    short = summary[summary["n"] <= 150].iloc[0]
    assert np.isnan(short["vlf"])
    assert "No vlf." in short["reason"]
    own = bh.indices(people / "task" / "0.txt")
    assert short["rmssd_lower"] == pytest.approx(own.loc["rmssd", "lower"])
    stored = xr.load_dataset(out / short["file"], engine="h5netcdf")
    assert stored["upper"].sel(index="hf") == own.loc["hf", "upper"]

    found = json.loads(run("groups", out, "--parameter", "rmssd", "--out", page, "--json").stdout)
    contrast = found["contrasts"]["task"]
    assert contrast["lower"] < -20 * np.sqrt(0.4) < contrast["upper"] < 0
    assert "Task Force" in page.read_text(encoding="utf-8")
    vlf = bh.groups(out, "vlf", loo=False, warn=False)
    assert (len(vlf.records), vlf.unit) == (15, "ms²")
    assert "1 of 16 records are too short for vlf" in vlf.warnings[0]
    assert "too short for lambda2" in run("groups", out, "--parameter", "lambda2", code=2).stderr
    assert "--joint" in run("groups", out, "--parameter", "hf", "--joint", code=2).stderr


@pytest.mark.study
def test_indices_beside_a_model_are_redone_only_for_their_own_settings(people, tmp_path):
    def batch(**settings):
        models = ["indices", "gaussian"]
        cohort = bh.batch(people, models, tmp_path / "c", method="map", jobs=1, **settings)
        table = cohort.summary()
        times = [(tmp_path / "c" / file).stat().st_mtime_ns for file in table["file"][:2]]
        return table, np.array(times)

    (first, before), (_, again) = batch(warn=False), batch(warn=False)
    second, after = batch(warn=False, detrend=500)
    assert (first["status"] == "ok").all()
    assert (before == again).all()
    assert (before == after).tolist() == [False, True]
    assert second["vlf"].max() < first["vlf"].max() / 2


def test_windows_of_indices_are_saved(tmp_path):
    path = write_beats(tmp_path / "a.txt", 0, size=1500)
    flags = ["--model", "indices", "--window", "5min", "--out", tmp_path / "w.nc"]
    assert "rmssd" in run("windows", path, *flags, "--plot", tmp_path / "w.png").stdout
    found = xr.load_dataset(tmp_path / "w.nc", engine="h5netcdf")
    assert found["rmssd"][:4].values == pytest.approx(30 * np.sqrt(0.4), rel=0.15)
    assert found.attrs["clean"] == 1
