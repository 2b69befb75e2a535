"""From a manifest's cells, which are text, to numbers, dates and categories."""

import re

import pandas as pd

from bayeshrv._wording import list_first_few
from bayeshrv.errors import BayesHRVError
from bayeshrv.hierarchy.design import as_numbers, filled_cells

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"([ T,]+\d\d?:\d\d.*)?"
_YEAR_FIRST = r"\d{4}[-/.]\d\d?[-/.]\d\d?"
_YEAR_LAST = r"(\d\d?)([-/.])(\d\d?)\2(\d\d|\d{4})"
_NAMED = rf"\d\d?[ .-]+{_MONTH}[ ,-]+\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}}"
_DATE = re.compile(rf"({_YEAR_FIRST}|\d\d?[-/.]\d\d?[-/.](\d\d|\d{{4}})|{_NAMED}){_TIME}", re.I)


def _is_day_first(name: str, cells: pd.Series) -> bool:
    parts = cells.str.extract(f"^{_YEAR_LAST}(?!\\d)").dropna()
    first, second = (parts[k].astype(int).max() > 12 for k in (0, 2))
    if len(parts) and first == second and (first or (parts[1] != ".").any()):
        raise BayesHRVError(
            f"The dates in {name}, such as {cells[parts.index[0]]}, do not show whether the day or "
            "the month comes first. Write them like 2026-03-31, and run the batch again."
        )
    return bool(len(parts)) and not second


def _as_dates(name: str, cells: pd.Series) -> pd.Series | None:
    is_compact = "date" in name.lower() and cells.str.fullmatch(r"(19|20)\d{6}").all()
    is_date = cells.map(lambda cell: bool(_DATE.fullmatch(cell))) | is_compact
    if not is_date.mean() > 0.5:
        return None
    year_first = cells.str.match(r"\d{4}")
    dates = pd.concat(
        pd.to_datetime(part, format="mixed", dayfirst=day_first, errors="coerce", utc=True)
        for part, day_first in (
            (cells[is_date & year_first], False),
            (cells[is_date & ~year_first], _is_day_first(name, cells[is_date])),
        )
    ).reindex(cells.index)
    if dates.isna().any():
        raise BayesHRVError(
            f"{name} holds dates, and also {list_first_few(cells[dates.isna()].unique())}. Correct "
            "those cells in the manifest or empty them, and run the batch again."
        )
    return dates.dt.tz_localize(None)


def read_column(name: str, cells: pd.Series, is_categorical: bool = False) -> pd.Series:
    """Floats, dates or text, with NaN where a cell is missing."""
    if cells.dtype == float:
        return cells.dropna().map("{:g}".format).reindex(cells.index) if is_categorical else cells
    known = filled_cells(cells)
    if is_categorical or known.empty:
        return known.reindex(cells.index)
    values = _as_dates(name, known)
    if values is None:
        values = as_numbers(name, known, f"For categories, write C({name}).")
    if values is None:  # as in `groups`, M and m are one category, under its first spelling
        values = known.groupby(known.str.casefold()).transform("first")
    return values.reindex(cells.index)


def _with_reference(frame: pd.DataFrame, reference: str | None) -> dict[str, list[str]]:
    """Each categorical column's levels, in the order of appearance but for the reference."""
    levels = {str(k): x.unique().tolist() for k, x in frame.items() if x.dtype.kind not in "fM"}
    known = [level for own in sorted(levels.values(), key=len) for level in own]
    wanted = [] if reference is None else [str(reference)]
    for level in wanted if set(wanted) <= set(known) else map(str.strip, wanted[0].split(",")):
        if level not in known:
            raise BayesHRVError(
                f"The reference {level!r} is no level of a categorical predictor. Choose from: "
                f"{list_first_few(known) or 'none; the formula has no such predictor'}."
            )
        levels = {name: sorted(own, key=level.__ne__) for name, own in levels.items()}
    return levels


def model_frame(frame: pd.DataFrame, reference: str | None) -> pd.DataFrame:
    """Complete columns as a formula takes them. A date counts the days since the first."""
    columns = {}
    levels = _with_reference(frame, reference)
    for name, values in frame.items():
        if name in levels:
            values = values.astype(pd.CategoricalDtype(levels[str(name)], ordered=True))
        elif values.dtype.kind == "M":
            values = (values - values.min()) / pd.Timedelta(days=1)
        columns[name] = values
    return pd.DataFrame(columns, frame.index)
