"""`regress`: a mixed model of any index or parameter, stated by a formula."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayeshrv._files import PathLike
from bayeshrv.cohort.confounders import clock_cautions
from bayeshrv.cohort.folder import Cohort, as_cohort
from bayeshrv.cohort.outcome import OutcomeData, read_outcome, with_warnings
from bayeshrv.cohort.selection import choose_model, usable_records
from bayeshrv.cohort.variables import choose_time, find_column, numbered_categories
from bayeshrv.errors import BayesHRVError, interval_levels, require_count
from bayeshrv.hierarchy.compare import own_estimates
from bayeshrv.regression.design import make_design
from bayeshrv.regression.effects import Problem, Questions
from bayeshrv.regression.fit import fit_regression
from bayeshrv.regression.formula import Formula, parse
from bayeshrv.regression.model import PRIORS
from bayeshrv.regression.open_model import open_model
from bayeshrv.regression.predictors import model_frame, read_column
from bayeshrv.results.regression_result import Regression


def _prepare(
    cohort: Cohort,
    formula: Formula,
    model: str | None,
    reference: str | None,
    time: str | None,
    joint: bool | None,
) -> tuple[Problem, OutcomeData, dict[str, int], list[str]]:
    """Also the counts of the records that are left out, and warnings."""
    label = choose_model(cohort, formula.outcome, model)
    if formula.outcome.casefold() in map(str.casefold, formula.columns):
        raise BayesHRVError(f"{formula.outcome} is on both sides of the ~. Remove one.")
    table = pd.DataFrame(index=cohort.dataset["record"].values)
    for name in formula.columns:
        table[name] = read_column(
            name, find_column(cohort, name, label), name in formula.categorical
        )
    times, is_one_person, notes = choose_time(cohort, formula, table, time, label)
    if times is not None:
        table[times.name] = times
    lacking = {f"have no {name}": cells.isna().to_numpy() for name, cells in table.items()}
    part, left_out, more = usable_records(cohort, label, formula.outcome, lacking)
    table = table.loc[part["record"].values]

    if is_one_person and np.unique(part["subject"]).size > 1:
        part = part.assign_coords(subject=("record", ["one person"] * len(table)))
    try:
        frame = model_frame(table, reference)
        times = None if times is None else frame[times.name]
        fixed, design = make_design(formula, frame, pd.factorize(part["subject"].values)[0], times)
    except BayesHRVError as error:  # the missing values may be the real cause
        raise BayesHRVError(" ".join([*more, str(error)])) from error
    questions = Questions.of(fixed)
    if is_one_person and times is not None:
        questions = replace(questions, x=str(times.name))
    part = part.assign_coords(group=("record", questions.cell.tolist()))
    outcome = read_outcome(cohort, part, joint=joint, predictors=formula.columns)
    if formula.is_logged and outcome.evidence.link.name != "log":
        raise BayesHRVError(
            f"{formula.outcome} is modelled on the {outcome.evidence.link.name} scale. Write it "
            "without log()."
        )
    first_dates = {str(name): x.min() for name, x in table.items() if x.dtype.kind == "M"}
    records = own_estimates(outcome.records).assign(
        se=outcome.evidence.unit * outcome.evidence.sd, duration_s=outcome.records["duration_s"]
    )
    if questions.x:
        records["x"] = table[questions.x]
    problem = Problem(records, outcome.evidence, design, questions, times, first_dates)
    return problem, outcome, left_out, [*more, *notes, *numbered_categories(table), *outcome.notes]


def regress(
    cohort: Cohort | PathLike,
    formula: str,
    *,
    model: str | None = None,
    reference: str | None = None,
    time: str | None = None,
    joint: bool | None = None,
    loo: bool = True,
    prob: float = 0.95,
    seed: int = 0,
    warn: bool = True,
) -> Regression:
    """Fit a mixed model to one index or parameter; docs/regression.md explains the formulas.

    Parameters
    ----------
    cohort
        The result of `batch`, or its folder.
    formula
        In the notation of lme4 and Bambi, such as "rmssd ~ age + arm * visit + (1 | subject)".
        Predictors are columns of the manifest, or measured quantities such as "mean_hr".
    model
        Needed only where several models of the batch have the outcome.
    reference
        Levels that the others are compared with, as in "control,baseline". By default each
        predictor's is the manifest's first.
    time
        The column along which a person's residuals are autocorrelated. By default it is found for
        one person, and for people with long series if the formula has a date.
    joint
        As in `groups`. None takes the records' counts where short records need it.
    loo
        Score the formula by leave-one-subject-out cross-validation, for `compare_formulas`.
    """
    levels, seed = interval_levels(prob), require_count("seed", seed, 0)
    parsed = parse(formula)
    problem, outcome, left_out, notes = _prepare(
        as_cohort(cohort), parsed, model, reference, time, joint
    )
    fields, weights, model_notes = fit_regression(problem, loo=loo, levels=levels, seed=seed)
    questions, fixed = problem.questions, problem.questions.fixed
    categorical = [name for name in fixed.predictors if fixed.frame[name].dtype != float]
    settings = {
        "by": questions.by,
        "levels": {cell: list(row.values()) for cell, row in questions.levels.items()},
        "reference": {name: fixed.frame[name].cat.categories[0] for name in categorical},
        "predictors": fixed.predictors,
        "random": [term.text for term in parsed.random],
        "time": None if problem.time is None else problem.time.name,
        "x": questions.x,
        "censored": problem.evidence.link.is_censored,
        "left_out": left_out,
        "priors": PRIORS,
        "prob": prob,
        "seed": seed,
    }
    names = parsed.outcome, problem.records.index.tolist(), fixed.names
    result = Regression(
        formula=parsed.text,
        parameter=parsed.outcome,
        unit=outcome.unit,
        records=problem.records,
        **fields,
        settings=outcome.settings | settings,
        warnings=(),
        _open_model=partial(open_model, *names, problem.evidence, problem.design),
    )
    to_effects = weights @ np.linalg.pinv(fixed.values)  # by least squares
    notes += clock_cautions(outcome.records, result, lambda shifts: to_effects @ shifts.to_numpy())
    return with_warnings(result, [*notes, *model_notes], warn)
