"""The indices of the Task Force (1996) in the time domain, and those of the Poincaré plot."""

import numpy as np

from bayeshrv.conventional.series import Series
from bayeshrv.conventional.uncertainty import (
    PRIOR_WHITE_FOR_MEANS,
    Estimate,
    Positive,
    Share,
    error_quantiles,
    relative_influence,
)

FEWEST = 15  # a watch's ECG of 30 s has a few more, even of a slow heart
_NN50_MS = 50 + 1e-6  # a clock can make a difference exactly 50 ms, which does not count


def _spread(values: np.ndarray) -> Positive:
    """The SD about the recording's own mean lacks the variance of that mean."""
    deviations, sd = values - values.mean(), float(values.std(ddof=1))
    one_sd = error_quantiles(deviations / values.size, np.array([0.8413]), values.size)[0]
    shortfall = np.log1p((one_sd / sd) ** 2) / 2 if sd > 0 else 0.0
    return Positive(sd, relative_influence(deviations**2) / 2, squared_by=2, shortfall=shortfall)


def time_domain(series: Series) -> dict[str, Estimate | str]:
    """Each index, or the reason why there is none."""
    values, found = series.values, dict[str, Estimate | str]()
    if values.size < FEWEST:
        lacking = f"It needs {FEWEST} NN intervals, and there are {values.size}."
        found |= dict.fromkeys(("mean_rr", "mean_hr", "sdnn"), lacking)
    else:
        mean, influence = float(series.rr_ms.mean()), relative_influence(series.rr_ms)
        found["mean_rr"] = Positive(mean, influence, white=PRIOR_WHITE_FOR_MEANS)
        found["mean_hr"] = Positive(60_000 / mean, -influence, white=PRIOR_WHITE_FOR_MEANS)
        found["sdnn"] = _spread(values)

    later, earlier = values[1:][series.follows[1:]], values[:-1][series.follows[1:]]
    if later.size < FEWEST:
        lacking = f"It needs {FEWEST} pairs of successive NN intervals, and there are {later.size}."
        return found | dict.fromkeys(("rmssd", "pnn50", "sd1", "sd2"), lacking)
    steps = later - earlier
    influence = relative_influence(steps**2) / 2
    return found | {
        "rmssd": Positive(float(np.sqrt((steps**2).mean())), influence, squared_by=2),
        "pnn50": Share(abs(steps) > _NN50_MS, whole=100.0),
        "sd1": Positive(float(steps.std(ddof=1) / np.sqrt(2)), influence, squared_by=2),
        "sd2": _spread((later + earlier) / np.sqrt(2)),
    }
