"""What the results of `groups` and `regress` have in common: cells, effects and their sentences.

Every sentence, table and figure of either result comes from `cells` and `effects`.
"""

import json
from collections.abc import Sequence
from functools import cached_property
from html import escape
from typing import Any

import pandas as pd
import xarray as xr

from bayeshrv._wording import listed
from bayeshrv.hierarchy.phrases import (
    SCALES,
    Scale,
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

    def _cell_levels(self) -> dict[str, list[str]]:
        return self.settings["levels"]

    def _references(self) -> dict[str, str]:
        return self.settings["reference"]

    def _loo_sentence(self, loo: dict[str, Any]) -> str:
        raise NotImplementedError

    def _details(self) -> dict[str, pd.DataFrame]:
        """Further tables of estimates and intervals, by their captions."""
        raise NotImplementedError

    @property
    def _name(self) -> str:
        return usual_name(self.parameter, in_sentence=True)

    @property
    def _is_tobit(self) -> bool:
        """Whether effects are those of a latent variable, which is censored at the bounds."""
        return bool(self.settings.get("censored"))

    @property
    def _scale(self) -> Scale:
        scale = SCALES[self.settings["link"]]
        return scale._replace(average="median") if self._is_tobit else scale

    @property
    def _prob(self) -> str:
        return f"{100 * self.settings['prob']:g} %"

    @cached_property
    def _levels(self) -> pd.DataFrame:
        """Each cell's level of each factor, sorted by factor, with the reference levels first."""
        known, by = self._cell_levels(), self.settings["by"]
        rows = {cell: known[cell] if by else [] for cell in self.cells.index}
        orders = [
            list(dict.fromkeys([self._references()[factor], *(row[k] for row in rows.values())]))
            for k, factor in enumerate(by)
        ]
        cells = sorted(rows, key=lambda cell: list(map(list.index, orders, rows[cell])))
        return pd.DataFrame([rows[cell] for cell in cells], cells, by)

    @cached_property
    def _within(self) -> list[str]:
        """The factors that vary within a person."""
        levels = self._levels.loc[self.records["group"]]
        counts = levels.groupby(self.records["subject"].to_numpy()).nunique()
        return [factor for factor in levels.columns if counts[factor].max() > 1]

    @property
    def _leading(self) -> pd.DataFrame:
        """The effects that no interaction contains. They answer the study's question."""
        terms = [set(names) for names in self.effects["predictors"]]
        return self.effects.loc[[not any(one < other for other in terms) for one in terms]]

    @property
    def _decimals(self) -> int:
        """For all values in the outcome's unit."""
        return decimals((self.cells["upper"] - self.cells["lower"]).median() / 2)

    def _value(self, row: Any) -> str:
        """An estimate with its interval. A ratio has no unit."""
        if "null" not in row:
            return interval(row, self._decimals, self.unit, f"{self._prob} interval")
        unit = "" if row["null"] else "percentage points" if self.unit == "%" else self.unit
        return interval(row, None, unit, f"{self._prob} interval")

    def _level(self, predictor: str, level: str) -> str:
        """A level as a sentence names it."""
        return level

    def _claim(self, name: str, row: pd.Series) -> str:
        """The verdict on one effect, as a clause."""
        verdict = f"is clearly {side(row)}" if side(row) else "cannot be told apart from"
        # The slope, or else the change within people, is what an interaction compares.
        *outer, (predictor, (level, base)) = sorted(
            zip(row["predictors"], row["compared"], strict=True),
            key=lambda pair: (not pair[1][1], pair[0] in self._within),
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
        what = f"the change from {old} to {new}" if predictor in self._within else f"{new} vs {old}"
        first, second = (self._level(outer[0][0], one) for one in outer[0][1])
        return f"{what if base else slope} in {first} {verdict} that in {second}"

    def _effect_sentence(self, name: str, row: pd.Series) -> str:
        per = "".join(dict.fromkeys(f" {level}" for level, base in row["compared"] if not base))
        p, way = max((row["p_above"], "above"), (1 - row["p_above"], "below"))
        what = "ratio of geometric means" if row["estimand"] == "ratio" else row["estimand"]
        return (
            f"In {self._name}, {self._claim(name, row)}: the {what}{per} is "
            f"{self._value(row)}. The probability is {chance(p)} that it lies {way} "
            f"{row['null']:g}."
        )

    def _cautioned(self, sentence: str) -> str:
        """Each finding carries the caution, because each may be quoted alone."""
        if self.diagnostics["converged"]:
            return sentence
        return f"{NOT_CONVERGED}, so do not rely on this. {sentence}"

    def _say(self, effects: pd.DataFrame) -> list[str]:
        return [self._cautioned(self._effect_sentence(str(k), r)) for k, r in effects.iterrows()]

    def _means(self) -> str:
        clock = ", on the ideal clock" if self.settings["clock"] == "ideal" else ""
        by, cells = listed(self.settings["by"] or [""]), self.cells.loc[self._levels.index]
        values = [
            f"{f'{cell}, ' if by else ''}{self._value(row)}" for cell, row in cells.iterrows()
        ]
        what = f"The {self._scale.average} of {self._name}{by and ' by ' + by}{clock}"
        return self._cautioned(f"{what}: {'; '.join(values)}.")

    def _answers(self) -> list[str]:
        return self._say(self._leading) or [self._means()]

    def _findings(self) -> list[str]:
        rest = self._say(self.effects.drop(self._leading.index))
        return list(dict.fromkeys([*self._answers(), self._means(), *rest]))

    def _checks(self) -> list[str]:
        missed = self.check[~self.check["inside"]]
        where = (" of " + missed["group"]).replace(" of all", "")
        names = ", ".join(missed["statistic"] + where)
        entry = "its counts (--joint)" if self.settings["joint"] else "its own estimate and error"
        return [
            *([self._loo_sentence(self.loo)] if self.loo else []),
            f"Each record entered through {entry}.",
            f"In the predictive check, {len(missed)} of {len(self.check)} statistics lie outside "
            f"their range{names and ': ' + names}.",
        ]

    @property
    def sentences(self) -> tuple[str, ...]:
        """The findings in words, and then the checks."""
        return (*self._findings(), *self._checks())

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

    def _shown_cells(self) -> pd.DataFrame:
        cells, places = self.cells.loc[self._levels.index], self._decimals
        return cells[["subjects", "records"]].assign(
            **{key: [rounded(value, places) for value in cells[key]] for key in ("mean", "sd")},
            **{
                f"{self._scale.average} ({self._prob} interval)": [
                    interval(row, places) for _, row in cells.iterrows()
                ]
            },
        )

    def _shown(self, table: pd.DataFrame) -> pd.DataFrame:
        """Any table of estimates, with each interval as rounded text."""
        values = [interval(row) for _, row in table.iterrows()]
        return table.filter(["estimand"]).assign(**{f"estimate ({self._prob} interval)": values})

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "Effects": self._shown(self.effects),
            f"{usual_name(self.parameter)}{self.unit and ' in ' + self.unit}": self._shown_cells(),
            **{caption: self._shown(table) for caption, table in self._details().items()},
        }
        return {key: table.rename_axis(None) for key, table in tables.items() if len(table)}

    def _cautions(self) -> list[str]:
        return [f"Warning: {warning}" for warning in self.warnings]

    def _text(self, ending: Sequence[str] = ()) -> str:
        tables = [f"{caption}\n{table.to_string()}" for caption, table in self._tables().items()]
        return "\n\n".join(
            ["\n".join(self._answers()), *tables, "\n".join([*self._checks(), *ending])]
        )

    def __repr__(self) -> str:
        return self._text(self._cautions())

    def _repr_html_(self) -> str:
        def said(lines: Sequence[str]) -> str:
            return "".join(f"<p>{escape(line)}</p>" for line in lines)

        tables = [said([caption]) + table.to_html() for caption, table in self._tables().items()]
        return said(self._answers()) + "".join(tables) + said([*self._checks(), *self._cautions()])
