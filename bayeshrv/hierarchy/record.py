"""The tables of a hierarchical comparison, and what they say in words."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd
import xarray as xr


def _side(low: float, high: float) -> int:
    """1 or -1 for an interval that lies above or below zero, and 0 for one that holds it."""
    return int(low > 0) - int(high < 0)


@dataclass(frozen=True, eq=False, repr=False)
class GroupRecord:
    """What the model of groups leaves behind; `bayeshrv.GroupComparison` explains the fields."""

    parameter: str
    unit: str
    reference: str
    groups: pd.DataFrame
    contrasts: pd.DataFrame
    covariates: pd.DataFrame
    records: pd.DataFrame
    check: pd.DataFrame
    loo: dict[str, Any] | None
    diagnostics: dict[str, Any]
    tree: xr.DataTree
    settings: dict[str, Any]
    warnings: tuple[str, ...]

    def _span(self, row: pd.Series) -> str:
        return (
            f"{row['estimate']:#.3g}{self.unit and ' ' + self.unit} "
            f"({100 * self.settings['prob']:g} % interval {row['lower']:#.3g} to "
            f"{row['upper']:#.3g})"
        )

    def _ratio(self, row: pd.Series) -> str:
        return f"{row['ratio']:#.3g} ({row['ratio_lower']:#.3g} to {row['ratio_upper']:#.3g})"

    def _paired_sentence(self, cells: list[str], row: pd.Series) -> str:
        """Where people differ by factors, a change within them is judged by its ratio."""
        has_ratio = "ratio" in row
        by_ratio = has_ratio and self.settings["link"] == "log"
        low, high = row[["ratio_lower", "ratio_upper"]] - 1 if by_ratio else row[["lower", "upper"]]
        side = "above" if (row["ratio"] > 1 if by_ratio else row["estimate"] > 0) else "below"
        verdict = f"is clearly {side}" if _side(low, high) else "cannot be told apart from"
        paired = f"The comparison is paired, on {row['pairs']:.0f} people."
        if _side(low, high) != _side(row["lower"], row["upper"]):
            paired += (
                " The verdict is the ratio's. The means say otherwise, because people with high "
                "values weigh most in them."
            )
        if len(cells) == 4:
            ratio = f"the ratio of their ratios is {self._ratio(row)}, and " if has_ratio else ""
            return (
                f"In {self.parameter}, the {'relative ' * by_ratio}change from ({cells[1]}) to "
                f"({cells[0]}) {verdict} that from ({cells[3]}) to ({cells[2]}): {ratio}the "
                f"absolute changes differ by {self._span(row)}. {paired}"
            )
        ratio = f"the ratio is {self._ratio(row)}, and " if has_ratio else ""
        return (
            f"In {self.parameter}, {cells[0]} {verdict} {cells[1]}: {ratio}the means differ by "
            f"{self._span(row)}. {paired} It is expected to be {side} in "
            f"{100 * min(row['same_way'], 0.99):.0f} % of people."
        )

    def _contrast_sentence(self, name: str, row: pd.Series) -> str:
        def chance(p: float) -> str:
            return "over 99 %" if p > 0.99 else "under 1 %" if p < 0.01 else f"{100 * p:.0f} %"

        cells = self.settings["compared"][name]
        if len(cells) == 2 and len(self.settings["by"]) == 2:
            cells = [f"({cell})" for cell in cells]
        if row.get("pairs"):
            return self._paired_sentence(cells, row)
        if len(cells) == 4:
            cells = [f"({cells[k]}) minus ({cells[k + 1]})" for k in (0, 2)]
        side, p = max(("above", row["p_above"]), ("below", row["p_below"]), key=lambda x: x[1])
        clear = row["lower"] > 0 or row["upper"] < 0
        verdict = f"is clearly {side}" if clear else "cannot be told apart from"
        return (
            f"In {self.parameter}, {cells[0]} {verdict} {cells[1]}: the difference is "
            f"{self._span(row)}. The probability is {chance(p)} that it lies {side}, and "
            f"{chance(row['p_negligible'])} that the difference is negligible (within "
            f"±{self.settings['negligible']:.2g})."
        )

    def _loo_sentence(self, loo: dict[str, Any]) -> str:
        if loo["elpd_diff"] > max(2 * loo["se_diff"], 4):
            verdict = "clearly helps"
        else:
            verdict = "does not help" if loo["elpd_diff"] <= 0 else "does not clearly help"
        return (
            f"Knowing the group {verdict} to predict a new subject's {self.parameter} "
            f"(leave-one-subject-out gain {loo['elpd_diff']:.1f}, standard error "
            f"{loo['se_diff']:.1f})."
        )

    @property
    def sentences(self) -> tuple[str, ...]:
        means = "; ".join(f"{name}, {self._span(row)}" for name, row in self.groups.iterrows())
        missed = self.check[~self.check["inside"]]
        listed = ", ".join(missed["statistic"] + " of " + missed["group"])
        entry = "its counts (--joint)" if self.settings["joint"] else "its own estimate and error"
        clock = ", on the ideal clock" if self.settings["clock"] == "ideal" else ""
        return (
            f"The mean of {self.parameter} by group{clock}: {means}.",
            *(self._contrast_sentence(str(name), row) for name, row in self.contrasts.iterrows()),
            *([self._loo_sentence(self.loo)] if self.loo else []),
            f"Each record entered through {entry}.",
            f"In the predictive check, {len(missed)} of {len(self.check)} statistics lie outside "
            f"their range{listed and ': ' + listed}.",
        )

    def to_dict(self) -> dict[str, Any]:
        """The comparison as JSON-ready values, with None for what is not a finite number."""

        def plain(table: pd.DataFrame, orient: Any = "index") -> Any:
            return json.loads(table.to_json(orient=orient, double_precision=15))

        return {
            "parameter": self.parameter,
            "model": self.settings["model"],
            "clock": self.settings["clock"],
            "reference": self.reference,
            **{
                k: plain(getattr(self, k)) for k in ("groups", "contrasts", "covariates", "records")
            },
            "check": plain(self.check, "records"),
            "loo": self.loo,
            "diagnostics": self.diagnostics,
            "settings": self.settings,
            "sentences": list(self.sentences),
            "warnings": list(self.warnings),
        }

    def _tables(self) -> list[pd.DataFrame]:
        return [table for table in (self.groups, self.contrasts, self.covariates) if len(table)]

    def _lines(self) -> list[str]:
        return [*self.sentences, *(f"Warning: {warning}" for warning in self.warnings)]

    def _text(self, lines: Sequence[str]) -> str:
        tables = [table.to_string(float_format="{:.4g}".format) for table in self._tables()]
        return "\n\n".join([*tables, "\n".join(lines)])

    def __repr__(self) -> str:
        return self._text(self._lines())

    def _repr_html_(self) -> str:
        tables = [table.to_html(float_format="{:.4g}".format) for table in self._tables()]
        return "".join([*tables, *(f"<p>{escape(line)}</p>" for line in self._lines())])
