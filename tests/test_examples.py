"""The example scripts and the benchmark, run in this process to share its compiled models."""

import re
import runpy
import sys
from pathlib import Path

import pytest

import bayeshrv as bh

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    def script(path, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [path, *map(str, arguments)])
        runpy.run_path(str(ROOT / path), run_name="__main__")
        return capsys.readouterr().out

    return script


@pytest.fixture(scope="module")
def own_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("examples") / "own-record.txt"
    recording = bh.simulate.feedback(duration="8h", rate=250, seed=5)
    bh.simulate.write(recording, path)
    return path


def test_fit_and_check_prints_a_corrected_interval_no_narrower_than_the_plain_one(run):
    text = run("examples/fit_and_check.py")
    blocks, plain = (
        float(upper) - float(lower)
        for lower, upper in re.findall(r": ([\d.]+) to ([\d.]+)\n", text)
    )
    assert blocks >= plain > 0


def test_fit_and_check_takes_a_file(run, own_file):
    assert "of own-record" in run("examples/fit_and_check.py", own_file)


def test_compare_models_ranks_all_three(run):
    rows = re.findall(
        r"^(student-t|gaussian|laplace) +(-[\d.]+)", run("examples/compare_models.py"), re.M
    )
    scores = [float(elpd) for _, elpd in rows]
    assert len(scores) == 3
    assert scores == sorted(scores, reverse=True)


def test_through_the_day_saves_its_plot(run, own_file, tmp_path):
    assert "inv_nu_upper" in run("examples/through_the_day.py", own_file)
    assert (tmp_path / "through_the_day.png").read_bytes().startswith(b"\x89PNG")


def test_benchmark_prints_a_full_markdown_row(run):
    text = run("benchmarks/fit_speed.py", "--models", "gaussian", "--repeats", 1)
    header, _, row = (line.split("|")[1:-1] for line in text.splitlines() if line.startswith("|"))
    assert "(simulated)" in text
    assert len(row) == len(header)
    assert row[0].strip() == "`gaussian`"
