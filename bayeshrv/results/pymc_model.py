"""The PyMC model behind a fit, and draws from its prior."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayeshrv._files import PathLike
from bayeshrv.errors import BayesHRVError
from bayeshrv.inference.datatree import to_dataset
from bayeshrv.inference.dynamic.model import sequence_model
from bayeshrv.inference.dynamic.target import SequenceTarget
from bayeshrv.inference.limits import MAX_DRAWS, MAX_PRIOR_VALUES, require_size
from bayeshrv.inference.model import make_model, model_data
from bayeshrv.inference.spec import Spec
from bayeshrv.recording.assemble import MAX_INTERVALS
from bayeshrv.results.fit import make_target, prepare
from bayeshrv.signals import Histogram


def _built(
    data: Any, model: PathLike, signal: str | None, **options: Any
) -> tuple[pm.Model, Spec, Histogram]:
    spec, histogram, source = prepare(data, model, signal, **options)
    if spec.components is None:
        raise BayesHRVError('Only `fit` takes components="auto". Give a number here.')
    target = make_target(spec, histogram, source, spec.components)
    if isinstance(target, SequenceTarget):
        return sequence_model(spec.priors, target.data), spec, histogram
    fixed = spec.family.fixed_on(spec.signal)
    built, _ = make_model(spec.family, spec.priors, model_data(histogram), spec.components, fixed)
    return built, spec, histogram


def build_model(
    data: Any,
    model: PathLike,
    *,
    signal: str | None = None,
    components: int | None = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """The PyMC model that `fit` uses, to extend or to sample by hand.

    All but `dynamic` treat beats as independent. A mixture's initial values are its starting
    point from greedy EM or the RMSSD construction; sample it without jitter to keep one
    labelling.
    """
    built, spec, histogram = _built(data, model, signal, components=components, priors=priors)
    family = spec.family
    if family.is_mixture:
        for name, value in family.start(histogram, spec.components or 1)[0].items():
            built.set_initval(built[name], value)
    return built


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
    built, spec, _ = _built(data, model, signal, components=components, priors=priors)
    family = spec.family
    rng = np.random.default_rng(seed)
    variables = built.free_RVs + built.deterministics
    drawn = pm.draw(variables, draws=draws, random_seed=rng, mode="FAST_COMPILE")
    values = {variable.name: value for variable, value in zip(variables, drawn, strict=True)}
    series = np.empty((1, draws, n))
    for i in range(draws):
        series[0, i] = family.simulate({name: v[i] for name, v in values.items()}, n, rng)
    prior = to_dataset({name: v[None] for name, v in values.items()}, ("chain", "draw"))
    predictive = to_dataset({spec.signal: series}, ("chain", "draw", "sample"))
    return xr.DataTree.from_dict({"prior": prior, "prior_predictive": predictive})
