"""The picture that `inspect --plot` and `beats --plot` write."""

from matplotlib.figure import Figure

from bayeshrv.conventional.beats import classify_beats
from bayeshrv.plots.ecg import plot_ecg
from bayeshrv.plots.time import plot_beats
from bayeshrv.recording import Recording


def beats_sheet(recording: Recording) -> Figure:
    """The tachogram by kind, above strips of the ECG if there is one."""
    has_ecg = recording.ecg is not None and recording.ecg.has_signal
    heights = [3.4, 5.0] if has_ecg else [3.4]
    figure = Figure(figsize=(9, sum(heights)), layout="constrained")
    axes = figure.subplots(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    plot_beats(classify_beats(recording), ax=axes[0])
    if has_ecg:
        plot_ecg(recording, ax=axes[1])
    return figure
