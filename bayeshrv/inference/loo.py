"""PSIS-LOO on counts. Values in one bin share a leave-one-out posterior, so one column serves."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from bayeshrv.inference.limits import parts
from bayeshrv.inference.psis import leave_one_out
from bayeshrv.inference.record import FitRecord, target_of


@dataclass(frozen=True)
class BinScores:
    """The scores of one value in each occupied bin, and the total over all values."""

    elpd_i: np.ndarray
    pareto_k: np.ndarray
    p_loo_i: np.ndarray
    elpd: float
    n_draws: int

    @property
    def good_k(self) -> float:
        return min(1 - 1 / np.log10(self.n_draws), 0.7)

    @property
    def warning(self) -> bool:
        return bool((self.pareto_k > self.good_k).any())


def loo_by_bin(fit: FitRecord) -> BinScores:
    counts, edges, target = fit.histogram.counts, fit.histogram.edges, target_of(fit)
    points, scores = target.to_link(fit.draws(None, plain=True)), []
    for part in parts(counts.size, len(points)):
        if (occupied := counts[part] > 0).any():
            own_edges = edges[part.start : part.stop + 1]
            columns = target.log_bin_probability(points, own_edges)[:, occupied]
            fitted = logsumexp(columns, axis=0) - np.log(len(points))
            scores.append((*leave_one_out(columns), fitted))
    each, pareto_k, fitted = np.hstack(scores)
    return BinScores(each, pareto_k, fitted - each, float(counts[counts > 0] @ each), len(points))


def loo(fit: FitRecord) -> Any:
    """ArviZ's result. It has an entry for each value, as ArviZ would count a bin's only once."""
    from arviz_stats.utils import ELPDDataLOO

    scores, bins = loo_by_bin(fit), fit.histogram.bin_of_each_value()
    column = (np.cumsum(fit.histogram.counts > 0) - 1)[bins]
    pointwise: dict[str, Any] = {
        name: xr.DataArray(getattr(scores, name)[column], {"bin": ("value", bins)}, "value")
        for name in ("elpd_i", "pareto_k", "p_loo_i")
    }
    return ELPDDataLOO(
        elpd=scores.elpd,
        se=float(np.sqrt(fit.n) * pointwise["elpd_i"].std(ddof=1)),
        p=float(pointwise["p_loo_i"].sum()),
        n_samples=scores.n_draws,
        n_data_points=fit.n,
        scale="log",
        warning=scores.warning,
        good_k=scores.good_k,
        **pointwise,
    )
