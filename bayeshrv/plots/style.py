"""The one style: Okabe and Ito's colours, which people with colour blindness can tell apart."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogFormatter, LogLocator, NullFormatter, NullLocator

from bayeshrv._files import FIGURES, PathLike, atomic_path
from bayeshrv.errors import require_choice
from bayeshrv.signals import UNITS

COLOURS: tuple[str, ...] = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#000000",
    "#F0E442",
)
COLOURS += ("#882255", "#777777")  # a mixture has up to ten components
BLUE, RED = COLOURS[:2]
DATA, INK = "#C4C9CE", "#333333"
LABEL_LENGTH = 24  # a user's text is cut beyond it
_LONG_LABEL = 24  # three such labels do not fit side by side
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
SIZE = (5.6, 3.4)
SIGNAL_NAMES = {
    "rr": "RR interval",
    "hr": "Heart rate",
    "increments": "RR increment",
    "lf": "LF band",
    "hf": "HF band",
}


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def signal_label(kind: str) -> str:
    return f"{SIGNAL_NAMES[kind]} ({UNITS[kind]})"


def plain_label(text: object) -> str:
    """A user's text as a label: never mathematics, and short enough to leave room for the plot."""
    text = str(text)
    shown = text if len(text) <= LABEL_LENGTH else f"{text[: LABEL_LENGTH - 1]}…"
    return shown.replace("$", r"\$")


def plain_log_ticks(ax: Axes) -> None:
    """0.1, 0.2, 0.5, 1 and so on, for a logarithmic y axis that spans few powers of ten."""
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())


def _power_of_ten(y: float, _place: int) -> str:
    """Other ticks get no label, as by default. Those beyond the axis may be 0 or infinite."""
    digits, _, exponent = f"{y:.3e}".partition("e")
    return "10" + str(int(exponent)).translate(_SUPERSCRIPTS) if digits == "1.000" else ""


def quick_log_ticks(ax: Axes) -> None:
    """Powers of ten as plain text and no minor ticks, if the y axis spans over two of them.

    Matplotlib's mathtext and minor ticks take longer than the rest of such a picture.
    """
    low, high = ax.get_ylim()
    is_default = isinstance(ax.yaxis.get_major_formatter(), LogFormatter)
    if ax.get_yscale() == "log" and is_default and high > 100 * low:
        ax.yaxis.set_minor_locator(NullLocator())
        ax.yaxis.set_major_formatter(FuncFormatter(_power_of_ten))
        ax.tick_params("y", labelfontfamily="DejaVu Sans")  # it ships with Matplotlib, and has them


def spread_offsets(n: int) -> np.ndarray:
    """Offsets from 0 to 1 that spread neighbouring points apart, with no random numbers."""
    return (0.5 + 0.618034 * np.arange(n)) % 1


def prepare(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def time_axis(ax: Axes | None, end_s: float, ylabel: str) -> tuple[Axes, float]:
    """Axes in minutes or hours, and the seconds in that unit."""
    unit, seconds = ("h", 3600.0) if end_s > 7200 else ("min", 60.0)
    return prepare(ax, f"Time ({unit})", ylabel), seconds


def legend(ax: Axes, ncols: int = 3, **options: Any) -> Axes:
    """A legend above the axes, where it hides no data."""
    if max(map(len, ax.get_legend_handles_labels()[1]), default=0) > _LONG_LABEL:
        ncols = min(ncols, 2)
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1}
    ax.legend(**place, ncols=ncols, frameon=False, fontsize="small", columnspacing=1.0, **options)
    return ax


def save(plot: Any, path: PathLike, *, dpi: int = 150) -> Path:
    """Write a figure, or the figure of an axes, as PNG, SVG or PDF."""
    suffix = Path(path).suffix.lower()
    require_choice("picture format", suffix, FIGURES)
    # Journals refuse the Type 3 fonts that Matplotlib embeds by default.
    with atomic_path(path) as temporary, rc_context({"pdf.fonttype": 42}):
        plot.figure.savefig(temporary, format=suffix[1:], dpi=dpi)
    return Path(path)
