"""The PyMC model behind a fit, and draws from its prior."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayeshrv._files import PathLike
from bayeshrv.inference.limits import MAX_DRAWS, MAX_PRIOR_VALUES, require_size
from bayeshrv.inference.mode import find_mode
from bayeshrv.inference.model import observed_model, prior_model
from bayeshrv.inference.record import to_dataset
from bayeshrv.recording.assemble import MAX_INTERVALS
from bayeshrv.results.fit import prepare


def build_model(
    data: Any,
    model: PathLike,
    *,
    signal: str | None = None,
    components: int | None = None,
    priors: Mapping[str, Any] | None = None,
    block_length: int | None = None,
) -> pm.Model:
    """The PyMC model that `fit` uses, to extend or to sample by hand.

    It has the priors of `fit`, and the observed variable `beats` from `observe`. Pass its draws
    through `allow_for_dependence`, because the likelihood alone makes the intervals too narrow.
    A mixture starts at its posterior mode, so that the chains label its components alike.
    """
    options = {"components": components, "priors": priors, "block_length": block_length}
    estimator, values = prepare(data, model, signal, **options)
    target = estimator.target(values)
    if target.family.is_mixture:
        start = target.from_link(find_mode(target).point)
    else:
        start = target.family.start(target.histogram, target.components)[0]
    return observed_model(target.observation, target.priors, target.components, start)


def prior_predictive(
    data: Any,
    model: PathLike,
    *,
    signal: str | None = None,
    components: int | None = None,
    priors: Mapping[str, Any] | None = None,
    draws: int = 200,
    n: int = 1000,
    seed: int = 0,
) -> xr.DataTree:
    """Parameters from the prior (group `prior`), and `n` values for each (`prior_predictive`).

    The data only set the centre and spread with which the default priors scale.
    """
    draws, n = require_size("draws", draws, 2, MAX_DRAWS), require_size("n", n, 1, MAX_INTERVALS)
    require_size("draws times n", draws * n, 1, MAX_PRIOR_VALUES)
    estimator, source = prepare(data, model, signal, components=components, priors=priors)
    target = estimator.target(source)
    built, family = prior_model(target.observation, target.priors, target.components), target.family
    rng = np.random.default_rng(seed)
    variables = built.free_RVs + built.deterministics
    drawn = pm.draw(variables, draws=draws, random_seed=rng, mode="FAST_COMPILE")
    values = {variable.name: value for variable, value in zip(variables, drawn, strict=True)}
    series = np.empty((1, draws, n))
    for i in range(draws):
        series[0, i] = family.simulate({name: v[i] for name, v in values.items()}, n, rng)
    prior = to_dataset({name: v[None] for name, v in values.items()}, ("chain", "draw"))
    predictive = to_dataset({estimator.signal: series}, ("chain", "draw", "sample"))
    return xr.DataTree.from_dict({"prior": prior, "prior_predictive": predictive})
