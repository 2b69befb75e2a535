"""What the report folds away: rankings, checks and diagnostics."""

from contextlib import suppress

import pandas as pd

from bayeshrv._durations import format_duration
from bayeshrv.errors import BayesHRVError
from bayeshrv.families.base import parameter_unit
from bayeshrv.families.exgaussian.estimators import af_estimates
from bayeshrv.inference.check import Check
from bayeshrv.inference.identification import identification_notes, is_lag, readable
from bayeshrv.inference.record import FitRecord
from bayeshrv.inference.sensitivity import notable_shifts
from bayeshrv.recording import Recording
from bayeshrv.recording.clock import describe_tick
from bayeshrv.reporting.methods import RANKING_COLUMNS
from bayeshrv.reporting.parts import Section
from bayeshrv.reporting.record import RhythmPart, estimates_at_mode

_MOST_EPISODES = 20
_IDEAL = "ideal clock, roughly"


def _estimates(fit: FitRecord) -> pd.DataFrame:
    table = estimates_at_mode(fit).drop(columns="sd").round({"r_hat": 3, "ess_bulk": 0})
    table["widening"] = pd.Series(fit.dependence.widening).round(1) if fit.dependence else None
    table[_IDEAL] = table["estimate"] + notable_shifts(table, fit.clock_shift)
    table = readable(table, fit)[~is_lag(fit, table.index)].reset_index()
    table.insert(0, "model", f"{fit.label} on {fit.signal}")
    table.insert(2, "unit", [parameter_unit(p, fit.histogram.unit) for p in table["parameter"]])
    return table


def model_details(part: RhythmPart, title: str, check: Check | None) -> Section:
    section = Section(title, folded=True)
    for one in part.fits:
        notes = identification_notes(one) if one.converged else one.warnings[:1]
        section.warnings += [f"{one.label} on {one.signal}: {note}" for note in notes]
    if check and part.lead:
        section.text.append(" ".join(check.sentences))
        section.tabulate(f"Tail shares under {part.lead.label}", check.tails.round(5))
    if ranking := part.ranking:
        section.text += ranking.sentences
        section.warnings += [note for note in ranking.warnings if note.startswith("Pareto")]
        table = ranking.table.round({"weight": 3, "pareto_k": 2}).reset_index()
        section.tabulate("Ranking of models, best first", table)
    if sound := [_estimates(one) for one in part.fits if one.converged]:
        section.tabulate("Parameters, with 95 % intervals", pd.concat(sound))
    if part.rhythm == "af":
        with suppress(BayesHRVError):  # they need a thousand intervals
            table = af_estimates(part.beats).to_frame().reset_index()
            section.tabulate("Gamma by the estimators of Hennig et al.", table)
    return section


def glossary() -> Section:
    return Section("What the columns mean", [RANKING_COLUMNS], folded=True)


def episodes(recording: Recording) -> Section:
    section, found = (
        Section("The episodes of fibrillation", folded=True),
        recording.labelling.af_episodes,
    )
    if len(found) > 1:
        table = pd.DataFrame(found).assign(length_s=lambda t: t["end_s"] - t["start_s"])
        longest = table.nlargest(_MOST_EPISODES, "length_s").sort_index()
        columns = {
            "from the start": longest["start_s"].map(format_duration),
            "lasts": longest["length_s"].map(format_duration),
            "intervals": longest["n_intervals"],
        }
        caption = f"The {len(longest)} longest" if len(longest) < len(found) else "All episodes"
        section.tabulate(caption, pd.DataFrame(columns))
    return section


def reading(recording: Recording) -> Section:
    tick = recording.resolution_ms
    clock = f"The clock ticks every {tick:.5g} ms." if tick else "The beats lie on no clock's grid."
    if (hidden := recording.effective_resolution_ms) and hidden != tick:
        clock = f"The beats were timed at {describe_tick(hidden)}, and stored on a finer clock."
    return Section(
        "How the file was read", [" ".join([*recording.assumptions, clock])], folded=True
    )
