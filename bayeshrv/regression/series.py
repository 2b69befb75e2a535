"""One person over time: the baseline, the trend, the usual range, and the latest reading."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayeshrv.hierarchy.assessment import intervals
from bayeshrv.hierarchy.evidence import Evidence
from bayeshrv.hierarchy.sampler import sample
from bayeshrv.regression.design import Design
from bayeshrv.regression.effects import on_natural_scale
from bayeshrv.regression.formula import Matrix
from bayeshrv.regression.model import regression_model

_GRID = np.sinh(np.linspace(-3.5, 3.5, 141))  # in predictive SDs


class EarlierReadings:
    """The same regression without the latest reading, whose value enters neither fit nor priors."""

    def __init__(self, evidence: Evidence, design: Design, latest: int, seed: int) -> None:
        rows = np.delete(np.arange(design.subject.size), latest)
        self.link, self.design, earlier = evidence.link, design, evidence.take(rows)
        self.sampled = sample(regression_model(earlier, design.take(rows)), seed)
        draws = {
            k: v.reshape(self.sampled.diverging.size, -1) for k, v in self.sampled.draws.items()
        }
        self.beta_qr = earlier.unit * draws["beta_qr"] + earlier.origin * design.basis.mean(axis=0)
        scatter = draws["residual_sd"][:, 0] ** 2 + (draws["random_sd"] ** 2).sum(axis=1)
        self.sd, self.typical_se = earlier.unit * scatter**0.5, earlier.unit * np.median(earlier.sd)
        self.latest_se = evidence.unit * evidence.sd[latest]

    def _predictive(self, x: np.ndarray, se: float) -> tuple[np.ndarray, np.ndarray]:
        """By draw, the mean and SD of a reading at this row of the fixed effects."""
        mean = self.beta_qr @ np.linalg.solve(self.design.triangle.T, x)
        return mean[::4], np.hypot(self.sd[::4], se)

    def chance_below(self, x: np.ndarray, se: float, eta: np.ndarray) -> np.ndarray:
        mean, sd = self._predictive(x, se)
        return ndtr((eta[:, None] - mean) / sd).mean(axis=1)

    def usual_range(self, x: np.ndarray, se: float, levels: list[float]) -> dict[str, float]:
        """The posterior predictive interval of a reading with this standard error."""
        mean, sd = self._predictive(x, se)
        grid = np.median(mean) + np.hypot(np.median(sd), mean.std()) * _GRID
        ends = self.link.inverse(np.interp([0.5, *levels], self.chance_below(x, se, grid), grid))
        return dict(zip(("estimate", "lower", "upper"), ends.tolist(), strict=True))


def describe_series(
    beta: np.ndarray,
    fixed: Matrix,
    time: pd.Series,
    own: pd.Series,
    earlier: EarlierReadings,
    levels: list[float],
) -> dict[str, Any]:
    """`beta` holds the draws from all readings, and `own` the readings."""
    link, name, latest, one = earlier.link, str(time.name), latest_of(time), pd.Index([0])
    first, last = fixed.at([{name: time.min()}, {name: time.max()}])
    change = on_natural_scale(beta @ (last - first)[:, None], one, link, levels)
    x, se, value = fixed.values[latest], earlier.latest_se, float(own.iloc[latest])
    usual = earlier.usual_range(x, se, levels)
    [below] = earlier.chance_below(x, se, link.forward(np.array([value])))
    return {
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
