"""Whether the heart rate has a trend, so that the indices have no long-run value to cover.

The trend g is the isotonic regression of the NN intervals x on their order, rising or falling,
whichever has the larger variance. Unlike a straight line, it follows the exponential onset of
exercise too. A recording of one episode, from a minute to four hours long, is not stationary if

    Var(g) > 0.75 Var(x)    and    SD(g) > 0.04 mean(x).

It then gets a warning, which suggests the longest stretch in which SD(log g) < 0.035, and the
indices that `affected` lists lose their intervals.
"""

import numpy as np

from bayeshrv.conventional.series import NNSeries
from bayeshrv.conventional.uncertainty import Estimate, Length, interval_95

NOT_STEADY = "The recording is not in a steady state"
NO_INTERVAL = "An interval needs a steady state, and the heart rate has a trend."
# Both are high, so that the stationary processes of benchmarks/index_coverage.py almost never pass.
_LEAST_SHARE, _LEAST_SIZE = 0.75, 0.04
# Under a minute, one slow wave looks like a trend. Over many hours, a change of state is expected.
_SHORTEST_S, _LONGEST_S = 60.0, 4 * 3600.0
_STEADY_SIZE = 0.035
_OF_RAW_INTERVALS = ("mean_rr", "mean_hr", "min_hr", "max_hr")
_BEAT_TO_BEAT = ("rmssd", "sd1", "pnn50", "hf", "deceleration_capacity")
_WIDEST_RMSSD = 2.0  # the upper end of its interval over the lower


def find_trend(series: NNSeries) -> np.ndarray | None:
    """The trend at each interval in ms, if it is large and makes most of their variance."""
    from scipy.optimize import isotonic_regression

    rr_ms = series.rr_ms
    if not rr_ms.size or series.apart.any() or not _SHORTEST_S < np.ptp(series.end_s) < _LONGEST_S:
        return None
    trend = max((isotonic_regression(rr_ms, increasing=up).x for up in (True, False)), key=np.var)
    is_large = trend.std() > _LEAST_SIZE * rr_ms.mean()
    return trend if is_large and trend.var() > _LEAST_SHARE * rr_ms.var() else None


def _steady_stretch(end_s: np.ndarray, trend: np.ndarray) -> str:
    """The flags for the longest stretch in which the trend is small, if one lasts a minute."""
    step_s, unit_s, unit = (10, 1, "s") if np.ptp(end_s) < 1200 else (60, 60, "min")
    marks_s = step_s * np.arange(end_s[0] // step_s, end_s[-1] // step_s + 1)
    rows, logs = np.searchsorted(end_s, marks_s), np.log(trend)
    # The sums of log(g)^0, ^1 and ^2, with a row for each start and a column for each end.
    count, total, squares = (
        sums - sums[:, None] for sums in (np.r_[0, np.cumsum(logs**k)][rows] for k in range(3))
    )
    is_steady = count * squares - total**2 < (_STEADY_SIZE * count) ** 2
    lengths_s = is_steady * (marks_s - marks_s[:, None])
    if (length_s := lengths_s.max()) < _SHORTEST_S:
        return ""
    start_s = marks_s[lengths_s.max(axis=1).argmax()]
    return f"--start {start_s / unit_s:.0f}{unit} --duration {length_s / unit_s:.0f}{unit}"


def trend_warning(series: NNSeries, trend: np.ndarray) -> str:
    ends_s = series.end_s[0] + np.ptp(series.end_s) * np.array([0.03, 0.97])
    first, last = 60_000 / np.interp(ends_s, series.end_s, trend)
    stretch = _steady_stretch(series.end_s, trend)
    choose = f"a steadier stretch, such as {stretch}" if stretch else "a stretch at a steady rate"
    return (
        f"{NOT_STEADY}: the heart rate {'rises' if last > first else 'falls'} from about "
        f"{first:.0f} to {last:.0f} bpm. That trend inflates SDNN, and the indices that it affects "
        f"have no 95 % interval. Choose {choose}, or remove the slow changes with bayeshrv indices "
        "--detrend 500."
    )


def affected(found: dict[str, Estimate | str], length: Length, *, is_detrended: bool) -> list[str]:
    """The indices that a trend leaves without an interval.

    A trend in the level hardly touches the beat-to-beat indices. They keep their intervals unless
    the 95 % interval of RMSSD spans a factor of 2, which shows that the variability has a trend
    too. After detrending, only the heart rates and the mean RR interval still hold the trend.
    """
    if is_detrended:
        return [name for name in found if name in _OF_RAW_INTERVALS]
    kept = ["ectopic_share"]
    if not isinstance(rmssd := found["rmssd"], str):
        lower, upper = interval_95(rmssd, length)
        kept += _BEAT_TO_BEAT if upper < _WIDEST_RMSSD * lower else ()
    return [name for name in found if name not in kept]
