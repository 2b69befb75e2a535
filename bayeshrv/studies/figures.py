"""The kinds of picture that the papers use. Each takes named series, and its axes' labels."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayeshrv.plots.distribution import draw_histogram
from bayeshrv.plots.style import (
    BLUE,
    DATA,
    INK,
    colour,
    legend,
    plain_log_ticks,
    prepare,
    spread_offsets,
)
from bayeshrv.results.fit_result import Fit
from bayeshrv.signals import Histogram

_MARKERS, _DASHES = "os^vDP", ("-", "--", ":", "-.")


def _finish(ax: Axes, log: str) -> Axes:
    for axis in log:
        ax.set(**{f"{axis}scale": "log"})
    return legend(ax) if ax.get_legend_handles_labels()[0] else ax


def with_plain_ticks(plot: Callable[..., Axes], *data: Any, ax: Axes, **options: Any) -> Axes:
    if plot(*data, ax=ax, **options).get_yscale() == "log":
        plain_log_ticks(ax)
    return ax


def boxes(
    samples: Mapping[str, Any] | pd.DataFrame, y: str, *, ax: Axes, log: str = "", x: str = ""
) -> Axes:
    """Each record as a dot, under the quartiles."""
    prepare(ax, x, y)
    names: list[Any] = list(samples)
    for k, name in enumerate(names):
        values = pd.Series(samples[name], dtype=float).dropna()
        ax.plot(k + 0.5 * spread_offsets(values.size) - 0.25, values, ".", color=DATA, ms=4)
        ax.vlines(k, *values.quantile([0.25, 0.75]), color=BLUE, lw=3, zorder=3)
        ax.hlines(values.median(), k - 0.25, k + 0.25, color=BLUE, lw=2, zorder=3)
    ax.set_xticks(range(len(names)), list(map(str, names)), fontsize="small")
    if log and ax.dataLim.ymin <= 0:  # losses are zero for the best
        ax.set_yscale("symlog", linthresh=1)
        ax.set_ylim(-0.2, 1.5 * max(ax.dataLim.ymax, 1))
        return _finish(ax, "")
    return _finish(ax, log)


def histograms(samples: Mapping[str, Any], x: str, *, ax: Axes, bins: Any = 15) -> Axes:
    prepare(ax, x, "Records")
    kept = [pd.Series(sample, dtype=float).dropna() for sample in samples.values()]
    colours = [colour(k) for k in range(len(kept))]
    ax.hist(kept, bins, color=colours, label=list(samples), rwidth=0.9)
    ax.locator_params(axis="y", integer=True)
    return _finish(ax, "")


def curves(
    table: pd.DataFrame, x: str, y: str, *, ax: Axes, log: str = "", errors: Any = None
) -> Axes:
    """A line for each column, over the index."""
    prepare(ax, x, y)
    for k, name in enumerate(table):
        style: dict[str, Any] = {"color": colour(k), "lw": 1.3, "label": name, "ms": 4}
        style["marker"] = _MARKERS[k % len(_MARKERS)] if len(table) <= 12 else None
        if errors is None:
            ax.plot(table.index, table[name], **style)
        else:
            ax.errorbar(table.index, table[name], errors[name], capsize=2, **style)
    return _finish(ax, log)


def scatters(
    pairs: Mapping[str, tuple[Any, Any]], x: str, y: str, *, ax: Axes, log: str = ""
) -> Axes:
    """One quantity against another, with a marker for each series."""
    prepare(ax, x, y)
    for k, (name, (across, up)) in enumerate(pairs.items()):
        ax.plot(across, up, _MARKERS[k], color=colour(k), ms=3, alpha=0.8, label=name)
    return _finish(ax, log)


def against_identity(
    pairs: Mapping[str, tuple[Any, Any]], x: str, y: str, *, ax: Axes, log: str = ""
) -> Axes:
    """Two estimates of one thing, with the line on which they are equal."""
    scatters(pairs, x, y, ax=ax)
    values = pd.Series(np.concatenate([np.r_[a, b] for a, b in pairs.values()]), dtype=float)
    ends = [values.min(), values.max()]
    ax.plot(ends, ends, color=INK, lw=0.8, label="equal")
    return _finish(ax, log)


def densities(
    histogram: Histogram, models: Mapping[str, np.ndarray], *, ax: Axes, log: bool = True
) -> Axes:
    """Models' bin probabilities over the histogram."""
    draw_histogram(histogram, ax, log=log)
    for k, (name, probability) in enumerate(models.items()):
        density, dashes = probability / histogram.widths, _DASHES[k % len(_DASHES)]
        ax.plot(histogram.midpoints, density, dashes, color=colour(k), lw=1.4, label=name)
    return _finish(ax, "")


def fitted_densities(fits: Mapping[str, Fit], *, ax: Axes, log: bool = True) -> Axes:
    """Fits of one signal over its histogram."""
    models = {name: np.exp(fit.point_log_bin_probability()) for name, fit in fits.items()}
    return densities(next(iter(fits.values())).histogram, models, ax=ax, log=log)


def trace(time_s: np.ndarray, values: np.ndarray, y: str, *, ax: Axes) -> Axes:
    prepare(ax, "Time (h)", y).plot(time_s / 3600, values, color=BLUE, lw=0.3, rasterized=True)
    return ax
