"""The pictures below the report's first screen."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtr

from bayeshrv import plots
from bayeshrv.inference.check import Check
from bayeshrv.inference.record import FitRecord
from bayeshrv.plots.distribution import draw_histogram
from bayeshrv.plots.spectrum import plot_bands
from bayeshrv.plots.style import BLUE, INK, legend
from bayeshrv.recording import Recording
from bayeshrv.reporting.parts import Section
from bayeshrv.reporting.record import RhythmPart
from bayeshrv.reporting.trust import interval_kinds
from bayeshrv.reporting.words import percent
from bayeshrv.signals import Histogram


def beats_section(recording: Recording) -> Section:
    section = Section("The beats")
    beats = {"time_s": recording.end_s, "rr_ms": recording.rr_ms, "kind": interval_kinds(recording)}
    start = f", at {recording.start_time:%H:%M}" if recording.start_time else ""
    caption = (
        f"Every RR interval, by the time since the file's start{start}. Both RR intervals around "
        "an ectopic beat count as ectopic. Those off the scale sit on the top edge."
    )
    section.draw(caption, plots.plot_beats, pd.DataFrame(beats), wide=True, height=2.9)
    if recording.ecg and recording.ecg.has_signal:
        caption = "Strips of the ECG. A bar gives the kind of each interval, and gaps are shaded."
        section.draw(caption, plots.plot_ecg, recording, wide=True, height=4.2)
    return section


def bars_for_reading(histogram: Histogram) -> Histogram:
    """Bins merged up to the width of Freedman and Diaconis, since a few beats leave many empty."""
    least, edges, kept = 2.7 * histogram.spread / histogram.n ** (1 / 3), histogram.edges, [0]
    for k in range(1, edges.size - 1):
        if min(edges[k] - edges[kept[-1]], edges[-1] - edges[k]) >= least:
            kept.append(k)
    counts = np.add.reduceat(histogram.block_counts, kept, axis=1)
    return replace(histogram, edges=edges[[*kept, -1]], block_counts=counts)


def _plot_changes(fit: FitRecord, ax: Axes) -> None:
    histogram, sd = fit.histogram, np.sqrt(2) * float(fit.mode()["scale"])
    draw_histogram(bars_for_reading(histogram), ax, log=True)
    ax.set_xlabel("Change from one interval to the next (ms)")
    x, widths = histogram.midpoints, histogram.widths
    ax.plot(x, np.exp(fit.point_log_bin_probability()) / widths, color=BLUE, label="stable law")
    ax.plot(x, np.diff(ndtr(histogram.edges / sd)) / widths, "--", color=INK, label="Gaussian")
    legend(ax)


def _plot_levels(fit: FitRecord, ax: Axes) -> None:
    p = fit.mode()
    plots.plot_components(fit, ax=ax)
    for k, line in enumerate(ax.lines[-p["mu"].size :]):
        line.set_label(f"{p['mu'][k]:.0f} bpm, {percent(p['weight'][k])}")
    legend(ax)


def rhythm_section(part: RhythmPart, title: str, check: Check | None) -> Section:
    """`check` is that of the part's main model, if it has one."""
    section = Section(title)
    estimates = part.headline.table["estimate"]
    if part.rhythm != "af" and estimates["hf"] > 0:
        caption = "The power spectrum. Each band's bars add up to its power in the tables."
        section.draw(caption, plot_bands, part.headline.spectrum)
    if estimates["sd1"] >= 0:
        caption = "The Poincaré plot: each RR interval against the one before it."
        section.draw(caption, plots.plot_poincare, part.beats)
    if part.rhythm == "af":
        for log in (False, True) if check else ():
            caption = (
                "The same on a logarithmic axis, where a random wait makes a straight right flank."
                if log
                else "How often each RR interval occurs, and what the model expects."
            )
            section.draw(caption, plots.plot_fit, part.lead, log=log, check=check)
        return section
    if check:
        caption = (
            "How often each change between beats occurs, on a logarithmic axis that shows the rare "
            "ones. The stable law, which gives alpha, stands beside a Gaussian of the same scale."
        )
        section.draw(caption, _plot_changes, part.lead)
    if dynamic := part.extra("dynamic"):
        caption = (
            "The time-varying scale: the typical size of the part of each change that the earlier "
            "beats do not predict. The line is its local average."
        )
        section.draw(caption, plots.plot_scale, dynamic)
    if levels := part.extra("mixture"):
        caption = "The heart rate as a blend of three levels, each with its share of the beats."
        section.draw(caption, _plot_levels, levels)
    return section
