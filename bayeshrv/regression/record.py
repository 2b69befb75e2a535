"""The tables of a regression, and what they say in words."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from bayeshrv.hierarchy.findings import Findings, Wording, plain, wording
from bayeshrv.hierarchy.phrases import chance, interval, rounded, side, usual_name


def _start(series: dict[str, Any]) -> str:
    """A date, or a number with its column, such as "week 1"."""
    is_date = "-" in series["first"][1:]
    return series["first"] if is_date else f"{series['time']} {series['first']}"


@dataclass(frozen=True, eq=False, repr=False)
class RegressionRecord(Findings):
    """What a regression leaves behind; `bayeshrv.Regression` explains the fields."""

    formula: str
    parameter: str
    unit: str
    terms: pd.DataFrame
    effects: pd.DataFrame
    cells: pd.DataFrame
    curve: pd.DataFrame
    components: pd.DataFrame
    series: dict[str, Any] | None
    records: pd.DataFrame
    check: pd.DataFrame
    loo: dict[str, Any] | None
    diagnostics: dict[str, Any]
    tree: xr.DataTree
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    _open_model: Any = field(default=None, kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        """The regression as JSON-ready values, with None for what is not a finite number."""
        return {
            "formula": self.formula,
            "terms": plain(self.terms),
            "components": plain(self.components),
            "curve": plain(self.curve, "records"),
            "series": self.series,
        } | super().to_dict()


def right_side(result: RegressionRecord) -> str:
    return result.formula.partition("~")[2].strip()


@wording.register(RegressionRecord)
class RegressionWording(Wording[RegressionRecord]):
    def _level(self, predictor: str, level: str) -> str:
        """A number, or a code such as "M" or "yes", says nothing without its predictor."""
        is_plain = predictor in self.references() and len(level) > 3 and level[0].isalpha()
        return level if is_plain else f"{usual_name(predictor, in_sentence=True)} {level}"

    def _trend(self, series: dict[str, Any], slopes: pd.DataFrame) -> str:
        change = series["change"]
        verdict = {"above": "clearly rose", "below": "clearly fell", "": "did not clearly change"}
        rates = "".join(
            f", or {interval(row)} {row['compared'][0][0]}"
            for _, row in slopes.iterrows()
            if not row["compared"][0][1]
        )
        return (
            f"From {_start(series)} to {series['last']}, {self.name} "
            f"{verdict[side(change)]}: the {change['estimand']} is {self._value(change)}{rates}."
        )

    def _latest(self, series: dict[str, Any]) -> list[str]:
        latest, usual = series["latest"], series["usual_range"]
        unit = self.result.unit and f" {self.result.unit}"
        low, high, value = (
            rounded(x, self.places) for x in (usual["lower"], usual["upper"], latest["value"])
        )
        p, way = min((latest["p_below"], "low"), (1 - latest["p_below"], "high"))
        verdict = f"unusually {way}" if latest["unusual"] else "not unusual"
        return [
            f"The usual range is now {low} to {high}{unit}. That is the {self.prob} prediction "
            "interval for the latest reading, from a fit without it.",
            f"The latest reading, {value}{unit} ({latest['record']}), is {verdict}: the "
            f"probability of one at least as {way} is {chance(p)}.",
        ]

    def answers(self) -> list[str]:
        if not (series := self.result.series):
            return super().answers()
        leading = self.leading
        is_trend = [names == (series["time"],) for names in leading["predictors"]]
        trend = leading.loc[is_trend] if series["change"] else leading[:0]
        when = f" ({_start(series)})" if series["change"] else ", taken as constant,"
        said = [
            f"The baseline of {self.name}{when} is {self._value(series['baseline'])}.",
            *([self._trend(series, trend)] if series["change"] else []),
            *self._latest(series),
        ]
        return [*map(self._cautioned, said), *self._say(leading.drop(trend.index))]

    def _loo_sentence(self, loo: dict[str, Any]) -> str:
        return (
            f"The leave-one-subject-out elpd is {loo['elpd']:.1f} (standard error "
            f"{loo['se']:.1f}), by which formulas can be compared."
        )

    def details(self) -> dict[str, pd.DataFrame]:
        scale = "" if (link := self.settings["link"]) == "identity" else f", on the {link} scale"
        return {
            f"Coefficients{scale}": self.result.terms,
            f"Variance components{scale}": self.result.components,
        }
