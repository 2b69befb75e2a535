"""Results with known draws, so that their wording and figures are tested without sampling."""

import numpy as np
import pandas as pd
import xarray as xr

from bayeshrv.hierarchy.contrasts import comparisons, reference_levels
from bayeshrv.hierarchy.findings import observed_cells
from bayeshrv.results.group_result import GroupComparison
from bayeshrv.results.regression_result import Regression

INTERVAL = ["estimate", "lower", "upper"]
SETTINGS = {
    "model": "indices",
    "clock": "recorded",
    "joint": False,
    "prob": 0.95,
    "seed": 0,
    "labelled_records": 0,
    "simulated": False,
    "batch": {
        "model": "indices",
        "signal": "nn",
        "clean": True,
        "bands": [0.0033, 0.04, 0.15, 0.4],
        "detrend": None,
        "reading": {},
    },
}
SHARED = {
    "check": pd.DataFrame({"group": ["all"], "statistic": "median", "inside": True}),
    "loo": None,
    "diagnostics": {"converged": True, "r_hat": 1.0, "ess_bulk": 900.0, "divergences": 0},
    "warnings": (),
}


def _tree(**draws):
    dims = ("chain", "draw", "group")
    posterior = xr.Dataset({name: (dims, values) for name, values in draws.items()})
    return xr.DataTree.from_dict({"posterior": posterior})


def groups(values, parameter="rmssd", link="log", **settings):
    """`values` by cell. With cells such as ("control", "pre"), an arm has the same people."""
    factors = pd.DataFrame([cell if isinstance(cell, tuple) else (cell,) for cell in values])
    names = [", ".join(row) for row in factors.to_numpy()]
    rows = [
        (name, f"{arm}{k}", value)
        for name, arm, own in zip(names, factors[0], values.values(), strict=True)
        for k, value in enumerate(own)
    ]
    records = pd.DataFrame(rows, columns=["group", "subject", "own"]).rename_axis("record")
    records = records.assign(**dict.fromkeys(["own_lower", "own_upper", *INTERVAL], records["own"]))
    forward = {"log": np.log, "logit": lambda p: np.log(p / (1 - p)), "identity": np.asarray}[link]
    centres = [forward(np.array(own)).mean() for own in values.values()]
    centre = np.random.default_rng(0).normal(centres, 0.03, (2, 1000, len(names)))
    base = reference_levels(factors, None)
    compared = comparisons(factors, base)
    # The arithmetic means are absurd, so that a test sees any use of them under the log link.
    absurd = dict.fromkeys(INTERVAL, 777.0)
    return GroupComparison(
        parameter=parameter,
        unit={"rmssd": "ms", "hf": "ms²"}.get(parameter, ""),
        reference=", ".join(base),
        groups=pd.DataFrame(absurd | {"new_lower": 1.0, "new_upper": 90.0}, names),
        contrasts=pd.DataFrame(absurd | {"p_negligible": 0.25}, [one.name for one in compared]),
        covariates=pd.DataFrame(columns=INTERVAL, dtype=float),
        records=records,
        tree=_tree(centre=centre, mean=centre if link == "identity" else 0 * centre + 777),
        settings=SETTINGS
        | {"link": link, "by": ["group", "visit"][: factors.shape[1]], "covariates": []}
        | {"compared": {one.name: list(one.labels) for one in compared}, "negligible": 2.0}
        | {"levels": dict(zip(names, factors.to_numpy().tolist(), strict=True))}
        | {"negligible_given": False}
        | settings,
        **SHARED,
    )


def trial(parameter="rmssd", **settings):
    """The treated rise by half, and the last of them drops out."""
    people = np.array([20.0, 25, 30, 40])
    cells = {("control", "pre"): people, ("treated", "pre"): people}
    cells |= {("control", "post"): people, ("treated", "post"): 1.5 * people[[0, 2, 3]]}
    return groups(cells, parameter, **settings)


def athlete():
    """Sixty days of decline, and a last reading that is far too low."""
    days = np.arange(60)
    dates, trend = pd.date_range("2025-01-01", periods=60), 60 * 0.9968**days
    own = np.append((trend * np.random.default_rng(0).lognormal(0, 0.1, 60))[:-1], 30)
    records = pd.DataFrame(
        {"group": "all", "subject": "me", "own": own, "x": dates}, [f"{k}.txt" for k in days]
    )
    bands = {"estimate": 1, "lower": 0.95, "upper": 1.05, "new_lower": 0.8, "new_upper": 1.25}
    slope = dict(zip(INTERVAL, [0.99681, 0.99512, 0.99853], strict=True))
    effect = slope | {"term": "date", "estimand": "ratio", "null": 1, "p_above": 0.0, "cell": ""}
    effect |= {"predictors": ("date",), "compared": (("per day", ""),)}
    return Regression(
        formula="rmssd ~ date",
        parameter="rmssd",
        unit="ms",
        terms=pd.DataFrame([[4.0, 3.9, 4.1]], ["Intercept"], INTERVAL),
        effects=pd.DataFrame([effect], ["date, per day"]),
        cells=observed_cells(records).assign(estimate=54.6, lower=52.0, upper=57.3),
        curve=pd.DataFrame({"group": "all", "x": dates} | {k: v * trend for k, v in bands.items()}),
        components=pd.DataFrame([[0.1, 0.08, 0.12]], ["residual_sd"], INTERVAL),
        series={
            "time": "date",
            "first": "2025-01-01",
            "last": "2025-03-01",
            "baseline": dict(zip(INTERVAL, [60.0, 57.0, 63.0], strict=True)),
            "change": {k: v**59 for k, v in slope.items()} | {"estimand": "ratio", "null": 1},
            "usual_range": dict(zip(INTERVAL, [50.0, 40.0, 62.0], strict=True)),
            "latest": {"record": "59.txt", "value": 30.0, "p_below": 0.001, "unusual": True},
        },
        records=records,
        tree=_tree(centre=np.zeros((2, 1000, 1))),
        settings=SETTINGS
        | {"link": "log", "by": [], "levels": {"all": []}, "reference": {}, "random": []}
        | {"time": "date", "x": "date", "censored": False, "priors": "Priors were weak."},
        **SHARED,
    )
