"""The tables of a comparison of groups, and the cells and effects that follow from its draws."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeshrv._wording import two_digits
from bayeshrv.hierarchy.assessment import is_clear_gain
from bayeshrv.hierarchy.contrasts import Contrast
from bayeshrv.hierarchy.findings import Findings, Wording, observed_cells, plain, wording
from bayeshrv.hierarchy.links import Link
from bayeshrv.hierarchy.phrases import SCALES, chance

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

    @cached_property
    def _centres(self) -> np.ndarray:
        """Draws by cell, on the scale on which effects are differences."""
        draws = self.tree["posterior"]["mean" if _is_additive(self) else "centre"]
        return np.asarray(draws).reshape(-1, len(self.groups))

    def _quantiles(self, draws: np.ndarray) -> np.ndarray:
        return np.quantile(draws, 0.5 + self.settings["prob"] * np.array([0, -0.5, 0.5]), axis=0)

    @cached_property
    def cells(self) -> pd.DataFrame:
        """Each cell's observed values and the model's estimate, as in `Regression`."""
        fitted = Link(self.settings["link"]).inverse(self._quantiles(self._centres)).T
        return observed_cells(self.records).join(pd.DataFrame(fitted, self.groups.index, _INTERVAL))

    def _effect(self, contrast: str) -> list[Any]:
        cells, varied = self.settings["compared"][contrast], _varied(self.settings, contrast)
        one = Contrast(contrast, tuple(self.groups.index.get_indexer(cells)), tuple(cells))
        draws, scale = one.of(self._centres), SCALES[self.settings["link"]]
        ends = self._quantiles(draws if _is_additive(self) else np.exp(draws))
        estimand = scale.interaction if one.is_interaction else scale.contrast
        numbers = [*ends, 0 if _is_additive(self) else 1, (draws > 0).mean()]
        what = [cells[0], tuple(varied), tuple(varied.values())]
        return [":".join(varied), estimand, *numbers, *what]

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The ratios or differences on which the verdicts rest, as in `Regression`."""
        compared = self.settings["compared"]
        interactions_first = sorted(compared, key=lambda key: -len(compared[key]))
        rows = {_effect_name(self.settings, key): self._effect(key) for key in interactions_first}
        index = pd.Index(list(rows), name="effect", dtype=str)
        return pd.DataFrame(list(rows.values()), index, _EFFECT)

    def to_dict(self) -> dict[str, Any]:
        """The comparison as JSON-ready values, with None for what is not a finite number."""
        tables = {key: plain(getattr(self, key)) for key in ("groups", "contrasts", "covariates")}
        return super().to_dict() | {"reference": self.reference} | tables


def _is_additive(result: GroupRecord) -> bool:
    return result.settings["link"] == "identity"


def _levels_of(settings: dict[str, Any], cell: str) -> list[str]:
    return settings["levels"].get(cell) or cell.split(", ", len(settings["by"]) - 1)


def _varied(settings: dict[str, Any], contrast: str) -> dict[str, tuple[str, str]]:
    """The factors that a contrast varies, each with its level and its reference level."""
    first, *_, last = (_levels_of(settings, cell) for cell in settings["compared"][contrast])
    return {k: (a, b) for k, a, b in zip(settings["by"], first, last, strict=True) if a != b}


def _effect_name(settings: dict[str, Any], contrast: str) -> str:
    """The row of `effects` for a row of `contrasts`."""
    is_simple_effect = len(settings["by"]) == len(settings["compared"][contrast]) == 2
    pairs = _varied(settings, contrast).values()
    return contrast if is_simple_effect else ", ".join(map(" vs ".join, pairs))


@wording.register(GroupRecord)
class GroupWording(Wording[GroupRecord]):
    def _cell_levels(self) -> dict[str, list[str]]:
        return {cell: _levels_of(self.settings, cell) for cell in self.result.groups.index}

    def references(self) -> dict[str, str]:
        levels = _levels_of(self.settings, self.result.reference)
        return dict(zip(self.settings["by"], levels, strict=True))

    def _effect_sentence(self, name: str, row: pd.Series) -> str:
        settings, unit = self.settings, self.result.unit
        key = next(key for key in settings["compared"] if _effect_name(settings, key) == name)
        contrast = self.result.contrasts.loc[key].dropna()
        said = [super()._effect_sentence(name, row)]
        if contrast.get("pairs"):
            said.append(f"The comparison is paired, on {contrast['pairs']:.0f} people.")
        if "same_way" in contrast:
            share = 100 * min(contrast["same_way"], 0.99)
            said.append(f"{share:.0f} % of people are expected to change in that direction.")
        if _is_additive(self.result) or settings["negligible_given"]:
            what = "difference" if _is_additive(self.result) else "difference in arithmetic means"
            said.append(
                f"The probability that the {what} is negligible (within "
                f"±{two_digits(settings['negligible'])}{unit and ' ' + unit}) is "
                f"{chance(contrast['p_negligible'])}."
            )
        return " ".join(said)

    def findings(self) -> list[str]:
        """Without an interaction the means keep the first place, where programs look for them."""
        found = super().findings()
        has_interaction = any(len(names) > 1 for names in self.result.effects["predictors"])
        return found if has_interaction else list(dict.fromkeys([self._means(), *found]))

    def _loo_sentence(self, loo: dict[str, Any]) -> str:
        if is_clear_gain(loo["elpd_diff"], loo["se_diff"]):
            verdict = "clearly helps"
        else:
            verdict = "does not help" if loo["elpd_diff"] <= 0 else "does not clearly help"
        return (
            f"Knowing the group {verdict} to predict a new subject's {self.name} "
            f"(leave-one-subject-out gain {loo['elpd_diff']:.1f}, standard error "
            f"{loo['se_diff']:.1f})."
        )

    def details(self) -> dict[str, pd.DataFrame]:
        slopes = self.result.covariates[_INTERVAL]
        table = slopes if _is_additive(self.result) else slopes.apply(np.exp).assign(null=1)
        return {f"Covariates, as the {self.scale.contrast} per unit": table}
