"""What the names in a formula stand for: columns of the manifest, or measured quantities."""

import re
from contextlib import suppress
from difflib import get_close_matches

import numpy as np
import pandas as pd

from bayeshrv.cohort.folder import Cohort
from bayeshrv.conventional.settings import UNITS
from bayeshrv.errors import BayesHRVError
from bayeshrv.regression.checks import LONG_SERIES
from bayeshrv.regression.formula import Formula
from bayeshrv.regression.predictors import read_column

ROW = "row"  # the time of one person's records, if the manifest has none
_FACTS = ("ectopic_share", "duration_s", "n")
_COUNTS_TIME = re.compile(r"(dates?|days?|nights?|mornings?|weeks?|time|session)", re.IGNORECASE)
_NO_DATES = (
    "All records are one person's, and the manifest has no dates, so its rows are taken to be in "
    "the order of time. Add a column date, or name one with --time."
)
_NUMBERS_LEVELS = re.compile(
    r"(visit|session|time_?point|condition|group|arm|stage)", re.IGNORECASE
)


def _manifest(cohort: Cohort) -> pd.DataFrame:
    """A column that names the subject goes by its own title too."""
    data = cohort.dataset
    table = data["covariates"].to_pandas().astype(str)
    roles = {"group": "group", "subject": "subject"} | cohort.settings.get("columns", {})
    own = {
        title: data[role].values for title, role in roles.items() if role in ("group", "subject")
    }
    return table.assign(**own)


def find_column(cohort: Cohort, name: str, label: str) -> pd.Series:
    """Text from the manifest, or else each record's estimate, preferably by the model `label`."""
    data, manifest = cohort.dataset, _manifest(cohort)
    if titles := [title for title in manifest if str(title).casefold() == name.casefold()]:
        return manifest[titles[0]]
    estimates = data["estimate"].where(data["status"] == "ok")
    measured = {fact: data[fact] for fact in _FACTS}
    measured |= {k: estimates.sel(parameter=k) for k in data["parameter"].values.tolist()}
    values = measured[name].dropna("model", how="all").to_pandas() if name in measured else None
    if values is not None and values.size:
        if label not in values and values.shape[1] > 1:
            raise BayesHRVError(
                f"{' and '.join(values)} each have {name}. Copy the one that you mean from "
                "summary.csv into a column of the manifest."
            )
        return values[label if label in values else values.columns[0]]
    known = [*dict.fromkeys([*manifest, *measured])]
    remedy = "Add the column to the manifest and run the batch again, which refits nothing."
    if name in UNITS:
        remedy = "It is an index: add indices to the batch's --model, on recordings long enough."
    elif close := get_close_matches(name, known, 1):
        remedy = f"Did you mean {close[0]}?"
    raise BayesHRVError(
        f"Unknown column {name!r}. {remedy} The manifest has {', '.join(map(str, manifest))}, "
        f"and the batch measured {', '.join(measured)}."
    )


def _time_column(table: pd.DataFrame) -> pd.Series | None:
    """The first column of dates, or else the first of numbers whose name is a unit of time."""
    dates = [x for _, x in table.items() if x.dtype.kind == "M"]
    counts = [x for k, x in table.items() if x.dtype == float and _COUNTS_TIME.fullmatch(str(k))]
    return next(iter(dates + counts), None)


def readable_columns(cohort: Cohort) -> pd.DataFrame:
    """The manifest's columns, without those that a formula would be refused for."""
    table = pd.DataFrame(index=cohort.dataset["record"].values)
    for name, cells in _manifest(cohort).items():
        with suppress(BayesHRVError):
            table[name] = read_column(str(name), cells)
    return table


def choose_time(
    cohort: Cohort, formula: Formula, table: pd.DataFrame, time: str | None, label: str
) -> tuple[pd.Series | None, bool, list[str]]:
    """The column along which residuals are autocorrelated, whether all records are one person's,
    and warnings. `table` holds the formula's columns."""
    counts = cohort.dataset["subject"].to_pandas().value_counts()
    is_unnamed = counts.max() == 1 and "subject" not in cohort.settings.get("columns", {}).values()
    may_be_one = is_unnamed and not formula.random
    if time is not None:
        times = (
            table[time] if time in table else read_column(time, find_column(cohort, time, label))
        )
        if times.dtype.kind not in "fM":
            raise BayesHRVError(f"The time {time} holds text. Name a column of dates or numbers.")
        return times.rename(time), len(counts) == 1 or may_be_one, []
    found = _time_column(table)
    if found is None and (len(counts) == 1 or (may_be_one and table.columns.empty)):
        found = _time_column(readable_columns(cohort))
    if len(counts) == 1 and found is None:
        return pd.Series(np.arange(1.0, len(table) + 1), table.index, name=ROW), True, [_NO_DATES]
    if len(counts) == 1:
        return found, True, []
    if found is None:
        return None, False, []
    if may_be_one and (found.dtype.kind == "M" or found.dropna().is_unique):
        note = (
            f"The manifest names no subject, so the records are taken as one person's along "
            f"{found.name}. If they are of different people, add a column subject."
        )
        return (
            found,
            True,
            [note] if len(table.columns) != 1 or not found.dropna().is_unique else [],
        )
    is_series = found.dtype.kind == "M" and counts.median() >= LONG_SERIES
    return (found if is_series else None), False, []


def numbered_categories(table: pd.DataFrame) -> list[str]:
    """A warning for visits that are called 1, 2 and 3, and so are taken for a quantity."""
    return [
        f"{name} holds numbers, so its effect is a straight line. If they are categories, write "
        f"C({name})."
        for name, x in table.items()
        if _NUMBERS_LEVELS.fullmatch(str(name)) and x.dtype == float and 2 < x.nunique() <= 5
    ]
