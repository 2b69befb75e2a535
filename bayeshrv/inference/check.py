"""Posterior predictive checks against the histogram.

A replicate's counts vary through the parameters and through sampling. Dependent beats make the
sampling overdispersed, so a count with mean m is negative binomial with variance m (1 + d). For
each bin, 1 + d is the long-run variance of its counts per block of time, over their sum.
"""

from collections.abc import Callable
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from bayeshrv._wording import two_digits
from bayeshrv.errors import interval_levels
from bayeshrv.inference.dependence import long_run_covariance
from bayeshrv.inference.limits import parts
from bayeshrv.inference.record import FitRecord, target_of
from bayeshrv.signals import Histogram

TAIL_SHARES = (0.05, 0.01, 0.001)
L2_BINS = 100
# A band is too wide to fail if it would pass data that are off by this factor.
GROSS_FACTOR = 3
_DRAWS, _REPLICATES_EACH, _OUTER_BINS = 400, 5, 30
_SIMULATED_VALUES = 8_000_000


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
    """The Euclidean distance between a model's density and a histogram's, at equal bins."""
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


def excess_dispersion(
    blocks: np.ndarray, totals: np.ndarray, histogram: Histogram, merge: int
) -> np.ndarray:
    """By column of `blocks`: the variance of its sum over a Poisson's with that total, less 1."""
    sizes, variance = histogram.block_counts.sum(axis=1, keepdims=True), np.empty(totals.size)
    for part in parts(blocks.shape[1], len(blocks)):
        centred = blocks[:, part] - sizes * blocks[:, part].sum(axis=0) / sizes.sum()
        variance[part] = np.diag(long_run_covariance(centred, merge))
    return np.maximum(variance / np.maximum(totals, 1) - 1, 1e-6)


def _replicates(
    fit: FitRecord, means: np.ndarray, blocks: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Gamma-Poisson counts with these means, and the dispersion that `blocks` shows."""
    means = np.repeat(means, _REPLICATES_EACH, axis=0)
    if fit.dependence:
        merge = fit.dependence.blocks_merged
        excess = excess_dispersion(blocks, blocks.sum(axis=0), fit.histogram, merge)
        means = rng.gamma(means / excess, excess)
    return rng.poisson(means)


def _is_too_wide(predicted: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return (lower <= predicted / GROSS_FACTOR) | (upper >= predicted * GROSS_FACTOR)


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
    observed, predicted = blocks.sum(axis=0) / n, predicted.mean(axis=0)
    inside = (observed >= lower) & (observed <= upper)
    return pd.DataFrame(
        {
            "side": [side for side, _ in cuts],
            "threshold": [histogram.edges[edge] for _, edge in cuts],
            "observed": observed,
            "predicted": predicted,
            "lower": lower,
            "upper": upper,
            "inside": inside,
            "too_wide": inside & _is_too_wide(predicted, lower, upper),
        }
    )


def _percent(share: float) -> str:
    return f"{two_digits(100 * share)} %"


def _worst(tails: pd.DataFrame) -> pd.Series:
    gap = np.abs(np.log((tails["observed"] + 1e-12) / (tails["predicted"] + 1e-12)))
    return tails.loc[gap.idxmax()]


def _tail_sentence(tails: pd.DataFrame, unit: str) -> str:
    def gap(row: pd.Series) -> str:
        return (
            f"{row['side']} {row['threshold']:.4g} {unit}: it predicts "
            f"{_percent(row['predicted'])} there, and the data have {_percent(row['observed'])}"
        )

    missed, wide, said = tails[~tails["inside"]], tails[tails["too_wide"]], []
    if len(missed):
        worst = _worst(missed)
        said.append(
            f"{len(missed)} of {len(tails)} tail shares are outside their predicted range. The "
            f"model is too {'heavy' if worst['predicted'] > worst['observed'] else 'light'} "
            f"{gap(worst)}."
        )
    if len(wide):
        worst = _worst(wide)
        said.append(
            f"{len(wide)} of {len(tails)} tail shares have a range too wide to fail, so passing "
            f"says little. The model is untested {gap(worst)}, but anything from "
            f"{_percent(worst['lower'])} to {_percent(worst['upper'])} would pass."
        )
    return " ".join(said) or "Every tail share is within its predicted range."


def check(fit: FitRecord, *, prob: float = 0.95, seed: int = 0) -> Check:
    histogram, rng = fit.histogram, np.random.default_rng(seed)
    levels = interval_levels(prob)
    # Bins beyond the data, for the mass that the model puts there.
    reach = histogram.spread * np.geomspace(0.2, 1e8, _OUTER_BINS)
    edges = np.r_[histogram.edges[0] - reach[::-1], histogram.edges, histogram.edges[-1] + reach]
    observation = target_of(fit).observation
    if simulated := not observation.IS_EXCHANGEABLE:  # whole series, which vary as they should
        draws = fit.draws(int(np.clip(_SIMULATED_VALUES // fit.n, 40, _DRAWS)))
        each = (dict(zip(draws, row, strict=True)) for row in zip(*draws.values(), strict=True))
        counts = [np.histogram(observation.series(values, rng), edges)[0] for values in each]
        probability = np.array(counts) / fit.n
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
    expected = fit.n * np.exp(fit.point_log_bin_probability())
    untested = histogram.counts @ (inside & _is_too_wide(means.mean(axis=0), lower, upper))
    caveat = (
        " That band is too wide to fail: where most values lie, it would pass counts that are off "
        f"by a factor of {GROSS_FACTOR}."
    )
    sentences = (
        f"{inside[relevant].mean():.0%} of the bins lie in the {prob:.0%} predictive band of "
        f"{fit.label}; the L2 distance is {l2:.3g}.{caveat if untested > fit.n / 2 else ''}",
        _tail_sentence(tails, histogram.unit),
    )
    unconverged = () if fit.converged else ("The fit did not converge, so this check may mislead.",)
    return Check(histogram, expected, lower, upper, l2, tails, sentences + unconverged)
