"""From each beat's influence on an index to the index's interval.

To first order, an index's error is the sum of its beats' influences. That sum follows a mixture
of Student's t laws, one for each shape that `slow_cosines` may give the influences' spectrum.
"""

from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np
from scipy.special import betaincinv, stdtr

from bayeshrv.conventional.slow_cosines import cosine_power, weigh_shapes

_BINS = 512
_FEWEST_COSINES, _MOST_COSINES, _BEATS_PER_COSINE = 8, 40, 15
_SLOWEST_CORNER = 1.0  # in half cycles per recording: the memory is up to a third of its length
_SLOW_OVER_WHITE = (3.0, 10.0, 100.0, 1000.0)
# These three were set for coverage in benchmarks/index_coverage.py, which then ran on new seeds.
_PRIOR_WHITE, PRIOR_WHITE_FOR_MEANS, _SKEW = 0.45, 0.6, 0.6
_FIVE_MINUTES = 350
_Z95 = 1.959964
_FEW_EVENTS = 10
_STANDARD = np.r_[0.0, np.geomspace(0.01, 300, 160)]


class Estimate(Protocol):
    @property
    def value(self) -> float: ...

    def quantiles(self, levels: np.ndarray, beats: int) -> np.ndarray: ...


@cache
def _grid(cosines: int) -> tuple[np.ndarray, ...]:
    """Each shape's share and memory, the first being white, and the t law."""
    corner, ratio = (
        axis.ravel()
        for axis in np.meshgrid(np.geomspace(_SLOWEST_CORNER, cosines / 5, 6), _SLOW_OVER_WHITE)
    )
    corner, ratio = np.r_[1.0, corner], np.r_[0.0, ratio]
    return ratio / (1 + ratio), 1 / (np.pi * corner), stdtr(cosines, _STANDARD)


def error_quantiles(
    influence: np.ndarray, levels: np.ndarray, beats: int, white: float = _PRIOR_WHITE
) -> np.ndarray:
    """Quantiles of the error of an index, whose influences are in the order of time.

    `white` is the prior probability that five minutes of them have no slow part.
    """
    cosines = int(np.clip(beats // _BEATS_PER_COSINE, _FEWEST_COSINES, _MOST_COSINES))
    if influence.size > 4 * _BINS:
        influence = np.add.reduceat(influence, np.arange(_BINS) * influence.size // _BINS)
    power = cosine_power(influence[:, None], cosines)
    if not power.any():
        return np.zeros(np.shape(levels))
    share, memory, t_law = _grid(cosines)
    log_likelihood, widths = map(np.ravel, weigh_shapes(power, share, memory))
    # The longer the recording, the fewer memories outlast its cosines.
    slow = (1 - white) * min(1.0, _FIVE_MINUTES / beats) ** (1 / 6)
    prior = np.r_[1 - slow, np.full(share.size - 1, slow / (share.size - 1))]
    weights = prior * np.exp(log_likelihood - log_likelihood.max())
    errors = _STANDARD * np.exp(weights @ np.log(widths) / weights.sum())
    law = weights @ np.interp(errors / widths[:, None], _STANDARD, t_law) / weights.sum()
    return np.sign(levels - 0.5) * np.interp(0.5 + abs(levels - 0.5), law, errors)


def standard_error(influence: np.ndarray, beats: int) -> float:
    """That of the Gaussian with the same 95 % interval."""
    return float(error_quantiles(influence, np.array([0.975]), beats)[0] / _Z95)


def interval_95(estimate: Estimate, beats: int) -> np.ndarray:
    return estimate.quantiles(np.array([0.025, 0.975]), beats)


def relative_influence(terms: np.ndarray) -> np.ndarray:
    """The influence of each term on the logarithm of their mean."""
    total = terms.sum()
    return terms / total - 1 / terms.size if total > 0 else np.zeros(terms.size)


@dataclass(frozen=True)
class Plain:
    """An index whose error is as likely to lie on either side."""

    value: float
    influence: np.ndarray

    def quantiles(self, levels: np.ndarray, beats: int) -> np.ndarray:
        return self.value + error_quantiles(self.influence, levels, beats)


@dataclass(frozen=True)
class Positive:
    """`influence` is on the logarithm, and `shortfall` is how low that is expected to be.

    A mean of squares is more often too low than too high, since a short recording misses the rare
    large ones. `squared_by` is the exponent that makes the index such a mean, if there is one.
    """

    value: float
    influence: np.ndarray
    squared_by: int = 0
    shortfall: float = 0.0
    white: float = _PRIOR_WHITE

    def quantiles(self, levels: np.ndarray, beats: int) -> np.ndarray:
        errors = error_quantiles(self.influence, levels, beats, self.white)
        bend = _SKEW * self.squared_by * errors
        return self.value * np.exp(errors * (1 + bend / (2 + 2 * abs(bend))) + self.shortfall)


@dataclass(frozen=True)
class Share:
    """Jeffreys' interval for a proportion, with as many trials as the dependence leaves."""

    events: np.ndarray
    whole: float = 1.0

    @property
    def value(self) -> float:
        return self.whole * float(self.events.mean())

    def quantiles(self, levels: np.ndarray, beats: int) -> np.ndarray:
        share, trials = self.events.mean(), float(self.events.size)
        error = standard_error((self.events - share) / trials, beats)
        if min(share, 1 - share) * trials < _FEW_EVENTS:
            trials /= 2  # too few to show how they cluster, and one odd beat makes two
        if error > 0:
            trials = min(trials, share * (1 - share) / error**2)
        return self.whole * betaincinv(share * trials + 0.5, (1 - share) * trials + 0.5, levels)
