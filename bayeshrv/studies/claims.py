"""A published result beside ours, and the fixed rules that give the verdict."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayeshrv.analyses.significance import FEWEST
from bayeshrv.results.group_result import GroupComparison

AGREES, DIFFERS, UNTESTED = "agrees", "differs", "cannot be tested"
NOT_GIVEN = "not given"
LEVEL = 0.05  # of every significance test
MOST = 0.9  # the share of the records that stands for "all"
RULES = (
    "A mean agrees if it lies within two standard errors of the difference between two such "
    "cohorts, plus the paper's rounding. A share or a correlation agrees unless Fisher's test "
    "tells it from the published one at 5 %. A range agrees if it holds 90 % of our records. A "
    "statement agrees if the rule in its note holds. A row cannot be tested where the paper gives "
    "no figure, or there are fewer than three records."
)


@dataclass(frozen=True)
class Claim:
    """`published` and `ours` are numbers where they can be, and otherwise words."""

    quantity: str
    published: Any
    ours: Any
    n: int
    verdict: str
    bayesian: str = ""
    note: str = ""
    published_sd: float = np.nan
    ours_sd: float = np.nan


def _finite(values: Any) -> np.ndarray:
    values = np.asarray(values, dtype=float)
    return values[np.isfinite(values)]


def statement(quantity: str, published: Any, ours: Any, n: int, holds: Any, **more: Any) -> Claim:
    """`holds` is None where the data cannot say."""
    if n < FEWEST or holds is None or (isinstance(ours, float) and np.isnan(ours)):
        verdict = UNTESTED
    else:
        verdict = AGREES if holds else DIFFERS
    return Claim(quantity, published, ours if n else np.nan, int(n), verdict, **more)


def unpublished(quantity: str, ours: Any, n: int, **more: Any) -> Claim:
    return statement(quantity, NOT_GIVEN, ours, n, None, **more)


def tally(
    quantity: str, passes: Any, published: str = NOT_GIVEN, holds: Any = None, **more: Any
) -> Claim:
    """A statement about the number of records that pass."""
    ours = f"{int(np.sum(passes))} of {len(passes)}"
    return statement(quantity, published, ours, len(passes), holds, **more)


def untestable(quantity: str, published: Any, why: str) -> Claim:
    return Claim(quantity, published, np.nan, 0, UNTESTED, note=why)


def mean(
    quantity: str, values: Any, published: float, sd: float, n: int, rounding: float, **more: Any
) -> Claim:
    """Against the paper's mean, `sd` and `n`. Where it gives no SD, pass NaN and ours stands in.

    `rounding` is half a unit in the last digit of its mean.
    """
    ours = pd.Series(_finite(values))
    error = np.sqrt(ours.var() / max(ours.size, 1) + (sd**2 if sd > 0 else ours.var()) / n)
    holds = abs(ours.mean() - published) <= 2 * error + rounding
    spread = {"published_sd": sd, "ours_sd": ours.std()}
    return statement(quantity, published, float(ours.mean()), ours.size, holds, **spread, **more)


def share(quantity: str, passes: Any, count: int, total: int, **more: Any) -> Claim:
    """Fisher's exact test against the paper's `count` of `total`."""
    ours, n = int(np.sum(passes)), len(passes)
    p = stats.fisher_exact([[count, total - count], [ours, n - ours]]).pvalue
    return tally(quantity, passes, f"{count} of {total}", p > LEVEL, **more)


def within(quantity: str, values: Any, low: float, high: float, **more: Any) -> Claim:
    ours = _finite(values)
    inside = int(((ours >= low) & (ours <= high)).sum())
    found = f"{ours.min():.3g} to {ours.max():.3g} ({inside} inside)" if ours.size else ""
    holds = inside >= MOST * ours.size
    return statement(quantity, f"{low:g} to {high:g}", found, ours.size, holds, **more)


def pearson(x: Any, y: Any) -> tuple[float, float, int]:
    """The correlation, its p-value and the pairs used."""
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    x, y = x[np.isfinite(x + y)], y[np.isfinite(x + y)]
    if x.size <= FEWEST or not (np.ptp(x) and np.ptp(y)):
        return np.nan, np.nan, x.size
    r, p = stats.pearsonr(x, y)
    return float(r), float(p), x.size


def correlation(quantity: str, x: Any, y: Any, published: float, n: int, **more: Any) -> Claim:
    """A test on Fisher's z against the paper's correlation in `n` subjects."""
    r, _, size = pearson(x, y)
    error = np.sqrt(1 / max(size - 3, 1) + 1 / (n - 3))
    holds = abs(np.arctanh(np.clip(r, -0.9999, 0.9999)) - np.arctanh(published)) <= 1.96 * error
    return statement(quantity, published, r, size, holds, **more)


def tested(quantity: str, expected: str, row: pd.Series, **more: Any) -> Claim:
    """A row of `pairwise_tests` against "higher", "lower", "different" or "no difference"."""
    side = "higher" if row["difference"] > 0 else "lower"
    found = side if row["p_holm"] < LEVEL else "no difference"
    holds = found == expected or (expected == "different" and found == side)
    ours = f"{found} ({row['difference']:+.3g}, p = {row['p_holm']:.2g})"
    return statement(
        quantity, expected, np.nan if np.isnan(row["p"]) else ours, row["n"], holds, **more
    )


def posterior(result: GroupComparison | None, group: str, minus: str | None = None) -> str:
    """A group's mean, or a difference of two, with its 95 % interval."""
    if result is None or not {group, minus or group} <= set(result.groups.index):
        return ""
    means = result.tree["posterior"]["mean"]
    draws = means.sel(group=group) - (means.sel(group=minus) if minus else 0)
    middle, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975])
    caution = "" if result.diagnostics["converged"] else ", not converged"
    return f"{'difference' if minus else 'mean'} {middle:.3f} ({lower:.3f} to {upper:.3f}){caution}"


def of_one_record(
    quantity: str, published: Any, ours: float, holds: Any, bayesian: str = ""
) -> Claim:
    return Claim(quantity, published, float(ours), 1, AGREES if holds else DIFFERS, bayesian)
