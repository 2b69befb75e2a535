"""What the results of `groups` and `regress` share: `Findings` has the tables, `Wording` the words.

Every sentence, table and figure of either result comes from its `cells` and `effects`.
"""

import json
from collections.abc import Sequence
from functools import cached_property, singledispatch
from html import escape
from typing import Any

import pandas as pd
import xarray as xr

from bayeshrv._wording import listed
from bayeshrv.hierarchy.phrases import (
    SCALES,
    Estimands,
    chance,
    decimals,
    interval,
    rounded,
    side,
    usual_name,
)

NOT_CONVERGED = "The fit did not converge"
_SLOPES = {
    "above": "is clearly positive",
    "below": "is clearly negative",
    "": "cannot be told apart from zero",
}


def observed_cells(records: pd.DataFrame) -> pd.DataFrame:
    """Each cell's numbers of `subjects` and `records`, and the observed `mean` and `sd`.

    These are of people's means, so that everyone counts once. For one person they are of records.
    """
    values = records.set_index("group")["own"]
    if records["subject"].nunique() > 1:
        values = records.groupby(["group", "subject"], sort=False, observed=True)["own"].mean()
    cells, observed = (x.groupby("group", sort=False, observed=True) for x in (records, values))
    counts = cells["subject"].agg(subjects="nunique", records="size")
    return counts.assign(mean=observed.mean(), sd=observed.std())


def plain(table: pd.DataFrame, orient: Any = "index") -> Any:
    """JSON-ready values, with None for what is not a finite number."""
    return json.loads(table.to_json(orient=orient, double_precision=15, date_format="iso"))


class Findings:
    """The base of both records; `bayeshrv.Regression` explains the fields."""

    parameter: str
    unit: str
    cells: pd.DataFrame
    effects: pd.DataFrame
    records: pd.DataFrame
    check: pd.DataFrame
    loo: dict[str, Any] | None
    diagnostics: dict[str, Any]
    tree: xr.DataTree
    settings: dict[str, Any]
    warnings: tuple[str, ...]

    @property
    def sentences(self) -> tuple[str, ...]:
        """The findings in words, and then the checks."""
        words = wording(self)
        return (*words.findings(), *words.checks())

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON-ready values, with None for what is not a finite number."""
        return {
            "parameter": self.parameter,
            "unit": self.unit,
            "model": self.settings["model"],
            "clock": self.settings["clock"],
            **{key: plain(getattr(self, key)) for key in ("effects", "cells", "records")},
            "check": plain(self.check, "records"),
            "loo": self.loo,
            "diagnostics": self.diagnostics,
            "settings": self.settings,
            "sentences": list(self.sentences),
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        return wording(self).text(with_warnings=True)

    def _repr_html_(self) -> str:
        return wording(self).html()


@singledispatch
def wording(result: Findings) -> "Wording[Any]":
    """The `Wording` of a result. Each kind of record registers its own."""
    raise NotImplementedError


class Wording[T: Findings]:
    """How a result is named, ordered and put into sentences, for text, pages and figures."""

    def __init__(self, result: T) -> None:
        self.result, self.settings = result, result.settings

    def _cell_levels(self) -> dict[str, list[str]]:
        return self.settings["levels"]

    def references(self) -> dict[str, str]:
        """Each factor's reference level."""
        return self.settings["reference"]

    def _loo_sentence(self, loo: dict[str, Any]) -> str:
        raise NotImplementedError

    def details(self) -> dict[str, pd.DataFrame]:
        """Further tables of estimates and intervals, by their captions."""
        raise NotImplementedError

    @property
    def name(self) -> str:
        return usual_name(self.result.parameter, in_sentence=True)

    @property
    def is_tobit(self) -> bool:
        """Whether effects are those of a latent variable, which is censored at the bounds."""
        return bool(self.settings.get("censored"))

    @property
    def scale(self) -> Estimands:
        scale = SCALES[self.settings["link"]]
        return scale._replace(average="median") if self.is_tobit else scale

    @property
    def prob(self) -> str:
        return f"{100 * self.settings['prob']:g} %"

    @cached_property
    def levels(self) -> pd.DataFrame:
        """Each cell's level of each factor, sorted by factor, with the reference levels first."""
        known, by = self._cell_levels(), self.settings["by"]
        rows = {cell: known[cell] if by else [] for cell in self.result.cells.index}
        orders = [
            list(dict.fromkeys([self.references()[factor], *(row[k] for row in rows.values())]))
            for k, factor in enumerate(by)
        ]
        cells = sorted(rows, key=lambda cell: list(map(list.index, orders, rows[cell])))
        return pd.DataFrame([rows[cell] for cell in cells], cells, by)

    @cached_property
    def within(self) -> list[str]:
        """The factors that vary within a person."""
        levels = self.levels.loc[self.result.records["group"]]
        counts = levels.groupby(self.result.records["subject"].to_numpy()).nunique()
        return [factor for factor in levels.columns if counts[factor].max() > 1]

    @property
    def leading(self) -> pd.DataFrame:
        """The effects that no interaction contains. They answer the study's question."""
        terms = [set(names) for names in self.result.effects["predictors"]]
        return self.result.effects.loc[[not any(one < other for other in terms) for one in terms]]

    @property
    def places(self) -> int:
        """The decimal places of all values in the outcome's unit."""
        return decimals((self.result.cells["upper"] - self.result.cells["lower"]).median() / 2)

    def _value(self, row: Any) -> str:
        """An estimate with its interval. A ratio has no unit."""
        if "null" not in row:
            return interval(row, self.places, self.result.unit, f"{self.prob} interval")
        unit = (
            ""
            if row["null"]
            else "percentage points"
            if self.result.unit == "%"
            else self.result.unit
        )
        return interval(row, None, unit, f"{self.prob} interval")

    def _level(self, predictor: str, level: str) -> str:
        """A level as a sentence names it."""
        return level

    def _claim(self, name: str, row: pd.Series) -> str:
        """The verdict on one effect, as a clause."""
        verdict = f"is clearly {side(row)}" if side(row) else "cannot be told apart from"
        # The slope, or else the change within people, is what an interaction compares.
        *outer, (predictor, (level, base)) = sorted(
            zip(row["predictors"], row["compared"], strict=True),
            key=lambda pair: (not pair[1][1], pair[0] in self.within),
        )
        new, old = self._level(predictor, level), self._level(predictor, base)
        slope = f"the slope on {usual_name(predictor, in_sentence=True)}"
        if not outer and not base:
            return f"{slope} {_SLOPES[side(row)]}"
        if not outer:
            held = name.removesuffix(f": {level} vs {base}")
            return f"{new} {verdict} {old}{f' within {held}' if held != name else ''}"
        if len(outer) > 1 or not outer[0][1][1]:
            return f"the interaction ({name}) {verdict} {row['null']:g}"
        what = f"the change from {old} to {new}" if predictor in self.within else f"{new} vs {old}"
        first, second = (self._level(outer[0][0], one) for one in outer[0][1])
        return f"{what if base else slope} in {first} {verdict} that in {second}"

    def _effect_sentence(self, name: str, row: pd.Series) -> str:
        per = "".join(dict.fromkeys(f" {level}" for level, base in row["compared"] if not base))
        p, way = max((row["p_above"], "above"), (1 - row["p_above"], "below"))
        what = "ratio of geometric means" if row["estimand"] == "ratio" else row["estimand"]
        return (
            f"In {self.name}, {self._claim(name, row)}: the {what}{per} is "
            f"{self._value(row)}. The probability is {chance(p)} that it lies {way} "
            f"{row['null']:g}."
        )

    def _cautioned(self, sentence: str) -> str:
        """Each finding carries the caution, because each may be quoted alone."""
        if self.result.diagnostics["converged"]:
            return sentence
        return f"{NOT_CONVERGED}, so do not rely on this. {sentence}"

    def _say(self, effects: pd.DataFrame) -> list[str]:
        return [self._cautioned(self._effect_sentence(str(k), r)) for k, r in effects.iterrows()]

    def _means(self) -> str:
        clock = ", on the ideal clock" if self.settings["clock"] == "ideal" else ""
        by, cells = (
            listed(self.settings["by"] or [""]),
            self.result.cells.loc[self.levels.index],
        )
        values = [
            f"{f'{cell}, ' if by else ''}{self._value(row)}" for cell, row in cells.iterrows()
        ]
        what = f"The {self.scale.average} of {self.name}{by and ' by ' + by}{clock}"
        return self._cautioned(f"{what}: {'; '.join(values)}.")

    def answers(self) -> list[str]:
        """A sentence for each leading effect, or else the means."""
        return self._say(self.leading) or [self._means()]

    def findings(self) -> list[str]:
        """The answers, the means, and the other effects."""
        rest = self._say(self.result.effects.drop(self.leading.index))
        return list(dict.fromkeys([*self.answers(), self._means(), *rest]))

    def checks(self) -> list[str]:
        check = self.result.check
        missed = check[~check["inside"]]
        where = (" of " + missed["group"]).replace(" of all", "")
        names = ", ".join(missed["statistic"] + where)
        entry = "its counts (--joint)" if self.settings["joint"] else "its own estimate and error"
        return [
            *([self._loo_sentence(self.result.loo)] if self.result.loo else []),
            f"Each record entered through {entry}.",
            f"In the predictive check, {len(missed)} of {len(check)} statistics lie outside "
            f"their range{names and ': ' + names}.",
        ]

    def _shown_cells(self) -> pd.DataFrame:
        cells, places = self.result.cells.loc[self.levels.index], self.places
        return cells[["subjects", "records"]].assign(
            **{key: [rounded(value, places) for value in cells[key]] for key in ("mean", "sd")},
            **{
                f"{self.scale.average} ({self.prob} interval)": [
                    interval(row, places) for _, row in cells.iterrows()
                ]
            },
        )

    def shown(self, table: pd.DataFrame) -> pd.DataFrame:
        """Any table of estimates, with each interval as rounded text."""
        values = [interval(row) for _, row in table.iterrows()]
        return table.filter(["estimand"]).assign(**{f"estimate ({self.prob} interval)": values})

    def _tables(self) -> dict[str, pd.DataFrame]:
        name, unit = usual_name(self.result.parameter), self.result.unit
        tables = {
            "Effects": self.shown(self.result.effects),
            f"{name} in {unit}" if unit else name: self._shown_cells(),
            **{caption: self.shown(table) for caption, table in self.details().items()},
        }
        return {key: table.rename_axis(None) for key, table in tables.items() if len(table)}

    def _cautions(self) -> list[str]:
        return [f"Warning: {warning}" for warning in self.result.warnings]

    def text(self, *, with_warnings: bool = False) -> str:
        ending = self._cautions() if with_warnings else []
        tables = [f"{caption}\n{table.to_string()}" for caption, table in self._tables().items()]
        return "\n\n".join(
            ["\n".join(self.answers()), *tables, "\n".join([*self.checks(), *ending])]
        )

    def html(self) -> str:
        def said(lines: Sequence[str]) -> str:
            return "".join(f"<p>{escape(line)}</p>" for line in lines)

        tables = [said([caption]) + table.to_html() for caption, table in self._tables().items()]
        return said(self.answers()) + "".join(tables) + said([*self.checks(), *self._cautions()])
