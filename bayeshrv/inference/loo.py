"""PSIS-LOO on counts. All values in a bin leave the same posterior behind, so one column serves."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from bayeshrv.inference.record import Fit


def leave_one_out(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The elpd and Pareto k of each column of (draw, observation), by ArviZ's smoothing."""
    from arviz_stats.base import array_stats

    # ArviZ refuses a column whose largest weights are all equal, and that needs no smoothing.
    tail = int(min(len(log_likelihood) / 5, 3 * len(log_likelihood) ** 0.5))
    varies = np.ptp(np.sort(log_likelihood, axis=0)[:tail], axis=0) > 0
    log_weights = -log_likelihood - logsumexp(-log_likelihood, axis=0)
    pareto_k = np.zeros(varies.size)
    if varies.any():
        with warnings.catch_warnings(action="ignore"):  # k carries the news
            smoothed, pareto_k[varies] = array_stats.psislw(log_likelihood[:, varies].T, r_eff=1)
        log_weights[:, varies] = smoothed.T
    return logsumexp(log_weights + log_likelihood, axis=0), pareto_k


def loo(fit: Fit) -> Any:
    """ArviZ's result with totals over values. `elpd_i` and `pareto_k` are per occupied bin.

    Its `se` is for independent values; `compare` gives errors that allow for dependence.
    """
    from arviz_stats.utils import ELPDDataLOO

    occupied = np.flatnonzero(fit.histogram.counts)
    counts = fit.histogram.counts[occupied]
    columns = fit.log_bin_probability(None, plain=True)[:, occupied]
    each, pareto_k = leave_one_out(columns)
    elpd, fitted = float(counts @ each), logsumexp(columns, axis=0) - np.log(len(columns))
    good_k = min(1 - 1 / np.log10(len(columns)), 0.7)
    return ELPDDataLOO(
        elpd=elpd,
        se=float(np.sqrt(counts @ (each - elpd / fit.n) ** 2 * fit.n / (fit.n - 1))),
        p=float(counts @ fitted) - elpd,
        n_samples=len(columns),
        n_data_points=fit.n,
        scale="log",
        warning=bool((pareto_k > good_k).any()),
        good_k=good_k,
        elpd_i=xr.DataArray(each, {"bin": occupied}),
        pareto_k=xr.DataArray(pareto_k, {"bin": occupied}),
        p_loo_i=xr.DataArray(fitted - each, {"bin": occupied}),
    )
