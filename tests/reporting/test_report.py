"""The page's content and order, and that plots draw the numbers they claim to."""

import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import bayeshrv as bh


def page_of(recording, tmp_path):
    return bh.report(recording, tmp_path / "r.html", method="map").read_text(encoding="utf-8")


def headings(page):
    return re.findall(r"<h2[^>]*>(.*?)</h2>", page)


def test_a_sinus_record_leads_with_increments_and_shows_the_effect_of_cleaning(tmp_path):
    recording = bh.simulate.add_ectopics(bh.simulate.feedback(duration="1h", rate=128), percent=2)
    page = page_of(replace(recording, name="<script>alert(1)</script>"), tmp_path)
    assert headings(page)[:4] == ["Findings", "The recording", "RR increments", "LF band"]
    assert "Simulated data" in page
    assert "<script" not in page
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.{6})', page)
    )
    masked, kept = re.search(r"masked, alpha is ([\d.]+).*?kept, ([\d.]+)", page).groups()
    assert float(masked) > float(kept)
    assert "fitted again after cleaning" in page
    assert "Costa T" in page
    assert "Hennig" not in page


def test_an_af_record_leads_with_the_af_models(tmp_path):
    parameters = {"mu": 550, "sigma": 70, "gamma": 6}
    page = page_of(
        bh.simulate.from_model("exgaussian", parameters, n_beats=3000, rate=128), tmp_path
    )
    assert headings(page)[2] == "RR intervals"
    assert float(re.search(r"gamma is ([\d.]+) Hz", page)[1]) == pytest.approx(6, rel=0.1)
    assert "optimistic" in page
    assert "Hennig T" in page


def test_a_signal_that_cannot_be_fitted_says_why(tmp_path):
    page = page_of(bh.simulate.feedback(n_beats=100, rate=250), tmp_path)
    assert re.search("LF band: not fitted.*120 s", page)
    assert "too short" in page


def test_the_fit_and_its_components_are_drawn_as_densities(tmp_path):
    recording = bh.simulate.feedback(duration="2h", rate=128)
    fit, ax = bh.fit(recording, "mixture", method="map", warn=False), Figure().subplots()
    assert fit.plot(ax) is ax
    assert ax.get_xlabel() == "Heart rate (bpm)"
    total = bh.plots.plot_components(fit, ax=Figure().subplots()).lines[0].get_ydata()
    np.testing.assert_allclose(total, ax.lines[0].get_ydata(), rtol=1e-6)
    assert total @ fit.histogram.widths == pytest.approx(1, abs=0.01)
    assert bh.plots.save(ax, tmp_path / "fit.pdf").read_bytes().startswith(b"%PDF")
