"""Fitting a model to a recording."""

import warnings
from collections.abc import Mapping
from typing import Any

from bayeshrv._files import PathLike
from bayeshrv.errors import BayesHRVError, BayesHRVWarning, require_choice, require_count
from bayeshrv.estimators import ModelEstimator, find_model
from bayeshrv.inference.limits import MAX_CHAINS, MAX_DRAWS, require_size
from bayeshrv.io import read
from bayeshrv.results.fit_result import Fit, as_fit
from bayeshrv.signals import Histogram, Signal, make_signal


def check_settings(*, method: str, dependence: str, seed: int) -> None:
    require_choice("method", method, ("mcmc", "map"))
    require_choice("dependence", dependence, ("blocks", "none"))
    require_count("seed", seed, 0)


def prepare(
    data: Any, model: PathLike, signal: str | None, **options: Any
) -> tuple[ModelEstimator, Signal | Histogram]:
    if not isinstance(data, Histogram | Signal):
        estimator = find_model(model, signal=signal, **options)
        return estimator, make_signal(read(data), estimator.signal)
    kind = data.signal if isinstance(data, Histogram) else data.kind
    if signal not in (None, kind):
        raise BayesHRVError(f"The data are the signal {kind}, not {signal}. Pass the recording.")
    return find_model(model, signal=kind, **options), data


def fit(
    data: Any,
    model: PathLike,
    *,
    signal: str | None = None,
    method: str = "mcmc",
    dependence: str = "blocks",
    clock: str = "recorded",
    components: int | str | None = None,
    priors: Mapping[str, Any] | None = None,
    block_length: int | None = None,
    draws: int = 1000,
    chains: int = 4,
    seed: int = 0,
    warn: bool = True,
    progress: bool = False,
) -> Fit:
    """Fit one model to one signal of a recording.

    Parameters
    ----------
    data
        A `Recording`, a `Signal`, or anything that `read` takes.
    model
        A family's name, or the path of a TOML spec.
    signal
        "rr", "hr", "increments", "lf" or "hf". Each family has a default.
    method
        "mcmc" for NUTS, or "map" for the mode with `draws` draws of a Gaussian approximation.
    dependence
        "blocks" widens the posterior for the dependence between beats; "none" does not.
    clock
        "recorded" describes the beats as the recorder rounded them. "ideal" estimates what a 1 ms
        clock would have given; docs/clock.md says how.
    components
        K for a mixture, or "auto" to choose it by cross-validation on blocks of time.
    priors
        PreliZ distributions by parameter name, in the parameter's own unit.
    block_length
        Values of the signal in one block. By default it is chosen from the data.
    draws, chains
        The draws of each chain, and the number of chains: at most 200,000 draws in all, in 64.
    warn
        Whether to raise `Fit.warnings` as `BayesHRVWarning` too.
    progress
        Whether sampling that takes over ten seconds says how far it is.
    """
    check_settings(method=method, dependence=dependence, seed=seed)
    require_size("chains", chains, 2, MAX_CHAINS)
    require_size("draws", draws, 20, MAX_DRAWS)
    if method == "mcmc":
        require_size("draws times chains", int(draws) * int(chains), 1, MAX_DRAWS)
    estimator, values = prepare(
        data,
        model,
        signal,
        method=method,
        dependence=dependence,
        clock=clock,
        components=components,
        priors=priors,
        block_length=block_length,
        draws=draws,
        chains=chains,
        progress=progress,
    )
    result = as_fit(estimator.estimate(values, seed))
    for note in result.warnings if warn else ():
        warnings.warn(note, BayesHRVWarning, stacklevel=2)
    return result
