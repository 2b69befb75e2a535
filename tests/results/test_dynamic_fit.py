"""`dynamic` wherever a model can be named."""

import json
from dataclasses import replace

import numpy as np
import preliz
import pytest
import xarray as xr
from click.testing import CliRunner

import bayeshrv as bh
from bayeshrv.cli import main
from bayeshrv.inference.held_out import fold_scores
from bayeshrv.inference.record import target_of

TRUTH = {"sigma": 15.0, "nu": 7.0, "fast_sd": 0.15, "slow_sd": 0.3, "fast_minutes": 0.05}
TRUTH |= {"slow_minutes": 2.0, "memory": [1.2, -0.4, 0.3]}


def simulated(n_beats, seed=0, **changes):
    return bh.simulate.from_model("dynamic", TRUTH | changes, n_beats=n_beats, rate=128, seed=seed)


@pytest.fixture(scope="module")
def recording():
    whole = simulated(12_000)
    lost = np.arange(whole.n_intervals) % 150 < 2
    return replace(whole, excluded=np.where(lost, "ectopic", ""))


@pytest.fixture(scope="module")
def fitted(recording):
    return bh.fit(recording, "dynamic", method="map")


@pytest.mark.lowest
def test_known_parameters_come_back_through_gaps_and_ticks(fitted):
    table = fitted.summary()
    truth = {k: v for k, v in TRUTH.items() if k != "memory"}
    truth |= {f"memory[{k}]": v for k, v in enumerate([*TRUTH["memory"], 0, 0])}
    for name, value in truth.items():
        assert abs(table.loc[name, "estimate"] - value) < 3 * table.loc[name, "sd"], name
    assert table.loc["sigma", "sd"] < 2
    assert table.loc["memory[1]", "sd"] < 0.03
    assert fitted.converged


@pytest.mark.study
def test_nuts_converges_on_five_minutes_and_agrees_with_the_mode(recording):
    sampled, mode = (bh.fit(recording.slice(0, 350), "dynamic", method=m) for m in ("mcmc", "map"))
    assert sampled.converged
    apart = (sampled.summary()["estimate"] - mode.summary()["estimate"]) / sampled.summary()["sd"]
    assert apart.drop("nu").abs().max() < 0.7


def test_checks_pass_on_its_own_series(fitted):
    check = fitted.check()
    np.testing.assert_allclose(check.calibration["observed"], check.calibration.index, atol=0.012)
    assert check.autocorrelation[["residual", "size"]].abs().max().max() < 0.04
    assert check.autocorrelation["increment_size"][1] > 0.15
    assert check.tails["inside"].all()
    assert check.expected.sum() == pytest.approx(fitted.n, rel=0.01)
    assert sum("No clear memory" in sentence for sentence in check.sentences) == 2


@pytest.mark.study
def test_checks_fail_on_what_it_cannot_describe():
    """Uniform innovations are too light, and an echo after 20 beats is beyond its memory."""
    noise = np.random.default_rng(0).uniform(-40, 40, 4020)
    for echo, words in ((0.0, "not calibrated"), (0.8, "Some memory is left in the forecasts")):
        series = bh.Recording.from_intervals(np.round(800 + noise[20:] + echo * noise[:-20]), "ms")
        result = bh.fit(series, "dynamic", method="map", warn=False)
        assert words in " ".join(result.check().sentences)


def test_scale_follows_a_known_change_and_is_empty_in_a_gap():
    rr_ms = 800 + np.random.default_rng(1).normal(size=4000) * np.repeat([8, 24], 2000)
    whole = bh.Recording.from_intervals(np.round(rr_ms), "ms")
    masked = replace(whole, excluded=np.where(np.arange(4000) // 200 == 2, "artefact", ""))
    result = bh.fit(masked, "dynamic", method="map", warn=False)
    scale = result.scale()
    assert scale["estimate"].loc[600:1500].median() == pytest.approx(8, rel=0.15)
    assert scale["estimate"].loc[1900:].median() == pytest.approx(24, rel=0.15)
    assert scale["estimate"].loc[335:465].isna().all()
    assert (scale.dropna()["lower"] < scale.dropna()["upper"]).all()
    white = result.spectrum()["estimate"].loc[0.1:]
    assert white.median() == pytest.approx(2 * 0.8 * rr_ms[masked.excluded == ""].var(), rel=0.15)


def test_it_leads_only_where_the_past_tells_something(recording):
    models = ["student-t", "dynamic", "gaussian"]
    result = bh.compare(recording, signal="increments", models=models, method="map")
    table = result.table
    assert table.index[0] == "dynamic"
    assert table["uses_past"].tolist() == [True, False, False]
    assert table.loc["student-t", "cv_diff"] / result.fits["dynamic"].n < -0.1
    assert "from the beats before it" in result.sentences[-1]
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["models"][0]["weight"] is None

    walk = 900 + np.cumsum(np.round(np.random.default_rng(2).normal(0, 2, 3000)))
    plain = bh.Recording.from_intervals(walk, "ms")
    table = bh.compare(plain, signal="increments", models=models, method="map", warn=False).table
    assert -0.02 < table.loc["dynamic", "cv_diff"] / 3000 < 0


def test_a_held_out_stretch_does_not_reach_the_parameters(fitted):
    fold = np.arange(len(fitted.histogram.block_counts)) >= 200
    later = slice(fitted.histogram.block_counts[:201].sum(), None)
    after_ms = fitted.sequence.after_ms.copy()
    after_ms[later] = fitted.sequence.before_ms[later]
    other = replace(fitted, sequence=replace(fitted.sequence, after_ms=after_ms))
    ours, theirs = (fold_scores(one, [fold]) for one in (fitted, other))
    assert theirs[200] == pytest.approx(ours[200], abs=0.02)
    assert abs(theirs[201:].sum() - ours[201:].sum()) > 100


def test_a_saved_fit_is_whole_and_others_keep_their_format(fitted, recording, tmp_path):
    loaded = bh.load(fitted.save(tmp_path / "dynamic.nc"))
    assert loaded.forecasts().equals(fitted.forecasts())
    assert loaded.summary().equals(fitted.summary())
    bh.fit(recording, "gaussian", signal="increments", method="map").save(tmp_path / "plain.nc")
    for name, number in (("dynamic", 2), ("plain", 1)):
        with xr.open_datatree(tmp_path / f"{name}.nc") as tree:
            assert tree.attrs["bayeshrv_format"] == number
    day = bh.simulate.from_fit(loaded)
    assert (day.n_intervals, day.resolution_ms) == (100_000, pytest.approx(1000 / 128))
    assert np.diff(day.rr_ms).std() == pytest.approx(np.diff(recording.rr_ms).std(), rel=0.2)


def test_the_pymc_model_takes_priors_and_has_the_fit_s_likelihood(fitted, recording):
    model = bh.build_model(recording, "dynamic", priors={"sigma": preliz.Uniform(1, 2)})
    assert model["sigma"].owner.op.name == "uniform"
    target, mode = target_of(fitted), fitted.mode()
    point = {rv: mode[rv.name] for rv in model.free_RVs}
    found = model["likelihood"].eval(point, mode="FAST_COMPILE")
    assert found == pytest.approx(target.pointwise(target.to_link(mode)).sum())


@pytest.mark.study
def test_windows_batch_and_groups_find_a_known_difference(recording, tmp_path):
    windows = bh.fit_windows(recording, "dynamic", window=4000, warn=False)
    assert (abs(np.log(windows["sigma"] / 15)) < 0.4).all()
    lines = ["path,group"]
    for k in range(8):
        bh.simulate.write(simulated(1000, k, sigma=12.0 * (1 + k // 4)), tmp_path / f"{k}.txt")
        lines.append(f"{k}.txt,{'AB'[k // 4]}")
    (tmp_path / "m.csv").write_text("\n".join(lines))
    cohort = bh.batch(
        tmp_path / "m.csv", "dynamic", tmp_path / "out", method="map", jobs=1, warn=False
    )
    contrast = bh.groups(cohort, "sigma", loo=False, warn=False).contrasts.iloc[0]
    assert 1 < contrast["ratio_lower"] < 2 < contrast["ratio_upper"]
    with pytest.raises(bh.BayesHRVError, match="Leave --joint out"):
        bh.groups(cohort, "sigma", joint=True)


def test_the_command_line_fits_draws_and_simulates(recording, tmp_path):
    source, saved = (
        bh.simulate.write(recording.slice(0, 400), tmp_path / "a.txt"),
        tmp_path / "a.nc",
    )
    flags = ["--model", "dynamic", "--method", "map", "--out", str(saved), "--json"]
    result = CliRunner().invoke(main, ["fit", str(source), *flags], catch_exceptions=False)
    assert 0 < json.loads(result.stdout)["parameters"]["predictable"]["estimate"] < 1
    CliRunner().invoke(main, ["simulate", str(saved), "--beats", "500", "--out", f"{saved}.txt"])
    assert bh.read(f"{saved}.txt").n_intervals == 500
    for plot in (
        bh.plots.plot_scale,
        bh.plots.plot_spectrum,
        bh.plots.plot_memory,
        bh.plots.plot_fit,
    ):
        assert plot(bh.load(saved)).lines


def test_what_has_no_order_is_refused(recording, fitted):
    signal = bh.make_signal(recording, "increments")
    for data in (bh.make_histogram(signal), bh.Signal.from_values(signal.values, "increments")):
        with pytest.raises(bh.BayesHRVError, match="Pass the recording"):
            bh.fit(data, "dynamic")
    with pytest.raises(bh.BayesHRVError, match="held-out"):
        fitted.loo()
