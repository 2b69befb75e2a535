"""Imputation of missing beats, for the indices that need a series without holes.

Closing up a hole shifts the phase of every wave, and linear interpolation across it has no HF
power. So the missing intervals are drawn from a Gaussian autoregression, given the observed ones.

1. The NN intervals are cut into stretches at holes of over 30 s and between episodes. A hole holds
   round(its length / the moving mean of 41 intervals) beats, and at least one. A stretch with under
   50 NN intervals, or with over half of its beats missing, is dropped.

2. In each stretch, the intervals less their observed mean, x, follow an AR(p),

       sum_{k=0..p} a[k] x[t - k] = e[t],    a[0] = 1,    p = min(16, observed // 10).

   a is fitted by forward-backward least squares, on the windows of p + 1 observed intervals. If
   there are under 8 p of those, all windows that end in an observed interval are used, in four
   rounds of stochastic EM that start from linear interpolation.

3. For innovations of variance 1, x has the banded precision matrix
   Q[i, j] = sum_k a[k] a[k + |i - j|]. With m the missing places, o the observed ones, and the
   Cholesky factorisation Q[m, m] = U'U,

       expected[m] = -Q[m, m]^-1 Q[m, o] x[o],    noise[m] = U^-1 (sigma z).

   z is standard normal, from a fixed seed, and sigma[t]^2 is the moving mean of 41 squared
   residuals e. The p places beyond either end count as missing.

That is a single imputation, so `imputation_inflation` widens the intervals of the indices for it.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from bayeshrv.conventional.series import NNSeries

FEWEST_BEATS = 50
MOST_IMPUTED = 0.5
_LONGEST = 150_000  # beats in one stretch, which bounds the memory
_ORDER, _ROWS_PER_COEFFICIENT, _ROUNDS, _NEIGHBOURS = 16, 8, 4, 41


@dataclass(frozen=True)
class BridgedStretch:
    """In a hole, `expected` is the conditional mean and `noise` a draw of the deviation from it.

    Elsewhere they are the interval itself and zero. `end_s` is the time of each closing beat, from
    the stretch's start. `spectra` caches its spectrum, by the bands' edges.
    """

    expected: np.ndarray
    noise: np.ndarray
    end_s: np.ndarray
    observed: int
    spectra: dict[tuple[float, ...], Any] = field(default_factory=dict)

    @property
    def values(self) -> np.ndarray:
        return self.expected + self.noise

    @property
    def duration_s(self) -> float:
        return float(self.end_s[-1])


type Memo = dict[bytes, BridgedStretch | None]


def _local_mean(values: np.ndarray) -> np.ndarray:
    from scipy.ndimage import uniform_filter1d

    return uniform_filter1d(values, _NEIGHBOURS)


def _whitening_filter(values: np.ndarray, rows: np.ndarray, order: int) -> np.ndarray:
    """The coefficients a, from the windows that `rows` marks."""
    lagged = np.lib.stride_tricks.sliding_window_view(values, order + 1)[rows, ::-1]
    products = lagged.T @ lagged
    products += products[::-1, ::-1]  # the normal equations of the backward prediction
    ridge = (1e-8 * products[0, 0] + 1e-12) * np.eye(order)
    return np.r_[1.0, -np.linalg.solve(products[1:, 1:] + ridge, products[1:, 0])]


def _conditional(
    values: np.ndarray, missing: np.ndarray, whitening: np.ndarray, innovations: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`expected` and `noise` at the missing places, where `innovations` are sigma z."""
    from scipy.linalg import cho_solve_banded, cholesky_banded, solve_banded

    order = whitening.size - 1
    unknown = np.flatnonzero(np.pad(missing, order, constant_values=True))
    precision = np.correlate(whitening, whitening, "full")
    from_observed = np.convolve(np.pad(np.where(missing, 0.0, values), order), precision, "same")[
        unknown
    ]
    by_lag, bands = np.r_[precision[order:], 0.0], np.zeros((order + 1, unknown.size))
    for k in range(order + 1):
        lags = unknown[k:] - unknown[: unknown.size - k]
        bands[order - k, k:] = by_lag[np.minimum(lags, order + 1)]
    bands[order] *= 1 + 1e-9
    root = cholesky_banded(bands)
    mean = -cho_solve_banded((root, False), from_observed)
    return mean[order:-order], solve_banded((0, order), root, np.pad(innovations, order))[
        order:-order
    ]


def _impute(values: np.ndarray, missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order, level = min(_ORDER, int((~missing).sum()) // 10), values[~missing].mean()
    expected, noise, place = values - level, np.zeros(values.size), np.arange(values.size)
    expected[missing] = np.interp(place[missing], place[~missing], expected[~missing])
    whole = np.convolve(missing, np.ones(order + 1), "valid") == 0
    enough = whole.sum() >= _ROWS_PER_COEFFICIENT * order
    rows = whole if enough else ~missing[order:]
    draws = np.random.default_rng(0).standard_normal(missing.sum())
    for _ in range(1 if enough else _ROUNDS):
        whitening = _whitening_filter(expected + noise, rows, order)
        squares = np.convolve(expected + noise, whitening, "valid")[rows] ** 2
        variance = np.interp(place[missing], place[order:][rows], _local_mean(squares))
        innovations = draws * np.sqrt(np.maximum(variance, 0.0))
        expected[missing], noise[missing] = _conditional(expected, missing, whitening, innovations)
    return expected + level, noise


def _stretch(series: NNSeries, part: slice) -> BridgedStretch | None:
    rr_s, hole_s = series.rr_ms[part] / 1000, series.hole_s[part]
    typical_s = _local_mean(rr_s)
    lost = np.where(series.follows[part], 0, np.maximum(np.round(hole_s / typical_s), 1))
    lost = np.r_[0, lost[1:]].astype(int)
    if lost.sum() > MOST_IMPUTED * (lost.sum() + rr_s.size):
        return None
    places = np.cumsum(lost + 1) - 1
    # The missing beats share their hole's time, but none lasts under half a typical interval.
    steps_s = np.repeat(np.maximum(hole_s / np.maximum(lost, 1), typical_s / 2), lost + 1)
    values, missing = np.zeros(steps_s.size), np.ones(steps_s.size, dtype=bool)
    steps_s[places], values[places], missing[places] = rr_s, series.values[part], False
    expected, noise = _impute(values, missing) if lost.any() else (values, 0 * values)
    return BridgedStretch(expected, noise, np.cumsum(steps_s), rr_s.size)


def stretches(series: NNSeries, memo: Memo | None = None) -> list[BridgedStretch]:
    """Those between long holes, without the ones that are very short or mostly holes.

    `memo` memoizes the stretches of the last call, so that an edit recomputes only its own.
    """
    found, earlier = list[tuple[bytes, BridgedStretch | None]](), dict(memo or {})
    columns = (series.rr_ms, series.values, series.follows, series.hole_s)
    for part in series.parts():
        if (size := part.stop - part.start) >= FEWEST_BEATS:
            cuts = np.linspace(part.start, part.stop, -(-size // _LONGEST) + 1).astype(int)
            for rows in (slice(*ends) for ends in pairwise(cuts)):
                key = b"" if memo is None else b"".join(one[rows].tobytes() for one in columns)
                found.append((key, earlier[key] if key in earlier else _stretch(series, rows)))
    if memo is not None:
        memo.clear()
        memo.update(found)
    return [stretch for _, stretch in found if stretch]


def imputation_inflation(found: list[BridgedStretch]) -> float:
    """sqrt(all beats / observed ones), a factor on standard errors: imputed beats are not data."""
    return float(np.sqrt(sum(s.expected.size for s in found) / sum(s.observed for s in found)))
