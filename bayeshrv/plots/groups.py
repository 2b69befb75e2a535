"""A comparison of groups: the forest plot, and the records behind it."""

import re

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeshrv.hierarchy.record import GroupRecord
from bayeshrv.plots.style import (
    BLUE,
    DATA,
    INK,
    LABEL_LENGTH,
    RED,
    legend,
    plain_label,
    plain_log_ticks,
    prepare,
    spread_offsets,
)

_LINE_INCHES = 0.19


def _label(result: GroupRecord) -> str:
    return f"{result.parameter} ({result.unit})" if result.unit else result.parameter


def _in_lines(name: str) -> str:
    """A long name of a cell or a contrast, broken between its parts so that none is lost."""
    lines = [name]
    for joint in (r"(?<=[:,]) ", r" (?=vs )"):
        lines = [
            part
            for line in lines
            for part in (re.split(joint, line) if len(line) > LABEL_LENGTH else [line])
        ]
    return "\n".join(map(plain_label, lines))


def plot_forest(result: GroupRecord, *, ax: Axes | None = None, contrasts: bool = False) -> Axes:
    """Each group's mean and interval, or with `contrasts` its difference from the reference."""
    table = (result.contrasts if contrasts else result.groups).iloc[::-1]
    base = "" if len(result.settings["by"]) > 1 else f" from {plain_label(result.reference)}"
    what = f"Difference{base} in" if contrasts else "Mean of"
    ax = prepare(ax, f"{what} {_label(result)}, {result.settings['prob']:.0%} interval", "")
    if contrasts:
        ax.axvspan(-result.settings["negligible"], result.settings["negligible"], color=DATA, lw=0)
        ax.axvline(0, color=INK, lw=0.8)
    labels = [_in_lines(name) for name in table.index]
    heights = np.array([label.count("\n") + 1.4 for label in labels])
    rows, figure = heights.cumsum() - heights / 2, ax.figure
    if isinstance(figure, Figure) and len(figure.axes) == 1:
        figure.set_figheight(max(figure.get_figheight(), 0.7 + _LINE_INCHES * heights.sum()))
    ax.hlines(rows, table["lower"], table["upper"], color=BLUE, lw=2)
    ax.plot(table["estimate"], rows, "o", color=BLUE)
    ax.set_yticks(rows, labels)
    ax.locator_params(axis="x", nbins=6)
    ax.set_ylim(-0.2, heights.sum() + 0.2)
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
    return _by_group(ax, result, table)


def plot_pairs(result: GroupRecord, *, ax: Axes | None = None) -> Axes:
    """Each person's own values, joined across the conditions, and each condition's mean."""
    ax, records = prepare(ax, "", _label(result)), result.records
    table = result.groups
    if len(result.settings["by"]) > 1:  # the cells of one group stand side by side
        table = table.iloc[
            np.argsort(pd.factorize(table.index.str.split(", ").str[0])[0], stable=True)
        ]
    values = records.groupby(["subject", "group"])["own"].mean().unstack()[table.index]
    odd = set(records["subject"][records["p_odd"] > 0.5]) if "p_odd" in records else set()
    named = set[str]()
    for subject, row in values.iterrows():
        label, colour = ("counts for less", RED) if subject in odd else ("one person", "#999999")
        known = np.flatnonzero(row.notna())
        shown = None if label in named else label
        ax.plot(known, row.iloc[known], ".-", color=colour, lw=0.7, ms=4, label=shown)
        named.add(label)
    places = np.arange(len(table))
    ax.vlines(places, table["lower"], table["upper"], color=BLUE, lw=4, zorder=3)
    ax.plot(places, table["estimate"], "o", color=BLUE, mfc="white", zorder=4, label="mean")
    ax.set_xlim(-0.4, len(table) - 0.6)
    return _by_group(ax, result, table)


def _by_group(ax: Axes, result: GroupRecord, table: pd.DataFrame) -> Axes:
    labels = [f"{plain_label(name)} ({n})" for name, n in table["records"].items()]
    ax.set_xticks(np.arange(len(table)), labels)
    own = result.records["own"]
    if result.settings["link"] == "log" and own.max() > 20 * own.min():
        ax.set_yscale("log")
        plain_log_ticks(ax)
    return legend(ax)
