"""The papers' own tests between pairs of samples, with Holm's correction."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayeshrv.errors import require_choice

TESTS = ("t", "brunner-munzel", "wilcoxon")
FEWEST = 3


def holm(p: np.ndarray) -> np.ndarray:
    """Holm's step-down adjustment. A NaN is no test, and stays NaN."""
    order, adjusted = np.argsort(p), np.empty(len(p))
    steps = np.isfinite(p).sum() - np.arange(len(p))
    adjusted[order] = np.minimum(np.maximum.accumulate(steps * p[order]), 1)
    return adjusted


def _test(a: np.ndarray, b: np.ndarray, test: str) -> tuple[int, float, float]:
    """The sample size, the difference `a` minus `b`, and the p-value."""
    from scipy import stats

    if test == "wilcoxon":
        gaps = (a - b)[np.isfinite(a - b)]
        if gaps.size < FEWEST:
            return gaps.size, np.nan, np.nan
        return gaps.size, np.median(gaps), stats.wilcoxon(gaps).pvalue if gaps.any() else 1.0
    a, b = a[np.isfinite(a)], b[np.isfinite(b)]
    n = a.size + b.size
    if min(a.size, b.size) < FEWEST:
        return n, np.nan, np.nan
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        if test == "t":
            return n, a.mean() - b.mean(), stats.ttest_ind(a, b, equal_var=False).pvalue
        p = stats.brunnermunzel(a, b).pvalue
    if np.isnan(p):  # samples that do not overlap leave its variance at zero
        p = stats.mannwhitneyu(a, b).pvalue
    return n, np.median(a) - np.median(b), p


def auc_interval(cases: Any, controls: Any) -> tuple[float, float, float]:
    """The chance that a case's value exceeds a control's, and its 95 % interval.

    This is the area under the ROC curve, in which ties count half. The variance is DeLong's. NaN
    values are left out, and fewer than three values give NaN.
    """
    a, b = (np.asarray(values, dtype=float) for values in (cases, controls))
    a, b = a[np.isfinite(a)], b[np.isfinite(b)]
    if min(a.size, b.size) < FEWEST:
        return np.nan, np.nan, np.nan
    wins = (np.sign(a[:, None] - b) + 1) / 2
    variance = wins.mean(axis=1).var(ddof=1) / a.size + wins.mean(axis=0).var(ddof=1) / b.size
    auc, half_width = float(wins.mean()), 1.96 * float(np.sqrt(variance))
    return auc, max(auc - half_width, 0.0), min(auc + half_width, 1.0)


def pairwise_tests(
    samples: Mapping[str, Any], test: str, pairs: Sequence[tuple[str, str]] | None = None
) -> pd.DataFrame:
    """`n`, `difference`, `p` and `p_holm` for each pair, by default all of them.

    `test` is "t" (Welch's), "brunner-munzel", or "wilcoxon" for paired values. The difference is
    first minus second: in means, in medians, or the median of the pairs' own. NaN values are left
    out, and fewer than three values give NaN.
    """
    require_choice("test", test, TESTS)
    values = {name: np.asarray(sample, dtype=float) for name, sample in samples.items()}
    pairs = list(combinations(values, 2) if pairs is None else pairs)
    table = pd.DataFrame(
        [_test(values[a], values[b], test) for a, b in pairs],
        pd.MultiIndex.from_tuples(pairs, names=["first", "second"]),
        ["n", "difference", "p"],
    )
    return table.assign(p_holm=holm(table["p"].to_numpy(float)))
