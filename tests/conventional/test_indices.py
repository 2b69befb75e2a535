"""The indices against their definitions, known waves and simulations with a known truth."""

import numpy as np
import pytest
from scipy import signal, sparse
from scipy.spatial import KDTree

import bayeshrv as bh
from bayeshrv.conventional import bridging, entropy
from bayeshrv.conventional.series import smooth_trend


def table(rr_ms, **options):
    recording = bh.Recording.from_intervals(rr_ms, "ms")
    return bh.indices(recording, **{"clean": False, "warn": False} | options)


def memory(rng, size, rho=0.7):
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=size + 200))[200:]


def waves(bpm, hz, seconds=300, amplitude=20.0):
    time, rr_ms = 0.0, []
    while time < seconds:
        rr_ms.append(60_000 / bpm + amplitude * sum(np.sin(2 * np.pi * f * time + 1) for f in hz))
        time += rr_ms[-1] / 1000
    return np.array(rr_ms)


def labelled(rr_ms, ectopic):
    labels = np.where(np.isin(np.arange(rr_ms.size + 1), ectopic), "V", "N")
    return bh.Recording.from_beat_times(np.r_[0, np.cumsum(rr_ms)], "ms", labels=labels)


@pytest.fixture
def rr_ms():
    return 800 + 40 * memory(np.random.default_rng(0), 700)


@pytest.mark.lowest
def test_the_time_domain_follows_the_definitions(rr_ms):
    steps, found = np.diff(rr_ms), table(rr_ms)
    expected = {
        "mean_rr": rr_ms.mean(),
        "mean_hr": 60_000 / rr_ms.mean(),
        "sdnn": rr_ms.std(ddof=1),
        "rmssd": np.sqrt(np.mean(steps**2)),
        "pnn50": 100 * np.mean(abs(steps) > 50),
        "sd1": np.sqrt(steps.var(ddof=1) / 2),
        "sd2": np.std(rr_ms[1:] + rr_ms[:-1], ddof=1) / np.sqrt(2),
    }
    assert found["estimate"][list(expected)].to_dict() == pytest.approx(expected)
    filled = found.drop(["lambda2", "ectopic_share", "sdann", "sdnn_index"])
    assert (filled["lower"] < filled["estimate"]).all()
    assert (filled["estimate"] < filled["upper"]).all()


def test_no_difference_is_taken_across_an_ectopic_beat():
    rr_ms = np.r_[np.tile([800.0, 810], 40), 500, 1100, np.tile([900.0, 910], 40)]
    recording = labelled(rr_ms, [81])
    sinus, every = (bh.indices(recording, clean=c, warn=False)["estimate"] for c in (True, False))
    assert (sinus["rmssd"], sinus["pnn50"]) == pytest.approx((10, 0))
    assert every["rmssd"] == pytest.approx(np.sqrt(np.mean(np.diff(rr_ms) ** 2)))
    assert sinus["ectopic_share"] == every["ectopic_share"] == pytest.approx(2 / 162)


def test_unlabelled_beats_are_cleaned_by_default(rr_ms):
    disturbed = rr_ms.copy()
    disturbed[50::100] -= 300
    disturbed[51::100] += 300
    truth = table(rr_ms).loc["rmssd", "estimate"]
    assert bh.indices(disturbed, warn=False).loc["rmssd", "estimate"] == pytest.approx(truth, 0.03)
    assert table(disturbed).loc["rmssd", "estimate"] > 2 * truth


@pytest.mark.parametrize("bpm", [50, 60, 90, 120])
@pytest.mark.parametrize("hz", [0.05, 0.1, 0.14, 0.165, 0.25, 1 / 3, 0.39])
def test_a_known_wave_gives_its_power(bpm, hz):
    hz = min(hz, bpm / 180)
    found = table(waves(bpm, [hz]))["estimate"]
    inside, outside = ("lf", "hf") if hz < 0.15 else ("hf", "lf")
    assert found[inside] == pytest.approx(200, rel=0.05)
    assert found[outside] < 10


@pytest.mark.parametrize("seconds", [120, 240, 300])
def test_a_dropout_or_a_short_file_leaves_the_spectrum_right(seconds):
    rr_ms = waves(60, [0.1, 0.25], seconds, 30)
    recording = labelled(rr_ms, np.arange(60, 71))
    found = bh.hrv_summary(recording)
    assert (found["lf_ms2"], found["hf_ms2"]) == pytest.approx((450, 450), rel=0.05)


@pytest.mark.lowest
def test_frequent_ectopy_does_not_drain_the_bands():
    rng = np.random.default_rng(1)
    rr_ms = 800 + 40 * memory(rng, 20_000, 0.5)
    holed = labelled(rr_ms, np.flatnonzero(rng.random(rr_ms.size) < 0.12))
    names = ["lf", "hf", "dfa_alpha1"]
    with pytest.warns(bh.BayesHRVWarning) as caught:
        found = bh.indices(holed)
    np.testing.assert_allclose(found["estimate"][names], table(rr_ms)["estimate"][names], rtol=0.05)
    assert any("are imputed" in str(one.message) for one in caught)


def test_a_long_recording_in_parts_gives_the_same(monkeypatch):
    rr_ms = 800 + 40 * memory(np.random.default_rng(2), 6000)
    whole = table(rr_ms)["estimate"]
    monkeypatch.setattr(bridging, "_LONGEST", 2500)
    monkeypatch.setattr(entropy, "MOST_TEMPLATES", 3000)
    names = ["lf", "hf", "dfa_alpha1", "sampen"]
    np.testing.assert_allclose(table(rr_ms)["estimate"][names], whole[names], rtol=0.02)


def test_a_mouse_has_bands_of_its_own():
    rr_ms = waves(600, [0.4, 2.5], 60, amplitude=2)
    found = table(rr_ms, bands="mouse")["estimate"]
    assert (found["lf"], found["hf"]) == pytest.approx((2, 2), rel=0.05)
    assert table(rr_ms, bands="0.015,0.15,1.5,5")["estimate"].equals(found)
    assert "Set --bands" in " ".join(table(rr_ms).attrs["warnings"])


def test_the_trend_is_that_of_smoothness_priors(rr_ms):
    second = sparse.diags([1.0, -2, 1], [0, 1, 2], (698, 700)).toarray()
    expected = np.linalg.solve(np.eye(700) + 500**2 * second.T @ second, rr_ms)
    np.testing.assert_allclose(smooth_trend(rr_ms, 500), expected, rtol=1e-8)


def test_detrending_removes_slow_waves_and_keeps_the_mean():
    rr_ms = waves(70, [0.008, 0.25], 600)
    kept, removed = (table(rr_ms, detrend=detrend)["estimate"] for detrend in (None, 500))
    assert kept["vlf"] == pytest.approx(200, rel=0.05)
    assert removed["vlf"] < 2
    assert (removed["hf"], removed["sdnn"] ** 2) == pytest.approx((200, 200), rel=0.03)
    assert removed["mean_rr"] == kept["mean_rr"]


@pytest.mark.parametrize("alpha", [0.5, 1.0, 1.5])
def test_dfa_of_white_pink_and_brown_noise(alpha):
    white = np.fft.rfft(np.random.default_rng(3).normal(size=2**14))
    noise = np.fft.irfft(white * np.r_[0, np.arange(1, white.size) ** (0.5 - alpha)])
    found = table(800 + 40 * noise / noise.std()).loc["dfa_alpha2", "estimate"]
    assert found == pytest.approx(alpha, abs=0.04)


@pytest.mark.parametrize("spread", [0.0, 0.3, 0.5])
def test_lambda2_is_the_variance_of_the_log_scale(spread):
    rng = np.random.default_rng(4)
    levels = rng.normal(size=40)
    scale = np.repeat(np.exp(spread * levels / levels.std()), 1000)
    found = table(800 + 12 * scale * rng.normal(size=scale.size)).loc["lambda2", "estimate"]
    assert found == pytest.approx(spread**2, abs=0.025)


@pytest.mark.parametrize(("size", "tick_ms"), [(300, 1e-6), (700, 1e-6), (700, 7.8125), (700, 20)])
def test_sample_entropy_counts_as_a_tree_does(rr_ms, size, tick_ms):
    rr_ms = tick_ms * np.round(rr_ms[:size] / tick_ms)
    runs, pairs = np.lib.stride_tricks.sliding_window_view(rr_ms, 3), []
    for length in (2, 3):
        tree = KDTree(runs[:, :length])
        pairs.append(len(tree.query_pairs(0.2 * rr_ms.std(ddof=1), p=np.inf)))
    assert table(rr_ms).loc["sampen", "estimate"] == pytest.approx(np.log(pairs[0] / pairs[1]))


@pytest.mark.study
def test_intervals_cover_a_process_with_memory():
    rng, rho = np.random.default_rng(5), 0.8
    truth = {"mean_rr": 800, "sdnn": 40, "rmssd": 40 * np.sqrt(2 * (1 - rho))}
    for band, edges in {"lf": (0.04, 0.15), "hf": (0.15, 0.4)}.items():
        angles = np.arctan((1 + rho) / (1 - rho) * np.tan(np.pi * 0.8 * np.array(edges)))
        truth[band] = 40**2 * 2 / np.pi * np.diff(angles)[0]
    truth["lf_hf"], inside = truth["lf"] / truth["hf"], []
    for _ in range(300):
        found, values = table(800 + 40 * memory(rng, 350, rho)).loc[list(truth)], [*truth.values()]
        inside.append((found["lower"] < values) & (values < found["upper"]))
    assert np.mean(inside, axis=0) == pytest.approx(0.955, abs=0.04)


def test_an_index_that_the_recording_is_too_short_for_says_why(rr_ms):
    found = table(rr_ms[:150])
    empty = found[found["estimate"].isna()]
    assert empty.index.tolist() == ["vlf", "dfa_alpha2", "lambda2", "sdann", "sdnn_index"]
    assert empty["reason"].str.startswith("It needs").all()
    rough = found.drop(empty.index).query("reason != ''")
    assert rough.index.tolist() == ["min_hr", "max_hr"]
    assert rough[["lower", "upper"]].isna().all(axis=None)
    with pytest.raises(bh.BayesHRVError, match="need 15 NN intervals, and there are 14"):
        table(rr_ms[:14])


def test_a_paced_heart_has_no_variability_and_no_exponents():
    found = table(np.full(2000, 750.0))
    assert (found.loc[["sdnn", "rmssd", "lf", "hf"], ["estimate", "upper"]] == 0).all(axis=None)
    assert found["estimate"][["lf_hf", "dfa_alpha1", "sampen", "lambda2"]].isna().all()


def test_fibrillation_needs_no_clean():
    rng = np.random.default_rng(6)
    rr_ms = rng.normal(550, 60, 1000) + rng.exponential(170, 1000)
    with pytest.raises(bh.BayesHRVError, match=r"atrial fibrillation\. --no-clean"):
        bh.indices(rr_ms)
    assert table(rr_ms).loc["sdnn", "estimate"] == pytest.approx(rr_ms.std(ddof=1))


@pytest.mark.parametrize(
    "option",
    [
        {"bands": "horse"},
        {"bands": (0, 0.04, 0.15, 0.4)},
        {"bands": "0.04,0.15,0.4"},
        {"bands": (0.01, 0.2, 0.1, 0.4)},
        {"detrend": True},
        {"detrend": np.nan},
        {"prob": 95},
    ],
)
def test_a_bad_setting_is_named(rr_ms, option):
    with pytest.raises(bh.BayesHRVError, match=f"^{next(iter(option))} is .* Give"):
        table(rr_ms, **option)


def test_windows_give_the_indices_of_each_stretch(rr_ms):
    found = bh.fit_windows(rr_ms, "indices", window=345, clean=False)
    assert found["status"].values.tolist() == ["ok", "ok", "too little data"]
    expected = table(rr_ms[345:690])
    for name in ("rmssd", "hf"):
        assert found[name][1] == pytest.approx(expected.loc[name, "estimate"])
        assert found[f"{name}_upper"][1] == pytest.approx(expected.loc[name, "upper"])
    assert bh.plots.plot_windows(found, "hf").get_ylabel() == "hf (ms²)"
    with pytest.raises(bh.BayesHRVError, match="detrend is for the indices"):
        bh.fit_windows(rr_ms, "gaussian", window=345, detrend=500)
