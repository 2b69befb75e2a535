"""Parameters that the data do not identify: spare mixture components, and gamma outside AF."""

import numpy as np
import pandas as pd

from bayeshrv.inference.record import FitRecord
from bayeshrv.signals import Signal

AF_MODELS = ("exgaussian", "exgaussian-mixture")
NOT_IDENTIFIED = "not identified"
# The widest interval that still says something, as its upper end over its lower. A rare component
# can be well placed although its weight is vague, and p_inf is exponential in the others.
_WIDEST = {"sigma": 10.0, "gamma": 10.0, "weight": 100.0, "p_inf": 1000.0}
_WIDEST_IN_SPREADS = 4.0  # for a component's centre
_LARGEST_AMPLITUDE_HZ = 1e9


def _vague(fit: FitRecord) -> list[str]:
    """The rows of the summary whose own interval is too wide."""
    if fit.components is None and fit.model not in AF_MODELS:
        return []
    vague = []
    for name, low, high in fit.summary()[["lower", "upper"]].itertuples():
        base, is_component, _ = name.partition("[")
        if base == "mu" and is_component:
            is_vague = high - low > _WIDEST_IN_SPREADS * fit.histogram.spread
        else:
            is_vague = base in _WIDEST and high > _WIDEST[base] * low
        if is_vague or (base == "p_inf" and high > _LARGEST_AMPLITUDE_HZ):
            vague.append(name)
    return vague


def _component(name: str) -> str:
    return "".join(name.partition("[")[1:])


def unidentified(fit: FitRecord) -> list[str]:
    """The rows of the summary that mean nothing. One such parameter spoils its whole component."""
    vague = _vague(fit)
    idle = {_component(name) for name in vague} - {""}
    return [n for n in fit.summary().index if n in vague or _component(n) in idle] if vague else []


def is_lag(fit: FitRecord, names: pd.Index) -> np.ndarray:
    """Which rows of the summary are entries of a vector that is not a mixture's."""
    return names.str.contains("[", regex=False) & (fit.components is None)


def readable(summary: pd.DataFrame, fit: FitRecord) -> pd.DataFrame:
    """A summary of `fit` for people, with words where the numbers would mislead."""
    if not (rows := unidentified(fit)):
        return summary
    table = summary.copy()
    table.loc[rows] = float("nan")
    return table.assign(note=[NOT_IDENTIFIED if name in rows else "" for name in table.index])


def identification_notes(fit: FitRecord, source: Signal | None = None) -> tuple[str, ...]:
    vague, notes = _vague(fit), []
    share = source.af_share() if fit.model in AF_MODELS and source and source.af_share else 1.0
    if share <= 0.5:
        remedy = "--rhythm AFIB keeps those" if share else "For sinus rhythm, try --model stable"
        notes.append(
            f"{fit.model} is a model of atrial fibrillation, and {share:.0%} of these intervals "
            f"are in that rhythm, so gamma is not the rate of a wait at the AV node. {remedy}."
        )
    elif "gamma" in vague and fit.model in AF_MODELS:
        notes.append(
            "The data do not identify gamma: they show too little of a long right tail, so its "
            "estimate means nothing. Use a longer recording."
        )
    if idle := sorted({_component(name) for name in vague} - {""}):
        fewer = max((fit.components or 1) - len(idle), 1)
        notes.append(
            f"The data do not identify component {' or '.join(idle)} of {fit.label}, so its "
            f"weight and shape mean nothing. Try `bayeshrv fit --components {fewer}`."
        )
    return tuple(notes)
