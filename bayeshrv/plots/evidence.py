"""A ranking of models, and the atrial fibrillation paper's two views of gamma."""

import numpy as np
from matplotlib.axes import Axes

from bayeshrv.families.exgaussian.estimators import AFEstimates
from bayeshrv.inference.ranking import Comparison
from bayeshrv.plots.distribution import draw_histogram
from bayeshrv.plots.style import BLUE, INK, RED, legend, prepare


def plot_comparison(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """Each model's elpd below the best, with two standard errors."""
    table = comparison.table.iloc[::-1]
    ax = prepare(ax, "elpd relative to the best (± 2 SE)", "")
    ax.axvline(0, color=INK, lw=0.8)
    ax.errorbar(table["elpd_diff"], table.index, xerr=2 * table["se_diff"], fmt="o", color=BLUE)
    ax.margins(y=0.15)
    ax.locator_params(axis="x", nbins=5)
    return ax


def plot_af_tail(estimates: AFEstimates, *, ax: Axes | None = None) -> Axes:
    """The histogram on a log axis, with the exponential of each tail window."""
    ax = draw_histogram(estimates.histogram, ax, log=True)
    for name, window, colour in (("best", estimates.best, BLUE), ("rough", estimates.rough, RED)):
        if window:
            x, rate = np.array([window.start_ms, window.end_ms]), window.gamma_hz / 1000
            density = (
                window.share * rate * np.exp(-rate * (x - x[0])) / -np.expm1(-rate * np.ptp(x))
            )
            ax.plot(x, density, color=colour, lw=2, label=f"{name}: {window.gamma_hz:.1f} Hz")
    return legend(ax)


def plot_af_spectrum(estimates: AFEstimates, *, ax: Axes | None = None) -> Axes:
    """The spectrum over beat number, with its white floor 1/gamma^2 and the crossover."""
    ax = prepare(ax, "Frequency (1/beat)", "Power (s²)")
    ax.loglog(estimates.frequency, estimates.power, ".", color=INK, label="data")
    gamma = estimates.gamma_spectrum_hz
    ax.axhline(gamma**-2, color=BLUE, label=f"floor: {gamma:.1f} Hz")
    ax.axvline(estimates.crossover, color=RED, ls="--", label="crossover")
    return legend(ax)
