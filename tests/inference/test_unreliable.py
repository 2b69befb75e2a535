"""What the data do not show is called so: in a fit, in its check, and on the command line."""

import re
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import bayeshrv as bh
from bayeshrv.cli import main
from bayeshrv.inference.identification import unidentified

QUIET = {"method": "map", "warn": False}
AF = {"mu": 550, "sigma": 70, "gamma": 6}


def printed(tmp_path, rr_ms, *flags):
    np.savetxt(tmp_path / "rr.txt", rr_ms, "%.0f")
    result = CliRunner().invoke(main, ["fit", str(tmp_path / "rr.txt"), "--method", "map", *flags])
    assert result.exit_code == 0, result.stderr
    return result


@pytest.mark.study
def test_an_idle_component_gets_words_in_place_of_numbers(tmp_path):
    rr_ms = bh.simulate.feedback(n_beats=300, rate=1000).rr_ms
    result = printed(tmp_path, rr_ms, "--model", "mixture", "--components", "6")
    idle = re.search(r"do not identify component (\[\d\]).*--components [1-5]`", result.stderr)[1]
    rows = [line for line in result.stdout.splitlines() if idle in line]
    assert len(rows) == 3
    assert all(re.fullmatch(r" *\S+[ -]+not identified", row) for row in rows)


def test_components_that_are_there_are_identified():
    rng = np.random.default_rng(0)
    values = rng.normal(rng.choice([60, 90], 400), 5)
    fit = bh.fit(bh.Signal.from_values(values, "hr"), "mixture", components=2, **QUIET)
    assert not unidentified(fit)
    assert not fit.warnings


@pytest.mark.parametrize("model", ["exgaussian", "exgaussian-mixture"])
def test_an_af_model_on_sinus_rhythm_warns_and_prints_no_long_number(tmp_path, model):
    rr_ms = 900 + 40 * np.sin(np.arange(3000) / 40) + np.random.default_rng(0).normal(0, 5, 3000)
    result = printed(tmp_path, rr_ms, "--model", model)
    assert "is a model of atrial fibrillation, and 0% of these" in result.stderr
    assert re.search("p_inf.*not identified", result.stdout)
    assert not re.search(r"\d{10}|e\+", result.stdout)


def test_an_af_model_on_fibrillation_does_not_warn():
    fit = bh.fit(bh.simulate.from_model("exgaussian", AF, n_beats=3000), "exgaussian", **QUIET)
    assert not fit.warnings
    assert not unidentified(fit)


def gaussian_fit(values):
    return bh.fit(bh.Signal.from_values(values, "increments"), "gaussian", **QUIET)


def test_a_check_that_cannot_fail_says_so():
    """All the large values come in one burst, so the record shows little about their share."""
    rng = np.random.default_rng(0)
    check = gaussian_fit(rng.normal(0, np.where(np.arange(400) < 30, 100, 10))).check()
    tails = check.tails
    passed_though_far = tails["inside"] & (tails["predicted"] > 3 * tails["observed"])
    assert passed_though_far.any()
    assert tails["too_wide"][passed_though_far].all()
    assert "too wide to fail" in check.sentences[1]
    assert "Every tail share" not in check.sentences[1]


def test_a_check_that_could_have_failed_passes_plainly():
    fit = gaussian_fit(np.random.default_rng(0).normal(0, 10, 100_000))
    assert "too wide" not in " ".join(fit.check().sentences)
    assert "did not converge" in replace(fit, converged=False).check().sentences[-1]


def test_fit_takes_the_number_of_draws(tmp_path):
    rr_ms, out = bh.simulate.feedback(n_beats=300, rate=1000).rr_ms, tmp_path / "fit.nc"
    printed(tmp_path, rr_ms, "--model", "gaussian", "--draws", "77", "--out", str(out))
    assert bh.load(out).tree["posterior"].sizes["draw"] == 77
