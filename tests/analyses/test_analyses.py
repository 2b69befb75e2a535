"""The papers' analyses, on simulations with a known truth and against SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import bayeshrv as bh
from bayeshrv import analyses
from bayeshrv.analyses.significance import holm
from bayeshrv.conventional.welch import welch
from bayeshrv.studies import claims


def test_segments_of_a_stable_series_have_its_alpha_within_the_papers_error():
    beats = bh.simulate.from_model("stable", {"alpha": 1.7, "scale": 12}, n_beats=30_200, rate=128)
    alphas, errors = analyses.segment_alphas(beats), analyses.estimation_errors(beats, series=60)
    assert alphas.size == 60
    assert alphas.mean() == pytest.approx(1.7, abs=0.03)
    assert errors.std() == pytest.approx(alphas.std(), rel=0.3)


def test_a_drifting_variance_gives_heavy_tails_that_its_surrogate_keeps():
    sd = np.repeat(np.tile([8, 8, 8, 30], 10), 500)
    beats = bh.Recording.from_intervals(np.random.default_rng(0).normal(900, sd), "ms")
    whole = bh.fit(beats, "stable", method="map", warn=False).estimates()["alpha"]
    assert analyses.segment_alphas(beats).mean() > 1.95
    assert whole < 1.6
    assert analyses.surrogate_alpha(beats) == pytest.approx(whole, abs=0.2)


def test_screening_drops_short_records_and_long_gaps_inside_the_stretch():
    def after(gap_at, hours=19):
        times = np.arange(0, 3600 * hours, 0.8) + 0.01 * np.sin(np.arange(4500 * hours))
        kept = (times < gap_at) | (times > gap_at + 400)
        return analyses.screen(bh.Recording.from_beat_times(times[kept], "s"))

    assert [after(9000), after(66_000), after(9000, 18)] == ["long gap", "", "too short"]


def test_the_l2_distance_is_that_of_scipys_fit():
    beats = bh.simulate.feedback(duration="1h", rate=128)
    x = bh.make_signal(beats, "lf").values
    density, edges = np.histogram(x, 100, density=True)
    table = analyses.l2_by_length(beats, "lf", ["1h", "10min", "2h"])
    for model, law in (("gaussian", stats.norm), ("laplace", stats.laplace)):
        expected = np.linalg.norm(density - law.pdf((edges[1:] + edges[:-1]) / 2, *law.fit(x)))
        assert table.loc["1h", model] == pytest.approx(expected, rel=0.02)
    assert table.notna().all(axis=1).tolist() == [True, True, False]


def test_more_ectopic_beats_move_the_high_band_more():
    changes = analyses.ectopic_sensitivity(bh.simulate.feedback(duration="2h"), [0, 0.2, 2])
    assert (changes.loc[0] == 0).all()
    assert changes["power_hf"].is_monotonic_increasing


def test_the_spectrum_is_scipys_welch():
    x = np.random.default_rng(0).normal(size=5000).cumsum()
    np.testing.assert_allclose(welch(x, 4, 512), signal.welch(x, 4, nperseg=512, detrend="linear"))


def test_the_tail_and_its_amplitude_are_recovered():
    truth = {"mu": 500, "sigma": 60, "gamma": 6}
    row = analyses.tail_summary(
        bh.simulate.from_model("exgaussian", truth, n_beats=1_000_000, rate=128)
    )
    assert (row["gamma_hz"], row["mu_ms"]) == pytest.approx((6, 500), rel=0.05)
    assert row["p_inf_hz"] == pytest.approx(6 * np.exp(3 + 0.36**2 / 2), rel=0.3)
    assert row["p_inf_theory_hz"] == pytest.approx(row["p_inf_hz"], rel=0.2)
    assert abs(row["high_slope"]) < 0.1


def test_averaging_the_spectrum_brings_c_nearer_to_its_true_minus_one():
    rng, wave = np.random.default_rng(0), np.sin(np.linspace(0, 2 * np.pi, 2**17))
    rr_ms = 600 - 30 * wave + rng.exponential(1000 / (6 + 0.7 * wave))
    beats = bh.Recording.from_intervals(rr_ms, "ms")
    averaged, single = (
        analyses.gamma_through_the_day(beats, segment=n, tail=False) for n in (2**10, 2**14)
    )
    c = [day["mu_spectrum"].corr(day["gamma_spectrum"]) for day in (averaged, single)]
    assert c[0] < -0.95
    assert c[1] > c[0] + 0.1
    assert averaged["gamma_spectrum"].mean() == pytest.approx(6, abs=0.1)


def test_a_mixture_keeps_its_spectrum_only_with_its_sequence():
    rng = np.random.default_rng(0)
    bpm = rng.normal(np.repeat(rng.choice([60, 90], 200, p=[0.7, 0.3]), 200), 2)
    beats = bh.Recording.from_intervals(60_000 / bpm, "ms")
    ranked, spectra = analyses.ranked_components(beats), analyses.mixture_spectra(beats, 2)
    np.testing.assert_allclose(ranked["mean"], [60, 90], atol=0.1)
    white = 2 * bpm.var() * (60 / bpm).mean()
    assert spectra["independent"].mean() == pytest.approx(white, rel=0.1)
    assert (spectra["sequence"] / spectra["record"]).between(0.7, 1.4).all()


def test_holm_adjusts_by_hand_worked_steps():
    adjusted = holm(np.array([0.04, np.nan, 0.01, 0.03, 0.005]))
    np.testing.assert_allclose(adjusted, [0.06, np.nan, 0.03, 0.06, 0.02])


def test_pairwise_tests_are_scipys_and_survive_samples_that_do_not_overlap():
    a, b = np.random.default_rng(0).normal([[0], [0.5]], size=(2, 30))
    for test, p in (
        ("t", stats.ttest_ind(a, b, equal_var=False).pvalue),
        ("wilcoxon", stats.wilcoxon(a, b).pvalue),
        ("brunner-munzel", stats.brunnermunzel(a, b).pvalue),
    ):
        table = analyses.pairwise_tests({"a": a, "b": b, "c": a + 99}, test)
        assert table.loc[("a", "b"), "p"] == pytest.approx(p)
        assert table.loc[("a", "c"), "p_holm"] < 1e-4


@pytest.mark.study
def test_classification_finds_a_signal_and_learns_nothing_from_a_subjects_twin():
    """Twins share their noise, so a leak between the folds would make the noise look telling."""
    rng, is_case = np.random.default_rng(0), np.arange(40) % 2 == 0
    table = pd.DataFrame(rng.normal(size=(40, 4)), columns=list("abcd"))
    table["a"] += 4 * is_case
    sets, twice = {"signal": ["a"], "noise": ["b", "c", "d"]}, np.repeat(np.arange(40), 2)
    options = {"subjects": twice, "search": 1, "repeats": 1, "jobs": 1}
    scores = analyses.classify(table.iloc[twice], is_case[twice], sets, **options)
    auc = scores.pivot_table("auc", "classifier", "set")
    assert auc["signal"].min() > 0.95
    assert auc["noise"].max() < 0.7


def test_each_record_resumes_and_reports_what_fails(tmp_path, make_cohort):
    manifest, calls = make_cohort(tmp_path, {"A": [1.5, 1.6, 1.7]}, n_beats=200), []
    (tmp_path / "1/r1.txt").write_text("nothing")

    def count(recording, factor):
        calls.append(recording.name)
        return {"count": factor * recording.n_intervals}

    for factor in (1, 1, 2):
        table = analyses.each_record(
            count, manifest, tmp_path / "w", options={"factor": factor}, jobs=1
        )
    assert len(calls) == 4
    assert table["status"].tolist() == ["ok", "failed", "ok"]
    assert table["count"].iloc[0] == 2 * bh.read(tmp_path / "1/r0.txt").n_intervals


def test_each_rule_can_give_each_verdict():
    x = stats.norm.ppf((np.arange(50) + 0.5) / 50)
    rules = [
        lambda x, off: claims.mean("", x, off, 1, 50, 0),
        lambda x, off: claims.share("", x > off, 50, 100),
        lambda x, off: claims.within("", x, off - 2, off + 2),
        lambda x, off: claims.correlation("", x, x + np.sin(40 * x), 0.8 - off, 100),
    ]
    for rule in rules:
        verdicts = [rule(*case).verdict for case in ((x, 0), (x, 1), (x[:2], 0))]
        assert verdicts == ["agrees", "differs", "cannot be tested"]


def with_ectopic_bursts(seed=0):
    """Two hours of Gaussian sinus rhythm, and the same with bursts of labelled bigeminy."""
    rr_ms = np.random.default_rng(seed).normal(800, 30, 9000)
    times, labels = np.r_[0, rr_ms.cumsum()], np.full(9001, "N")
    early = np.concatenate([np.arange(first, first + 40, 2) for first in range(200, 8800, 400)])
    sinus = bh.Recording.from_beat_times(times, "ms")
    times[early] -= 60  # inside the paper's fences
    labels[early] = "V"
    return sinus, bh.Recording.from_beat_times(times, "ms", labels=labels), early


def test_sinus_indices_are_those_of_the_same_heart_without_ectopy_under_the_same_mask():
    sinus, beats, early = with_ectopic_bursts()
    found = analyses.sinus_indices(beats)
    assert found["ectopic_share"] == found["masked_share"] == pytest.approx(2 * early.size / 9000)
    assert (found["labelled"], found["left_out"]) == (True, "")
    assert sum(found["mask"]) == 9000
    on_all, undisturbed = analyses.band_indices(beats), analyses.band_indices(sinus)
    control = analyses.band_indices(analyses.lay_mask(sinus, found["mask"]))
    assert on_all["power_hf"] > 1.1 * found["power_hf"]
    for index in ("power_hf", "inv_nu_hf", "inv_nu_lf"):
        assert found[index] == pytest.approx(control[index], rel=0.02)
    assert control["inv_nu_hf"] > undisturbed["inv_nu_hf"] + 0.02  # why the control is needed


def test_a_mask_covers_the_same_intervals_of_another_recording_and_starts_again():
    _, beats, _ = with_ectopic_bursts()
    mask, masked = analyses.sinus_indices(beats)["mask"], beats.excluded != ""
    rr_ms = np.random.default_rng(1).normal(1000, 30, 10_000)
    labels = np.r_[["V"], np.full(10_000, "N")]
    host = bh.Recording.from_beat_times(np.r_[0, rr_ms.cumsum()], "ms", labels=labels)
    laid = analyses.lay_mask(host, mask)
    expected = np.r_[True, masked[1:], masked[:1000]]
    np.testing.assert_array_equal(laid.excluded != "", expected)
    assert sum(bh.make_signal(laid, "hf").excluded.values()) >= expected.sum()
    with pytest.raises(bh.BayesHRVError, match="run lengths"):
        analyses.lay_mask(host, masked)


def test_a_record_with_few_sinus_beats_is_left_out_with_the_reason(shared):
    sinus, _, _ = with_ectopic_bursts()
    labels = np.where(np.arange(9000) % 3 == 0, "V", "N")
    trigeminy = bh.Recording.from_beat_times(sinus.end_s, "s", labels=labels)
    assert analyses.sinus_indices(trigeminy)["left_out"] == "too little left"
    for file in ("physionet/chfdb/chf06.ecg", "traps/recordings/af_unlabelled.txt"):
        found = analyses.sinus_indices(bh.read(shared / file))
        assert found["left_out"] == "atrial fibrillation"
        assert "inv_nu_lf" not in found


def test_the_auc_is_mann_and_whitneys_and_its_interval_covers():
    rng, truth = np.random.default_rng(0), stats.norm.cdf(0.5 / np.sqrt(2))
    a, b = rng.integers(0, 6, 30), rng.integers(0, 5, 40)
    expected = stats.mannwhitneyu(a, b).statistic / 1200
    assert analyses.auc_interval(a, [*b, np.nan])[0] == pytest.approx(expected)
    found = [
        analyses.auc_interval(rng.normal(0.5, 1, 40), rng.normal(size=70)) for _ in range(1000)
    ]
    assert 0.92 < np.mean([lower < truth < upper for _, lower, upper in found]) < 0.97


def test_each_record_takes_options_by_record_and_redoes_results_of_earlier_masks(
    tmp_path, make_cohort, monkeypatch
):
    manifest, calls = make_cohort(tmp_path, {"A": [1.5, 1.6]}, n_beats=200), []

    def echo(recording, value):
        calls.append(value)
        return {"value": value}

    def run(*values):
        options = [{"value": value} for value in values]
        return analyses.each_record(echo, manifest, tmp_path / "w", record_options=options, jobs=1)

    with monkeypatch.context() as patch:
        patch.setattr("bayeshrv.analyses.records.MASKS_REVISION", 1)
        run(1, 2)
    run(1, 2)
    assert run(1, 3)["value"].tolist() == [1, 3]
    assert calls == [1, 2, 1, 2, 3]
    with pytest.raises(bh.BayesHRVError, match="Give one each"):
        run(1)
