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
from bayeshrv.inference.held_out import difference_error, held_out_columns, held_out_scores
from bayeshrv.inference.loo import BinScores, loo_by_bin
from bayeshrv.inference.record import FitRecord, target_of
from bayeshrv.recording.clock import CLOCK_WARNING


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


def _behind_best(by_block: dict[str, np.ndarray]) -> tuple[list[str], np.ndarray]:
    """The names, best first, and their differences from the best: (model, block)."""
    names = sorted(by_block, key=lambda name: -by_block[name].sum())
    return names, np.array([by_block[name] - by_block[names[0]] for name in names])


def _scores_at_mode(fit: FitRecord) -> np.ndarray:
    target = target_of(fit)
    return target.block_scores(target.to_link(fit.mode()), target.observation.block_sizes > 0)


def _table(
    fits: Mapping[str, FitRecord], loo: dict[str, BinScores], dependence: str
) -> pd.DataFrame:
    """A model without LOO takes its held-out score as its elpd."""
    first = next(iter(fits.values()))
    histogram, occupied = first.histogram, first.histogram.counts > 0
    blocks, counts = histogram.block_counts[:, occupied], histogram.counts[occupied]
    by_block = {
        name: blocks @ loo[name].elpd_i if name in loo else _scores_at_mode(one)
        for name, one in fits.items()
    }
    merge = 1 if first.settings["block_length"] else choose_merge(_behind_best(by_block)[1].T)
    held_out = {name: held_out_scores(one, merge) for name, one in fits.items()}
    by_block |= {name: held_out[name] for name in fits if name not in loo}
    names, differences = _behind_best(by_block)

    def error(name: str, difference: np.ndarray) -> float:
        of_blocks = difference_error(difference, histogram, merge)
        if not {name, names[0]} <= loo.keys():
            return of_blocks
        each = loo[name].elpd_i - loo[names[0]].elpd_i
        independent = np.sqrt((each - each @ counts / first.n) ** 2 @ counts)
        return max(independent, of_blocks) if dependence == "blocks" else independent

    pointwise = np.array([scores.elpd_i for scores in loo.values()])
    weights = dict(zip(loo, _stacking_weights(pointwise, counts), strict=True)) if loo else {}
    return pd.DataFrame(
        {
            "elpd": [by_block[name].sum() for name in names],
            "elpd_diff": differences.sum(axis=1),
            "se_diff": list(map(error, names, differences)),
            "l2": [l2_distance(fits[name]) for name in names],
            "weight": [weights.get(name, np.nan) for name in names],
            "pareto_k": [loo[name].pareto_k.max() if name in loo else np.nan for name in names],
            **held_out_columns(np.array([held_out[name] for name in names]), histogram, merge),
        },
        index=pd.Index(names, name="model"),
    )


def rank[F: FitRecord](fits: dict[str, F], dependence: str) -> Comparison[F]:
    _require_same_data(fits)
    loo = {
        k: loo_by_bin(one) for k, one in fits.items() if target_of(one).observation.IS_EXCHANGEABLE
    }
    table = _table(fits, loo, dependence)
    names = table.index.tolist()
    best = fits[names[0]]
    clear = -table["elpd_diff"] > np.maximum(2 * table["se_diff"], 4.0)
    agreed = dependence == "none" or table["cv_elpd"] < table["cv_elpd"].iloc[0]
    table["distinguishable"] = clear & agreed

    common = [note for note in best.warnings if all(note in f.warnings for f in fits.values())]
    notes = common + [
        f"{n}: {note}" for n in names for note in fits[n].warnings if note not in common
    ]
    # The scores are those of the recorded values, and no estimate is shown.
    notes = [note for note in notes if CLOCK_WARNING not in note]
    if shaky := [name for name in names if name in loo and loo[name].warning]:
        notes.append(
            f"Pareto k is high for {', '.join(shaky)}: a few extreme values sway the fit, so "
            "its LOO is unreliable. Go by the held-out score, cv_elpd."
        )
    ordered = {name: fits[name] for name in names}
    sentences = _sentences(table, best.signal)
    if with_past := [name for name in names if name not in loo]:
        table["uses_past"] = table.index.isin(with_past)
        sentences += (
            f"{' and '.join(with_past)} forecasts each value from the beats before it, and a model "
            "without uses_past does not, so a lead shows what the past is worth. Its elpd is its "
            "held-out score, and it has no stacking weight.",
        )
    return Comparison(table, ordered, sentences, tuple(notes))
