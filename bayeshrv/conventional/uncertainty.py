"""The interval of an index, from its influence function and the long-run variance of that.

To first order, an index's error is the sum of N values psi[t] of its influence function, at the
true index and divided by N. That sum is taken as Gaussian, and its long-run variance is estimated
from the q lowest cosine transforms (DCT-II), which are independent of it and unchanged by centring
psi (Müller 2007, 2014). The method is a Whittle likelihood with Bayesian model averaging over the
spectrum's shape. With n NN intervals, q = n // 15, but from 8 to 40.

1. The periodogram is P[j] = 2 (sum_t psi[t] cos(pi j (t + 1/2) / N))^2, for j = s + 1, ..., s + q.
   s is 0, except in a whole day (see `Length`). Over 2,048 values are first summed in 512 bins.

2. The spectrum is white noise plus an Ornstein-Uhlenbeck process, which has the share w of it at
   frequency zero, and a correlation time of m times the recording's duration:

       P[j] ~ level f[j] chi^2(1),    f[j] = 1 - w + w / (1 + (pi j m)^2),
       Var(sum) = level g,            g = 1 - w m (1 - exp(-1 / m)).

3. The prior of log(level) is flat. That of the shape (w, m) is discrete. The probability
   (1 - prior_white) min(1, 350 / n)^(1/6) is spread evenly over 24 shapes: w / (1 - w) is 3, 10,
   100 or 1,000, and 1 / (pi m) - s takes six log-spaced values from 1 to q / 5. The rest is on
   w = 0. prior_white is 0.45, or 0.6 for a mean.

4. With L = mean_j(P[j] / f[j]), a shape's marginal likelihood is L^(-q/2) prod_j f[j]^(-1/2), and
   given the shape, the error is sqrt(L g) times Student's t with q degrees of freedom.

`error_quantiles` gives the quantiles of that mixture of t distributions, with `slow_cosines` for
the arithmetic of a shape. Each kind of `Estimate` turns them into quantiles of its index, which
are clipped to its `bounds`. Where all psi are zero, the error is zero.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.special import betaincinv, stdtr

from bayeshrv.conventional.slow_cosines import cosine_power, weigh_shapes

_BINS = 512
_FEWEST_COSINES, _MOST_COSINES, _BEATS_PER_COSINE = 8, 40, 15
_SLOWEST_CORNER = 1.0  # 1 / (pi m) - s, so m is at most a third
_AR_OVER_WHITE = (3.0, 10.0, 100.0, 1000.0)  # w / (1 - w)
# These three were set for coverage in benchmarks/index_coverage.py, which then ran on new seeds.
_PRIOR_WHITE, PRIOR_WHITE_FOR_MEANS, _SKEW = 0.45, 0.6, 0.6
_BEATS_IN_FIVE_MINUTES = 350
_DAILY_HOURS, _THIRD_HARMONIC_HOURS = (16, 50), 8
_Z95 = 1.959964
_FEW_EVENTS = 10
_T_GRID = np.r_[0.0, np.geomspace(0.01, 300, 160)]  # where the CDFs are tabulated


class Length(NamedTuple):
    """The number n of NN intervals, and the number s of cosines that hold the circadian rhythm.

    That rhythm repeats, so it adds no error to the index of a whole day, but it would pass for an
    AR(1) with a time constant of hours. So in a recording of 16 to 50 h, the periods down to its
    third harmonic are skipped: s = round(2 hours / 8).
    """

    beats: int
    circadian: int = 0

    @classmethod
    def of(cls, end_s: np.ndarray) -> Self:
        hours = float(np.ptp(end_s)) / 3600 if end_s.size else 0.0
        is_daily = _DAILY_HOURS[0] <= hours <= _DAILY_HOURS[1]
        return cls(end_s.size, round(2 * hours / _THIRD_HARMONIC_HOURS) if is_daily else 0)


class Estimate(Protocol):
    @property
    def value(self) -> float: ...

    @property
    def bounds(self) -> tuple[float, float]:
        """The limits that no quantile passes. An RMSSD cannot exceed the largest difference."""

    def quantiles(self, levels: np.ndarray, length: Length) -> np.ndarray: ...


@cache
def _shapes(cosines: int, skipped: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """w and m of each shape, the first being white noise; and the CDF of t on `_T_GRID`."""
    corners = skipped + np.geomspace(_SLOWEST_CORNER, cosines / 5, 6)
    corner, ratio = (axis.ravel() for axis in np.meshgrid(corners, _AR_OVER_WHITE))
    corner, ratio = np.r_[1.0, corner], np.r_[0.0, ratio]
    return ratio / (1 + ratio), 1 / (np.pi * corner), stdtr(cosines, _T_GRID)


def error_quantiles(
    influence: np.ndarray, levels: np.ndarray, length: Length, prior_white: float = _PRIOR_WHITE
) -> np.ndarray:
    """Quantiles of the error of an index, at the probabilities `levels`."""
    beats, skipped = length
    cosines = int(np.clip(beats // _BEATS_PER_COSINE, _FEWEST_COSINES, _MOST_COSINES))
    if influence.size > 4 * _BINS:
        influence = np.add.reduceat(influence, np.arange(_BINS) * influence.size // _BINS)
    periodogram = cosine_power(influence[:, None], skipped + cosines)[skipped:]
    if not periodogram.any():
        return np.zeros(np.shape(levels))
    w, m, t_cdf = _shapes(cosines, skipped)
    log_likelihood, scales = map(np.ravel, weigh_shapes(periodogram, w, m, skipped=skipped))
    # The longer the recording, the less likely is a time constant of a good part of its length.
    prior_ar = (1 - prior_white) * min(1.0, _BEATS_IN_FIVE_MINUTES / beats) ** (1 / 6)
    prior = np.r_[1 - prior_ar, np.full(w.size - 1, prior_ar / (w.size - 1))]
    posterior = prior * np.exp(log_likelihood - log_likelihood.max())
    posterior /= posterior.sum()
    # The mixture is symmetric, so its CDF is tabulated for positive errors, and inverted.
    errors = _T_GRID * np.exp(posterior @ np.log(scales))
    cdf = posterior @ np.interp(errors / scales[:, None], _T_GRID, t_cdf)
    return np.sign(levels - 0.5) * np.interp(0.5 + abs(levels - 0.5), cdf, errors)


def standard_error(influence: np.ndarray, length: Length) -> float:
    """The SD of the Gaussian that has the same 95 % interval as the error."""
    return float(error_quantiles(influence, np.array([0.975]), length)[0] / _Z95)


def interval_95(estimate: Estimate, length: Length) -> np.ndarray:
    return estimate.quantiles(np.array([0.025, 0.975]), length)


def relative_influence(terms: np.ndarray) -> np.ndarray:
    """The influence of each term on the logarithm of their mean: (x[t] / mean - 1) / N."""
    total = terms.sum()
    return terms / total - 1 / terms.size if total > 0 else np.zeros(terms.size)


@dataclass(frozen=True)
class Symmetric:
    """A quantile is the value plus that quantile of the error."""

    value: float
    influence: np.ndarray
    bounds: tuple[float, float] = (-np.inf, np.inf)
    prior_white: float = _PRIOR_WHITE

    def quantiles(self, levels: np.ndarray, length: Length) -> np.ndarray:
        errors = error_quantiles(self.influence, levels, length, self.prior_white)
        return (self.value + errors).clip(*self.bounds)


@dataclass(frozen=True)
class Positive:
    """An index whose `influence` is on its logarithm. With e the error's quantile, its own is

        value exp(e (1 + b / (2 + 2 |b|)) + log_correction),    b = 0.6 skew_power e.

    `log_correction` offsets a known bias of the logarithm. b skews the interval upwards, because a
    short recording misses the rare large terms of a mean of squares. `skew_power` is the power that
    makes the index such a mean: 2 for an SD, 1 for a variance, and 0 for no skew.
    """

    value: float
    influence: np.ndarray
    skew_power: int = 0
    log_correction: float = 0.0
    prior_white: float = _PRIOR_WHITE
    bounds: tuple[float, float] = (0.0, np.inf)

    def quantiles(self, levels: np.ndarray, length: Length) -> np.ndarray:
        errors = error_quantiles(self.influence, levels, length, self.prior_white)
        skew = _SKEW * self.skew_power * errors
        logs = errors * (1 + skew / (2 + 2 * abs(skew))) + self.log_correction
        return (self.value * np.exp(logs)).clip(*self.bounds)


@dataclass(frozen=True)
class Percentage:
    """100 r / (1 + r), for a ratio r of two parts."""

    ratio: Positive
    bounds = (0.0, 100.0)

    @property
    def value(self) -> float:
        return 100 - 100 / (1 + self.ratio.value)

    def quantiles(self, levels: np.ndarray, length: Length) -> np.ndarray:
        return 100 - 100 / (1 + self.ratio.quantiles(levels, length))


@dataclass(frozen=True)
class Proportion:
    """Jeffreys' interval, Beta(k p + 1/2, k (1 - p) + 1/2), for the proportion p of N `events`.

    The effective sample size k is p (1 - p) / `standard_error`^2. It is at most N, or N / 2 if
    either outcome occurs under ten times. `whole` is 100 for a percentage.
    """

    events: np.ndarray
    whole: float = 1.0

    @property
    def value(self) -> float:
        return self.whole * float(self.events.mean())

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0, self.whole

    def quantiles(self, levels: np.ndarray, length: Length) -> np.ndarray:
        share, trials = self.events.mean(), float(self.events.size)
        error = standard_error((self.events - share) / trials, length)
        if min(share, 1 - share) * trials < _FEW_EVENTS:
            trials /= 2  # too few to show how they cluster, and one odd beat makes two
        if error > 0:
            trials = min(trials, share * (1 - share) / error**2)
        return self.whole * betaincinv(share * trials + 0.5, (1 - share) * trials + 0.5, levels)
