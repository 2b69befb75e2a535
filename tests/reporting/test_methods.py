"""The methods paragraph says what was done, and the page cites what was used and nothing else."""

import inspect
import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import bayeshrv as bh
from bayeshrv.families.built_in import BUILT_IN
from bayeshrv.reporting import methods, recording
from bayeshrv.reporting.page import Page
from bayeshrv.studies.run import Run

from . import made_up

SAMPLER = {"Hoffman", "Seyboldt"}


def cited(paragraph):
    """The first authors in the page's list of references."""
    page = Page("", "", False, [], "", [paragraph], {}, 0).render().decode()
    return set(re.findall(r"<li>(\S+)", page[page.index('id="methods"') :]))


def fit_of(model, method="map", **settings):
    return SimpleNamespace(model=model, method=method, settings=settings)


def comparison(*, loo=None, joint=False, labelled=0, variables=("mean",), **batch):
    draws = xr.Dataset({name: (("chain", "draw"), np.zeros((3, 1200))) for name in variables})
    defaults = {"model": "stable", "signal": "increments", "method": "map", "priors": {}}
    result = made_up.groups({"A": [1.5, 1.6, 1.7], "B": [1.7, 1.8, 1.9]}, "alpha", "identity")
    settings = result.settings | {"joint": joint, "labelled_records": labelled, "compared": {}}
    settings["batch"] = defaults | {"dependence": "blocks", "reading": {}} | batch
    return replace(result, loo=loo, settings=settings, tree={"posterior": draws})


@pytest.fixture(scope="module")
def beats():
    return replace(bh.simulate.feedback(n_beats=600, rate=250), labelled=False)


def described(beats, *fits, rhythm="sinus", **fields):
    defaults = {
        "bands": (0.01, 0.04, 0.15, 0.4),
        "reference": "",
        "ranking": None,
        "other_way": None,
    }
    part = SimpleNamespace(rhythm=rhythm, beats=beats, fits=fits, **defaults | fields)
    return recording.methods_paragraph(beats, [part])


def test_a_recording_cites_the_models_that_were_fitted_and_no_sampler_for_map(beats):
    text = described(beats, fit_of("ggd"), fit_of("ggd"), fit_of("gaussian"), rhythm="all")
    assert cited(text) == {"Abril-Pla", "Hagiwara", "Shaby", "Task"}
    assert "follows: ggd from Hagiwara et al. 2026." in text
    assert not re.search("sinus|label|cleaning|chains|again", text)


def test_mcmc_cites_nuts_and_nutpie_with_its_own_chains_and_draws(beats):
    fit = fit_of("gaussian", method="mcmc", chains=2, draws=1500)
    text = described(beats, fit, ranking="ranked")
    assert cited(text) == {"Abril-Pla", "Shaby", "Task", "Vehtari"} | SAMPLER
    assert "2 chains of 1,500 draws" in text


def test_a_recording_without_fits_cites_only_the_indices(beats):
    assert cited(described(beats)) == {"Task"}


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
    cleaned = replace(beats, labelled=labelled)
    for rule in rules:
        cleaned = cleaned.clean(rule)
    text = described(cleaned, fit_of("stable"), other_way=[1.5])
    assert re.findall("hidden Markov|beat labels|Karlsson", text) == [expected]
    assert ("Karlsson" in cited(text)) == (expected == "Karlsson")
    assert "computed again with all beats kept." in text


def test_labels_without_cleaning_are_not_said_to_mask_the_bands():
    def text(*signals):
        return methods.labels_alone(signals, labelled=1)

    assert "ectopic were left out." in text("increments")
    assert "left out, except from the frequency bands." in text("increments", "lf")
    assert "labels" not in text("lf")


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
        ({}, 0, "We used"),
        ({}, 2, "Intervals that the recorded beat labels .* in 2 of the 6 records"),
        ({"clean": True, "clean_rule": "model"}, 0, "Only sinus [^.]* by a hidden Markov"),
        ({"clean": True, "clean_rule": "model"}, 6, r"Only sinus [^.]* beat labels\."),
        ({"clean": True, "clean_rule": "model"}, 2, "Only [^.]* labels in 2 of the 6 .* Markov"),
        ({"clean": True, "clean_rule": "karlsson"}, 6, r"Intervals over 20 %.*2012\)\. Any"),
        ({"clean": True}, 0, r"Intervals over 20 %.*2012\)\. We used"),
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


def test_every_source_has_a_reference():
    assert {one.paper for one in BUILT_IN.values() if one.paper} <= set(methods.REFERENCES)


def test_the_heliyon_doi_is_the_one_in_the_paper(shared):
    doi = re.search(r"doi:\S+", methods.REFERENCES["Hagiwara et al. 2026"])[0]
    assert doi in (shared / "papers" / "hagiwara-gaussian-scale-mixture.txt").read_text("utf-8")
