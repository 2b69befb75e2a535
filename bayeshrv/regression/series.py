"""One person over time: the baseline, the trend, the usual range, and the latest reading.

The regression is fitted again without the latest reading. At a row x of the fixed effects, a new
reading with the standard error se has the predictive distribution function

    F(y) = mean over the draws of Phi((y - x . beta) / sd)
    sd^2 = residual_sd^2 + sum(random_sd^2) + (error_scale se)^2

on the link scale. It does not condition on the previous day's residual. The usual range is the
central interval of F, and the latest reading is unusual if it lies outside. The baseline and the
change are x . beta at the first time, and its difference to the last, from all readings.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayeshrv.hierarchy.assessment import intervals
from bayeshrv.hierarchy.evidence import Evidence
from bayeshrv.hierarchy.sampler import sample
from bayeshrv.regression.design import RegressionDesign
from bayeshrv.regression.effects import Problem, on_natural_scale
from bayeshrv.regression.model import error_sd, fixed_effects, regression_model

_GRID = np.sinh(np.linspace(-3.5, 3.5, 141))  # in predictive SDs


class EarlierReadings:
    """The same regression without the latest reading, whose value enters neither fit nor priors.

    By draw, `typical_sd` is the SD of a reading about the trend, and `latest_sd` that of one with
    the latest reading's standard error.
    """

    def __init__(
        self, evidence: Evidence, design: RegressionDesign, latest: int, seed: int
    ) -> None:
        rows = np.delete(np.arange(design.subject.size), latest)
        earlier, self.link = evidence.take(rows), evidence.link
        self.sampled = sample(regression_model(earlier, design.take(rows)), seed)
        draws, typical = self.sampled.thinned(4), np.median(earlier.sd)
        self.beta = fixed_effects(np.array([p["beta_qr"] for p in draws]), earlier, design)
        se = np.array([typical, evidence.sd[latest] * evidence.unit / earlier.unit])
        variances = [
            p["residual_sd"] ** 2 + (p["random_sd"] ** 2).sum() + error_sd(p, se) ** 2
            for p in draws
        ]
        self.typical_sd, self.latest_sd = earlier.unit * np.sqrt(variances).T

    def chance_below(self, x: np.ndarray, sd: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """The posterior predictive distribution function at this row of the fixed effects."""
        return ndtr((eta[:, None] - self.beta @ x) / sd).mean(axis=1)

    def usual_range(self, x: np.ndarray, sd: np.ndarray, levels: list[float]) -> dict[str, float]:
        mean = self.beta @ x
        grid = np.median(mean) + np.hypot(np.median(sd), mean.std()) * _GRID
        ends = self.link.inverse(np.interp([0.5, *levels], self.chance_below(x, sd, grid), grid))
        return dict(zip(("estimate", "lower", "upper"), ends.tolist(), strict=True))


def describe_series(
    problem: Problem,
    time: pd.Series,
    beta: np.ndarray,
    earlier: EarlierReadings,
    levels: list[float],
) -> dict[str, Any]:
    """`beta` holds the draws from all readings."""
    fixed, own, link = problem.questions.fixed, problem.records["own"], problem.evidence.link
    name, latest, one = str(time.name), latest_of(time), pd.Index([0])
    layout = "%Y-%m-%d" if name in problem.first_dates else "g"
    ends = [format(end, layout) for end in problem.shown(name, np.array([time.min(), time.max()]))]
    first, last = fixed.at([{name: time.min()}, {name: time.max()}])
    change = on_natural_scale(beta @ (last - first)[:, None], one, link, levels)
    x, sd, value = fixed.values[latest], earlier.latest_sd, float(own.iloc[latest])
    usual = earlier.usual_range(x, sd, levels)
    [below] = earlier.chance_below(x, sd, link.forward(np.array([value])))
    return {
        "time": name,
        "first": ends[0],
        "last": ends[1],
        "baseline": intervals(link.inverse(beta @ first[:, None]), one, levels).iloc[0].to_dict(),
        "change": change.to_dict("records")[0] if name in fixed.predictors else None,
        "usual_range": usual,
        "latest": {
            "record": own.index[latest],
            "value": value,
            "p_below": float(below),
            "unusual": not usual["lower"] <= value <= usual["upper"],
        },
    }


def latest_of(time: pd.Series) -> int:
    """Of several readings at one time, the manifest's last."""
    return int(np.argsort(time.to_numpy(), stable=True)[-1])
