"""Fits of real recordings against independent reference values and the papers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeshrv as bh

PAPER_ALPHA = {"nsr029": 1.63, "16273": 1.47, "nsr004": 1.80}


@pytest.mark.study
@pytest.mark.parametrize("row", range(9))
def test_stable_fits_match_the_reference(shared, row):
    reference = pd.read_csv(shared / "reference" / "stable_fits.csv", dtype={"record": str})
    expected = reference.iloc[row]
    recording = bh.read(shared / "physionet" / expected["database"] / expected["record"])
    mode = bh.fit(recording, "stable", method="map", warn=False)
    assert mode.n == expected["n"]
    assert mode.estimates()["alpha"] == pytest.approx(expected["alpha"], abs=0.005)
    assert mode.estimates()["scale"] == pytest.approx(expected["scale_ms"], rel=0.005)
    table = bh.fit(recording, "stable", warn=False).summary()
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 400
    if expected["record"] in PAPER_ALPHA:
        paper = PAPER_ALPHA[expected["record"]]
        assert table.loc["alpha", "estimate"] == pytest.approx(paper, abs=0.02)


def test_the_mode_search_does_not_stick_on_the_cliff_at_alpha_two(shared):
    path = shared / "physionet" / "chfdb" / "chf13.ecg"
    mode, sampled = (bh.fit(path, "stable", method=m, warn=False) for m in ("map", "mcmc"))
    assert mode.converged
    assert mode.estimates()["alpha"] == pytest.approx(sampled.estimates()["alpha"], abs=0.005)
    assert mode.estimates()["alpha"] < 1.99


@pytest.mark.study
@pytest.mark.parametrize(("record", "expected"), [("15", (802, 125, 5.3)), ("71", (578, 104, 9.1))])
def test_exgaussian_matches_the_reference_in_atrial_fibrillation(shared, record, expected):
    recording = bh.read(shared / "physionet" / "ltafdb" / f"{record}.atr", rhythm="AFIB")
    table = bh.fit(recording, "exgaussian", warn=False).summary()
    np.testing.assert_allclose(table.loc[["mu", "sigma", "gamma"], "estimate"], expected, rtol=0.03)


@pytest.mark.study
def test_exgaussian_is_finite_on_a_left_skewed_sinus_record(shared):
    folder = shared / "physionet" / "nsr2db"
    signals = (bh.make_signal(bh.read(path), "rr") for path in sorted(folder.glob("*.ecg")))
    left_skewed = next(signal for signal in signals if stats.skew(signal.values) < -0.2)
    fit = bh.fit(left_skewed, "exgaussian", warn=False)
    assert np.isfinite(fit.summary().to_numpy()).all()


@pytest.mark.study
def test_mixture_components_have_one_order_across_seeds(shared):
    recording = bh.read(shared / "physionet" / "nsr2db" / "nsr029.ecg")
    # The third mean has a posterior SD of 45, so the usual 1,000 draws leave it 1 % of noise.
    first, second = (
        bh.fit(recording, "mixture", seed=seed, draws=10_000, warn=False) for seed in (1, 2)
    )
    assert first.converged
    assert np.all(np.diff(first.estimates()["mu"]) > 0)
    np.testing.assert_allclose(first.estimates()["mu"], second.estimates()["mu"], rtol=0.01)
