"""The report's last two questions: what do the models add, and is any of it unusual?

The headline values stand in the table beside these answers, and the sentences say what they mean.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayeshrv._durations import format_duration
from bayeshrv._wording import listed, number
from bayeshrv.inference.record import FitRecord
from bayeshrv.reference.percentiles import DAY
from bayeshrv.reference.ranges import CLOCK_HZ, Reference
from bayeshrv.reporting.index_table import headline_names
from bayeshrv.reporting.parts import Section
from bayeshrv.reporting.record import RhythmPart, estimates_at_mode
from bayeshrv.reporting.words import age_in_words, named

_GAUSSIAN = "a Gaussian (normal) distribution"
_GAUSSIAN_ALPHA = 1.98  # an interval that reaches it is compatible with a Gaussian
_BURSTY_INV_NU = 0.1  # where a Student-t's excess kurtosis reaches 1
_HEAVY_ALPHA = 1.8
_RARE = 0.01
_VAGUEST_TIME_CONSTANT = 5  # the upper end of its interval over the lower
_BURSTS = ["inv_nu_lf", "inv_nu_hf"]


def _is_inside(part: RhythmPart, name: str, values: pd.Series) -> bool:
    if isinstance(part.reference, str) or name not in part.reference.limits.index:
        return False
    low, high = part.reference.limits.loc[name, ["low", "high"]]
    return bool(low <= values[name] <= high)


def _tails(part: RhythmPart, fit: FitRecord) -> str:
    low, high = part.headline.table.loc["alpha", ["lower", "upper"]]
    if part.headline.has_trend and high < _GAUSSIAN_ALPHA:
        return "Alpha is under 2, but the change of state alone can cause that."
    if high >= _GAUSSIAN_ALPHA:
        if low < _HEAVY_ALPHA:
            return (
                "These beats are too few to tell whether sudden large changes between beats are "
                f"more common than in {_GAUSSIAN}."
            )
        return f"Sudden large changes between beats are about as rare as in {_GAUSSIAN}."
    # Rounding onto a coarser clock can hide the tails, so both values must be usual.
    is_usual = all(
        _is_inside(part, "alpha", one) for one in (part.compared, part.headline.table["estimate"])
    )
    said = (
        f"Sudden large changes between beats are more common than in {_GAUSSIAN}"
        f"{', to a degree that is usual in healthy people' if is_usual else ''}."
    )
    sizes, counts = abs(fit.histogram.midpoints), fit.histogram.counts
    seen = np.quantile(np.repeat(sizes, counts), 1 - _RARE)
    gaussian = ndtri(1 - _RARE / 2) * np.sqrt(2) * float(fit.mode()["scale"])
    if fit.n * _RARE < 10 or seen < 1.1 * gaussian:
        return said
    return (
        f"{said} One in 100 reaches {seen:.0f} ms, where a Gaussian that fits the small changes "
        f"would give {gaussian:.0f} ms."
    )


def _bursts(part: RhythmPart) -> list[str]:
    """A band whose interval spans both answers gets no sentence."""
    table = part.headline.table.reindex(_BURSTS)
    answers = {
        "come in bursts, and not at one strength": table["lower"] > _BURSTY_INV_NU,
        "are of nearly steady strength": table["upper"] < _BURSTY_INV_NU,
    }
    return [
        f"The {listed(name[-2:].upper() for name in table.index[rows])} waves {phrase}."
        for phrase, rows in answers.items()
        if rows.any()
    ]


def _time_varying_scale(part: RhythmPart) -> list[str]:
    if (fit := part.extra("dynamic")) is None:
        return []
    table = estimates_at_mode(fit)
    p, slow = table["estimate"], table.loc["slow_minutes"]
    low, high = p["sigma"] * np.exp(ndtri([0.025, 0.975]) * p["scale_sd"])
    is_known = slow["upper"] < _VAGUEST_TIME_CONSTANT * slow["lower"]
    minutes = float(f"{slow['estimate']:.1g}")  # its interval does not bear a second digit
    lasting = f", with a time constant of about {format_duration(60 * minutes)}" if is_known else ""
    return [
        f"Earlier beats predict {100 * p['predictable']:.0f} % of the variance of a change. The "
        f"rest has a time-varying scale: its typical size drifts between {number(low)} and "
        f"{number(high)} ms{lasting}."
    ]


def _wait(part: RhythmPart, fit: FitRecord) -> str:
    wait_ms = 1000 / part.headline.table["estimate"]["gamma"]
    regular = "one of two fairly regular delays" if fit.components else "a fairly regular delay"
    return (
        f"Each interval is modelled as {regular} at the AV node, plus a random wait for the next "
        f"atrial impulse to get through. That wait averages {wait_ms:.0f} ms, which is 1/gamma."
    )


def models_section(part: RhythmPart) -> Section:
    section, lead = Section("What do the models add?"), part.lead
    said = [(_wait if part.rhythm == "af" else _tails)(part, lead)] if lead else []
    section.text = [*said, *_time_varying_scale(part), *_bursts(part)] or [
        "Nothing that can be relied on."
    ]
    left_out = [
        f"{', and '.join(what for what in part.left_out if part.left_out[what] == why)}, {why}"
        for why in dict.fromkeys(part.left_out.values())
    ]
    section.notes = [f"Left out: {'; '.join(left_out)}."] if left_out else []
    reasons = part.headline.table["reason"]
    failed = reasons[(reasons != "") & reasons.index.isin(["alpha", "gamma", *_BURSTS])]
    for reason, names in failed.groupby(failed, sort=False):
        section.notes.append(f"Not given: {named(names.index)}. {reason}")
    return section


def _basis(part: RhythmPart, reference: Reference) -> str:
    row = reference.limits.loc["mean_hr"]
    what = (
        "whole Holter days" if reference.length == DAY else "five-minute stretches, day and night,"
    )
    ages = f"{age_in_words(row['youngest']).split()[0]} to {age_in_words(row['oldest'])}"
    said = [
        f"The ranges hold 95 % of {what} of {row['people']} healthy people aged "
        f"{ages}, timed at {CLOCK_HZ} Hz (PhysioNet's "
        f"{listed(row['databases'].split())}). They describe those databases, and diagnose nothing."
    ]
    people = reference.limits["people"].reindex(headline_names(part)).dropna()
    if len(fewer := people[people < row["people"]]):
        said.append(f"For {named(fewer.index)} they rest on {fewer.min():.0f} people.")
    if part.retimed is not None:
        said.append(
            f"This file is timed more finely, so the column At {CLOCK_HZ} Hz is what is compared."
        )
    if part.ideal.keys() & headline_names(part):
        said.append("They include that clock's rounding, so corrected values are not compared.")
    if "lf" not in reference.limits.index:
        said.append("Their bands differ from these, so LF and HF are not compared.")
    return " ".join(said)


def unusual_section(part: RhythmPart) -> Section:
    section, reference = Section("Is any of it unusual?"), part.reference
    if isinstance(reference, str):
        section.verdict, section.text = "Not compared.", [reference]
        return section
    sides = part.sides.reindex(headline_names(part)).dropna()
    near = [name for name in sides.index[sides == 0] if not _is_inside(part, name, part.compared)]
    if outside := int(sides.abs().sum()):
        section.verdict = f"Yes, {outside} of {len(sides)} values."
        section.tone = "care"
        said = [
            f"{where} the healthy range: {named(names)}."
            for side, where in ((-1, "Below"), (1, "Above"))
            if len(names := sides.index[sides == side])
        ]
    else:
        in_sinus = "Not in the sinus beats." if part.beats.af_share else "Nothing stands out."
        section.verdict, section.tone = ("Not clearly.", "") if near else (in_sinus, "good")
        said = [] if near else [f"All {len(sides)} values with a healthy range lie within it."]
    if near:
        said.append(
            f"Outside the range, but with a 95 % interval that reaches well inside: {named(near)}."
        )
    if outside or near:
        said.append("In healthy people, one value in 20 falls outside by chance.")
    if not reference.age_is_known:
        said.append("No age was given, so the ranges are of all adults; --age narrows them.")
    section.text, section.notes = [" ".join(said)], [_basis(part, reference)]
    return section
