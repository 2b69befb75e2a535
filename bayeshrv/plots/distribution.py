"""A fit against its histogram."""

import numpy as np
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes

from bayeshrv.errors import BayesHRVError
from bayeshrv.inference.check import Check
from bayeshrv.inference.check import check as run_check
from bayeshrv.inference.predictive import Band, predictive_band
from bayeshrv.inference.record import FitRecord, family_of, make_target
from bayeshrv.plots.style import BLUE, DATA, INK, colour, legend, prepare, signal_label
from bayeshrv.signals import Histogram


def draw_histogram(histogram: Histogram, ax: Axes | None, *, log: bool) -> Axes:
    ax = prepare(ax, signal_label(histogram.signal), f"Density (1/{histogram.unit})")
    ax.stairs(histogram.density, histogram.edges, fill=True, color=DATA, label="data")
    if log:
        ax.set_yscale("log")
        ax.set_ylim(
            0.3 * histogram.density[histogram.counts > 0].min(), 3 * histogram.density.max()
        )
    else:  # the far tails are invisible on this axis, and would only squeeze the body
        below = np.r_[0, np.cumsum(histogram.counts)] / histogram.n
        low, high = np.interp([0.002, 0.998], below, histogram.edges)
        ax.set_xlim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    return ax


def _draw_band(band: Band | Check, label: str, ax: Axes | None, *, log: bool) -> Axes:
    histogram = band.histogram
    ax, scale = draw_histogram(histogram, ax, log=log), histogram.n * histogram.widths
    style = {"color": BLUE, "alpha": 0.22, "lw": 0, "label": "predictive band"}
    ax.fill_between(histogram.midpoints, band.lower / scale, band.upper / scale, **style)  # type: ignore[arg-type]
    ax.plot(histogram.midpoints, band.expected / scale, color=BLUE, lw=1.5, label=label)
    return legend(ax)


def plot_fit(
    fit: FitRecord, *, ax: Axes | None = None, log: bool = False, check: Check | None = None
) -> Axes:
    """The histogram, the fitted density and the 95 % predictive band, or that of `check`."""
    return _draw_band(check or run_check(fit), fit.label, ax, log=log)


def plot_predictive(
    tree: xr.DataTree,
    model: pm.Model,
    *,
    name: str | None = None,
    record: int | str | None = None,
    ax: Axes | None = None,
    log: bool = False,
    prob: float = 0.95,
    seed: int = 0,
) -> Axes:
    """As `plot_fit`, for a model from `build_model` or `observe` and the tree of its posterior.

    `name` chooses among several observed variables, and `record` among a list's records, by place
    or by name. It simulates the record 200 times, so the tree needs no predictive group. The band
    allows for dependence between beats if the tree comes from `allow_for_dependence`.
    """
    label, band = predictive_band(tree, model, name, record, prob, seed)
    return _draw_band(band, label, ax, log=log)


def plot_rootogram(fit: FitRecord, *, ax: Axes | None = None, check: Check | None = None) -> Axes:
    """Tukey's suspended rootogram: sqrt(count) - sqrt(expected count), in the predictive band."""
    check, histogram = check or run_check(fit), fit.histogram
    ax = prepare(ax, signal_label(fit.signal), "√observed \N{MINUS SIGN} √expected count")
    x, root = histogram.midpoints, np.sqrt(check.expected)
    low, high = np.sqrt(check.lower) - root, np.sqrt(check.upper) - root
    ax.fill_between(x, low, high, color=BLUE, alpha=0.22, lw=0, label="predictive band")
    ax.axhline(0, color=BLUE, lw=1)
    ax.plot(x, np.sqrt(histogram.counts) - root, ".", color=INK, ms=4, label="data")
    return legend(ax)


def component_probabilities(fit: FitRecord) -> np.ndarray:
    """(component, bin) probabilities, each times its weight."""
    if fit.components is None:
        raise BayesHRVError(f"{fit.model} has no components. Fit a mixture first.")
    family, p = family_of(fit), fit.estimates()
    alone = make_target(family, fit.settings["priors"], fit.histogram, 1, clock=fit.clock)
    each = [
        alone.to_link({name: value[[k]] if np.ndim(value) else value for name, value in p.items()})
        for k in range(fit.components)
    ]
    return p["weight"][:, None] * np.exp(alone.log_bin_probability(np.array(each)))


def plot_components(fit: FitRecord, *, ax: Axes | None = None, log: bool = False) -> Axes:
    """A mixture's weighted components and their sum, over the histogram."""
    parts, x = component_probabilities(fit) / fit.histogram.widths, fit.histogram.midpoints
    ax = draw_histogram(fit.histogram, ax, log=log)
    ax.plot(x, parts.sum(axis=0), color=INK, lw=1, ls="--", label="sum")
    for k, (part, weight) in enumerate(zip(parts, fit.estimates()["weight"], strict=True)):
        ax.plot(x, part, color=colour(k), lw=1.5, label=f"[{k}] weight {weight:.2f}")
    return legend(ax)
