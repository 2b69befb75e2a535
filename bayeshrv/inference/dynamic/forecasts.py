"""What a posterior of `dynamic` says about time: its forecasts, its scale and its spectrum."""

import numpy as np
import pandas as pd

from bayeshrv.errors import BayesHRVError, interval_levels
from bayeshrv.families.dynamic.implied import gain
from bayeshrv.inference.dynamic.target import SequenceTarget
from bayeshrv.inference.mode import stacked
from bayeshrv.inference.record import FitRecord, target_of

_PATHS, _STRETCHES = 41, 288
_LOWEST_HZ = 0.003  # below it the level roams freely, so the model says nothing


def sequence_target(fit: FitRecord) -> SequenceTarget:
    if not isinstance(target := target_of(fit), SequenceTarget):
        raise BayesHRVError(f"{fit.model} has no memory. Fit the model dynamic first.")
    return target


def forecasts(fit: FitRecord) -> pd.DataFrame:
    target = sequence_target(fit)
    sequence, (centre, scale) = (
        target.observation.sequence,
        target.forecasts(target.to_link(fit.mode())),
    )
    columns = {"increment_ms": sequence.increments, "centre_ms": centre, "scale_ms": scale}
    return pd.DataFrame(columns, pd.Index(sequence.time_s, name="time_s"))


def scale(fit: FitRecord, prob: float = 0.95) -> pd.DataFrame:
    target, levels = sequence_target(fit), interval_levels(prob)
    time_s = target.observation.sequence.time_s
    edges = np.linspace(time_s[0], time_s[-1], min(_STRETCHES, fit.n // 10) + 1)
    stretch = np.searchsorted(edges[1:-1], time_s)
    sums = stacked(
        lambda eta: np.bincount(stretch, np.log(target.forecasts(eta)[1])),
        target.to_link(fit.draws(_PATHS)),
        target.is_long,
    )
    with np.errstate(invalid="ignore"):
        paths = sums / np.bincount(stretch)
    bands = np.exp(np.quantile(paths, [0.5, *levels], axis=0, method="weibull"))
    table = pd.DataFrame(bands.T, columns=["estimate", "lower", "upper"])
    beats = forecasts(fit)["scale_ms"].groupby(stretch)
    table["calm"], table["lively"] = (beats.quantile(level) for level in levels)
    return table.set_axis(pd.Index((edges[:-1] + edges[1:]) / 2, name="time_s"))


def spectrum(fit: FitRecord, prob: float = 0.95) -> pd.DataFrame:
    step_s = sequence_target(fit).observation.sequence.after_ms.mean() / 1000
    draws, at_mode = fit.draws(1000), forecasts(fit)
    hz = np.geomspace(min(_LOWEST_HZ, 0.05 / step_s), 0.5 / step_s, 300)
    variance = ((at_mode["increment_ms"] - at_mode["centre_ms"]) ** 2).mean()
    variances = variance * (draws["sigma"][:, None] / fit.mode()["sigma"]) ** 2
    power = 2 * step_s * variances * gain(draws["memory"], hz * step_s)
    bands = np.quantile(power, [0.5, *interval_levels(prob)], axis=0)
    return pd.DataFrame(bands.T, pd.Index(hz, name="hz"), ["estimate", "lower", "upper"])
