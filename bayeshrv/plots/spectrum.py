"""The spectrum of the NN intervals, with its bands."""

import numpy as np
from matplotlib.axes import Axes

from bayeshrv._wording import number
from bayeshrv.conventional.spectrum import Bars
from bayeshrv.plots.style import BLUE, DATA, colour, legend, prepare

_SHADES = {"vlf": DATA, "lf": BLUE, "hf": colour(2)}


def plot_bands(bars: Bars, *, ax: Axes | None = None) -> Axes:
    """The spectrum of the indices, from `band_bars`."""
    ax, lowest = prepare(ax, "Frequency (Hz)", "Power density (ms²/Hz)"), np.inf
    for band, (grid_hz, power) in bars.items():
        density, label = power / np.diff(grid_hz), f"{band.upper()} {number(power.sum())} ms²"
        ax.stairs(density, grid_hz, fill=True, color=_SHADES[band], alpha=0.8, label=label)
        lowest = min(lowest, max(density.min(), density.max() / 1e4))
    ax.set(yscale="log", xlim=(0, grid_hz[-1]), ylim=(lowest / 2, None))
    return legend(ax)
