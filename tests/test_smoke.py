"""One short path through each dependency, which `make lowest` runs at the lowest versions."""

import json

import numpy as np
import pandas as pd
import preliz
import pytest
import xarray as xr
from click.testing import CliRunner

import bayeshrv as bh
from bayeshrv.cli import main

pytestmark = pytest.mark.lowest
TRUTH = {"mu": 800.0, "sigma": 30.0}


def simulated(seed=0):
    return bh.simulate.from_model("gaussian", TRUTH, signal="rr", n_beats=2000, rate=250, seed=seed)


@pytest.fixture(scope="module")
def sampled():
    return bh.fit(simulated(), "gaussian", signal="rr", draws=300, chains=2, warn=False)


@pytest.mark.parametrize("name", ["rr.csv", "rr.xlsx"])
def test_a_table_is_read(tmp_path, name):
    table = pd.DataFrame({"RR (ms)": simulated().rr_ms})
    write = table.to_csv if name.endswith("csv") else table.to_excel
    write(tmp_path / name, index=False)
    np.testing.assert_allclose(bh.read(tmp_path / name).rr_ms, table["RR (ms)"])


def test_cleaning_masks_a_missed_beat():
    rr_ms = bh.simulate.feedback(n_beats=1000, rate=250).rr_ms
    missed = np.r_[rr_ms[:500], rr_ms[500] + rr_ms[501], rr_ms[502:]]
    masked = bh.read(missed).clean().excluded != ""
    assert masked[500]
    assert masked.mean() < 0.02


def test_the_mode_and_nuts_both_recover_the_parameters(sampled):
    mode = bh.fit(simulated(), "gaussian", signal="rr", method="map", warn=False)
    assert mode.estimates() == pytest.approx(TRUTH, abs=2)
    assert sampled.estimates() == pytest.approx(TRUTH, abs=2)
    assert sampled.summary()["r_hat"].max() < 1.05


def test_a_fit_is_checked_and_scored(sampled):
    assert sampled.check().tails["inside"].all()
    assert sampled.loo().p == pytest.approx(2, abs=1)


def test_a_prior_from_preliz_applies():
    priors = {"mu": preliz.Normal(700, 0.01)}
    fit = bh.fit(simulated(), "gaussian", signal="rr", method="map", priors=priors, warn=False)
    assert fit.estimates()["mu"] == pytest.approx(700, abs=1)


def test_a_saved_fit_comes_back(sampled, tmp_path):
    sampled.save(tmp_path / "fit.nc")
    loaded = bh.load(tmp_path / "fit.nc")
    xr.testing.assert_equal(loaded.tree["posterior"], sampled.tree["posterior"])
    pd.testing.assert_frame_equal(loaded.summary(), sampled.summary())


def test_a_fit_is_drawn(sampled, tmp_path):
    ax = sampled.plot()
    assert ax.has_data()
    assert bh.plots.save(ax, tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_batch_is_fitted_and_opens_again(tmp_path):
    for seed in range(2):
        bh.simulate.write(simulated(seed), tmp_path / "people" / "A" / f"{seed}.txt")
    options = {"signal": "rr", "method": "map", "jobs": 1, "warn": False}
    bh.batch(tmp_path / "people", "gaussian", tmp_path / "cohort", **options)
    table = bh.load_cohort(tmp_path / "cohort").summary()
    assert table["status"].tolist() == ["ok", "ok"]
    assert table["sigma"].tolist() == pytest.approx([30, 30], abs=2)


def test_the_command_line_fits_a_file(tmp_path):
    path = bh.simulate.write(simulated(), tmp_path / "rr.txt")
    words = ["fit", str(path), "--model", "gaussian", "--signal", "rr", "--method", "map"]
    as_text, as_json = (
        CliRunner().invoke(main, words + more, catch_exceptions=False) for more in ([], ["--json"])
    )
    assert "sigma" in as_text.stdout
    assert json.loads(as_json.stdout)["model"] == "gaussian"
