"""The spectrum of the NN intervals, with its bands."""

import numpy as np
from matplotlib.axes import Axes
from scipy.interpolate import CubicSpline

from bayeshrv.conventional.bridging import stretches
from bayeshrv.conventional.series import Series
from bayeshrv.conventional.spectrum import BANDS
from bayeshrv.conventional.welch import welch
from bayeshrv.plots.style import BLUE, DATA, INK, colour, legend, prepare
from bayeshrv.recording import Recording

_SAMPLES_PER_FASTEST_WAVE, _LONGEST_SEGMENT = 10, 1024


def plot_bands(
    recording: Recording, edges_hz: tuple[float, ...], *, ax: Axes | None = None
) -> Axes:
    """Welch's smooth spectrum of the stretches that the indices use, of which there must be one."""
    rate_hz = _SAMPLES_PER_FASTEST_WAVE * edges_hz[-1]
    even = [
        CubicSpline(one.end_s, one.values)(np.arange(one.end_s[0], one.end_s[-1], 1 / rate_hz))
        for one in stretches(Series.of(recording))
    ]
    segment = min(_LONGEST_SEGMENT, max(map(len, even)) // 4 * 2)
    even = [values for values in even if values.size >= segment]
    hz = np.fft.rfftfreq(segment, 1 / rate_hz)
    power = np.average([welch(v, rate_hz, segment)[1] for v in even], 0, list(map(len, even)))
    shown = (hz > 0) & (hz <= 1.15 * edges_hz[-1])
    ax, floor = prepare(ax, "Frequency (Hz)", "Power density (ms²/Hz)"), power[shown].min() / 2
    for k, (band, shade) in enumerate(zip(BANDS, (DATA, BLUE, colour(2)), strict=True)):
        x = np.linspace(max(edges_hz[k], hz[1]), max(edges_hz[k + 1], hz[1]), 200)
        y = np.exp(np.interp(x, hz[shown], np.log(power[shown])))
        ax.fill_between(x, floor, y, color=shade, alpha=0.5, lw=0, label=band.upper())
    ax.semilogy(hz[shown], power[shown], color=INK, lw=1)
    ax.set(xlim=(0, hz[shown][-1]), ylim=(floor, None))
    return legend(ax)
