"""The range that holds 95 % of healthy people, and how often a person left out falls outside it.

A few dozen days cannot show their own 2.5th percentile, so days get Student's prediction interval,
mean ± t s sqrt(1 + 1/n), on a scale that makes the index nearly symmetric. Five-minute stretches
are many, and get their own percentiles.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

DAY, FIVE_MINUTES = "day", "5min"


@dataclass(frozen=True)
class PowerTransform:
    """A power of the distance from `bound`, or with power 0 its logarithm. Order is preserved."""

    power: float
    bound: float = 0.0
    side: int = 1  # -1 where values lie below the bound

    def forward(self, values: np.ndarray) -> np.ndarray:
        distance = np.maximum(self.side * (values - self.bound), 1e-12)
        return self.side * (distance**self.power if self.power else np.log(distance))

    def inverse(self, scaled: np.ndarray) -> np.ndarray:
        scaled = self.side * scaled
        distance = np.maximum(scaled, 0) ** (1 / self.power) if self.power else np.exp(scaled)
        return self.bound + self.side * distance


# The indices that have a range. Those that can lie on their bound take a root, not a logarithm.
SCALES = {
    **dict.fromkeys(("mean_hr", "sdnn", "rmssd", "lf", "hf", "lf_hf"), PowerTransform(0)),
    "dfa_alpha1": PowerTransform(1),
    "ectopic_share": PowerTransform(0.25),
    "alpha": PowerTransform(0.5, bound=2.0, side=-1),
    **dict.fromkeys(("inv_nu_lf", "inv_nu_hf"), PowerTransform(0.5)),
}


def percentiles(values: np.ndarray, index_name: str, length: str) -> np.ndarray:
    """The low end, the middle and the high end."""
    is_one_sided = index_name == "ectopic_share"  # nobody has too few ectopic beats
    levels = (0.025, 0.5, 0.95 if is_one_sided else 0.975)
    if length == FIVE_MINUTES:
        low, middle, high = np.quantile(values, levels, method="weibull")
    else:
        scaled, n = SCALES[index_name].forward(values), values.size
        reach = stdtrit(n - 1, levels) * scaled.std(ddof=1) * np.sqrt(1 + 1 / n)
        low, middle, high = SCALES[index_name].inverse(scaled.mean() + reach)
    return np.array([0.0 if is_one_sided else low, middle, high])


def share_outside(values: pd.Series, index_name: str, length: str) -> float:
    """The mean share of a person's values outside the range of the others. The index is people."""
    shares = []
    for person in values.index.unique():
        is_own = values.index == person
        low, _, high = percentiles(values[~is_own].to_numpy(), index_name, length)
        shares.append(1 - values[is_own].between(low, high).mean())
    return float(np.mean(shares))
