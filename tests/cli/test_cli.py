"""The command line, as a user meets it: exit status, standard output and standard error."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import bayeshrv as bh
from bayeshrv.cli import main
from bayeshrv.families.built_in import BUILT_IN

MAP = ("--model", "gaussian", "--method", "map")
SD_MS = 30.0


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def succeed(*arguments):
    result = run(*arguments)
    assert result.exit_code == 0, result.stderr
    return result


def run_json(*arguments):
    return json.loads(succeed(*arguments, "--json").stdout, parse_constant=pytest.fail)


def refusal(*arguments):
    """The one message with which a command refuses its input."""
    result = run(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    [message] = result.stderr.splitlines()
    assert message.startswith("Error: ")
    return message


def write(path, values):
    path.write_text("".join(f"{value}\n" for value in values))
    return path


@pytest.fixture(scope="module")
def intervals():
    return np.random.default_rng(0).normal(800, SD_MS, 8000).round()


@pytest.fixture(scope="module")
def record(tmp_path_factory, intervals):
    return write(tmp_path_factory.mktemp("cli") / "record.txt", intervals)


@pytest.mark.parametrize("command", sorted(main.commands))
def test_docs_have_every_flag_of_every_command(command):
    page = (Path(__file__).resolve().parents[2] / "docs" / "cli.md").read_text(encoding="utf-8")
    flags = set(re.findall(r"^  (--[a-z-]+)", succeed(command, "--help").stdout, re.M))
    assert f"## {command}\n" in page
    assert flags
    assert flags <= set(re.findall(r"--[a-z-]+", page))


def test_help_lists_each_family():
    lines = succeed("fit", "--help").stdout.partition("Models:\n")[2].splitlines()
    assert [bh.families.FAMILIES[line.split()[0]].name for line in lines] == list(BUILT_IN)


def test_help_inspect_and_indices_load_only_what_they_need(record):
    code = (
        "import sys; from bayeshrv.cli import main\n"
        "main(['fit', '--help'], standalone_mode=False)\n"
        "assert 'numpy' not in sys.modules\n"
        "main(['inspect', sys.argv[1]], standalone_mode=False)\n"
        "assert not {'pandas', 'wfdb'} & set(sys.modules)\n"
        "main(['indices', sys.argv[1]], standalone_mode=False)\n"
        "assert not {'pymc', 'pytensor', 'arviz', 'matplotlib', 'xarray'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code, record], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_runs_as_a_module():
    command = [sys.executable, "-m", "bayeshrv", "--version"]
    assert bh.__version__ in subprocess.check_output(command, text=True)


def test_inspect_reports_what_was_read(record, intervals):
    facts = run_json("inspect", record)
    assert facts["n_intervals"] == len(intervals)
    assert facts["mean_ms"] == pytest.approx(intervals.mean())
    assert (facts["n_gaps"], facts["resolution_ms"], facts["unit"]) == (0, 1, "ms")
    assert facts["warnings"] == []
    assert re.search(r"n_intervals +8000", succeed("inspect", record).stdout)


def test_start_and_duration_cut_the_recording(record):
    facts = run_json("inspect", record, "--start", "5min", "--duration", "20min")
    assert facts["n_intervals"] == pytest.approx(20 * 60 / 0.8, abs=10)


def test_unit_and_rate_reach_the_reader(record, intervals):
    facts = run_json("inspect", record, "--unit", "samples", "--rate", 2000)
    assert facts["mean_ms"] == pytest.approx(intervals.mean() / 2)


@pytest.mark.parametrize("column", ["right", "2"])
def test_column_and_sheet_reach_the_reader(tmp_path, intervals, column):
    path, rr = tmp_path / "two.xlsx", intervals[:200]
    with pd.ExcelWriter(path) as book:
        for sheet, shift in (("rest", 0), ("walk", -200)):
            table = pd.DataFrame({"left": rr + shift, "right": rr[::-1] + shift + 50})
            table.to_excel(book, sheet_name=sheet, index=False)
    facts = run_json("inspect", path, "--sheet", "walk", "--column", column)
    assert facts["mean_ms"] == pytest.approx(rr.mean() - 150)


def test_clean_takes_missed_beats_out_of_the_fit(tmp_path, intervals):
    missed = np.where(np.arange(len(intervals)) % 200 == 100, 2, 1) * intervals
    command = ("fit", write(tmp_path / "missed.txt", missed), *MAP, "--signal", "rr")
    assert run_json(*command)["parameters"]["sigma"]["estimate"] > 1.5 * SD_MS
    cleaned = run_json(*command, "--clean")["parameters"]["sigma"]["estimate"]
    assert cleaned == pytest.approx(SD_MS, rel=0.05)


def test_fit_prints_strict_json_with_null_for_the_diagnostics_of_map(record, intervals):
    result = run_json("fit", record, *MAP)
    assert (result["model"], result["signal"]) == ("gaussian", "increments")
    assert (result["n"], result["warnings"]) == (len(intervals) - 1, [])
    sigma = result["parameters"]["sigma"]
    assert list(sigma) == ["estimate", "sd", "lower", "upper", "r_hat", "ess_bulk"]
    assert sigma["estimate"] == pytest.approx(np.diff(intervals).std(), rel=0.01)
    assert sigma["r_hat"] is None


def test_fit_saves_what_it_prints(record, tmp_path):
    saved, picture = tmp_path / "fit.nc", tmp_path / "fit.png"
    result = run_json("fit", record, "--model", "gaussian", "--out", saved, "--plot", picture)
    assert result["parameters"]["sigma"]["r_hat"] <= 1.01
    assert bh.load(saved).to_dict() == result
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_fit_says_how_it_treats_dependence(record):
    text = succeed("fit", record, *MAP, "--block-length", 200).stdout
    assert "blocks of 200 values" in text
    assert "widening" in text
    assert "as independent" in succeed("fit", record, *MAP, "--dependence", "none").stdout


def test_seed_fixes_the_output(record):
    command = ("fit", record, "--model", "gaussian", "--seed")  # by MAP, seeds only shuffle
    first, again, other = (run_json(*command, seed) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.study
def test_components_auto_shows_its_evidence(tmp_path):
    rng = np.random.default_rng(1)
    rr = rng.normal(rng.choice([700, 900], 6000), 25).round()
    path = write(tmp_path / "two-modes.txt", rr)
    flags = ("--model", "mixture", "--signal", "rr", "--method", "map", "--components", "auto")
    text = succeed("fit", path, *flags).stdout
    assert "mixture (K=2)" in text
    assert "cv_elpd" in text


@pytest.mark.study
def test_compare_puts_the_generating_model_first(record):
    command = ("compare", record, "--signal", "rr", "--models", "laplace, gaussian")
    models = run_json(*command)["models"]
    assert [row["model"] for row in models] == ["gaussian", "laplace"]
    assert {"model", "elpd", "elpd_diff", "se_diff", "l2"} <= set(models[0])
    text = succeed(*command, "--method", "map").stdout
    assert text.index("gaussian") < text.index("laplace")


def test_windows_by_beats_write_the_same_table_as_json_and_csv(record, tmp_path):
    table, picture = tmp_path / "windows.csv", tmp_path / "windows.png"
    flags = ("--signal", "rr", "--window", 2000, "--step", 1000, "--out", table, "--plot", picture)
    rows = run_json("windows", record, *MAP, *flags)["windows"]
    sigma = [row["sigma"] for row in rows]
    assert sigma == pytest.approx([SD_MS] * 7, rel=0.06)
    assert list(pd.read_csv(table)["sigma"]) == pytest.approx(sigma)
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_windows_by_time_save_as_netcdf(record, tmp_path):
    saved = tmp_path / "windows.nc"
    text = succeed("windows", record, *MAP, "--window", "30min", "--out", saved).stdout
    with xr.open_dataset(saved) as windows:
        assert len(text.splitlines()) == 1 + windows.sizes["window"]
        assert np.diff(windows["time_s"])[0] == pytest.approx(1800, abs=2)


@pytest.mark.parametrize("source", ["feedback", "ipfm"])
def test_simulators_write_a_file_that_reads_back(tmp_path, source):
    out = tmp_path / "day.txt"
    result = succeed("simulate", source, "--duration", "30min", "--rate", 128, "--out", out)
    assert result.stdout == f"{out}\n"
    recording = bh.read(out)
    assert recording.simulated
    assert recording.duration_s == pytest.approx(1800, abs=3)
    assert recording.resolution_ms == pytest.approx(1000 / 128)


def test_simulate_from_a_model_then_from_its_saved_fit(tmp_path):
    first, saved, second = tmp_path / "first.txt", tmp_path / "fit.nc", tmp_path / "second.txt"
    parameters = ("--set", "mu=900", "--set", "sigma=40", "--signal", "rr")
    succeed("simulate", "gaussian", *parameters, "--beats", 5000, "--rate", 1000, "--out", first)
    succeed("fit", first, *MAP, "--signal", "rr", "--out", saved)
    succeed("simulate", saved, "--beats", 4000, "--out", second)
    rr = bh.read(second).rr_ms
    assert len(rr) == 4000
    assert (rr.mean(), rr.std()) == pytest.approx((900, 40), abs=3)


def test_simulate_inserts_ectopic_beats(tmp_path):
    plain, disturbed = tmp_path / "plain.txt", tmp_path / "disturbed.txt"
    succeed("simulate", "--beats", 2000, "--out", plain)
    succeed("simulate", "--beats", 2000, "--ectopics", 1, "--out", disturbed)
    assert np.sum(abs(bh.read(plain).rr_ms - bh.read(disturbed).rr_ms) > 1) == 20


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["gaussian", "--set", "sigma"], "NAME=NUMBER"),
        (["gaussian", "--duration", "1h"], "--duration does not apply"),
        (["ipfm", "--set", "a=1"], "--set does not apply"),
        (["--duration", "1h", "--beats", 9], "Give one of them"),
        (["feedbak"], "feedback"),
        (["absent.nc"], "absent.nc"),
    ],
)
def test_simulate_refuses_what_it_would_ignore(tmp_path, flags, cause):
    assert cause in refusal("simulate", *flags, "--out", tmp_path / "day.txt")
    assert not list(tmp_path.iterdir())


def test_demo_reports_on_a_day_labelled_as_simulated(tmp_path, monkeypatch):
    reported = []
    # The report has its own tests, and would compile every family here.
    monkeypatch.setattr("bayeshrv.report", lambda *a, **_: reported.append(a) or a[1])
    monkeypatch.chdir(tmp_path)
    result = succeed("demo")
    [(recording, page)] = reported
    assert recording.simulated
    assert recording.duration_s == pytest.approx(24 * 3600, abs=3)
    assert page == Path("bayeshrv-demo", "report.html")
    assert result.stdout == f"{page}\n"


UNUSABLE = {
    "empty.txt": [],
    "constant.txt": [800] * 2000,
    "ten-beats.txt": [800, 810, 790, 805, 820, 785, 795, 815, 802, 798],
    "all-nan.txt": ["NaN"] * 200,
}


@pytest.mark.parametrize("name", UNUSABLE)
@pytest.mark.parametrize(
    "command",
    [("fit", *MAP), ("compare", "--signal", "increments"), ("report", "--out", "report.html")],
    ids=lambda command: command[0],
)
def test_unusable_file_gives_one_message_that_names_it(tmp_path, monkeypatch, name, command):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / name, UNUSABLE[name])
    assert refusal(*command, name).count(name) == 1
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_nan_is_counted_and_warned_of_once(tmp_path, intervals):
    path = write(tmp_path / "holes.txt", [*intervals[:4000], "NaN", *intervals[4000:]])
    result = succeed("fit", path, *MAP, "--json")
    printed = json.loads(result.stdout)
    assert printed["n"] == len(intervals) - 2  # no increment spans the hole
    [warning] = printed["warnings"]
    assert "4001" in warning.replace(",", "")
    assert result.stderr == f"Warning: {warning}\n"


def test_wfdb_annotations_without_a_header_ask_for_it(tmp_path):
    # Each word is a normal beat (code 1 in the top six bits) and the samples since the last one.
    words = (1 << 10) + np.random.default_rng(0).integers(95, 110, 500)
    path = tmp_path / "alone.atr"
    path.write_bytes(np.append(words, 0).astype("<u2").tobytes())
    message = refusal("inspect", path)
    assert "alone.atr" in message
    assert ".hea" in message
    assert run_json("inspect", path, "--rate", 128)["n_intervals"] == 499


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        (["--model", "stabel"], "stable"),
        ([*MAP, "--signal", "vlf"], "increments"),
        ([*MAP, "--components", "3"], "mixture"),
        ([*MAP, "--start", "soon"], "min"),
        ([*MAP, "--rhythm", "AFIB"], "rhythm"),
        ([*MAP, "--unit", "bpm"], "ms"),
    ],
)
def test_bad_flag_gives_one_message_with_the_remedy(record, flags, remedy):
    message = refusal("fit", record, *flags)
    assert record.name in message
    assert remedy in message


def test_missing_file_is_named(tmp_path):
    assert "absent.txt" in refusal("inspect", tmp_path / "absent.txt")


def test_output_never_overwrites_the_recording(tmp_path, intervals):
    path = write(tmp_path / "only-copy.txt", intervals)
    before = path.read_bytes()
    assert "overwrite" in refusal("fit", path, *MAP, "--out", path)
    assert path.read_bytes() == before


def test_unwritable_output_is_named(record):
    assert "fit.nc: cannot be written" in refusal("fit", record, *MAP, "--out", record / "fit.nc")


def test_download_prints_the_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("bayeshrv.download", lambda database, *, out, progress: out / database)
    assert succeed("download", "nsr2db", "--out", tmp_path).stdout == f"{tmp_path / 'nsr2db'}\n"


def test_fit_on_a_real_day_gives_the_published_alpha(shared):
    day = shared / "physionet" / "nsr2db" / "nsr029.ecg"
    alpha = run_json("fit", day, "--model", "stable", "--method", "map")["parameters"]["alpha"]
    assert alpha["estimate"] == pytest.approx(1.63, abs=0.02)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_name_outside_the_terminals_code_page_is_printed(tmp_path, encoding):
    path = tmp_path / "心 ü.txt"
    np.savetxt(path, np.random.default_rng(0).normal(800, 30, 200).round())
    not_ours = ("numba.core.config", "pandas._config.display")
    strict = ["-Xwarn_default_encoding", *(f"-Wignore::EncodingWarning:{m}" for m in not_ours)]
    command = [sys.executable, *strict, "-m", "bayeshrv", "inspect", path]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONIOENCODING": encoding}, capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"n_intervals" in done.stdout
