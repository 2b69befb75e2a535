"""`fit` gives the numbers of release 0.3.0, which wrote 0.3.0.csv from this simulated hour."""

from pathlib import Path

import pandas as pd
import pytest

import bayeshrv as bh
from bayeshrv.inference.diagnostics import scalar_columns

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
    fit = bh.fit(recording, model, method=method, warn=False)
    now = fit.summary()
    assert now.index.tolist() == then.index.tolist()
    if method == "map":
        allowed = 1e-3 * (then["upper"] - then["lower"])
        assert (now[ENDS] - then[ENDS]).abs().le(allowed, axis=0).all(axis=None)
        return
    # Chains that start a rounding error apart become independent. The Monte Carlo error of a
    # quantile is large in a long tail, so it is judged as a probability.
    for name, draws in scalar_columns(fit.draws(), 1).items():
        below = (draws[:, None] < then.loc[name, ENDS].to_numpy()).mean(axis=0)
        assert (abs(below - [0.5, 0.025, 0.975]) < [0.05, 0.02, 0.02]).all(), name
