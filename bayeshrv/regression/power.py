"""The power of a planned study, and the number of people that it needs.

Each person contributes one value to a two-sided t test: the mean of their k recordings of T
minutes, or the change in that mean between two conditions. Its variance on the link scale is

    mean:    SD^2 = subject + response + (residual + measurement / T) / k
    change:  SD^2 = 2 (response + (residual + measurement / T) / k)

The variance components are those between people, between their responses to a condition, between
repeated recordings, and of the error of one minute's recording. With g = 1 or 2 groups of n people,

    power = P(|t| > the 1 - level / 2 quantile of the central t)

where t is noncentral, with g (n - 1) degrees of freedom and the noncentrality effect / SD *
sqrt(n / g). Assurance is that power averaged over the posterior of the SD (O'Hagan et al. 2005).
The answer is the smallest g n whose assurance reaches the wanted power.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from bayeshrv.errors import BayesHRVError

MOST_PEOPLE = 10_000_000
_LEVELS = (np.arange(200) + 0.5) / 200  # equally likely quantiles stand in for the draws
_MOST_NONCENTRALITY = 1e3  # SciPy's series is slow far beyond it, where the power is 1


@dataclass(frozen=True)
class StudyDesign:
    title: str
    n_groups: int
    is_change: bool


DESIGNS = {
    "parallel": StudyDesign("two parallel groups", 2, is_change=False),
    "paired": StudyDesign("a paired study, before and after", 1, is_change=True),
    "two-by-two": StudyDesign("two arms, each before and after", 2, is_change=True),
}


@dataclass(frozen=True)
class Variances:
    """Posterior draws on the link scale. `measurement` is that of a recording of one minute."""

    subject: np.ndarray
    response: np.ndarray
    residual: np.ndarray
    measurement: np.ndarray

    def person_sd(self, design: StudyDesign, minutes: float, recordings: int) -> np.ndarray:
        """The SD of the value that one person contributes."""
        within = self.response + (self.residual + self.measurement / minutes) / recordings
        return np.sqrt(2 * within if design.is_change else self.subject + within)


def sum_of_squares(y: np.ndarray, cells: np.ndarray, blocks: np.ndarray) -> tuple[float, int]:
    """The residual sum of squares and degrees of freedom of y ~ cell + block, by least squares."""
    table = pd.get_dummies(pd.factorize(cells)[0], dtype=float).assign(y=y)
    within = (table - table.groupby(blocks).transform("mean")).to_numpy()
    beta, _, rank, _ = np.linalg.lstsq(within[:, :-1], within[:, -1])
    left = within[:, -1] - within[:, :-1] @ beta
    return float(left @ left), y.size - len(set(blocks)) - int(rank)


def error_share(residual: np.ndarray, stated: float, squares: float, df: int) -> np.ndarray:
    """For each draw of the residual variance, the share of the stated error variance that is seen.

    Short recordings' standard errors can exceed all the variation between records, by more than a
    small pilot lets the regression's `error_scale` mend. That variation has the posterior
    squares / chi-squared(df) whatever they are, so the measurement error is at most its excess
    over the residual variance, quantile by quantile.
    """
    if not (df and stated):
        return np.ones(residual.size)
    total = squares / stats.chi2.isf((stats.rankdata(residual) - 0.5) / residual.size, df)
    return np.clip((total - residual) / stated, 0, 1)


def t_test_power(effect_sds: np.ndarray, per_group: int, n_groups: int, level: float) -> np.ndarray:
    """The square of a noncentral t is a noncentral F, which takes both tails at once."""
    df = n_groups * (per_group - 1)
    noncentrality = np.minimum(abs(effect_sds) * np.sqrt(per_group / n_groups), _MOST_NONCENTRALITY)
    return stats.ncf.sf(stats.t.isf(level / 2, df) ** 2, 1, df, noncentrality**2)


def fewest_people(effect_sds: np.ndarray, n_groups: int, power: float, level: float) -> int:
    """The smallest total, in equal groups, whose mean power over `effect_sds` reaches `power`."""
    sizes = range(2, MOST_PEOPLE // n_groups)
    first = bisect_left(
        sizes, power, key=lambda n: float(t_test_power(effect_sds, n, n_groups, level).mean())
    )
    if first == len(sizes):
        raise BayesHRVError(
            f"The effect is so small that it may need over {MOST_PEOPLE:,} people. Give a ratio "
            "further from 1, such as 1.2 for a rise of 20 %."
        )
    return n_groups * sizes[first]


def people_needed(
    effect: float, sd: np.ndarray, n_groups: int, power: float, level: float
) -> list[int]:
    """The total whose assurance is `power`, and its 95 % credible interval were the SD known."""
    return [
        fewest_people(effect / np.quantile(sd, levels), n_groups, power, level)
        for levels in (_LEVELS, [0.025], [0.975])
    ]
