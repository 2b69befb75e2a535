"""Ranking models of one signal by LOO and by held-out blocks of time."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeshrv._progress import track
from bayeshrv.errors import BayesHRVError, BayesHRVWarning, require_choice
from bayeshrv.inference.check import l2_distance
from bayeshrv.inference.loo import loo
from bayeshrv.results.fit import fit
from bayeshrv.inference.held_out import cross_validate, difference_error
from bayeshrv.inference.record import Fit
from bayeshrv.inference.dependence import choose_merge
from bayeshrv.inference.spec import resolve_spec
from bayeshrv.io import read
from bayeshrv.signals import Signal, make_histogram, make_signal

_SYMMETRIC = ("stable", "student-t", "ggd", "gaussian", "laplace", "cauchy")
DEFAULT_MODELS = {
    "increments": (*_SYMMETRIC, "scale-mixture"),
    "lf": _SYMMETRIC,
    "hf": _SYMMETRIC,
    "hr": ("mixture", "gaussian"),
    "rr": ("exgaussian", "exgaussian-mixture", "mixture", "gaussian"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`table` has a row per model, best first; see docs/checks-and-comparison.md."""

    table: pd.DataFrame
    fits: dict[str, Fit]
    sentences: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        first = next(iter(self.fits.values()))
        return {
            "signal": first.signal,
            "n": first.n,
            "models": json.loads(
                self.table.reset_index().to_json(orient="records", double_precision=15)
            ),
            "sentences": list(self.sentences),
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        return "\n".join([self.table.round(3).to_string(), *self.sentences, *self.warnings])

    def _repr_html_(self) -> str:
        text = escape(" ".join(self.sentences + self.warnings))
        return f"{self.table.round(3).to_html()}<p>{text}</p>"


def _by_name(pairs: Sequence[tuple[str, Fit]]) -> dict[str, Fit]:
    """Names that repeat get their K, and then a number."""
    names, named = [name for name, _ in pairs], dict[str, Fit]()
    for position, (name, one) in enumerate(pairs, 1):
        label = one.label if names.count(name) > 1 else name
        named[f"{label} #{position}" if label in named else label] = one
    return named


def _require_same_data(fits: dict[str, Fit]) -> None:
    (name, first), *others = ((name, one.histogram) for name, one in fits.items())
    for other, histogram in others:
        if histogram.signal != first.signal:
            reason = f"different signals ({first.signal} and {histogram.signal})"
        elif histogram.record != first.record:
            reason = f"different records ({first.record} and {histogram.record})"
        elif histogram.fingerprint != first.fingerprint:
            reason = "different bins or counts, so the stretch, cleaning or clock differs"
        elif histogram.block_counts.shape != first.block_counts.shape:
            reason = "different block lengths"
        else:
            continue
        raise BayesHRVError(
            f"{name} and {other} cannot be compared: they were fitted on {reason}. "
            "Fit both to one signal of one recording, with the same options."
        )


def _stacking_weights(pointwise: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The mixture of the models with the best LOO score (Yao et al. 2018), by EM."""
    density = np.exp(pointwise - pointwise.max(axis=0))
    weights = np.full(len(density), 1 / len(density))
    for _ in range(5000):
        weights = np.maximum(
            weights * (density @ (counts / (weights @ density))) / counts.sum(), 1e-30
        )
    return weights


def _sentences(table: pd.DataFrame, signal: str) -> tuple[str, ...]:
    best, rivals = table.index[0], table.iloc[1:]
    ties = rivals.index[~rivals["distinguishable"]]
    held_out = table["cv_elpd"].idxmax()
    if held_out in ties:
        return (
            f"On {signal}, LOO favours {best} and held-out blocks favour {held_out}, so {best} "
            f"cannot be told apart from {', '.join(ties)}.",
        )
    if len(ties):
        return (
            f"On {signal}, {best} predicts best, but cannot be told apart from {', '.join(ties)}.",
        )
    lead = rivals.iloc[0]
    return (
        f"On {signal}, {best} predicts clearly best: it leads {lead.name} by "
        f"{-lead['elpd_diff']:,.0f} in elpd, with a standard error of {lead['se_diff']:,.0f}.",
    )


def _rank(fits: dict[str, Fit], dependence: str) -> Comparison:
    _require_same_data(fits)
    results = {name: loo(one) for name, one in fits.items()}
    names = sorted(fits, key=lambda name: -results[name].elpd)
    best = fits[names[0]]
    histogram, occupied = best.histogram, best.histogram.counts > 0
    counts = histogram.counts[occupied]
    pointwise = np.array([results[name].elpd_i.values for name in names])
    each = pointwise - pointwise[0]
    by_block = histogram.block_counts[:, occupied] @ each.T
    merge = 1 if best.settings["block_length"] else choose_merge(by_block)
    errors = np.sqrt((each - (each @ counts / best.n)[:, None]) ** 2 @ counts)
    if dependence == "blocks":
        errors = np.maximum(errors, [difference_error(d, histogram, merge) for d in by_block.T])
    table = pd.DataFrame(
        {
            "elpd": pointwise @ counts,
            "elpd_diff": each @ counts,
            "se_diff": errors,
            "l2": [l2_distance(fits[name]) for name in names],
            "weight": _stacking_weights(pointwise, counts),
            "pareto_k": [float(results[name].pareto_k.max()) for name in names],
            **cross_validate([fits[name] for name in names], merge),
        },
        index=pd.Index(names, name="model"),
    )
    clear = -table["elpd_diff"] > np.maximum(2 * table["se_diff"], 4.0)
    agreed = dependence == "none" or table["cv_elpd"] < table["cv_elpd"].iloc[0]
    table["distinguishable"] = clear & agreed

    common = [note for note in best.warnings if all(note in f.warnings for f in fits.values())]
    notes = common + [
        f"{n}: {note}" for n in names for note in fits[n].warnings if note not in common
    ]
    if shaky := [name for name in names if results[name].warning]:
        notes.append(
            f"Pareto k is high for {', '.join(shaky)}: a few extreme values sway the fit, so "
            "its LOO is unreliable. Go by the held-out score, cv_elpd."
        )
    ordered = {name: fits[name] for name in names}
    return Comparison(table, ordered, _sentences(table, best.signal), tuple(notes))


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
) -> Comparison:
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
            signal = signal or (resolve_spec(models[0]).signal if models else "increments")
            data = make_signal(read(data), signal)
        chosen = DEFAULT_MODELS[data.kind] if models is None else models
        specs = [(model, resolve_spec(model, signal=data.kind)) for model in chosen]
        make_histogram(data, block_length=block_length)  # refuses before any progress shows
        options: dict[str, Any] = {"method": method, "dependence": dependence, "seed": seed}
        options |= {"signal": signal, "block_length": block_length, "warn": False}
        pairs = [
            (
                Path(model).stem,
                fit(
                    # One model is enough to say how far cleaning would move the estimates.
                    data if model == chosen[0] else replace(data, when_cleaned=None),
                    model,
                    components=components if spec.family.is_mixture else None,
                    **options,
                ),
            )
            for model, spec in track(specs, f"Fitting {data.kind}", show=progress)
        ]
    if len(pairs) < 2:
        raise BayesHRVError(
            f"A comparison needs two or more models, and got {len(pairs)}. Add one."
        )
    comparison = _rank(_by_name(pairs), dependence)
    for note in comparison.warnings if warn else ():
        warnings.warn(note, BayesHRVWarning, stacklevel=2)
    return comparison
