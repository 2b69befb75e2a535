"""What a fit of `dynamic` says about time: its scale, its spectrum, and its residuals."""

from matplotlib.axes import Axes

from bayeshrv.inference.dynamic.check import DynamicCheck, check_dynamic, correlation_limit
from bayeshrv.inference.dynamic.forecasts import scale, spectrum
from bayeshrv.inference.record import FitRecord
from bayeshrv.plots.style import BLUE, DATA, INK, RED, legend, prepare, time_axis


def plot_scale(fit: FitRecord, *, ax: Axes | None = None) -> Axes:
    """The size of a beat's unpredictable part through the recording, with its 95 % band."""
    table = scale(fit)
    ax, seconds = time_axis(ax, fit.histogram.duration_s, "Unpredictable part (ms)")
    time = table.index / seconds
    ax.fill_between(time, table["calm"], table["lively"], color=DATA, lw=0, label="single beats")
    ax.fill_between(
        time, table["lower"], table["upper"], color=BLUE, alpha=0.4, lw=0, label="95 % band"
    )
    ax.plot(time, table["estimate"], color=BLUE, lw=1, label="usual size")
    ax.set_ylim(bottom=0)
    return legend(ax)


def plot_spectrum(fit: FitRecord, *, ax: Axes | None = None) -> Axes:
    """The spectrum of the intervals that the model's autoregression implies, with its 95 % band."""
    table, ax = spectrum(fit), prepare(ax, "Frequency (Hz)", "Power (ms²/Hz)")
    ax.fill_between(
        table.index, table["lower"], table["upper"], color=BLUE, alpha=0.3, lw=0, label="95 % band"
    )
    ax.loglog(table.index, table["estimate"], color=BLUE, lw=1.5, label="implied spectrum")
    return legend(ax)


def plot_memory(
    fit: FitRecord, *, ax: Axes | None = None, check: DynamicCheck | None = None
) -> Axes:
    """The autocorrelation of the one-step forecast errors, beside that of the increments."""
    table, limit = (check or check_dynamic(fit)).autocorrelation, correlation_limit(fit.n)
    ax = prepare(ax, "Lag (beats)", "Autocorrelation")
    ax.axhspan(-limit, limit, color=DATA, alpha=0.5, lw=0)
    ax.plot(table["increment_size"], ".-", color=INK, lw=1, label="size of increments")
    ax.plot(table["size"], ".-", color=RED, lw=1, label="size of errors")
    ax.plot(table["residual"], ".-", color=BLUE, lw=1, label="errors")
    return legend(ax)
