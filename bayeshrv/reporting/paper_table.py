"""One table for several outcomes: each cell's n, mean and SD, and the effects beside them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayeshrv._tables import Sheet
from bayeshrv._wording import listed
from bayeshrv.errors import BayesHRVError
from bayeshrv.hierarchy.findings import NOT_CONVERGED, Findings, wording
from bayeshrv.hierarchy.phrases import decimals_of, interval, rounded, with_unit
from bayeshrv.regression.record import RegressionRecord, right_side
from bayeshrv.reporting.cohort_methods import by_outcome, contrasts, model_numbers

_INTERVAL = ["estimate", "lower", "upper"]
_VALUES, _EFFECT = ["mean", "sd", *_INTERVAL], ["effect", "effect_lower", "effect_upper"]
_COLUMNS = [
    "outcome", "cell", "n", "records", "mean", "sd", "average", *_INTERVAL,
    "comparison", "estimand", *_EFFECT, "converged",
]  # fmt: skip


def _of_cell(result: Findings, cell: str) -> dict[str, Any]:
    row = result.cells.loc[cell]
    counts = {"cell": cell, "n": row["subjects"], "records": row["records"]}
    return counts | {key: row[key] for key in _VALUES} | {"average": wording(result).scale.average}


def _of_effect(name: str, row: pd.Series) -> dict[str, Any]:
    words = {"comparison": name, "estimand": row["estimand"], "effect_places": decimals_of(row)}
    return words | dict(zip(_EFFECT, row[_INTERVAL], strict=True))


def _effects(result: Findings) -> dict[Any, pd.Series]:
    """For one person, the change from first to last leads, and stands for a curved trend."""
    effects = dict(wording(result).leading.iterrows())
    if not (series := getattr(result, "series", None)) or not series["change"]:
        return effects
    time = series["time"]
    change = pd.Series(series["change"] | {"cell": ""})
    return {f"{time}, {series['last']} vs {series['first']}": change} | {
        name: row
        for name, row in effects.items()
        if row["predictors"] != (time,) or not row["compared"][0][1]
    }


def _rows(result: Findings) -> Iterator[dict[str, Any]]:
    """The cells, each with its leading effect, and then the effects that have no cell."""
    effects, references = _effects(result), wording(result).references()
    has_reference = any(row["cell"] for row in effects.values())
    for cell, levels in wording(result).levels.iterrows():
        row = _of_cell(result, str(cell))
        if name := next((k for k, one in effects.items() if one["cell"] == cell), None):
            row |= _of_effect(str(name), effects.pop(name))
        elif has_reference and all(references[str(k)] == level for k, level in levels.items()):
            row["comparison"] = "reference"
        yield row
    yield from (_of_effect(str(name), row) for name, row in effects.items())


@dataclass(frozen=True)
class PaperTable:
    results: Sequence[Findings]

    def __post_init__(self) -> None:
        if not self.results or not all(isinstance(one, Findings) for one in self.results):
            raise BayesHRVError("Give a result of groups or regress, or a list of them.")
        if len({wording(one).prob for one in self.results}) > 1:
            raise BayesHRVError("The results' intervals differ in prob. Fit them with the same.")

    def _all_rows(self) -> pd.DataFrame:
        """Unrounded, with the decimal places that each row's values and effect deserve."""
        rows = [
            row
            | {"outcome": with_unit(one.parameter, one.unit) + number}
            | {"places": wording(one).places}
            | {"converged": bool(one.diagnostics["converged"]), "is_first": not k}
            for one, number in zip(self.results, model_numbers(self.results), strict=True)
            for k, row in enumerate(_rows(one))
        ]
        table = pd.DataFrame(rows, columns=[*_COLUMNS, "places", "effect_places", "is_first"])
        blanks = dict.fromkeys(["cell", "average", "comparison", "estimand"], "")
        types = {"n": "Int64", "records": "Int64", "effect_places": int}
        return table.fillna(blanks | {"effect_places": 0}).astype(types)

    def _places(self, rows: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(
            dict.fromkeys(_VALUES, rows["places"]) | dict.fromkeys(_EFFECT, rows["effect_places"])
        )

    def numbers(self) -> pd.DataFrame:
        """A column for each number, rounded."""
        rows = self._all_rows()
        for key, places in self._places(rows).items():
            rows[key] = [round(x, n) + 0.0 for x, n in zip(rows[key], places, strict=True)]
        return rows[_COLUMNS]

    def _headings(self, rows: pd.DataFrame) -> dict[str, str]:
        """Those that name what a column holds, where that is the same for all outcomes."""

        def shared(texts: Any, otherwise: str) -> str:
            first, *others = list(dict.fromkeys(filter(None, texts))) or [otherwise]
            return otherwise if others else first[0].upper() + first[1:]

        return {
            "cell": shared((", ".join(one.settings["by"]) for one in self.results), "Group"),
            "estimate": shared(rows["average"], "Model estimate"),
            "effect": shared(rows["estimand"], "Effect"),
        }

    def text(self) -> pd.DataFrame:
        """As a journal prints it. Columns that say nothing are left out."""
        rows = self._all_rows()
        heading, cri = self._headings(rows), f"({wording(self.results[0]).prob} CrI)"
        shown = [_in_words(row) for _, row in rows.iterrows()]
        names = ["Outcome", heading["cell"], "n", "Records", "Mean (SD)"]
        names += [f"{heading['estimate']} {cri}", "Comparison", "Measure"]
        table = pd.DataFrame(shown, columns=[*names, f"{heading['effect']} {cri}"])
        wanted = (table != "").any().to_numpy(copy=True)
        wanted[3] = (rows["n"] != rows["records"]).any()
        wanted[7] &= heading["effect"] == "Effect"
        return table.loc[:, wanted]

    def sheet(self) -> Sheet:
        rows, table = self._all_rows(), self.numbers().drop(columns="converged")
        table["outcome"] = [_outcome(row) for _, row in rows.iterrows()]
        places = self._places(rows).reindex(columns=table.columns)
        lower, upper = (f"{wording(self.results[0]).prob} CrI, {end}" for end in ("lower", "upper"))
        names = {
            "n": "n",
            "sd": "SD",
            "estimand": "Measure",
            "average": "Estimate is the",
            "lower": lower,
            "upper": upper,
        }
        names |= {"effect_lower": f"Effect's {lower}", "effect_upper": f"Effect's {upper}"}
        names["cell"] = self._headings(rows)["cell"]
        table.columns = pd.Index([names.get(key, key.capitalize()) for key in table.columns])
        return Sheet("Table", table, places, self.notes())

    def notes(self) -> list[str]:
        """The footnote."""
        topics = zip(*map(_notes, self.results), strict=True)
        return [note for topic in topics for note in by_outcome(self.results, list(zip(topic)))]


def _outcome(row: pd.Series) -> str:
    """Named on its first row only."""
    name = row["outcome"] if row["converged"] else f"{row['outcome']}, not converged"
    return name if row["is_first"] else ""


def _in_words(row: pd.Series) -> list[str]:
    cell, effect = [""] * 5, ""
    if row["average"]:
        mean, sd = (rounded(row[key], row["places"]) for key in ("mean", "sd"))
        cell = [row["cell"], f"{row['n']:,}", f"{row['records']:,}"]
        cell += [f"{mean} ({sd})" if sd else mean, interval(row, row["places"])]
    if row["estimand"]:
        effect = interval(dict(zip(_INTERVAL, row[_EFFECT], strict=True)), row["effect_places"])
    return [_outcome(row), *cell, row["comparison"], row["estimand"], effect]


def _observed(result: Findings) -> str:
    if result.records["subject"].nunique() == 1:
        return "Mean and SD are those of one person's recordings."
    repeats = (result.cells["records"] > result.cells["subjects"]).any()
    what = "people's means over their recordings" if repeats else "the observed values"
    return f"Counts (n) are of people, and mean and SD are those of {what}."


def _adjustment(result: Findings) -> str:
    if isinstance(result, RegressionRecord):
        return f"The model is outcome ~ {right_side(result)}."
    covariates = result.settings["covariates"]
    return f"Estimates are adjusted for {listed(covariates)}." if covariates else ""


def _notes(result: Findings) -> list[str]:
    scale = wording(result).scale
    null = 0 if scale.contrast == "difference" else 1
    return [
        "" if result.diagnostics["converged"] else f"{NOT_CONVERGED}, so do not rely on it.",
        "The data are simulated." if result.settings["simulated"] else "",
        _observed(result),
        f"The model gives posterior medians, with {wording(result).prob} credible intervals (CrI).",
        f"Estimates are {scale.average}s, and effects are {contrasts(result)}, for which "
        f"{null} means no effect.",
        _adjustment(result),
    ]
