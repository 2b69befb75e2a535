"""The example scripts and the benchmarks, run in this process to share its compiled models."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import bayeshrv as bh
from bayeshrv.families import FAMILIES

ROOT = Path(__file__).resolve().parents[1]
pytestmark = [pytest.mark.manual, pytest.mark.filterwarnings("ignore::bayeshrv.BayesHRVWarning")]


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    def script(path, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend((ROOT / path).parent)
        monkeypatch.setattr(sys, "argv", [path, *map(str, arguments)])
        runpy.run_path(str(ROOT / path), run_name="__main__")
        return capsys.readouterr().out

    yield script
    FAMILIES.pop("logistic", None)


def numbers(pattern, text):
    return [float(number) for number in re.findall(pattern, text, re.M)]


def test_fit_and_check_prints_a_corrected_interval_no_narrower_than_the_plain_one(run):
    text = run("examples/fit_and_check.py")
    lower, upper = numbers(r": ([\d.]+) to", text), numbers(r" to ([\d.]+)$", text)
    assert upper[0] - lower[0] >= upper[1] - lower[1] > 0


def test_compare_models_ranks_all_three(run):
    scores = numbers(
        r"^(?:student-t|gaussian|laplace) +(-[\d.]+)", run("examples/compare_models.py")
    )
    assert len(scores) == 3
    assert scores == sorted(scores, reverse=True)


def test_compare_groups_finds_the_difference_in_scale_alone(run, tmp_path):
    text = run("examples/compare_groups.py")
    assert "In alpha, CHF cannot be told apart from N" in text
    assert "In scale, CHF is clearly below N" in text
    assert (tmp_path / "scale.html").is_file()


def test_fibrillation_follows_gamma_down_and_up(run, tmp_path):
    gamma = numbers(r"^\d+ +ok +([\d.]+)", run("examples/fibrillation_through_the_day.py"))
    assert (gamma[0], min(gamma)) == pytest.approx((8, 4), abs=0.4)
    assert (tmp_path / "gamma.png").read_bytes().startswith(b"\x89PNG")


def test_own_priors_pull_alpha_towards_them(run):
    default, own = numbers(r"alpha ([\d.]+)", run("examples/own_priors.py"))
    assert abs(own - 1.7) < abs(default - 1.7)


def test_the_new_family_wins_on_its_own_draws(run):
    assert "logistic predicts clearly best" in run("examples/new_family.py")


def test_stable_in_pymc_recovers_the_simulated_power(run):
    [power] = numbers(r"^power +(-?[\d.]+)", run("examples/stable_in_pymc.py"))
    assert power == pytest.approx(2, abs=0.5)


def test_a_drifting_scale_explains_the_heavy_tails_of_gaussian_beats(run, tmp_path):
    text = run("examples/drifting_scale.py")
    [drifting], [fixed] = numbers(r"^alpha +([\d.]+)", text), numbers(r"one scale: ([\d.]+)", text)
    assert fixed < 1.7 < 1.97 < drifting
    assert (tmp_path / "drifting-scale.png").is_file()


def test_the_cosinor_finds_the_simulated_swing_and_its_peak(run):
    text = run("examples/cosinor.py")
    assert numbers(r"^peak_over_trough +([\d.]+)", text) == pytest.approx([2], abs=0.06)
    assert numbers(r"^acrophase_h +([\d.]+)", text) == pytest.approx([18], abs=0.2)


def test_one_hierarchy_finds_the_simulated_contrast_in_25_lines(run, tmp_path, make_cohort):
    offsets = np.linspace(-0.06, 0.06, 6)
    manifest = make_cohort(tmp_path / "own", {"N": 1.8 + offsets, "X": 1.4 + offsets})
    text = run("examples/one_hierarchy.py", manifest)
    *_, lower, upper = map(float, re.search(r"^contrast\[X\](.*)", text, re.M)[1].split())
    assert lower < -0.4 < upper < -0.1
    assert len((ROOT / "examples/one_hierarchy.py").read_text(encoding="utf-8").splitlines()) <= 25


@pytest.mark.parametrize(
    ("name", "path", "expected"),
    [
        ("fit_and_check", "nsr2db/nsr029.ecg", r"alpha +1\.6[23]"),
        ("compare_models", "nsr2db/nsr029.ecg", "laplace predicts best"),
        ("fibrillation_through_the_day", "ltafdb/15.atr", r"floor: gamma [3-7]\."),
        ("own_priors", "nsr2db/nsr029.ecg", r"own prior: alpha 1\."),
        ("new_family", "nsr2db/nsr029.ecg", "laplace predicts"),
        ("stable_in_pymc", "nsr2db/nsr029.ecg", r"power +[012]\."),
    ],
)
def test_an_example_takes_a_real_file(run, shared, name, path, expected):
    assert re.search(expected, run(f"examples/{name}.py", shared / "physionet" / path))


def test_compare_groups_takes_a_manifest(run, tmp_path, make_cohort):
    manifest = make_cohort(tmp_path / "own", {"N": [1.9, 1.85, 1.88], "X": [1.3, 1.35, 1.32]})
    assert "In alpha, X is clearly below N" in run("examples/compare_groups.py", manifest)
    assert len(bh.load_cohort(tmp_path / "cohort").summary()) == 6


def test_the_speed_benchmark_prints_a_full_markdown_row(run):
    text = run("benchmarks/fit_speed.py", "--models", "gaussian", "--repeats", 1)
    header, _, row = (line.split("|")[1:-1] for line in text.splitlines() if line.startswith("|"))
    assert "(simulated)" in text
    assert len(row) == len(header)
    assert row[0].strip() == "`gaussian`"


def test_the_peers_benchmark_runs_on_simulated_records_and_finds_agreement(run):
    text = run("benchmarks/peers.py", "--only", "stable")
    assert text.startswith("Simulated")
    assert numbers(r"points within ([\d.]+)", text)[0] < 0.02
