"""`fit` gives the numbers of release 0.3.0, which wrote 0.3.0.csv from this simulated hour."""

from pathlib import Path

import pandas as pd
import pytest

import bayeshrv as bh

RELEASED = pd.read_csv(Path(__file__).with_name("0.3.0.csv"), index_col=[0, 1, 2])
ENDS = ["estimate", "lower", "upper"]


@pytest.mark.parametrize(
    ("model", "method"),
    [
        pytest.param(*case, marks=pytest.mark.study if case == ("dynamic", "mcmc") else ())
        for case in RELEASED.index.droplevel(2).unique()
    ],
)
def test_a_fit_gives_its_released_numbers(model, method):
    then = RELEASED.xs((model, method), level=(0, 1))
    recording = bh.simulate.feedback(duration="1h", rate=128)
    now = bh.fit(recording, model, method=method, warn=False).summary()
    assert now.index.tolist() == then.index.tolist()
    # Chains that start a rounding error apart become independent: MCMC has its Monte Carlo error.
    allowed = (then["upper"] - then["lower"]) * (0.06 if method == "mcmc" else 1e-3)
    assert (now[ENDS] - then[ENDS]).abs().le(allowed, axis=0).all(axis=None)
