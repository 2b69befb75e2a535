"""Pareto-smoothed importance sampling (Vehtari et al. 2024), for all observations at once.

The largest importance ratios are replaced by the quantiles of a generalized Pareto law that is
fitted to them. ArviZ gives the same numbers, as the tests check, but takes over twice as long and
refuses tied tails and runs of under 25 draws.
"""

import numpy as np
from scipy.special import logsumexp, softmax

_PRIOR_K, _PRIOR_DRAWS = 0.5, 10


def _fit_pareto(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shape k and the scale of each sorted row, by the method of Zhang and Stephens (2009).

    It averages theta = -k / scale over a grid, by the profile likelihood. Both are NaN where a
    quarter of the row is tied, which no such law gives.
    """
    n = excess.shape[1]
    points = 30 + int(n**0.5)
    quartile = excess[:, [int(n / 4 - 0.5)]]
    quartile[quartile <= excess[:, :1]] = np.nan
    grid = (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile) + 1 / excess[:, -1:]
    shapes = np.column_stack([np.log1p(-theta[:, None] * excess).mean(axis=1) for theta in grid.T])
    theta = (grid * softmax(n * (np.log(-grid / shapes) - shapes), axis=1)).sum(axis=1)
    k = np.log1p(-theta[:, None] * excess).mean(axis=1)
    return (n * k + _PRIOR_DRAWS * _PRIOR_K) / (n + _PRIOR_DRAWS), -k / theta


def leave_one_out(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The elpd and Pareto k of each column of (draw, observation)."""
    draws = len(log_likelihood)
    n_tail = max(int(min(draws / 5, 3 * draws**0.5)), 5)
    log_ratios = np.sort(-np.ascontiguousarray(log_likelihood.T), axis=1)
    log_weights = log_ratios - log_ratios[:, -1:]
    tail, cutoff = log_weights[:, -n_tail:], np.exp(log_weights[:, [-n_tail - 1]])
    is_flat = tail[:, 0] == 0  # the largest ratios are all equal, and need no smoothing
    with np.errstate(all="ignore"):  # a fit that fails gives NaN, and smooths nothing
        k, scale = _fit_pareto(np.exp(tail) - cutoff)
        log_survival = np.log1p(-(np.arange(n_tail) + 0.5) / n_tail)
        quantiles = cutoff + (scale / k)[:, None] * np.expm1(-k[:, None] * log_survival)
        np.copyto(tail, np.minimum(np.log(quantiles), 0.0), where=np.isfinite(k)[:, None])
    elpd = logsumexp(log_weights - log_ratios, axis=1) - logsumexp(log_weights, axis=1)
    return elpd, np.where(is_flat, 0.0, k)
