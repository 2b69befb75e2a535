"""The tables of a comparison of groups, and the cells and effects that follow from its draws."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from bayeshrv._wording import two_digits
from bayeshrv.hierarchy.assessment import is_clear_gain
from bayeshrv.hierarchy.cells import Comparison
from bayeshrv.hierarchy.findings import Findings, observed_cells, plain
from bayeshrv.hierarchy.phrases import chance

_INTERVAL = ["estimate", "lower", "upper"]
_EFFECT = ["term", "estimand", *_INTERVAL, "null", "p_above", "cell", "predictors", "compared"]


@dataclass(frozen=True, eq=False, repr=False)
class GroupRecord(Findings):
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

    def _split(self, cell: str) -> list[str]:
        known = self.settings["levels"]
        return known.get(cell) or cell.split(", ", len(self.settings["by"]) - 1)

    def _cell_levels(self) -> dict[str, list[str]]:
        return {cell: self._split(cell) for cell in self.groups.index}

    def _references(self) -> dict[str, str]:
        return dict(zip(self.settings["by"], self._split(self.reference), strict=True))

    @property
    def _is_additive(self) -> bool:
        return self.settings["link"] == "identity"

    @property
    def _centres(self) -> np.ndarray:
        """Draws by cell, on the scale on which effects are differences."""
        draws = self.tree["posterior"]["mean" if self._is_additive else "centre"]
        return np.asarray(draws).reshape(-1, len(self.groups))

    def _quantiles(self, draws: np.ndarray) -> np.ndarray:
        return np.quantile(draws, 0.5 + self.settings["prob"] * np.array([0, -0.5, 0.5]), axis=0)

    @cached_property
    def cells(self) -> pd.DataFrame:
        """Each cell's observed values and the model's estimate, as in `Regression`."""
        inverse = {"log": np.exp, "logit": expit}.get(self.settings["link"], np.asarray)
        fitted = inverse(self._quantiles(self._centres)).T
        return observed_cells(self.records).join(pd.DataFrame(fitted, self.groups.index, _INTERVAL))

    def _effect(self, contrast: str, cells: list[str]) -> tuple[str, list[Any]]:
        one = Comparison(contrast, tuple(self.groups.index.get_indexer(cells)), tuple(cells))
        pairs = zip(self._split(cells[0]), self._split(cells[-1]), strict=True)
        varied = {k: p for k, p in zip(self.settings["by"], pairs, strict=True) if p[0] != p[1]}
        is_simple = len(self.settings["by"]) == 2 and not one.is_interaction
        name = contrast if is_simple else ", ".join(map(" vs ".join, varied.values()))
        draws = one.of(self._centres)
        ends = self._quantiles(draws if self._is_additive else np.exp(draws))
        estimand = self._scale.interaction if one.is_interaction else self._scale.contrast
        numbers = [*ends, 0 if self._is_additive else 1, (draws > 0).mean()]
        what = [cells[0], tuple(varied), tuple(varied.values())]
        return name, [":".join(varied), estimand, *numbers, *what]

    @cached_property
    def _contrast_effects(self) -> dict[str, tuple[str, list[Any]]]:
        """The name and row in `effects` of each of the `contrasts`, interactions first."""
        compared = sorted(self.settings["compared"].items(), key=lambda item: -len(item[1]))
        return {contrast: self._effect(contrast, cells) for contrast, cells in compared}

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The ratios or differences on which the verdicts rest, as in `Regression`."""
        rows = dict(self._contrast_effects.values())
        index = pd.Index(list(rows), name="effect", dtype=str)
        return pd.DataFrame(list(rows.values()), index, _EFFECT)

    def _effect_sentence(self, name: str, row: pd.Series) -> str:
        key = next(key for key, effect in self._contrast_effects.items() if effect[0] == name)
        contrast, said = self.contrasts.loc[key].dropna(), [super()._effect_sentence(name, row)]
        if contrast.get("pairs"):
            said.append(f"The comparison is paired, on {contrast['pairs']:.0f} people.")
        if "same_way" in contrast:
            share = 100 * min(contrast["same_way"], 0.99)
            said.append(f"{share:.0f} % of people are expected to change in that direction.")
        if self._is_additive or self.settings["negligible_given"]:
            what = "difference" if self._is_additive else "difference in arithmetic means"
            said.append(
                f"The probability that the {what} is negligible (within "
                f"±{two_digits(self.settings['negligible'])}{self.unit and ' ' + self.unit}) is "
                f"{chance(contrast['p_negligible'])}."
            )
        return " ".join(said)

    def _findings(self) -> list[str]:
        """Without an interaction the means keep the first place, where programs look for them."""
        found = super()._findings()
        has_interaction = any(len(names) > 1 for names in self.effects["predictors"])
        return found if has_interaction else list(dict.fromkeys([self._means(), *found]))

    def _loo_sentence(self, loo: dict[str, Any]) -> str:
        if is_clear_gain(loo["elpd_diff"], loo["se_diff"]):
            verdict = "clearly helps"
        else:
            verdict = "does not help" if loo["elpd_diff"] <= 0 else "does not clearly help"
        return (
            f"Knowing the group {verdict} to predict a new subject's {self._name} "
            f"(leave-one-subject-out gain {loo['elpd_diff']:.1f}, standard error "
            f"{loo['se_diff']:.1f})."
        )

    def _details(self) -> dict[str, pd.DataFrame]:
        slopes = self.covariates[_INTERVAL]
        table = slopes if self._is_additive else slopes.apply(np.exp).assign(null=1)
        return {f"Covariates, as the {self._scale.contrast} per unit": table}

    def to_dict(self) -> dict[str, Any]:
        """The comparison as JSON-ready values, with None for what is not a finite number."""
        tables = {key: plain(getattr(self, key)) for key in ("groups", "contrasts", "covariates")}
        return super().to_dict() | {"reference": self.reference} | tables
