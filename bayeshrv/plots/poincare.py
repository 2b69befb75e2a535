"""The Poincaré plot."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse

from bayeshrv._wording import number
from bayeshrv.conventional.series import NNSeries
from bayeshrv.conventional.time_domain import time_domain
from bayeshrv.errors import BayesHRVError
from bayeshrv.plots.style import BLUE, INK, RED, legend, prepare
from bayeshrv.recording import Recording


def plot_poincare(recording: Recording, *, ax: Axes | None = None) -> Axes:
    """Each RR interval against the one before it, with the ellipse of SD1 and SD2.

    Masked intervals are left out, so pass `recording.clean()` for the sinus beats alone.
    """
    series = NNSeries.of(recording)
    found = time_domain(series)
    sd1, sd2 = found["sd1"], found["sd2"]
    if isinstance(sd1, str) or isinstance(sd2, str):
        raise BayesHRVError(f"{recording.name}: there is no Poincaré plot. {sd1}")
    pairs = series.runs(2).T
    # As complex numbers, the pairs sort much faster than as columns.
    points, counts = np.unique((pairs[0] + 1j * pairs[1]).round(), return_counts=True)
    ax = prepare(ax, "RR interval (ms)", "Next RR interval (ms)")
    # A coarse clock puts many pairs on one point, so the ink shows their number.
    faintest = np.interp(counts.size, [500, 20_000], [0.55, 0.12])
    ink = faintest + (1 - faintest) * np.log(counts) / np.log(counts.max() + 1)
    size = np.interp(counts.size, [500, 5000], [10.0, 3.0])
    ax.scatter(points.real, points.imag, s=size, color=BLUE, alpha=ink, lw=0, rasterized=True)
    centre = pairs.mean(axis=1)
    label = f"SD1 {number(sd1.value)} ms, SD2 {number(sd2.value)} ms"
    axes_ms = 2 * sd2.value, 2 * sd1.value
    ax.add_patch(
        Ellipse(tuple(centre), *axes_ms, angle=45, fill=False, ec=RED, lw=1.5, label=label)
    )
    ends = np.array([pairs.min(), pairs.max()]) + np.array([-1, 1]) * (0.04 * np.ptp(pairs) + 5)
    ax.plot(ends, ends, color=INK, lw=0.5)
    ax.set(xlim=ends, ylim=ends, aspect="equal")
    return legend(ax)
