"""A fit as the full DataTree that ArviZ's predictive plots, LOO and sensitivity checks expect.

Every value is there as an observation of its own, because a subsample or a bin in its place would
change what ArviZ computes. The size is bounded by keeping fewer draws.
"""

import warnings

import numpy as np
import pymc as pm
import xarray as xr

from bayeshrv.errors import BayesHRVError, BayesHRVWarning, require_count
from bayeshrv.inference.limits import MAX_TREE_MB, parts
from bayeshrv.inference.model import prior_model
from bayeshrv.inference.record import FitRecord, target_of, to_dataset
from bayeshrv.signals import Histogram

FEWEST_DRAWS = 100  # Pareto smoothing needs about so many
_PREDICTIVE_SHARE = 0.2
_BYTES = 4


def _evenly(total: int, wanted: int) -> np.ndarray:
    return np.linspace(0, total - 1, min(wanted, total)).round().astype(int)


def _as_recorded(values: np.ndarray, histogram: Histogram) -> np.ndarray:
    """The middle of each value's bin, as for the data. One beyond the bins stays as it is."""
    bins = np.searchsorted(histogram.edges, values) - 1
    inside = (bins >= 0) & (bins < histogram.counts.size)
    return np.where(inside, histogram.midpoints[bins * inside], values)


def _predictive(fit: FitRecord, posterior: xr.Dataset, seed: int) -> np.ndarray:
    rng, observation = np.random.default_rng(seed), target_of(fit).observation
    arrays = {str(name): variable.values for name, variable in posterior.items()}
    result = np.empty((posterior.sizes["chain"], posterior.sizes["draw"], fit.n), np.float32)
    for place in np.ndindex(result.shape[:2]):
        drawn = observation.series({name: v[place] for name, v in arrays.items()}, rng)
        result[place] = np.clip(_as_recorded(drawn, fit.histogram), -1e30, 1e30)
    return result


def _log_prior(fit: FitRecord, posterior: xr.Dataset) -> xr.Dataset:
    target = target_of(fit)
    model = prior_model(target.observation, target.priors, target.components)
    densities = {
        rv.name: pm.logp(rv, posterior[rv.name].values).eval(mode="FAST_COMPILE")
        for rv in model.free_RVs
    }
    return to_dataset(densities, ("chain", "draw"))


def to_datatree(fit: FitRecord, max_mb: float, seed: int) -> xr.DataTree:
    """See `Fit.to_datatree`."""
    require_count("seed", seed, 0)
    chains, draws = (fit.tree["posterior"].sizes[dim] for dim in ("chain", "draw"))
    room = (1e6 * max_mb / fit.n - 40) / _BYTES / chains  # draws of one chain, beside the data
    if not room >= 1:
        raise BayesHRVError(f"max_mb is {max_mb!r}, too little for {fit.n:,} values. Raise it.")
    room = min(room, 2 * draws)
    if (size_mb := fit.n * (40 + _BYTES * chains * room) / 1e6) > MAX_TREE_MB + 1:
        raise BayesHRVError(
            f"max_mb is {max_mb!r}, which makes a tree of {size_mb:,.0f} MB, and the limit is "
            f"{MAX_TREE_MB:,} MB. Lower it."
        )
    n_scored = int((1 - _PREDICTIVE_SHARE) * room)
    can_score = n_scored >= draws or n_scored * chains >= FEWEST_DRAWS
    kept = _evenly(draws, n_scored if can_score else draws)

    def thinned(group: str) -> xr.Dataset:
        dataset = fit.tree[group].to_dataset().isel(draw=kept)
        return dataset.assign_coords(draw=np.arange(kept.size))

    posterior, bins, name = thinned("posterior"), fit.histogram.bin_of_each_value(), fit.signal
    predicted = _evenly(kept.size, max(int(room) - kept.size * can_score, 1))
    dims, coords = (
        ("chain", "draw", "value"),
        {"chain": np.arange(chains), "value": np.arange(fit.n)},
    )
    groups = {
        "posterior": posterior,
        "observed_data": xr.Dataset(
            {name: ("value", fit.histogram.midpoints[bins])}, {"value": coords["value"]}
        ),
        "posterior_predictive": xr.Dataset(
            {name: (dims, _predictive(fit, posterior.isel(draw=predicted), seed))},
            coords | {"draw": predicted},
        ),
        "log_prior": _log_prior(fit, posterior),
    }
    if "sample_stats" in fit.tree.children:
        groups["sample_stats"] = thinned("sample_stats")
    if can_score:
        # Each widened draw is a map of the plain one, so the likelihood at the plain draw is the
        # likelihood that belongs to the widened posterior (Chandler and Bate 2007).
        target = target_of(fit)
        points = target.to_link({str(k): v.values for k, v in thinned("plain_posterior").items()})
        points = points.reshape(-1, points.shape[-1])
        by_value = np.empty((chains, kept.size, fit.n), np.float32)
        for part in parts(len(points), max(fit.histogram.counts.size, fit.n)):
            by_bin = target.log_bin_probability(points[part]).astype(np.float32)
            by_value.reshape(-1, fit.n)[part] = by_bin.take(bins, axis=1)
        draw = {"draw": np.arange(kept.size)}
        groups["log_likelihood"] = xr.Dataset({name: (dims, by_value)}, coords | draw)
    else:
        warnings.warn(
            f"The tree has no log_likelihood, because {FEWEST_DRAWS} draws of it for {fit.n:,} "
            f"values do not fit in {max_mb:g} MB. Raise max_mb, or give Fit.loo() to ArviZ.",
            BayesHRVWarning,
            stacklevel=3,
        )
    return xr.DataTree.from_dict(groups)
