"""The tables of a regression."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class RegressionRecord:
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
