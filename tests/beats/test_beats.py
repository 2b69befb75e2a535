"""The model of beats, on simulated hearts whose every disturbance is known."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import bayeshrv as bh
from bayeshrv.beats import ectopy
from bayeshrv.beats.hmm import forward_backward
from bayeshrv.cli import main

# Each disturbance as shares of the cycles that it replaces.
DISTURBANCES = {
    "ventricular": ("ectopic", [0.65, 1.35]),
    "atrial": ("ectopic", [0.7, 1.08]),
    "late": ("ectopic", [1.25, 0.75]),
    "bigeminy": ("ectopic", [0.68, 1.32] * 12),
    "slight bigeminy": ("ectopic", [0.87, 1.13] * 25),
    "couplet": ("ectopic", [0.62, 0.55, 1.3]),
    "run": ("ectopic", [0.6, *[0.52] * 7, 1.3]),
    "long run": ("ectopic", [0.6, *[0.52] * 25, 1.3]),
    "missed": ("missed", [2.0]),
    "extra": ("extra", [0.3, 0.7]),
    "artefact": ("artefact", [12.4]),
}


def sinus(n, seed=0, breathing=0.02):
    rng = np.random.default_rng(seed)
    drift = lfilter([0.012], [1, -0.97], rng.normal(size=n))
    breath = breathing * np.sin(np.cumsum(rng.normal(1.3, 0.15, n)))
    return 850 * np.exp(drift + breath + rng.normal(0, 0.006, n))


def disturb(rr, names, every=150):
    """The disturbed intervals, and the true kind of each."""
    rr, kinds = rr.copy(), np.full(rr.size, "normal", dtype=object)
    for at, name in zip(range(40, rr.size - 40, every), itertools.cycle(names), strict=False):
        kind, shares = DISTURBANCES[name]
        rr[at : at + len(shares)] *= shares
        kinds[at : at + len(shares)] = kind
    return rr, kinds


def recording_of(rr_ms):
    return bh.Recording.from_intervals(rr_ms, "ms")


def fibrillation(n):
    rng = np.random.default_rng(3)
    return rng.normal(500, 70, n) + rng.exponential(170, n)


def test_the_recursion_agrees_with_summing_over_every_path():
    rng = np.random.default_rng(0)
    density, start = rng.random((6, 3)), np.array([0.5, 0.3, 0.2])
    transition = np.array([[0.7, 0.3, 0], [0.1, 0.5, 0.4], [0.6, 0, 0.4]])
    restart = np.arange(6) == 4
    posterior, moves = np.zeros((6, 3)), np.zeros((3, 3))
    for path in itertools.product(range(3), repeat=6):
        steps = [(path[t - 1], path[t]) for t in (1, 2, 3, 5)]
        weight = start[path[0]] * start[path[4]] * density[range(6), path].prod()
        weight *= np.prod([transition[step] for step in steps])
        posterior[range(6), path] += weight
        for step in steps:
            moves[step] += weight
    found = forward_backward(density, transition, start, restart)
    np.testing.assert_allclose(found[0], posterior / posterior[0].sum())
    np.testing.assert_allclose(found[1], moves / posterior[0].sum())


@pytest.mark.parametrize("name", DISTURBANCES)
def test_each_disturbance_gets_its_kind_and_its_neighbours_stay(name):
    rr, truth = disturb(sinus(3000), [name])
    kind = bh.classify_beats(recording_of(rr))["kind"].to_numpy()
    assert (kind == truth)[truth != "normal"].mean() > 0.95
    assert (kind != "normal")[truth == "normal"].sum() <= 2


@pytest.mark.parametrize("size", [0.12, 0.5, 2.2])
def test_a_mouse_an_infant_and_a_horse_get_the_answer_of_an_adult(size):
    rr, _ = disturb(sinus(2000), DISTURBANCES)
    adult, other = (bh.classify_beats(recording_of(rr * s)) for s in (1, size))
    assert other["kind"].tolist() == adult["kind"].tolist()
    np.testing.assert_allclose(other["p_normal"], adult["p_normal"], atol=1e-3)


def test_a_rigid_heart_shows_a_slight_prematurity_that_a_young_heart_would_hide():
    rigid = np.round(700 * np.exp(np.random.default_rng(1).normal(0, 0.005, 600)) / 4) * 4
    rigid[300:302] *= [0.94, 1.06]
    assert np.flatnonzero(recording_of(rigid).clean().excluded).tolist() == [300, 301]
    young = recording_of(sinus(5000, breathing=0.2))
    assert (young.clean().excluded != "").mean() < 0.002
    assert (young.clean("karlsson").excluded != "").mean() > 0.002


def test_a_sudden_slowing_that_fades_is_true_variability():
    rr = sinus(2000)
    for at in range(100, 1900, 200):
        rr[at : at + 5] *= [1.35, 1.2, 1.1, 1.05, 1.02]
    assert not recording_of(rr).clean().excluded.any()


def test_a_coarse_clock_is_no_ectopy():
    ticks = np.round(np.cumsum(np.full(2000, 403.0)) / 31.25)
    assert not recording_of(np.diff(ticks) * 31.25).clean().excluded.any()


def test_nothing_is_compared_across_a_gap():
    parts = [sinus(100, seed) * (0.6 if seed % 2 else 1.1) for seed in range(8)]
    with_gaps = np.concatenate([np.r_[part, np.nan] for part in parts])
    assert not recording_of(with_gaps).clean().excluded.any()


@pytest.mark.parametrize("bad", [[10_000, 10_000], [150], [1700], [120, 5000, 90]])
def test_bad_values_at_either_end_of_one_minute_are_masked(bad):
    masked = recording_of(np.r_[bad, sinus(70), bad]).clean().excluded != ""
    assert masked.tolist() == [True] * len(bad) + [False] * 70 + [True] * len(bad)


def test_the_seams_between_the_parts_of_a_long_recording_do_not_show(monkeypatch):
    rr, truth = disturb(sinus(6000), ["ventricular"], every=49)
    monkeypatch.setattr(ectopy, "PART", 1000)
    assert bh.classify_beats(recording_of(rr))["kind"].tolist() == truth.tolist()


@given(st.lists(st.floats(1, 3e6) | st.sampled_from([800.0, np.nan]), max_size=80), st.booleans())
def test_any_intervals_get_probabilities_and_none_is_invented(values, steady):
    rr = np.r_[values, np.full(len(values) + 1, 800.0)] if steady else np.r_[800.0, values]
    recording = replace(recording_of(np.full(rr.size, 800.0)), rr_ms=np.nan_to_num(rr, nan=800))
    beats = bh.classify_beats(replace(recording, gap_before=np.isnan(rr)))
    assert beats["rr_ms"].tolist() == recording.rr_ms.tolist()
    assert beats["p_normal"].between(0, 1).all()
    assert ((beats["kind"] == "normal") == (beats["p_normal"] > 0.5)).all()


def test_cleaning_gives_back_the_sinus_estimate_and_the_warning_foretells_it():
    true = sinus(8000)
    recording = recording_of(disturb(true, ["ventricular", "atrial", "missed"], every=40)[0])
    options = {"model": "gaussian", "method": "map", "warn": False}
    kept, cleaned = bh.fit(recording, **options), bh.fit(recording.clean(), **options)
    before, after = kept.estimates()["sigma"], cleaned.estimates()["sigma"]
    assert after == pytest.approx(np.diff(true).std(), rel=0.02)
    assert f"--clean would move sigma from {before:.4g} to {after:.4g}." in kept.warnings
    assert not cleaned.warnings
    assert recording.ectopic_share == recording.clean().ectopic_share
    assert recording.ectopic_share == pytest.approx(2 * 2 / 3 / 40, rel=0.05)


def test_cleaning_takes_labelled_ectopy_out_of_the_bands_and_trusts_the_labels():
    rr = sinus(4000)
    labels = np.full(rr.size + 1, "N")
    labels[50::40] = "V"
    early = np.flatnonzero(labels == "V") - 1
    rr[early], rr[early + 1] = 0.93 * rr[early], 1.07 * rr[early + 1]
    rr[1000] *= 2
    recording = bh.Recording.from_beat_times(np.cumsum(np.r_[0, rr]), "ms", labels=labels)
    kept, cleaned = (bh.make_signal(r, "hf") for r in (recording, recording.clean()))
    assert "ectopic" not in kept.excluded
    assert "--clean" in kept.warnings[-1]
    assert cleaned.excluded["ectopic"] == 2 * early.size
    assert recording.clean().excluded[1000] == ""
    assert bh.classify_beats(recording, use_labels=False)["kind"][1000] == "missed"


def test_fibrillation_is_selected_and_is_never_cleaned_as_ectopy():
    recording = recording_of(np.r_[sinus(1000), fibrillation(600), sinus(1000, 1)])
    inside = (np.arange(2600) >= 1000) & (np.arange(2600) < 1600)
    assert "no diagnosis" in recording.warnings[0]
    assert ((recording.select(rhythm="AFIB").excluded == "") != inside).sum() < 15
    assert ((recording.select(rhythm="N").excluded == "") == inside).sum() < 15
    assert ((recording.clean().excluded == "fibrillation") != inside).sum() < 15
    assert recording.ectopic_share < 0.003
    for all_af in (recording_of(fibrillation(500)), recording.select(rhythm="AFIB")):
        with pytest.raises(bh.BayesHRVError, match="no sinus beats"):
            all_af.clean()
    with pytest.raises(bh.BayesHRVError, match="found in the intervals are N"):
        recording_of(sinus(500)).select(rhythm="AFIB")


@pytest.mark.parametrize(("share", "warns"), [(0.19, False), (0.21, True)])
def test_losing_over_a_fifth_to_masks_gets_a_warning(share, warns):
    excluded = np.where(np.arange(1000) < 1000 * share, "artefact", "")
    recording = replace(recording_of(sinus(1000)), excluded=excluded)
    assert any("21% of the intervals are masked" in note for note in recording.warnings) == warns


@pytest.fixture
def table(tmp_path):
    """The command's JSON, the path of its table, and the recording."""
    rr = np.r_[disturb(sinus(900), DISTURBANCES, 90)[0], 0, sinus(300), fibrillation(300)].round()
    np.savetxt(tmp_path / "a.txt", rr, fmt="%d")
    arguments = ["beats", tmp_path / "a.txt", "--json", "--out", tmp_path / "b.csv"]
    result = CliRunner().invoke(main, [*map(str, arguments), "--plot", str(tmp_path / "b.png")])
    assert (tmp_path / "b.png").stat().st_size > 10_000
    return json.loads(result.stdout), tmp_path / "b.csv", bh.read(tmp_path / "a.txt")


def test_the_table_reads_back_as_the_same_recording_with_labels(table):
    summary, path, recording = table
    assert summary["n_intervals"] == 1500
    assert sum(summary["shares"].values()) == pytest.approx(1)
    [episode] = summary["episodes"]
    assert episode["start_s"] == pytest.approx(recording.end_s[1199], abs=10)
    back = bh.read(path)
    assert back.labelled
    assert back.gap_before.tolist() == recording.gap_before.tolist()
    assert bh.classify_beats(back)["kind"].equals(bh.classify_beats(recording)["kind"])
    for again in (back, bh.read(bh.classify_beats(recording))):
        np.testing.assert_array_equal(again.rr_ms, recording.rr_ms)
        np.testing.assert_array_equal(
            again.clean().excluded == "", recording.clean().excluded == ""
        )


def test_corrections_made_in_a_spreadsheet_hold(table):
    _, path, _ = table
    beats = pd.read_csv(path)
    beats.loc[[40, 41], "kind"], beats.loc[10, "kind"] = "Normal", " artifact"
    beats.drop(index=20).sort_values("p_normal").to_csv(path, sep=";", decimal=",", index=False)
    back = bh.read(path, clean=True)
    assert back.excluded[[10, 39, 40]].tolist() == ["artefact", "", ""]
    assert np.flatnonzero(back.gap_before).tolist() == [20, 899]
    beats.loc[5, "kind"] = "odd"
    beats.to_csv(path, index=False)
    with pytest.raises(bh.BayesHRVError, match="line 7 has the kind 'odd'"):
        bh.read(path)


@pytest.mark.study
@pytest.mark.parametrize("record", ["chf2db/chf207", "chf2db/chf221", "ltstdb/s20271"])
def test_a_holter_record_without_its_labels_gives_the_labelled_answer(shared, record):
    labelled = bh.read(shared / "physionet" / record)
    plain = recording_of(labelled.rr_ms)
    truth, kept, cleaned = (
        bh.fit(data, "stable", method="map", warn=False).summary().loc["alpha"]
        for data in (labelled, plain, plain.clean())
    )
    assert kept["estimate"] < truth["lower"] < cleaned["estimate"] < truth["upper"]
