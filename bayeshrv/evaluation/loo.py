"""PSIS-LOO on counts. All values in a bin leave the same posterior behind, so one column serves."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayeshrv.fits import Fit


def loo(fit: Fit) -> Any:
    """ArviZ's result with totals over values. `elpd_i` and `pareto_k` are per occupied bin.

    Its `se` is for independent values; `compare` gives errors that allow for dependence.
    """
    from arviz_stats import loo as arviz_loo

    occupied = np.flatnonzero(fit.histogram.counts)
    counts, posterior = fit.histogram.counts[occupied], fit.tree["plain_posterior"].to_dataset()
    columns = fit.log_bin_probability(None, plain=True)[:, occupied]
    columns = columns.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
    likelihood = xr.Dataset({fit.signal: (("chain", "draw", "bin"), columns)}, {"bin": occupied})
    tree = xr.DataTree.from_dict({"posterior": posterior, "log_likelihood": likelihood})
    with warnings.catch_warnings(action="ignore"):  # `warning` in the result carries the news
        result = arviz_loo(tree, pointwise=True, reff=1.0)
    each = result.elpd_i.values
    elpd = float(counts @ each)
    top = columns.max(axis=(0, 1))
    fitted = top + np.log(np.exp(columns - top).mean(axis=(0, 1)))
    return replace(
        result,
        elpd=elpd,
        se=float(np.sqrt(counts @ (each - elpd / fit.n) ** 2 * fit.n / (fit.n - 1))),
        p=float(counts @ fitted) - elpd,
        n_data_points=fit.n,
        log_weights=None,
    )
