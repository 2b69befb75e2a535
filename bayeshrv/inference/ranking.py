"""Ranking models of one signal by LOO and by held-out blocks of time."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from bayeshrv.errors import BayesHRVError
from bayeshrv.inference.check import l2_distance
from bayeshrv.inference.dependence import choose_merge
from bayeshrv.inference.held_out import cross_validate, difference_error
from bayeshrv.inference.loo import loo_by_bin
from bayeshrv.inference.record import FitRecord


@dataclass(frozen=True, eq=False, repr=False)
class Comparison[F: FitRecord]:
    """`table` has a row per model, best first; see docs/checks-and-comparison.md."""

    table: pd.DataFrame
    fits: dict[str, F]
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


def _require_same_data(fits: Mapping[str, FitRecord]) -> None:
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


def rank[F: FitRecord](fits: dict[str, F], dependence: str) -> Comparison[F]:
    _require_same_data(fits)
    results = {name: loo_by_bin(one) for name, one in fits.items()}
    names = sorted(fits, key=lambda name: -results[name].elpd)
    best = fits[names[0]]
    histogram, occupied = best.histogram, best.histogram.counts > 0
    counts = histogram.counts[occupied]
    pointwise = np.array([results[name].elpd_i for name in names])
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
