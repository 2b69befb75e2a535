"""Plots along the recording."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayeshrv.errors import require_choice
from bayeshrv.estimators import estimator_of
from bayeshrv.inference.latent import latent_variance
from bayeshrv.inference.record import FitRecord
from bayeshrv.plots.distribution import component_probabilities
from bayeshrv.plots.style import BLUE, DATA, INK, colour, legend, signal_label, time_axis
from bayeshrv.recording import Recording
from bayeshrv.signals import make_signal
from bayeshrv.signals.derive import usable_intervals

_POINTS, _MOST_JOINED = 200, 1500
# In the order of drawing, so that the rare kinds lie on top.
COLOUR_OF = {
    "used": 0, "normal": 0, "other rhythm": 9, "fibrillation": 3, "ectopic": 1, "suspect": 4,
    "artefact": 2, "missed": 6, "extra": 8, "too long": 5, "excluded": 9,
}  # fmt: skip


def _averager(time_s: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Means over equal slots of time, NaN where a slot is empty."""
    n = int(np.clip(time_s.size // 20, 2, _POINTS))
    slot = np.minimum(((time_s - time_s[0]) / np.ptp(time_s) * n).astype(int), n - 1)
    sizes = np.bincount(slot, minlength=n)
    return lambda values: np.bincount(slot, values, n) / np.where(sizes > 0, sizes, np.nan)


def _tachogram(time_s: np.ndarray, rr_ms: np.ndarray, names: np.ndarray, ax: Axes | None) -> Axes:
    ax, seconds = time_axis(ax, time_s[-1], signal_label("rr"))
    shown = np.minimum(rr_ms, 1.5 * np.quantile(rr_ms, 0.99))
    if rr_ms.size < _MOST_JOINED:
        broken = np.diff(time_s, prepend=0) > 2 * rr_ms / 1000  # no line crosses a gap
        at = np.flatnonzero(broken)
        x, y = np.insert(time_s / seconds, at, np.nan), np.insert(shown, at, np.nan)
        ax.plot(x, y, color=DATA, lw=0.8)
    for name, index in COLOUR_OF.items():
        if not (rows := names == name).any():
            continue
        size = np.interp(rows.sum(), [300, 5000], [3.0, 1.0]) if rr_ms.size > 5000 else 3.0
        label = f"{name} ({rows.sum():,})"
        style = {"ms": size, "mew": 0, "color": colour(index), "rasterized": True, "label": label}
        ax.plot(time_s[rows] / seconds, shown[rows], "o", **style)  # type: ignore[arg-type]
    columns = 6 if ax.figure.bbox.width > 8 * ax.figure.dpi else 3
    for handle in legend(ax, ncols=columns).get_legend().get_lines():  # type: ignore[union-attr]
        handle.set_markersize(6)
    return ax


def plot_tachogram(recording: Recording, *, ax: Axes | None = None) -> Axes:
    """Every interval, with the excluded ones by reason. Those off the scale sit on its top edge."""
    unmasked = np.where(usable_intervals(recording, "rr")[0], "used", "too long")
    reasons = np.where(recording.excluded == "", unmasked, recording.excluded)
    return _tachogram(recording.end_s, recording.rr_ms, reasons, ax)


def plot_beats(beats: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The tachogram of `classify_beats` by kind. Intervals off the scale sit on its top edge."""
    time_s, rr_ms, kind = (beats[name].to_numpy() for name in ("time_s", "rr_ms", "kind"))
    return _tachogram(time_s, rr_ms, kind, ax)


def plot_variance(fit: FitRecord, recording: Recording, *, ax: Axes | None = None) -> Axes:
    """The Student-t's latent variance u sigma^2, as its geometric mean over slots of time."""
    latent = latent_variance(fit, recording)
    time_s = latent["time_s"].values
    ax, seconds = time_axis(ax, time_s[-1], f"Variance of {fit.signal} ({fit.histogram.unit}²)")
    mean, unit = _averager(time_s), fit.estimates()["sigma"] ** 2
    middle, low, high = (
        unit * np.exp(mean(np.log(latent[k].values))) for k in ("estimate", "lower", "upper")
    )
    x = mean(time_s) / seconds
    ax.fill_between(
        x, low, high, color=BLUE, alpha=0.22, lw=0, label="95 % interval for one sample"
    )
    ax.semilogy(x, middle, color=BLUE, lw=1.2, label="posterior median")
    return legend(ax)


def plot_active_component(fit: FitRecord, recording: Recording, *, ax: Axes | None = None) -> Axes:
    """The share of the beats that each component of a mixture explains, over time."""
    parts, signal = component_probabilities(fit) + 1e-300, make_signal(recording, fit.signal)
    bins = np.searchsorted(fit.histogram.edges[1:-1], signal.values)
    ax, seconds = time_axis(ax, signal.time_s[-1], "Share of beats")
    mean, numbers = _averager(signal.time_s), range(len(parts))
    shares = [mean(part[bins]) for part in parts / parts.sum(axis=0)]
    labels, colours = [f"component [{k}]" for k in numbers], [colour(k) for k in numbers]
    ax.stackplot(mean(signal.time_s) / seconds, shares, labels=labels, colors=colours, lw=0)
    ax.set_ylim(0, 1)
    return legend(ax)


def plot_windows(
    windows: xr.Dataset, parameter: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """One parameter of `fit_windows`, by default the first or RMSSD. Crosses mark flagged ones."""
    names = [str(name) for name in windows.data_vars if f"{name}_lower" in windows]
    estimator = estimator_of(windows.attrs)
    parameter = parameter or (estimator.MAIN or names)[0]
    require_choice("parameter", parameter, names)
    unit = estimator.unit(parameter)
    ax, seconds = time_axis(
        ax, float(windows["end_s"][-1]), f"{parameter} ({unit})" if unit else parameter
    )
    x, flagged = windows["time_s"].values / seconds, windows["status"].values != "ok"
    series = [
        windows[parameter + end].values.reshape(x.size, -1).T for end in ("", "_lower", "_upper")
    ]
    for k, (estimate, low, high) in enumerate(zip(*series, strict=True)):
        name = f"{parameter}[{k}]" if "component" in windows[parameter].dims else parameter
        ax.fill_between(x, low, high, color=colour(k), alpha=0.22, lw=0)
        ax.plot(
            x, estimate, ".-", color=colour(k), lw=1, label=f"{name}, {windows.prob:.0%} interval"
        )
    if flagged.any():
        floor, on_axis = np.full(flagged.sum(), 0.03), ax.get_xaxis_transform()
        ax.plot(x[flagged], floor, "x", color=INK, transform=on_axis, label="see status")
    return legend(ax)
