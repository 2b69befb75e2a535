"""Fitting a model to a recording."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from bayeshrv._files import PathLike
from bayeshrv._version import __version__
from bayeshrv.engine.deferred import always_compiled
from bayeshrv.errors import BayesHRVError, BayesHRVWarning, require_choice, require_count
from bayeshrv.inference.cleaning_shift import cleaning_shift
from bayeshrv.inference.datatree import to_dataset
from bayeshrv.inference.dynamic.target import SequenceTarget
from bayeshrv.inference.held_out import choose_components
from bayeshrv.inference.identification import identification_notes
from bayeshrv.inference.limits import MAX_CHAINS, MAX_DRAWS, require_size
from bayeshrv.inference.posterior import Posterior, infer
from bayeshrv.inference.spec import MAX_COMPONENTS, Spec, resolve_spec
from bayeshrv.inference.target import Target
from bayeshrv.io import read
from bayeshrv.results.fit_result import DynamicFit, Fit
from bayeshrv.signals import Histogram, Signal, make_histogram, make_signal
from bayeshrv.signals.sequence import NEEDS_ORDER, BeatSequence


def check_settings(*, method: str, dependence: str, seed: int) -> None:
    require_choice("method", method, ("mcmc", "map"))
    require_choice("dependence", dependence, ("blocks", "none"))
    require_count("seed", seed, 0)


def prepare(
    data: Any, model: PathLike, signal: str | None, block_length: int | None = None, **options: Any
) -> tuple[Spec, Histogram, Signal | None]:
    if isinstance(data, Histogram | Signal):
        kind = data.signal if isinstance(data, Histogram) else data.kind
        if signal not in (None, kind):
            raise BayesHRVError(
                f"The data are the signal {kind}, not {signal}. Pass the recording."
            )
        signal = kind
    spec = resolve_spec(model, signal=signal, **options)
    if isinstance(data, Histogram):
        if spec.family.uses_past:
            raise BayesHRVError(NEEDS_ORDER)
        return spec, data, None
    values = data if isinstance(data, Signal) else make_signal(read(data), spec.signal)
    return spec, make_histogram(values, block_length=block_length), values


def make_target(spec: Spec, histogram: Histogram, source: Signal | None, components: int) -> Target:
    if spec.family.uses_past and source:
        return SequenceTarget(spec.priors, histogram, BeatSequence.of(source))
    return Target(spec.family, spec.priors, histogram, components)


def _tree(posterior: Posterior) -> xr.DataTree:
    groups = {
        "posterior": to_dataset(posterior.draws, ("chain", "draw")),
        "plain_posterior": to_dataset(posterior.plain_draws, ("chain", "draw")),
        "mode": to_dataset(posterior.mode, ()),
    }
    if posterior.stats:
        groups["sample_stats"] = to_dataset(posterior.stats, ("chain", "draw"))
    return xr.DataTree(children={name: xr.DataTree(group) for name, group in groups.items()})


def fit(
    data: Any,
    model: PathLike,
    *,
    signal: str | None = None,
    method: str = "mcmc",
    dependence: str = "blocks",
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
    spec, histogram, source = prepare(
        data, model, signal, block_length, components=components, priors=priors
    )
    k, evidence = spec.components, None
    if k is None:
        quick: dict[str, Any] = {"method": "map", "draws": 50, "warn": False}
        quick |= {"priors": spec.priors, "block_length": block_length}
        numbers = range(1, MAX_COMPONENTS + 1)
        with always_compiled(method == "mcmc"):  # as it will be for the draws
            fits = [fit(histogram, spec.family.name, components=n, **quick) for n in numbers]
        k, evidence = choose_components(fits)
    if source is None and block_length:
        merge: int | None = max(1, round(block_length / histogram.block_counts[0].sum()))
    else:
        merge = 1 if block_length else None
    target = make_target(spec, histogram, source, k)
    posterior = infer(
        target,
        method=method,
        dependence=dependence,
        merge=merge,
        draws=draws,
        chains=chains,
        seed=seed,
        progress=progress,
    )
    settings = {
        "model": spec.family.name,
        "signal": spec.signal,
        "method": method,
        "dependence": dependence,
        "components": int(k) if spec.family.is_mixture else None,
        "priors": spec.priors,
        "block_length": block_length and int(block_length),
        "draws": int(draws),
        "chains": int(chains) if method == "mcmc" else 1,
        "seed": int(seed),
        "version": __version__,
        "excluded": {reason: int(n) for reason, n in source.excluded.items()} if source else {},
        "simulated": bool(source and source.simulated),
        "at_bound": posterior.at_bound,
        "diagnostics": {
            "r_hat": posterior.diagnostics.r_hat,
            "ess_bulk": posterior.diagnostics.ess_bulk,
        },
    }
    cautions = (*source.warnings, *cleaning_shift(target, posterior.mode, source)) if source else ()
    notes = (*cautions, *posterior.warnings)
    converged = not posterior.diagnostics.problems
    fields = _tree(posterior), histogram, settings, notes, converged, posterior.dependence, evidence
    result = Fit(*fields)
    if isinstance(target, SequenceTarget):
        result = DynamicFit(*fields, sequence=target.sequence)
    result = replace(result, warnings=notes + identification_notes(result, source))
    for note in result.warnings if warn else ():
        warnings.warn(note, BayesHRVWarning, stacklevel=2)
    return result
