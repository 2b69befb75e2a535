"""The page's content and order, and that plots draw the numbers they claim to."""

import base64
import html
import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import bayeshrv as bh
from bayeshrv._wording import number
from bayeshrv.cli import main
from bayeshrv.conventional.bridging import stretches
from bayeshrv.conventional.series import NNSeries
from bayeshrv.conventional.settings import BAND_EDGES
from bayeshrv.conventional.spectrum import band_bars
from bayeshrv.plots.spectrum import plot_bands
from bayeshrv.plots.style import quick_log_ticks
from bayeshrv.reporting.pictures import bars_for_reading
from bayeshrv.reporting.words import percent
from bayeshrv.results import headline

QUESTIONS = [
    "Can I trust this recording?",
    "What are its indices?",
    "What do the models add?",
    "Is any of it unusual?",
]
JARGON = r"LOO|elpd|R-hat|ESS\b|posterior|held-out|Pareto|\bnan\b"
AF = {"mu": 550, "sigma": 70, "gamma": 6}


def page_of(recording, tmp_path, **options):
    page = bh.report(recording, tmp_path / "r.html", **{"method": "map"} | options)
    return page.read_text(encoding="utf-8")


def opening(page):
    markup = page[page.index('<div id="opening">') : page.index('<h2 id="s1">')]
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", markup)).split())


def saved(page, place=0):
    content = base64.b64decode(re.findall(r'text/csv;base64,([^"]+)', page)[place])
    return pd.read_csv(io.BytesIO(content), encoding="utf-8-sig", index_col=0)


@pytest.fixture(scope="module")
def strap():
    return bh.simulate.feedback(duration="5min", rate=1000)


@pytest.fixture(scope="module")
def ectopic():
    return bh.simulate.add_ectopics(bh.simulate.feedback(duration="5min", rate=128), percent=4)


def test_five_minutes_answer_four_questions_in_plain_words(strap, tmp_path):
    page = page_of(replace(strap, name="<script>alert(1)</script>"), tmp_path, method="mcmc")
    assert re.findall("<h3>(.*?)</h3>", page) == QUESTIONS
    assert not re.search(JARGON, opening(page))
    assert "over 5 min" in opening(page)
    assert "levels of heart rate, which need 4 hours" in opening(page)
    assert "Simulated data" in page
    assert page.count("<img") <= 5
    assert page.index("<details>") < page.index("Ranking of models")
    assert "<script" not in page
    assert "credible intervals came from the No-U-Turn sampler" in page
    assert "Seyboldt A" in page


@pytest.mark.study
def test_corrected_values_stand_beside_those_that_the_clock_moves(tmp_path):
    rr_ms = 850 + 30 * np.sin(np.arange(360) / 9) + 3 * np.random.default_rng(0).normal(size=360)
    fine = bh.Recording.from_intervals(rr_ms.round())
    assert "deal clock" not in page_of(fine, tmp_path)
    page = page_of(fine.on_clock("128Hz"), tmp_path)
    table = saved(page)
    truth = bh.indices(fine, warn=False).loc["rmssd", "estimate"]
    recorded, shown = table.loc["rmssd", ["estimate", "ideal_clock"]]
    ideal = bh.indices(fine.on_clock("128Hz"), clock="ideal", warn=False)
    assert shown == pytest.approx(ideal.loc["rmssd", "estimate"])
    assert abs(shown - truth) < abs(recorded - truth) / 2
    assert table.loc[["mean_hr", "sdnn"], "ideal_clock"].isna().all()
    assert "correct for that with --clock ideal" in opening(page)
    assert "corrected values are not compared" in opening(page)
    assert "timed at 128 Hz" in page[page.index('id="methods"') :]


@pytest.mark.study
def test_a_long_recordings_corrected_values_are_those_of_the_ideal_clock(tmp_path):
    noise = 5 * np.random.default_rng(0).standard_t(4, 21_000).clip(-12, 12)
    beats = bh.Recording.from_intervals(560 + noise).on_clock("128Hz")
    table = saved(page_of(beats, tmp_path))["ideal_clock"]
    fit = bh.fit(beats, "stable", method="map", clock="ideal", warn=False)
    assert table["alpha"] == pytest.approx(fit.estimates()["alpha"], abs=0.005)
    assert table["rmssd"] == pytest.approx(np.diff(noise).std(), rel=0.02)


def test_a_hidden_coarser_clock_is_not_compared_with_the_ranges(strap, tmp_path):
    times = np.round(np.cumsum(strap.on_clock("64Hz").rr_ms) / 4)
    page = page_of(bh.Recording.from_beat_times(times, "samples", rate=250), tmp_path)
    assert "this clock is coarser" in opening(page)
    assert "timed at 64 Hz" in page


def test_a_finer_clock_is_moved_onto_that_of_the_ranges(strap, tmp_path):
    rmssd = saved(page_of(strap, tmp_path)).loc["rmssd"]
    added = rmssd["retimed"] ** 2 - rmssd["estimate"] ** 2
    assert added == pytest.approx((1000 / 128) ** 2 / 2, rel=0.5)


@pytest.mark.study
def test_a_day_has_its_own_ranges_and_at_most_eight_pictures(tmp_path):
    page = page_of(bh.simulate.holter(rate=128), tmp_path, age=60)
    assert re.search(r"whole Holter days of \d+ healthy people aged 5\d to 76 years", opening(page))
    assert {"alpha", "inv_nu_lf", "inv_nu_hf"} <= set(saved(page)["healthy_low"].dropna().index)
    assert 5 <= page.count("<img") <= 8
    assert re.search(r"predict \d+ % of the variance.*time-varying scale", opening(page))
    assert "Costa T" in page
    assert saved(page, 1).index.tolist() == [f"{hour}:00" for hour in range(24)]
    assert "square of Kiyono" in page
    assert "Creal D" in page
    assert "binned counts, except in the score-driven autoregression" in page
    assert not re.search("Hennig|Hoffman", page)


def test_it_leads_with_sinus_beats_and_gives_all_beats_beside_them(ectopic, tmp_path):
    table = saved(page_of(ectopic, tmp_path))
    every = np.sqrt(np.mean(np.diff(ectopic.rr_ms) ** 2))
    sinus = bh.indices(ectopic, warn=False)["estimate"]["rmssd"]
    assert table.loc["rmssd", ["estimate", "all_beats"]].tolist() == pytest.approx([sinus, every])
    assert table.loc["alpha", "all_beats"] < table.loc["alpha", "estimate"]
    assert every > 1.5 * sinus


def test_no_clean_turns_that_round_and_compares_nothing(ectopic, tmp_path):
    bh.simulate.write(ectopic, tmp_path / "rr.txt")
    flags = ["--no-clean", "--age", "40", "--method", "map", "--out", str(tmp_path / "r.html")]
    assert CliRunner().invoke(main, ["report", str(tmp_path / "rr.txt"), *flags]).exit_code == 0
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert saved(page).loc["rmssd", "estimate"] > 1.5 * saved(page).loc["rmssd", "sinus_only"]
    assert "Not compared." in opening(page)
    assert "at an age of 40 years" in opening(page)


@pytest.mark.study
def test_a_figure_outside_its_range_is_named(tmp_path):
    slow = np.round(np.random.default_rng(0).normal(1600, 30, 190) / 7.8125) * 7.8125
    text = opening(page_of(slow, tmp_path, age=30))
    assert re.search("Below the healthy range: heart rate", text)
    assert "With only 190 intervals" in text


@pytest.mark.study
def test_af_alone_gets_the_af_model_and_no_range(tmp_path):
    page = page_of(bh.simulate.from_model("exgaussian", AF, n_beats=3000, rate=128), tmp_path)
    assert saved(page).loc["gamma", "estimate"] == pytest.approx(6, rel=0.1)
    assert "alpha" not in saved(page).index
    assert "Not compared." in opening(page)
    assert "no diagnosis" in opening(page)
    assert "Hennig T" in page


@pytest.mark.study
def test_each_of_two_rhythms_gets_its_own_part(tmp_path):
    sinus = bh.simulate.feedback(n_beats=1500, rate=128).rr_ms
    af = bh.simulate.from_model("exgaussian", AF, n_beats=2000, rate=128).rr_ms
    page = page_of(np.r_[sinus, af], tmp_path)
    assert re.findall("<h3>(.*?)</h3>", page) == QUESTIONS + QUESTIONS[1:]
    for place, rr_ms in enumerate((sinus, af)):
        own = saved(page, place).loc["mean_hr", "estimate"]
        assert own == pytest.approx(60_000 / rr_ms.mean(), rel=0.02)
    assert page.count("<img") <= 5


def test_a_fit_that_did_not_converge_stays_out_of_the_opening(strap, tmp_path, monkeypatch):
    def stalled(*data, **options):
        return replace(bh.fit(*data, **options), converged=False, warnings=("It stalled.",))

    monkeypatch.setattr(headline, "fit", stalled)
    page = page_of(strap, tmp_path)
    assert "alpha" not in saved(page).index
    assert "Not given: tail index alpha. The fit did not converge." in opening(page)
    assert "Gaussian (normal)" not in page
    assert "It stalled." in page


@pytest.mark.study
@pytest.mark.parametrize(
    ("lost", "verdict"),
    [(0, "Yes."), (0.1, "Mostly."), (0.3, "Only with care."), (0.6, "Only a small part")],
)
def test_the_verdict_follows_the_time_that_is_lost(strap, tmp_path, lost, verdict):
    place = np.arange(strap.n_intervals) / strap.n_intervals
    masked = replace(strap, labelled=True, excluded=np.where(place < lost, "artefact", ""))
    assert f"{QUESTIONS[0]} {verdict}" in opening(page_of(masked, tmp_path))


@pytest.mark.study
@pytest.mark.parametrize("spared", [0.1, 0.4])
def test_garbled_beats_give_no_finding_but_a_stretch_to_try(tmp_path, spared):
    """After a quarter of an hour the detector takes most T waves for beats, too."""
    rr_ms = bh.simulate.feedback(duration="30min", rate=1000).rr_ms
    late, rng = np.cumsum(rr_ms) > 900_000, np.random.default_rng(0)
    split = [
        piece
        for rr in rr_ms[late]
        for piece in ([rr] if rng.random() < spared else [250, rr - 250])
    ]
    text = opening(page_of(np.r_[rr_ms[~late], split], tmp_path))
    assert f"{QUESTIONS[0]} No." in text
    assert "--start 0min --duration 15min" in text
    assert "RMSSD" not in text


def test_a_rhythm_with_no_sinus_beats_is_reported_on_all_beats(strap, tmp_path):
    paced = replace(strap, labelled=True, rhythm=np.full(strap.n_intervals, "P"))
    text = opening(page_of(paced, tmp_path))
    assert "All beats" in text
    assert "sinus beats, which are too few" in text


def test_a_minute_says_which_indices_it_is_too_short_for(tmp_path):
    page = page_of(bh.simulate.feedback(n_beats=70, rate=250), tmp_path)
    assert "too few unbroken beats for LF power" in opening(page)
    assert "needs a stretch of 100 s" in saved(page, 1).loc["lf", "reason"]


def test_numbers_are_short_and_never_round_to_nothing():
    assert [number(x) for x in (1843.9, 44.05, 1.669, 0.00123, 0.0)] == [
        "1,844", "44.0", "1.67", "0.0012", "0",
    ]  # fmt: skip
    assert [percent(x) for x in (0.0002, 0.034, 0.5, 0.9999)] == [
        "under 0.1 %", "3.4 %", "50 %", "over 99.9 %",
    ]  # fmt: skip


def test_the_spectrum_shows_a_known_wave_and_adds_up_to_the_tabulated_powers(ectopic):
    def bars(recording):
        ax = plot_bands(
            band_bars(stretches(NNSeries.of(recording)), BAND_EDGES["adult"]),
            ax=Figure().subplots(),
        )
        return [patch.get_data() for patch in ax.patches]

    lf = bars(bh.Recording.from_intervals(1000 + 30 * np.sin(0.2 * np.pi * np.arange(600))))[1]
    assert lf.edges[lf.values.argmax()] == pytest.approx(0.1, abs=0.005)
    assert lf.values @ np.diff(lf.edges) == pytest.approx(30**2 / 2, rel=0.05)
    areas = [band.values @ np.diff(band.edges) for band in bars(ectopic.clean())]
    assert areas == pytest.approx(bh.indices(ectopic, warn=False)["estimate"]["vlf":"hf"].tolist())


@pytest.mark.parametrize(
    ("scale", "limits", "ticks", "labels"),
    [
        ("log", (1e-3, 10), [1e-3, 0.3, 1, 10], ["10⁻³", "", "10⁰", "10¹"]),
        ("log", (1e-320, 1), None, None),
        ("symlog", (-1e3, 1e3), [0], [r"$\mathdefault{0}$"]),
    ],
)
def test_a_logarithmic_axis_is_labelled_whatever_its_range(scale, limits, ticks, labels):
    ax = Figure().subplots()
    ax.set(yscale=scale, ylim=limits)
    if ticks:
        ax.set_yticks(ticks)
    quick_log_ticks(ax)
    shown = [label.get_text() for label in ax.get_yticklabels()]
    assert shown == labels if labels else any(shown)


def test_the_poincare_plot_has_the_sinus_pairs_and_the_ellipse_of_sd1_and_sd2(ectopic):
    sinus = ectopic.clean()
    ax = bh.plots.plot_poincare(sinus, ax=Figure().subplots())
    is_pair = (sinus.excluded[:-1] == "") & (sinus.excluded[1:] == "")
    pairs = np.c_[sinus.rr_ms[:-1], sinus.rr_ms[1:]][is_pair]
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), np.unique(pairs.round(), axis=0))
    along, across = (pairs @ [[1, -1], [1, 1]]).std(axis=0, ddof=1) / np.sqrt(2)
    assert (ax.patches[0].width, ax.patches[0].height) == pytest.approx((2 * along, 2 * across))


def test_the_fit_and_its_components_are_drawn_as_densities(tmp_path):
    recording = bh.simulate.feedback(duration="2h", rate=128)
    fit, ax = bh.fit(recording, "mixture", method="map", warn=False), Figure().subplots()
    assert fit.plot(ax) is ax
    assert ax.get_xlabel() == "Heart rate (bpm)"
    total = bh.plots.plot_components(fit, ax=Figure().subplots()).lines[0].get_ydata()
    np.testing.assert_allclose(total, ax.lines[0].get_ydata(), rtol=1e-6)
    assert total @ fit.histogram.widths == pytest.approx(1, abs=0.01)
    assert bh.plots.save(ax, tmp_path / "fit.pdf").read_bytes().startswith(b"%PDF")


def test_five_minutes_on_a_fine_clock_get_few_bars_that_hold_every_change():
    rr_ms = np.random.default_rng(0).normal(900, 40, 300).round()
    signal = bh.make_signal(bh.Recording.from_intervals(rr_ms, "ms"), "increments")
    bars = bars_for_reading(bh.make_histogram(signal))
    assert 8 <= bars.counts.size <= np.histogram_bin_edges(signal.values, "fd").size
    np.testing.assert_array_equal(bars.counts, np.histogram(signal.values, bars.edges)[0])
    assert bars.n == 299
