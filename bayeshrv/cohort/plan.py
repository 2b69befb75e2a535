"""`plan`: the number of people that a study needs, from a pilot's variance components."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayeshrv._files import PathLike
from bayeshrv.cohort.folder import Cohort, as_cohort
from bayeshrv.cohort.outcome import with_warnings
from bayeshrv.cohort.regress import regress
from bayeshrv.cohort.selection import choose_model, usable_records
from bayeshrv.cohort.study import CONDITION, GROUP, choose_factors
from bayeshrv.cohort.variables import readable_columns
from bayeshrv.errors import BayesHRVError, require_choice
from bayeshrv.hierarchy.contrasts import cell_names
from bayeshrv.hierarchy.links import Link
from bayeshrv.regression.power import DESIGNS, Variances, error_share, people_needed, sum_of_squares
from bayeshrv.regression.record import RegressionRecord
from bayeshrv.results.plan_result import Plan

FEWEST_PEOPLE = 3
_FEWEST_DF = 3  # the degrees of freedom below which a variance component is mostly its prior
_MOST_VISITS = 12
_MULTIPLES = (1, 2, 4)
_LONGER = (
    "Longer recordings reduce only the measurement error. A pilot of short ones tells that "
    "saving only roughly, so allow a margin."
)


@dataclass(frozen=True)
class Pilot:
    """What the pilot repeats. A cell is one combination of its arms and visits."""

    terms: str  # the right side of the formula
    design: str
    recordings: int  # the usual number per person and cell
    has_conditions: bool
    has_repeats: bool


def _factors(cohort: Cohort, by: str | Sequence[str] | None) -> pd.DataFrame:
    """Each record's levels. Unlike in `groups`, the default is both group and condition."""
    if by is not None or CONDITION not in map(str.casefold, cohort.dataset["covariate"].values):
        return choose_factors(cohort, by, [])[0]
    factors = pd.concat([choose_factors(cohort, k, [])[0] for k in (GROUP, CONDITION)], axis=1)
    return factors.loc[:, (factors != "").any()]


def _describe_pilot(factors: pd.DataFrame, subjects: np.ndarray) -> Pilot:
    cells = cell_names(factors)
    counts = cells.groupby([subjects, cells]).size()
    if (people := len(set(subjects))) < FEWEST_PEOPLE:
        raise BayesHRVError(
            f"The pilot has {people} subject(s), and the variation between people needs at least "
            f"{FEWEST_PEOPLE}. Add people, or check the manifest's column subject."
        )
    if len(counts) == cells.nunique():
        raise BayesHRVError(
            f"Each level of {' and '.join(factors)} holds one person, which hides the variation "
            "between people. Give --by the columns of the pilot's arms and visits."
        )
    has_conditions = len(counts) - people >= _FEWEST_DF
    has_repeats = len(cells) - len(counts) >= _FEWEST_DF
    terms = [f"C({GROUP})" if cells.nunique() > 1 else "1"]
    terms += ["(1 | subject)"] if len(cells) > people else []
    terms += [f"(1 | subject:{GROUP})"] if has_conditions and has_repeats else []
    design = "parallel"
    if has_conditions and len(counts) >= 1.5 * people:
        is_arm = (factors.groupby(subjects).nunique().max() == 1) & (factors.nunique() > 1)
        design = "two-by-two" if is_arm.any() else "paired"
    recordings = int(counts.median()) if has_repeats else 1
    return Pilot(" + ".join(terms), design, recordings, has_conditions, has_repeats)


def _unnamed_visits(cohort: Cohort) -> list[str]:
    """A warning if a column of a few words changes within people, as one of visits does."""
    table = readable_columns(cohort).select_dtypes(exclude=["number", "datetime"])
    within = table.groupby(cohort.dataset["subject"].values).nunique().median() > 1
    if not (names := table.columns[within & (table.nunique() <= _MOST_VISITS)].tolist()):
        return []
    return [
        f"{names[0]} changes within people, and its effect is counted as day-to-day variation. "
        f"If it names the visits, give --by {names[0]}, or --by ARM,{names[0]} if there are arms."
    ]


def _variances(fitted: RegressionRecord, cells: pd.Series) -> Variances:
    """A component that the formula lacks is zero here, because the others include it."""
    posterior, records = fitted.tree["posterior"], fitted.records
    subject, response, residual = (
        np.ravel(posterior[name]) ** 2 if name in posterior else np.zeros(1)
        for name in ("subject_sd", f"subject_{GROUP}_sd", "residual_sd")
    )
    blocks = records["subject"] if "subject_sd" in posterior else cells
    if f"subject_{GROUP}_sd" in posterior:
        blocks = blocks + ":" + cells
    y, stated = Link(fitted.settings["link"]).forward(records["own"].to_numpy()), records["se"] ** 2
    squares = sum_of_squares(y, cells.to_numpy(), blocks.to_numpy())
    share = error_share(residual, stated.mean(), *squares)
    measurement = share * (stated * records["duration_s"] / 60).mean()
    return Variances(subject, response, residual, measurement)


def _link_effect(fitted: RegressionRecord, ratio: float) -> tuple[float, list[str]]:
    """The ratio as a difference on the link scale, and a sentence if it needed converting."""
    link, typical = fitted.settings["link"], float(fitted.records["own"].median())
    if link == "log":
        return float(np.log(ratio)), []
    change = f"from the pilot's median of {typical:.3g} to {typical * ratio:.3g} {fitted.unit}"
    if typical == 0 or (link == "logit" and typical * ratio >= 1):
        raise BayesHRVError(
            f"A ratio of {ratio:g} takes {fitted.parameter} {change.strip()}, which is no "
            "possible change. Choose another effect, or another parameter."
        )
    before, after = Link(link).forward(typical * np.array([1, ratio]))
    note = f"{fitted.parameter} is not on a log scale, so the ratio is taken as a change {change}"
    return float(after - before), [f"{note.strip()}."]


def _table(
    pilot: Pilot, variances: Variances, minutes: float, effect: float, power: float, level: float
) -> pd.DataFrame:
    is_within = pilot.has_conditions or pilot.has_repeats
    repeats = sorted({*_MULTIPLES, pilot.recordings, 2 * pilot.recordings}) if is_within else [1]
    rows = []
    for name, count, times in product(DESIGNS if is_within else ["parallel"], repeats, _MULTIPLES):
        design = DESIGNS[name]
        sd = variances.person_sd(design, times * minutes, count)
        people = people_needed(effect, sd, design.n_groups, power, level)
        at_least = (count > 1 and not pilot.has_repeats) or (
            design.is_change and not pilot.has_conditions
        )
        rows.append((name, times * minutes, count, *people, at_least))
    columns = ["design", "minutes", "recordings", "people", "lower", "upper", "at_least"]
    return pd.DataFrame(rows, columns=columns)


def _answer(row: dict[str, Any], parameter: str, effect: float, power: float, level: float) -> str:
    design, count = DESIGNS[row["design"]], row["recordings"]
    each = f" ({row['people'] // 2} in each group)" if design.n_groups == 2 else ""
    return (
        f"To find a ratio of {effect:g} in {parameter} with {100 * power:g} % power at the "
        f"two-sided {100 * level:g} % level, you need {'at least ' if row['at_least'] else ''}"
        f"{row['people']} people{each} in {design.title}, with {count} "
        f"recording{'s' if count > 1 else ''} of {row['minutes']:g} min per person"
        f"{' and condition' if design.is_change else ''}."
    )


def _limits(pilot: Pilot) -> list[str]:
    """What the pilot cannot tell."""
    if pilot.has_conditions and pilot.has_repeats:
        return []
    if pilot.has_conditions:
        return [
            "The pilot has one recording per person and condition, so it cannot separate "
            "differences in people's responses from day-to-day variation. Repeats reduce only "
            "the latter, so the numbers with repeats are lower bounds."
        ]
    if pilot.has_repeats:
        return [
            "The pilot repeats one condition, so it cannot tell how much people differ in their "
            "responses, and the numbers for studies before and after are lower bounds."
        ]
    return [
        "The pilot has too few repeated recordings to tell the variation within a person. So it "
        "cannot plan repeats, or a study before and after."
    ]


def _check(effect: float, power: float, level: float) -> None:
    if not 0 < effect < np.inf or effect == 1:
        raise BayesHRVError(
            f"effect is {effect!r}. Give a positive ratio other than 1, such as 1.2 for a rise of "
            "20 % or 0.8 for a fall of 20 %."
        )
    if not 0 < level < 0.5:
        raise BayesHRVError(f"level is {level!r}. Give a share between 0 and 0.5, such as 0.05.")
    if not level < power < 1:
        raise BayesHRVError(
            f"power is {power!r}. Give a share between the level, {level:g}, and 1, such as 0.8."
        )


def plan(
    cohort: Cohort | PathLike,
    parameter: str,
    effect: float,
    *,
    power: float = 0.8,
    level: float = 0.05,
    design: str | None = None,
    by: str | Sequence[str] | None = None,
    model: str | None = None,
    seed: int = 0,
    warn: bool = True,
) -> Plan:
    """The number of people that a study needs, from a pilot; docs/planning.md gives the method.

    Parameters
    ----------
    cohort
        The pilot: the result of `batch`, or its folder.
    parameter
        The outcome: an index such as "rmssd", or any row of a fit's summary.
    effect
        The smallest ratio that matters, such as 1.2 for a rise of 20 %.
    power, level
        The power and the significance level of the two-sided t test. The power is averaged over
        the posterior of the pilot's variance components, which is called assurance.
    design
        "parallel" groups, "paired" before and after, or "two-by-two" for two arms before and
        after. By default it is the pilot's own.
    by
        The one or two columns that hold the pilot's arms and visits, whose mean differences are
        removed. By default they are group and condition.
    model
        Needed only where several models of the batch have the parameter.
    """
    _check(effect, power, level)
    if design is not None:
        require_choice("design", design, DESIGNS)
    cohort = as_cohort(cohort)
    factors, label = _factors(cohort, by), choose_model(cohort, parameter, model)
    lacking = {f"have no {name}": (cells == "").to_numpy() for name, cells in factors.items()}
    usable, _, notes = usable_records(cohort, label, parameter, lacking)
    factors = factors.loc[usable["record"].values]
    pilot = _describe_pilot(factors, usable["subject"].values)
    if by is None and not pilot.has_conditions:
        notes += _unnamed_visits(cohort)
    design = design or pilot.design
    if DESIGNS[design].is_change and not (pilot.has_conditions or pilot.has_repeats):
        raise BayesHRVError(
            f"{_limits(pilot)[0]} Choose the design parallel, or record the same people twice "
            "and name them in the manifest's column subject."
        )
    # With the cells as its groups, every pilot takes the same formulas, even with an empty cell.
    cells = cell_names(factors)
    cohort = cohort.regroup(dict(zip(factors.index, cells, strict=True)))
    formula = f"`{parameter}` ~ {pilot.terms}"
    fitted = regress(cohort, formula, model=model, loo=False, seed=seed, warn=False)
    difference, converted = _link_effect(fitted, effect)
    minutes = float(fitted.records["duration_s"].median()) / 60
    minutes = float(round(minutes) if minutes >= 2 else f"{minutes:.2g}")
    variances = _variances(fitted, cells[fitted.records.index])
    table = _table(pilot, variances, minutes, difference, power, level)
    is_chosen = (table["design"] == design) & (table["recordings"] == pilot.recordings)
    row = table[is_chosen].to_dict("records")[0]
    asked = {"parameter": parameter, "effect": effect, "power": power, "level": level}
    found = {"design": design, "by": list(factors.columns), "link": fitted.settings["link"]}
    result = Plan(
        row["people"],
        (_answer(row, parameter, effect, power, level), *converted, *_limits(pilot), _LONGER),
        table,
        fitted.components,
        asked | found | {"seed": seed, "converged": fitted.diagnostics["converged"]},
        warnings=(),
    )
    return with_warnings(result, [*notes, *fitted.warnings], warn)
