"""The forest plot of a study's effects, and the records behind a comparison of groups."""

import re

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeshrv.hierarchy.findings import Findings, wording
from bayeshrv.hierarchy.phrases import with_unit
from bayeshrv.hierarchy.record import GroupRecord
from bayeshrv.plots.estimates import finish
from bayeshrv.plots.style import (
    BLUE,
    DATA,
    INK,
    LABEL_LENGTH,
    RED,
    legend,
    plain_label,
    prepare,
    spread_offsets,
)

_LINE_INCHES = 0.19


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


def plot_forest(result: Findings, *, ax: Axes | None = None, contrasts: bool = False) -> Axes:
    """Each cell's estimate and interval, or with `contrasts` each effect's."""
    words = wording(result)
    table = (result.effects if contrasts else result.cells.loc[words.levels.index]).iloc[::-1]
    scale = words.scale
    is_ratio = contrasts and scale.contrast != "difference"
    what = scale.contrast if contrasts else scale.average
    outcome = with_unit(result.parameter, "" if is_ratio else result.unit)
    ax = prepare(ax, f"{outcome}: {what}, {words.prob} interval", "")
    if contrasts:
        ax.axvline(int(is_ratio), color=INK, lw=0.8)
    if contrasts and not is_ratio and (negligible := result.settings.get("negligible")):
        ax.axvspan(-negligible, negligible, color=DATA, lw=0, label="negligible")
        legend(ax)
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
    return finish(ax, result, values=False)


def plot_records(result: GroupRecord, *, ax: Axes | None = None) -> Axes:
    """The records of each group before and after shrinkage, with the group's estimate and range."""
    ax, table, records = prepare(ax, "", ""), result.cells, result.records
    places, new = np.arange(len(table)), result.groups
    x = table.index.get_indexer(records["group"]) + 0.4 * spread_offsets(len(records)) - 0.3
    ax.vlines(x, records["own_lower"], records["own_upper"], color=DATA, lw=1, label="own interval")
    ax.plot(x, records["own"], ".", color="#777777", ms=4)
    ax.plot(x, records["estimate"], ".", color=BLUE, ms=5, label="shrunken estimate")
    ax.vlines(places + 0.22, new["new_lower"], new["new_upper"], color=RED, lw=1)
    ax.vlines(places + 0.22, table["lower"], table["upper"], color=RED, lw=4)
    average = wording(result).scale.average
    ax.plot(places + 0.22, table["estimate"], "o", color=RED, mfc="white", label=average)
    ax.set_xticks(places, [f"{plain_label(name)} ({n})" for name, n in table["records"].items()])
    return legend(finish(ax, result))
