"""The page on groups opens with what can be relied on."""

import shutil
from dataclasses import replace
from html import unescape
from pathlib import Path

import pytest

import bayeshrv as bh

STORED = Path(__file__).resolve().parents[1] / "format1"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = shutil.copytree(STORED, tmp_path_factory.mktemp("groups") / "copy")
    return bh.groups(folder / "cohort", "alpha", warn=False)


def shown_and_folded(result, tmp_path):
    page = unescape(result.report(tmp_path / "a.html").read_text(encoding="utf-8"))
    return page.partition("<body>")[2].split("<details>", 1)


def test_the_contrast_is_said_once_and_the_diagnostics_are_folded(result, tmp_path):
    shown, folded = shown_and_folded(result, tmp_path)
    assert shown.count(result.sentences[1]) == 1
    assert result.sentences[1] not in folded
    assert "find only gross misfit" in shown
    for jargon in ("R-hat", "leave-one-subject-out"):
        assert jargon in folded
        assert jargon not in shown


def test_a_comparison_that_did_not_converge_shows_no_finding(result, tmp_path):
    stalled = replace(result, diagnostics=result.diagnostics | {"converged": False})
    shown, folded = shown_and_folded(stalled, tmp_path)
    assert "No: the fit did not converge." in shown
    assert "<table" not in shown
    assert result.sentences[1] not in shown + folded
