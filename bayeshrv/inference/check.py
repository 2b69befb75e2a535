"""Posterior predictive checks against the histogram.

A replicate's counts vary through the parameters and through sampling. With dependent beats the
second part exceeds the Poisson's, by a factor that each bin's counts per block of time reveal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from bayeshrv.errors import interval_levels
from bayeshrv.inference.dependence import long_run_covariance
from bayeshrv.inference.dynamic.record import DynamicRecord
from bayeshrv.inference.limits import parts
from bayeshrv.inference.record import FitRecord
from bayeshrv.signals import Histogram

TAIL_SHARES = (0.05, 0.01, 0.001)
L2_BINS = 100
_DRAWS, _REPLICATES_EACH, _OUTER_BINS = 400, 5, 30


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """`expected`, `lower` and `upper` are counts per bin. `tails` holds tail shares."""

    histogram: Histogram
    expected: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    l2: float
    tails: pd.DataFrame
    sentences: tuple[str, ...]

    def __repr__(self) -> str:
        return "\n".join(
            [*self.sentences, self.tails.to_string(index=False, float_format="{:.4g}".format)]
        )

    def _repr_html_(self) -> str:
        table = self.tails.to_html(index=False, float_format="{:.4g}".format)
        return f"<p>{escape(' '.join(self.sentences))}</p>{table}"


def l2_between(
    edges: np.ndarray, counts: np.ndarray, spread: float, log_bin_probability: Callable
) -> float:
    """Root of the summed squared gaps between a model's density and that of equal bins."""
    width, centres = edges[1] - edges[0], (edges[:-1] + edges[1:]) / 2
    sliver = min(width, spread) / 100
    slivers = np.column_stack([centres - sliver / 2, centres + sliver / 2]).ravel()
    density = np.exp(log_bin_probability(slivers)[::2]) / sliver
    return float(np.linalg.norm(counts / counts.sum() / width - density))


def l2_distance(fit: FitRecord) -> float:
    """The L2 distance to a 100-bin histogram (Hagiwara), which is rebinned from the fit's own."""
    histogram = fit.histogram
    edges = np.linspace(histogram.edges[0], histogram.edges[-1], L2_BINS + 1)
    below = np.interp(edges, histogram.edges, np.r_[0, np.cumsum(histogram.counts)])
    return l2_between(edges, np.diff(below), histogram.spread, fit.point_log_bin_probability)


def _replicates(
    fit: FitRecord, means: np.ndarray, blocks: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Gamma-Poisson counts with these means, and the dispersion that `blocks` shows."""
    means = np.repeat(means, _REPLICATES_EACH, axis=0)
    if fit.dependence:
        sizes = fit.histogram.block_counts.sum(axis=1, keepdims=True)
        variance, merge = np.empty(blocks.shape[1]), fit.dependence.blocks_merged
        for part in parts(blocks.shape[1], len(blocks)):
            centred = blocks[:, part] - sizes * blocks[:, part].sum(axis=0) / sizes.sum()
            variance[part] = np.diag(long_run_covariance(centred, merge))
        excess = np.maximum(variance / np.maximum(blocks.sum(axis=0), 1) - 1, 1e-6)
        means = rng.gamma(means / excess, excess)
    return rng.poisson(means)


def _tails(
    fit: FitRecord, probability: np.ndarray, levels: list[float], replicate: Callable
) -> pd.DataFrame:
    histogram, n = fit.histogram, fit.n
    below = np.r_[0, np.cumsum(histogram.counts)] / n
    index, inner = np.arange(probability.shape[1]) - _OUTER_BINS, slice(_OUTER_BINS, -_OUTER_BINS)
    shares = [share for share in TAIL_SHARES if share * n >= 2]
    cuts = [("below", int(np.abs(below - s)[1:].argmin()) + 1) for s in shares[::-1]]
    cuts += [("above", int(np.abs(1 - below - s)[:-1].argmin())) for s in shares]
    cuts = list(dict.fromkeys(cuts))
    masks = np.array([index < edge if side == "below" else index >= edge for side, edge in cuts]).T
    blocks, predicted = histogram.block_counts @ masks[inner], probability @ masks
    lower, upper = np.quantile(replicate(n * predicted, blocks), levels, axis=0) / n
    observed = blocks.sum(axis=0) / n
    return pd.DataFrame(
        {
            "side": [side for side, _ in cuts],
            "threshold": [histogram.edges[edge] for _, edge in cuts],
            "observed": observed,
            "predicted": predicted.mean(axis=0),
            "lower": lower,
            "upper": upper,
            "inside": (observed >= lower) & (observed <= upper),
        }
    )


def _tail_sentence(tails: pd.DataFrame, unit: str) -> str:
    missed = tails[~tails["inside"]]
    if missed.empty:
        return "Every tail share is within its predicted range."
    gap = np.abs(np.log((missed["observed"] + 1e-12) / (missed["predicted"] + 1e-12)))
    worst = missed.loc[gap.idxmax()]
    return (
        f"{len(missed)} of {len(tails)} tail shares are outside their predicted range. The model "
        f"is too {'heavy' if worst['predicted'] > worst['observed'] else 'light'} {worst['side']} "
        f"{worst['threshold']:.4g} {unit}: it predicts {worst['predicted']:.3%} there, and the "
        f"data have {worst['observed']:.3%}."
    )


def check(fit: FitRecord, *, prob: float = 0.95, seed: int = 0) -> Check:
    histogram, rng = fit.histogram, np.random.default_rng(seed)
    levels = interval_levels(prob)
    # Bins beyond the data, for the mass that the model puts there.
    reach = histogram.spread * np.geomspace(0.2, 1e8, _OUTER_BINS)
    edges = np.r_[histogram.edges[0] - reach[::-1], histogram.edges, histogram.edges[-1] + reach]
    if simulated := isinstance(fit, DynamicRecord):  # whole series, which vary as they should
        probability = fit._simulated_counts(edges, rng) / fit.n
    else:
        probability = np.exp(fit.log_bin_probability(_DRAWS, edges=edges))
        probability = np.clip(np.nan_to_num(probability), 0, 1)

    def replicate(means: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        return means.round() if simulated else _replicates(fit, means, blocks, rng)

    means = fit.n * probability[:, _OUTER_BINS:-_OUTER_BINS]
    lower, upper = np.quantile(replicate(means, histogram.block_counts), levels, axis=0)
    tails, l2 = _tails(fit, probability, levels, replicate), l2_distance(fit)
    relevant = (histogram.counts > 0) | (upper > 0)
    inside = (histogram.counts >= lower) & (histogram.counts <= upper)
    sentences = (
        f"{inside[relevant].mean():.0%} of the bins lie in the {prob:.0%} predictive band of "
        f"{fit.label}; the L2 distance is {l2:.3g}.",
        _tail_sentence(tails, histogram.unit),
    )
    expected = fit.n * np.exp(fit.point_log_bin_probability())
    return Check(histogram, expected, lower, upper, l2, tails, sentences)
