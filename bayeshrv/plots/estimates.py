"""The figure of a study: the recorded values, with the model's estimates and their intervals."""

from collections.abc import Sequence
from itertools import cycle
from math import ceil
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.dates import AutoDateLocator, DateFormatter
from matplotlib.figure import Figure

from bayeshrv.conventional.settings import UNITS
from bayeshrv.hierarchy.findings import NOT_CONVERGED, Findings, wording
from bayeshrv.hierarchy.phrases import with_unit
from bayeshrv.plots.style import (
    INK,
    RED,
    SIZE,
    colour,
    legend,
    plain_label,
    plain_log_ticks,
    prepare,
    spread_offsets,
)
from bayeshrv.regression.record import RegressionRecord

_MARKERS = "osD^v"  # so that arms can be told apart in grey
_PANEL_INCHES = (3.6, 3.1)
_LOG_AXIS_RANGE = 20
_TICK_LETTERS = 30  # in all, beyond which a panel's labels are slanted
_SERIES = (
    "Dashed lines enclose the usual range. The diamond is the latest reading, and its bar is the "
    "prediction interval from a fit without it."
)
_OUTLIER = "A dashed line is a person who changed very unlike the others, and counts for less."


def _is_wide(result: Findings) -> bool:
    own = result.records["own"]
    return result.settings["link"] == "log" and own.max() > _LOG_AXIS_RANGE * own.min()


def finish(ax: Axes, result: Findings, *, values: bool = True) -> Axes:
    """Mark a fit that did not converge. With `values`, the y axis is the outcome's."""
    if not result.diagnostics["converged"]:
        box = {"facecolor": "white", "edgecolor": RED}
        ax.text(0.5, 0.9, NOT_CONVERGED, color=RED, ha="center", transform=ax.transAxes, bbox=box)
    if not values:
        return ax
    ax.set_ylabel(with_unit(result.parameter, result.unit))
    if _is_wide(result):
        ax.set_yscale("log")
        plain_log_ticks(ax)
    return ax


def _faint(n: int) -> float:
    """The opacity at which `n` points still leave the estimates visible."""
    return float(np.clip(4 / np.sqrt(n), 0.05, 0.5))


def _style(k: int) -> dict[str, Any]:
    return {"color": colour(k), "marker": _MARKERS[k % len(_MARKERS)]}


def _with_legend(ax: Axes) -> Axes:
    return legend(ax) if ax.get_legend_handles_labels()[0] else ax


def _layout(result: Findings) -> tuple[str, pd.DataFrame]:
    """The factor along x, and each cell's `level` of it, its `arm` of the others, and its `x`."""
    levels = wording(result).levels
    if levels.columns.empty:
        levels = levels.assign(**{"": levels.index})
    along = (wording(result).within or list(levels.columns))[-1]
    arms = pd.Index([", ".join(row) for row in levels.drop(columns=along).to_numpy()])
    arm, names = arms.factorize()
    x = levels[along].factorize()[0] + 0.6 * (arm - (len(names) - 1) / 2) / len(names)
    return along, pd.DataFrame({"level": levels[along], "arm": arms, "x": x}, levels.index)


def _draw_people(ax: Axes, result: Findings, x: pd.Series, ink: str, width: float) -> None:
    """Each person's mean in the cells of `x`, joined. One person's records are shown singly."""
    records = result.records[result.records["group"].isin(x.index)]
    is_one = result.records["subject"].nunique() == 1
    people = pd.factorize(records.index if is_one else records["subject"])[0]
    jitter = spread_offsets(people.max() + 1) - 0.5
    offsets = width * (jitter + np.copysign(0.15, jitter))  # clear of the interval's bar
    points = records.assign(person=people, x=x[records["group"]].to_numpy() + offsets[people])
    points = points.groupby(["person", "x"], as_index=False)["own"].mean()
    alpha, ends = _faint(people.max() + 1), np.flatnonzero(np.diff(points["person"])) + 1
    paths = np.split(points[["x", "own"]].to_numpy(), ends)
    odd = set(people[records["p_odd"] > 0.5]) if "p_odd" in records else set()
    for style in ("solid", "dashed"):
        chosen = [path for k, path in enumerate(paths) if (k in odd) == (style == "dashed")]
        opacity = alpha / 2 if style == "solid" else 1
        ax.add_collection(LineCollection(chosen, color=ink, lw=0.6, ls=style, alpha=opacity))
    ax.scatter(points["x"], points["own"], s=9, color=ink, lw=0, alpha=alpha)


def plot_pairs(result: Findings, *, ax: Axes | None = None) -> Axes:
    """Each person's values, joined across the conditions, and each cell's estimate."""
    along, places = _layout(result)
    ax = prepare(ax, plain_label(along), "")
    for k, (arm, part) in enumerate(places.groupby("arm", sort=False)):
        cells, x = result.cells.loc[part.index], part["x"]
        _draw_people(ax, result, x, colour(k), 0.25 / places["arm"].nunique())
        ax.vlines(x, cells["lower"], cells["upper"], color=colour(k), lw=2.2, zorder=3)
        line = "-" if along in wording(result).within else ""
        style = _style(k) | {"ls": line, "mfc": "white", "mew": 1.5, "zorder": 4}
        ax.plot(x, cells["estimate"], label=plain_label(arm) or None, **style)
    ticks = [plain_label(level) for level in places["level"].unique()]
    is_crowded = len(ticks) * max(map(len, ticks)) > _TICK_LETTERS
    slant: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(ticks)), ticks, **(slant if is_crowded else {}))
    ax.set_xlim(-0.5, len(ticks) - 0.5)
    return _with_legend(finish(ax, result))


def _mark_latest(ax: Axes, result: RegressionRecord, series: dict[str, Any]) -> None:
    latest, usual = series["latest"], series["usual_range"]
    x, ink = result.records.loc[[latest["record"]], "x"], RED if latest["unusual"] else INK
    ax.vlines(x, usual["lower"], usual["upper"], color=ink, lw=1)
    label = "latest: unusual" if latest["unusual"] else "latest"
    ax.plot(x, [latest["value"]], "D", color=ink, label=label, zorder=5)


def _plot_curve(result: RegressionRecord, ax: Axes | None) -> Axes:
    name, records = result.settings["x"], result.records
    ax = prepare(ax, plain_label(with_unit(name, UNITS.get(name, ""))), "")
    curves = dict(list(result.curve.groupby("group")))
    for k, cell in enumerate(cell for cell in wording(result).levels.index if cell in curves):
        curve, own, ink = curves[cell], records[records["group"] == cell], colour(k)
        alpha = 0.9 if result.series else _faint(len(records)) + 0.15
        ax.scatter(own["x"], own["own"], s=12, lw=0, alpha=alpha, **_style(k))
        label = plain_label(cell) if len(curves) > 1 else "trend" if result.series else None
        ax.plot(curve["x"], curve["estimate"], color=ink, lw=2, label=label)
        ax.fill_between(curve["x"], curve["lower"], curve["upper"], color=ink, alpha=0.2, lw=0)
        if "new_lower" in curve:
            ends, label = curve[["new_lower", "new_upper"]], None if k else "usual range"
            ax.plot(curve["x"], ends, "--", color=ink, lw=0.8)[0].set_label(label)
    if result.series:
        _mark_latest(ax, result, result.series)
    if pd.api.types.is_datetime64_any_dtype(records["x"]):
        ax.xaxis.set_major_locator(AutoDateLocator(minticks=3, maxticks=7))
        ax.xaxis.set_major_formatter(DateFormatter("%d %b\n%Y"))
    return _with_legend(finish(ax, result))


def _has_curve(result: Findings) -> bool:
    """Whether the question is about a continuous predictor, and not just adjusted for one."""
    if not isinstance(result, RegressionRecord) or result.curve.empty:
        return False
    asked = result.effects["predictors"].iloc[0] if len(result.effects) else ()
    return bool(result.series) or len(result.cells) == 1 or result.settings["x"] in asked


def plot_estimates(result: Findings, *, ax: Axes | None = None) -> Axes:
    """The figure of `groups` or `regress`: estimates by cell, or along a continuous predictor."""
    if isinstance(result, RegressionRecord) and _has_curve(result):
        return _plot_curve(result, ax)
    return plot_pairs(result, ax=ax)


def caption(results: Sequence[Findings]) -> str:
    """What `panels` shows, for the figure's legend."""
    averages = dict.fromkeys(f"{wording(one).scale.average}s" for one in results)
    prob = wording(results[0]).prob
    fitted = f"the model's {' or '.join(averages)}, with {prob} credible intervals."
    said = []
    for one in results:
        if _has_curve(one):
            said.append(f"Points are recordings. Lines and bands are {fitted}")
            said.append(_SERIES if getattr(one, "series", None) else "")
            continue
        people = "people, joined by thin lines" if wording(one).within else "people"
        points = people if one.records["subject"].nunique() > 1 else "recordings"
        said.append(f"Points are {points}. Open symbols and bars are {fitted}")
        said.append(_OUTLIER if "p_odd" in one.records and one.records["p_odd"].max() > 0.5 else "")
    said.append(
        "Widely spread values have a logarithmic axis." if any(map(_is_wide, results)) else ""
    )
    return " ".join(filter(None, dict.fromkeys(said)))


def panels(results: Sequence[Findings]) -> Figure:
    """A lettered panel for each outcome."""
    columns = 2 if len(results) == 4 else min(len(results), 3)
    rows = ceil(len(results) / columns)
    size = np.multiply(_PANEL_INCHES, (columns, rows)) if len(results) > 1 else SIZE
    figure = Figure(figsize=tuple(size), layout="constrained")
    for k, (result, letter) in enumerate(zip(results, cycle(ascii_uppercase))):
        ax = plot_estimates(result, ax=figure.add_subplot(rows, columns, k + 1))
        if len(results) > 1:
            ax.text(-0.2, 1.03, letter, transform=ax.transAxes, weight="bold", size="large")
    return figure
