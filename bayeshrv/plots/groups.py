"""A comparison of groups: the forest plot, and the records behind it."""

import numpy as np
from matplotlib.axes import Axes

from bayeshrv.hierarchy.record import GroupRecord
from bayeshrv.plots.style import BLUE, DATA, INK, RED, legend, plain_label, prepare, spread_offsets


def _label(result: GroupRecord) -> str:
    return f"{result.parameter} ({result.unit})" if result.unit else result.parameter


def plot_forest(result: GroupRecord, *, ax: Axes | None = None, contrasts: bool = False) -> Axes:
    """Each group's mean and interval, or with `contrasts` its difference from the reference."""
    table = (result.contrasts if contrasts else result.groups).iloc[::-1]
    what = f"Difference from {plain_label(result.reference)} in" if contrasts else "Mean of"
    ax = prepare(ax, f"{what} {_label(result)}, {result.settings['prob']:.0%} interval", "")
    if contrasts:
        ax.axvspan(-result.settings["negligible"], result.settings["negligible"], color=DATA, lw=0)
        ax.axvline(0, color=INK, lw=0.8)
    rows = np.arange(len(table))
    ax.hlines(rows, table["lower"], table["upper"], color=BLUE, lw=2)
    ax.plot(table["estimate"], rows, "o", color=BLUE)
    ax.set_yticks(rows, [plain_label(name) for name in table.index])
    ax.locator_params(axis="x", nbins=6)
    ax.set_ylim(-0.6, len(table) - 0.4)
    return ax


def plot_records(result: GroupRecord, *, ax: Axes | None = None) -> Axes:
    """The records of each group before and after shrinkage, with the group's mean and range."""
    ax, table, records = prepare(ax, "", _label(result)), result.groups, result.records
    places = np.arange(len(table))
    x = table.index.get_indexer(records["group"]) + 0.4 * spread_offsets(len(records)) - 0.3
    ax.vlines(x, records["own_lower"], records["own_upper"], color=DATA, lw=1, label="own interval")
    ax.plot(x, records["own"], ".", color="#777777", ms=4)
    ax.plot(x, records["estimate"], ".", color=BLUE, ms=5, label="shrunken estimate")
    ax.vlines(places + 0.22, table["new_lower"], table["new_upper"], color=RED, lw=1)
    ax.vlines(places + 0.22, table["lower"], table["upper"], color=RED, lw=4)
    ax.plot(places + 0.22, table["estimate"], "o", color=RED, mfc="white", label="group mean")
    ax.set_xticks(places, [f"{plain_label(name)} ({n})" for name, n in table["records"].items()])
    if result.settings["link"] == "log" and records["own"].max() > 20 * records["own"].min():
        ax.set_yscale("log")
    return legend(ax)
