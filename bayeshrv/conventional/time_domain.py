"""The indices of the Task Force (1996) in the time domain, and those of the Poincaré plot."""

import numpy as np

from bayeshrv.conventional.series import NNSeries
from bayeshrv.conventional.uncertainty import (
    PRIOR_WHITE_FOR_MEANS,
    Estimate,
    Length,
    Positive,
    Proportion,
    error_quantiles,
    relative_influence,
)

FEWEST = 15  # a watch's ECG of 30 s has a few more, even of a slow heart
_ENOUGH_FOR_RANGE = 100
_NN50_MS = 50 + 1e-6  # a clock can make a difference exactly 50 ms, which does not count


def largest_sd(values: np.ndarray) -> float:
    """No distribution within the range of the values has a larger SD (Popoviciu's inequality).

    A few values show too little of their distribution's range, so the limit is wider for them.
    """
    return float(np.ptp(values) / 2 * max(1.0, np.sqrt(_ENOUGH_FOR_RANGE / values.size)))


def variance_bias(values: np.ndarray, length: Length) -> float:
    """log(1 + Var(mean) / variance), the downward bias of a log variance about the sample mean."""
    deviations, variance = values - values.mean(), values.var(ddof=1)
    one_sd = error_quantiles(deviations / values.size, np.array([0.8413]), length)[0]
    return float(np.log1p(one_sd**2 / variance)) if variance > 0 else 0.0


def _standard_deviation(values: np.ndarray, length: Length) -> Positive:
    return Positive(
        float(values.std(ddof=1)),
        relative_influence((values - values.mean()) ** 2) / 2,
        skew_power=2,
        log_correction=variance_bias(values, length) / 2,
        bounds=(0.0, largest_sd(values)),
    )


def time_domain(series: NNSeries) -> dict[str, Estimate | str]:
    """Each index, or the reason why there is none."""
    values, found = series.values, dict[str, Estimate | str]()
    if values.size < FEWEST:
        lacking = f"It needs {FEWEST} NN intervals, and there are {values.size}."
        found |= dict.fromkeys(("mean_rr", "mean_hr", "sdnn"), lacking)
    else:
        mean, influence = float(series.rr_ms.mean()), relative_influence(series.rr_ms)
        low, high, white = series.rr_ms.min(), series.rr_ms.max(), PRIOR_WHITE_FOR_MEANS
        found["mean_rr"] = Positive(mean, influence, prior_white=white, bounds=(low, high))
        rates = (60_000 / high, 60_000 / low)
        found["mean_hr"] = Positive(60_000 / mean, -influence, prior_white=white, bounds=rates)
        found["sdnn"] = _standard_deviation(values, series.length)

    earlier, later = series.runs(2).T
    if later.size < FEWEST:
        lacking = f"It needs {FEWEST} pairs of successive NN intervals, and there are {later.size}."
        return found | dict.fromkeys(("rmssd", "pnn50", "sd1", "sd2"), lacking)
    steps = later - earlier
    influence = relative_influence(steps**2) / 2
    rmssd, sd1 = float(np.sqrt((steps**2).mean())), float(steps.std(ddof=1) / np.sqrt(2))
    # Detrending can enlarge a difference, but the limit is that of the heart's own.
    largest = float(abs(np.diff(series.raw_runs(2))).max())
    return found | {
        "rmssd": Positive(rmssd, influence, skew_power=2, bounds=(0.0, largest)),
        "pnn50": Proportion(abs(steps) > _NN50_MS, whole=100.0),
        "sd1": Positive(sd1, influence, skew_power=2, bounds=(0.0, largest_sd(steps) / np.sqrt(2))),
        "sd2": _standard_deviation((later + earlier) / np.sqrt(2), series.length),
    }
