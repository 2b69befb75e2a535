"""`compare`: fit several models to one signal, and rank them."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayeshrv._progress import track
from bayeshrv.errors import BayesHRVError, BayesHRVWarning, require_choice
from bayeshrv.estimators import find_model
from bayeshrv.inference.ranking import Comparison, rank
from bayeshrv.io import read
from bayeshrv.results.fit import fit
from bayeshrv.results.fit_result import Fit
from bayeshrv.signals import Signal, make_histogram, make_signal

_SYMMETRIC = ("stable", "student-t", "ggd", "gaussian", "laplace", "cauchy")
DEFAULT_MODELS = {
    "increments": (*_SYMMETRIC, "scale-mixture"),
    "lf": _SYMMETRIC,
    "hf": _SYMMETRIC,
    "hr": ("mixture", "gaussian"),
    "rr": ("exgaussian", "exgaussian-mixture", "mixture", "gaussian"),
}


def _by_name(pairs: Sequence[tuple[str, Fit]]) -> dict[str, Fit]:
    """Names that repeat get their K, and then a number."""
    names, named = [name for name, _ in pairs], dict[str, Fit]()
    for position, (name, one) in enumerate(pairs, 1):
        label = one.label if names.count(name) > 1 else name
        named[f"{label} #{position}" if label in named else label] = one
    return named


def compare(
    data: Any,
    *,
    signal: str | None = None,
    models: Sequence[Any] | None = None,
    method: str = "mcmc",
    dependence: str = "blocks",
    components: int | str | None = None,
    block_length: int | None = None,
    seed: int = 0,
    progress: bool = False,
    warn: bool = True,
) -> Comparison[Fit]:
    """Rank `models` on one signal of a recording, or rank a list or dictionary of fits.

    `models` holds names or spec files, by default the usual ones of the signal. `components` goes
    to the mixtures among them, and the other options to every `fit`.
    """
    require_choice("dependence", dependence, ("blocks", "none"))
    given = list(
        data.values()
        if isinstance(data, Mapping)
        else data
        if isinstance(data, list | tuple)
        else ()
    )
    if given and all(isinstance(item, Fit) for item in given):
        pairs = list(data.items()) if isinstance(data, Mapping) else [(f.model, f) for f in given]
    else:
        models = [models] if isinstance(models, str) else models
        if not isinstance(data, Signal):
            signal = signal or (find_model(models[0]).signal if models else "increments")
            data = make_signal(read(data), signal)
        chosen = DEFAULT_MODELS[data.kind] if models is None else models
        found = [(model, find_model(model, signal=data.kind)) for model in chosen]
        histogram = make_histogram(data, block_length=block_length)  # refuses before any progress
        options: dict[str, Any] = {"method": method, "dependence": dependence, "seed": seed}
        options |= {"signal": signal, "block_length": block_length, "warn": False}
        options["progress"] = progress
        pairs = []
        for model, estimator in track(found, f"Fitting {data.kind}", show=progress):
            one = fit(
                # One model is enough to say how far cleaning would move the estimates.
                data if model == chosen[0] else replace(data, when_cleaned=None),
                model,
                components=components if estimator.components else None,
                **options,
            )
            # The counts are the same for all, and with short blocks they are large.
            pairs.append((Path(model).stem, replace(one, histogram=histogram)))
    if len(pairs) < 2:
        raise BayesHRVError(
            f"A comparison needs two or more models, and got {len(pairs)}. Add one."
        )
    comparison = rank(_by_name(pairs), dependence)
    for note in comparison.warnings if warn else ():
        warnings.warn(note, BayesHRVWarning, stacklevel=2)
    return comparison
