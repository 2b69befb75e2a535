"""What a regression is asked, and its answers as predictions averaged over the other predictors.

Let m(setting) be the mean row of the design matrix if every record had that setting of some
predictors (marginal standardisation). On the link scale, an effect is (m(high) - m(low)) . beta,
and an interaction the difference of two such. So it does not depend on how the formula codes its
terms. A linear predictor's effect is per unit, and a spline's is between its quartiles, or
its extremes if those coincide.
"""

from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from bayeshrv.hierarchy.assessment import intervals
from bayeshrv.hierarchy.evidence import Evidence
from bayeshrv.hierarchy.links import Link
from bayeshrv.hierarchy.phrases import SCALES
from bayeshrv.regression.design import RegressionDesign
from bayeshrv.regression.formula import Matrix

ALL = "all"
_COLUMNS = ["term", "cell", "predictors", "compared"]


@dataclass(frozen=True)
class Step:
    """A predictor moves from `low` to `high`, and the result is divided by `length`."""

    high: Any
    low: Any
    words: tuple[str, str]
    length: float = 1.0


@dataclass(frozen=True)
class Questions:
    """`terms` holds the predictors of each term that no interaction contains, highest order first.

    The cells are those of the first such term that has categories, and `x` is its first continuous
    predictor.
    """

    fixed: Matrix
    terms: list[tuple[str, ...]]
    by: list[str]
    x: str | None

    @classmethod
    def of(cls, fixed: Matrix) -> "Questions":
        sets: dict[frozenset[str], tuple[str, ...]] = {}
        for term in fixed.terms:
            names = tuple(dict.fromkeys(name for name, _ in term))
            sets.setdefault(frozenset(names), names)
        terms = [names for own, names in sets.items() if not any(own < other for other in sets)]
        terms.sort(key=len, reverse=True)
        factors = ([k for k in names if fixed.frame[k].dtype != float] for names in terms)
        numbers = (k for names in terms[:1] for k in names if fixed.frame[k].dtype == float)
        return cls(fixed, terms, next(filter(None, factors), []), next(numbers, None))

    @property
    def cell(self) -> pd.Series:
        """Each record's."""
        frame = self.fixed.frame
        return pd.Series([", ".join(row) or ALL for row in frame[self.by].to_numpy()], frame.index)

    @property
    def levels(self) -> dict[str, dict[str, str]]:
        """Each cell's level of each factor, with the references first."""
        rows = self.fixed.frame[self.by].drop_duplicates().sort_values(self.by).to_dict("records")
        return {", ".join(row.values()) or ALL: row for row in rows or [{}]}


def _steps(name: str, fixed: Matrix, first_date: pd.Timestamp | None) -> list[Step]:
    values = fixed.frame[name]
    if values.dtype != float:
        base, *others = values.cat.categories
        return [Step(level, base, (level, base)) for level in others]
    low, high = values.min(), values.max()
    if all(is_linear for term in fixed.terms for one, is_linear in term if one == name):
        return [Step(high, low, ("per unit" if first_date is None else "per day", ""), high - low)]
    if len(quartiles := values.quantile([0.25, 0.75], "nearest").unique()) == 2:
        low, high = quartiles
    if first_date is None:
        return [Step(high, low, (f"{high:.4g}", f"{low:.4g}"))]
    dates = [f"{first_date + pd.Timedelta(days=days):%Y-%m-%d}" for days in (high, low)]
    return [Step(high, low, (dates[0], dates[1]))]


def _weights(fixed: Matrix, steps: dict[str, Step], held: dict[str, str]) -> np.ndarray:
    """The difference along each step in turn, so that two give a difference in differences."""
    corners = product(*((step.high, step.low) for step in steps.values()))
    signs = np.prod(list(product((1, -1), repeat=len(steps))), axis=1)
    means = fixed.at([held | dict(zip(steps, corner, strict=True)) for corner in corners])
    return signs @ means / prod(step.length for step in steps.values())


def _title(steps: dict[str, Step], by: list[str]) -> str:
    words = {name: " vs ".join(filter(None, step.words)) for name, step in steps.items()}
    return ", ".join(text if name in by else f"{name}, {text}" for name, text in words.items())


def contrasts(
    questions: Questions, first_dates: dict[str, pd.Timestamp]
) -> tuple[pd.DataFrame, np.ndarray]:
    """The description of each effect, and its weights on the fixed effects.

    An interaction of two factors is followed by its simple effects, such as each arm's own change.
    """
    fixed, by, rows, weights = questions.fixed, questions.by, {}, []
    wanted: list[tuple[tuple[str, ...], dict[str, str]]] = [(one, {}) for one in questions.terms]
    if len(by) == 2 and tuple(by) in questions.terms:
        wanted += [((by[1],), {by[0]: level}) for level in fixed.frame[by[0]].cat.categories]
    for names, held in wanted:
        for each in product(*(_steps(name, fixed, first_dates.get(name)) for name in names)):
            steps = dict(zip(names, each, strict=True))
            weights.append(_weights(fixed, steps, held))
            cell = ", ".join(step.high for step in each) if [*names] == by else ""
            title = ": ".join([*held.values(), _title(steps, by)])
            title = f"{':'.join(names)}, {title}" if title in rows else title
            rows[title] = [":".join(names), cell, names, tuple(step.words for step in each)]
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="effect", dtype=str), _COLUMNS)
    return table, np.reshape(weights, (-1, len(fixed.names)))


def on_natural_scale(
    draws: np.ndarray, index: pd.Index, link: Link, levels: list[float], is_interaction: Any = False
) -> pd.DataFrame:
    """Link-scale contrasts (draw, contrast) as ratios or differences."""
    table, is_ratio = intervals(draws, index, levels), link.name != "identity"
    with np.errstate(over="ignore"):
        table = np.exp(table) if is_ratio else table
    names = SCALES[link.name]
    table.insert(
        0, "estimand", np.where(is_interaction, names.interaction, names.contrast).tolist()
    )
    return table.assign(null=float(is_ratio), p_above=(draws > 0).mean(axis=0))


@dataclass(frozen=True)
class Problem:
    """`records` has each record's subject and cell (`group`), and its `own` estimate.

    `time` orders a subject's records, if their residuals are autocorrelated. `first_dates` holds
    the origin of each column that counts days.
    """

    records: pd.DataFrame
    evidence: Evidence
    design: RegressionDesign
    questions: Questions
    time: pd.Series | None
    first_dates: dict[str, pd.Timestamp]

    def shown(self, name: str, values: Any) -> Any:
        """A column's values as the manifest has them."""
        if name not in self.first_dates:
            return values
        return self.first_dates[name] + pd.to_timedelta(values, unit="D").round("s")
