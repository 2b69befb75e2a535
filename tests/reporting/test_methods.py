"""The methods paragraph says what was done, and the page cites what was used and nothing else."""

import inspect
import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import bayeshrv as bh
from bayeshrv.conventional.settings import BAND_EDGES
from bayeshrv.families.built_in import BUILT_IN
from bayeshrv.reporting import methods
from bayeshrv.reporting.page import Page
from bayeshrv.reporting.recording_methods import methods_paragraphs
from bayeshrv.results.report_parts import Analysis
from bayeshrv.studies.run import Run

from . import made_up

SAMPLER = {"Hoffman", "Seyboldt"}
INDICES = {"Bauer", "Müller", "Peng", "Richman", "Task"}


def cited(paragraph):
    """The first authors in the page's list of references."""
    page = Page("", "", False, [], "", [paragraph], {}, 0).render().decode()
    return set(re.findall(r"<li>(\S+)", page[page.index('id="methods"') :]))


def comparison(*, loo=None, joint=False, labelled=0, variables=("mean",), **batch):
    draws = xr.Dataset({name: (("chain", "draw"), np.zeros((3, 1200))) for name in variables})
    defaults = {"model": "stable", "signal": "increments", "method": "map", "priors": {}}
    result = made_up.groups({"A": [1.5, 1.6, 1.7], "B": [1.7, 1.8, 1.9]}, "alpha", "identity")
    settings = result.settings | {"joint": joint, "labelled_records": labelled, "compared": {}}
    settings["batch"] = defaults | {"dependence": "blocks", "reading": {}} | batch
    return replace(result, loo=loo, settings=settings, tree={"posterior": draws})


@pytest.fixture(scope="module")
def beats():
    return bh.Recording.from_intervals(np.random.default_rng(0).normal(850, 20, 600)).on_clock(4)


def described(beats, *, clean=True, method="map"):
    analysis = Analysis(beats, None, BAND_EDGES["adult"], method, 0)
    part = analysis.sinus(beats if beats.cleaned else beats.clean(), keep_all=not clean)
    return " ".join(methods_paragraphs(beats, [part]))


def test_a_recording_is_described_by_what_was_done_to_it_and_nothing_else(beats):
    text = described(beats)
    assert cited(text) == INDICES | {"Abril-Pla", "Sassi", "Shaby", "Vehtari"}
    assert "had 600 RR intervals, timed at 250 Hz" in text
    assert "All were normal-to-normal" in text
    assert not re.search(
        "fibrillation|ectopic|excluded|imputed|ECG|chains|sensitivity|monotone", text
    )


def test_mcmc_cites_nuts_and_nutpie_with_its_chains_and_draws(beats):
    text = described(beats, clean=False, method="mcmc")
    assert cited(text) == INDICES | {"Abril-Pla", "Sassi", "Shaby", "Vehtari"} | SAMPLER
    assert "4 chains of 1,000 draws" in text
    assert "normal-to-normal" not in text


def test_a_recording_without_fits_or_a_spectrum_cites_only_its_indices(beats):
    text = described(beats.slice(0, 25))
    assert cited(text) == {"Task", "Müller"}
    assert "Spectral" not in text


@pytest.mark.parametrize(
    ("labelled", "rules", "expected"),
    [
        (False, ["model"], "hidden Markov"),
        (True, ["model"], "beat labels"),
        (True, ["karlsson"], "Karlsson"),
        (False, ["karlsson", "model"], "hidden Markov"),
    ],
)
def test_a_recording_names_its_one_way_of_cleaning(beats, labelled, rules, expected):
    rr_ms = beats.rr_ms + 400 * (np.arange(600) == 301) - 400 * (np.arange(600) == 300)
    masks = np.where((rr_ms != beats.rr_ms) & labelled, "ectopic", "")
    cleaned = replace(beats, rr_ms=rr_ms, excluded=masks, labelled=labelled)
    for rule in rules:
        cleaned = cleaned.clean(rule)
    text = described(cleaned)
    assert re.findall("hidden Markov|beat labels|Karlsson", text) == [expected]
    assert ("Karlsson" in cited(text)) == (expected == "Karlsson")
    assert f"excluded the other {(cleaned.excluded != '').sum()}." in text
    assert "Missing beats in gaps of up to 30 s were imputed" in text
    assert "also computed with all beats included." in text


def test_labels_without_cleaning_are_not_said_to_mask_the_bands():
    assert "as ectopic were excluded." in comparison(labelled=6).methods
    assert "Ectopic beats were not excluded." in comparison(labelled=6, signal="lf").methods


def test_groups_describe_only_the_indices_that_they_analysed():
    values = {"A": [15, 16, 17], "B": [17, 18, 19]}
    rmssd, hf, lambda2 = (
        made_up.groups(values, name).methods for name in ("rmssd", "hf", "lambda2")
    )
    assert not re.search("Hz|Kiyono|imputed from", rmssd)
    assert "HF at 0.15 to 0.4 Hz" in hf
    assert "the square of the non-Gaussianity index" in lambda2
    assert "Task" not in cited(lambda2)


def test_groups_cite_the_sampler_although_their_records_were_fitted_by_map():
    text = comparison().methods
    assert cited(text) == {"Abril-Pla", "Sassi", "Shaby"} | SAMPLER
    assert re.findall(r"\d+ chains of [\d,]+", text) == ["3 chains of 1,200"]
    assert "one subject" not in text


def test_groups_mention_loo_subjects_and_blocks_only_if_they_had_them():
    result = comparison(loo={"elpd_diff": 1}, joint=True, variables=("share",), dependence="none")
    text = result.methods
    assert cited(text) == {"Abril-Pla", "Sassi", "Vehtari"} | SAMPLER
    assert "one subject" in text
    assert "tempered" not in text
    assert "tempered" in comparison(joint=True).methods


@pytest.mark.parametrize(
    ("reading", "labelled", "opening"),
    [
        ({}, 0, "Ectopic beats were not excluded"),
        ({}, 2, "RR intervals at beats labelled as ectopic .* in 2 of the 6 records"),
        ({"clean": True, "clean_rule": "model"}, 0, "Only normal[^.]* by a hidden Markov"),
        ({"clean": True, "clean_rule": "model"}, 6, r"Only normal[^.]* beat labels\."),
        ({"clean": True, "clean_rule": "model"}, 2, "Only [^.]* labels in 2 of the 6 .* Markov"),
        ({"clean": True, "clean_rule": "karlsson"}, 6, r"Only normal[^.]* 20 %.*2012\)\. In each"),
        ({"clean": True}, 0, r"Only normal[^.]* 20 %.*2012\)\. In each"),
    ],
)
def test_groups_say_how_their_records_were_cleaned(reading, labelled, opening):
    text = comparison(reading=reading, labelled=labelled).methods
    assert re.match(opening, text)


def test_a_study_describes_the_model_of_groups_once_and_only_if_it_ran(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise bh.BayesHRVError("Too few records.")

    run, module = Run(tmp_path, None, {}, 0, 1, False), inspect.getmodule(Run)
    run.section("Groups")
    monkeypatch.setattr(module, "groups", refuse)
    with pytest.warns(bh.BayesHRVWarning):
        run.groups(SimpleNamespace(folder=tmp_path), "alpha", "stable")
    assert not run._methods
    result = comparison()
    monkeypatch.setattr(module, "groups", lambda *_, **__: result)
    for parameter in ("alpha", "scale"):
        run.groups(None, parameter, "stable")
    assert run._methods == [methods.hierarchy(result)]


def test_a_batch_is_described_with_the_chains_and_draws_that_it_gets():
    ours, fit, batch = (
        inspect.signature(function).parameters for function in (methods.fitting, bh.fit, bh.batch)
    )
    for name in ("chains", "draws"):
        assert name not in batch
        assert ours[name].default == fit[name].default
    assert "or fewer where" in methods.fitting("mcmc")


def test_every_source_has_a_reference():
    assert {one.paper for one in BUILT_IN.values() if one.paper} <= set(methods.REFERENCES)


def test_the_heliyon_doi_is_the_one_in_the_paper(shared):
    doi = re.search(r"doi:\S+", methods.REFERENCES["Hagiwara et al. 2026"])[0]
    assert doi in (shared / "papers" / "hagiwara-gaussian-scale-mixture.txt").read_text("utf-8")
