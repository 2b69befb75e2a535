"""Strips of an ECG with its beats marked."""

import numpy as np
from matplotlib.axes import Axes

from bayeshrv._durations import format_duration, format_elapsed
from bayeshrv.errors import BayesHRVError
from bayeshrv.plots.style import INK, colour, legend, prepare
from bayeshrv.plots.time import COLOUR_OF
from bayeshrv.recording import Recording
from bayeshrv.recording.ecg import ECG
from bayeshrv.recording.kinds import KINDS

STRIP_BEATS = 10
_DOUBTFUL = 0.95
_SHADES = {"no signal": "#f2f2f2", "noise": "#d9d9d9", "unclassified": "#fdeeb3"}


def _choose_strips(
    recording: Recording, ecg: ECG, width_s: float, n: int
) -> list[tuple[float, str]]:
    """The middle of each strip, and why it was chosen. No two overlap."""
    p_normal, end_s = recording.labelling.verdicts.p_normal, recording.end_s
    doubt = np.where(recording.labelling.p_af > 0.5, 0.0, np.minimum(p_normal, 1 - p_normal))
    doubtful = [i for i in np.argsort(-doubt)[:200] if doubt[i] > 1 - _DOUBTFUL]
    gaps = np.flatnonzero(recording.gap_before[1:])
    masked = np.flatnonzero((p_normal < 1 - _DOUBTFUL) & (recording.labelling.p_af <= 0.5))
    evenly = np.linspace(0, end_s.size - 1, 2 * n + 1)[1::2].astype(int)
    candidates = [
        *(
            (gap.start_s + width_s / 4, f"unclassified for {format_duration(gap.duration_s)}")
            for gap in ecg.unclassified(recording.mean_ms)[: max(n // 2, 1)]
        ),
        *(
            (end_s[i], f"most doubtful, {p_normal[i]:.0%} likely to be normal")
            for i in doubtful[:1]
        ),
        *((end_s[i], "the start of a gap") for i in gaps[np.argsort(-np.diff(end_s)[gaps])[:1]]),
        *((end_s[i], "masked") for i in masked[masked.size // 2 :][:1]),
        (end_s[evenly[n // 2]], "mid-recording"),
        *((end_s[i], f"doubtful, {p_normal[i]:.0%} likely to be normal") for i in doubtful),
        *((end_s[i], "") for i in evenly),
    ]
    chosen: list[tuple[float, str]] = []
    for middle_s, why in candidates:
        if len(chosen) < n and all(abs(middle_s - other) >= width_s for other, _ in chosen):
            chosen.append((float(middle_s), why))
    return sorted(chosen)


def plot_ecg(recording: Recording, *, ax: Axes | None = None, strips: int = 4) -> Axes:
    """Strips of the ECG, among them unclassified activity and the most doubtful beats.

    A bar under each interval gives its kind, and gaps are shaded by theirs.
    """
    if recording.ecg is None:
        raise BayesHRVError(
            f"{recording.name}: its beats came without an ECG, so none can be drawn."
        )
    ax = prepare(ax, "Time from the start of the strip (s)", "")
    width_s = STRIP_BEATS * float(np.median(recording.rr_ms)) / 1000
    chosen, named = _choose_strips(recording, recording.ecg, width_s, strips), set()
    opening_s = recording.end_s - recording.rr_ms / 1000
    for row, (middle_s, why) in enumerate(chosen):
        start_s = max(middle_s - width_s / 2, 0.0)
        time_s, values = recording.ecg.lead.between(start_s, start_s + width_s)
        low, high = np.nanmin(values), np.nanmax(values)
        height = 0.62 * (values - low) / (high - low or 1.0) + 0.14 - row
        ax.plot(time_s - start_s, height, color=INK, lw=0.7)
        title = ": ".join(filter(None, (format_elapsed(start_s), why)))
        ax.text(0, 0.8 - row, title, fontsize="small", color="#555555")
        for i in np.flatnonzero((recording.end_s > start_s) & (opening_s < start_s + width_s)):
            kind, ends_s = (
                KINDS[recording.labelling.verdicts.kind[i]],
                [opening_s[i], recording.end_s[i]],
            )
            x, label = np.array(ends_s) - start_s, None if kind in named else kind
            named.add(kind)
            shade = colour(COLOUR_OF[kind])
            ax.plot(x, [0.06 - row] * 2, color=shade, lw=3, label=label, solid_capstyle="butt")
            ax.vlines(x, 0.02 - row, 0.11 - row, color=INK, lw=1)
        for gap in recording.ecg.during([(start_s, start_s + width_s)]).gaps:
            label, x = None if gap.kind in named else gap.kind, np.array(gap[:2]) - start_s
            named.add(gap.kind)
            ax.fill_between(x, 0.02 - row, 0.77 - row, color=_SHADES[gap.kind], lw=0, label=label)
    ax.set(xlim=(0, width_s), ylim=(1 - len(chosen) - 0.03, 0.95), yticks=[])
    ax.spines["left"].set_visible(False)
    return legend(ax)
