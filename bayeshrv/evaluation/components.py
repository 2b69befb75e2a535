"""Choosing a mixture's K: the smallest within one standard error of the best on held-out blocks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeshrv.evaluation.blocks import cross_validate
from bayeshrv.fitting import fit
from bayeshrv.inference.spec import MAX_COMPONENTS
from bayeshrv.signals import Histogram


def choose_components(
    histogram: Histogram,
    model: str,
    *,
    priors: Mapping[str, Any] | None = None,
    block_length: int | None = None,
) -> tuple[int, pd.DataFrame]:
    numbers = pd.RangeIndex(1, MAX_COMPONENTS + 1, name="components")
    options: dict[str, Any] = {"priors": priors, "block_length": block_length, "warn": False}
    fits = [fit(histogram, model, components=k, method="map", draws=50, **options) for k in numbers]
    merge = max(f.dependence.blocks_merged for f in fits if f.dependence)
    table = pd.DataFrame(cross_validate(fits, merge), index=numbers)
    chosen = int(numbers[np.argmax(table["cv_diff"] + table["cv_se_diff"] >= 0)])
    return chosen, table.assign(chosen=numbers == chosen)
