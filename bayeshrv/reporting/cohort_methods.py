"""The methods paragraph of `groups` and `regress`, for one outcome or several."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain

import pandas as pd

from bayeshrv._durations import format_duration
from bayeshrv._wording import counted, listed
from bayeshrv.estimators import estimator_of
from bayeshrv.hierarchy.findings import NOT_CONVERGED, Findings, wording
from bayeshrv.regression.record import RegressionRecord, right_side
from bayeshrv.reporting import methods

_AT_RANDOM = (
    "which is valid if {} are missing at random, that is, for reasons that depend only on values "
    "and predictors that are in the model."
)


def _beats(result: Findings) -> str:
    settings, batch = result.settings, result.settings["batch"]
    reading, clean = batch["reading"], estimator_of(batch).clean
    labelled, records = settings["labelled_records"], len(result.records)
    if clean is False:
        return "Ectopic beats were not excluded."
    if clean is None and not reading.get("clean"):
        return methods.without_cleaning(batch["signal"], labelled=labelled, records=records)
    # Release 0.2.0 had only Karlsson's rule, and named none. It had no indices.
    rule = reading.get("clean_rule", "model" if clean else "karlsson")
    labelled -= settings.get("model_labelled_records", 0)
    judge = methods.judge(rule, labelled=labelled, records=records)
    return f"Only normal-to-normal (NN) intervals were analysed, as judged by {judge}."


def _measurement(result: Findings) -> list[str]:
    batch = result.settings["batch"]
    estimator, review = estimator_of(batch), result.settings.get("review")
    if estimator.HAS_LIKELIHOOD:
        fitting = methods.fitting(batch["method"], batch["dependence"], bool(batch["priors"]))
        fitted = methods.models([(estimator.model, estimator.signal)])
        measured = f"In each record, we fitted {fitted}. {fitting}"
    else:
        computed = methods.indices([result.parameter], batch["bands"], batch["detrend"])
        measured = methods.paragraph(computed, methods.INDEX_INTERVALS)
    return [
        methods.detection(result.settings.get("detected_records", 0), len(result.records)),
        _beats(result),
        methods.review(len(result.records), **review) if review else "",
        measured,
        methods.clock(estimator.clock, batch.get("resolution_ms")),
    ]


def _regression(result: RegressionRecord) -> str:
    settings = result.settings
    kind = "linear mixed model" if settings["random"] else "linear model"
    is_filtered = settings["censored"] or settings["joint"]
    how = "by filtering or quadrature" if is_filtered else "exactly, by a Kalman filter"
    latent = ["random effects"] if settings["random"] else []
    latent += ["correlated residuals"] if settings["time"] else []
    return methods.paragraph(
        f"We fitted a Bayesian {kind} with the formula outcome ~ {right_side(result)}, in the "
        "notation of lme4.",
        settings["time"]
        and f"Residuals had a continuous-time AR(1) correlation along {settings['time']}, with a "
        "nugget.",
        methods.entry(result),
        "" if is_filtered else "A common factor on the records' standard errors was estimated too.",
        f"The {listed(latent)} were integrated out {how}." if latent else "",
        f"The posterior was sampled by {methods.sampler_of(result)}.",
        "The latest reading was judged against its posterior predictive distribution from a fit "
        "without it."
        if result.series
        else "",
    )


def contrasts(result: Findings) -> str:
    words = wording(result)
    return "differences before censoring" if words.is_tobit else f"{words.scale.contrast}s"


def _scale(result: Findings) -> str:
    scale, link = wording(result).scale, result.settings["link"]
    where = "on its own scale" if link == "identity" else f"on the {link} scale"
    censored = " and censored at its bounds (a Tobit model)" if wording(result).is_tobit else ""
    effects = f" and {contrasts(result)}" if len(result.effects) else ""
    return f"Values were modelled {where}{censored}, and we report {scale.average}s{effects}."


def _covariates(result: Findings) -> str:
    if isinstance(result, RegressionRecord) or not (names := result.settings["covariates"]):
        return ""
    was_filled = any("with the mean of their group" in note for note in result.warnings)
    filled = " A missing covariate was replaced by the mean of its group." if was_filled else ""
    return f"Estimates were adjusted for {listed(names)}.{filled}"


def _incomplete(result: Findings) -> tuple[int, str]:
    """The number of people with missing visits, and how that was judged."""
    seen = pd.crosstab(result.records["subject"], result.records["group"])
    present, counts = (seen > 0).to_numpy(float), seen.sum(axis=1)
    # A person was due in every cell that shares people with one of theirs.
    lacks_cell = ((present @ (present.T @ present) > 0) & (present == 0)).any(axis=1)
    if lacks_cell.any() or (wording(result).within and counts.nunique() == 1):
        return int(lacks_cell.sum()), "lacked a visit or condition"
    return int((counts < counts.max()).sum()), f"had fewer than {counts.max()} recordings"


def _dropouts(result: Findings) -> str:
    people, records = result.records["subject"].nunique(), len(result.records)
    if people == 1:
        return (
            f"The analysis had {counted(records, 'recording')} of one person. Missing readings "
            f"were not imputed, {_AT_RANDOM.format('they')}"
        )
    if people == records:
        return f"The analysis had one recording of each of {people:,} people."
    sample = f"The analysis had {records:,} recordings of {people:,} people"
    counts = result.records["subject"].value_counts()
    if not wording(result).within and counts.median() == 1:
        return f"{sample}, of whom {(counts > 1).sum():,} had more than one."
    count, lack = _incomplete(result)
    if not count:
        return f"{sample}, none of whom {lack}, so there were no dropouts among them."
    return (
        f"{sample}, of whom {count:,} {lack}. Dropouts and others with missing visits stayed in "
        "the analysis through the mixed model's likelihood, without imputation, "
        f"{_AT_RANDOM.format('visits')}"
    )


def _lengths(result: Findings) -> str:
    if "duration_s" not in result.records:
        return ""
    return f"The median recording lasted {format_duration(result.records['duration_s'].median())}."


def _left_out(result: Findings) -> str:
    causes = {cause: n for cause, n in result.settings.get("left_out", {}).items() if n}
    if not causes:
        return ""
    return f"We left out recordings that {listed(f'{k} (n = {n:,})' for k, n in causes.items())}."


def _statements(result: Findings, outcomes: str) -> list[str]:
    """The same topics for every result, each empty where it does not apply."""
    prob = wording(result).prob
    return [
        *_measurement(result),
        f"We analysed {outcomes}.",
        _regression(result) if isinstance(result, RegressionRecord) else methods.hierarchy(result),
        result.settings.get("priors", ""),
        _scale(result),
        _covariates(result),
        _dropouts(result),
        _lengths(result),
        _left_out(result),
        f"Estimates are posterior medians with equal-tailed {prob} credible intervals.",
        "" if result.diagnostics["converged"] else f"{NOT_CONVERGED}.",
    ]


def model_numbers(results: Sequence[Findings]) -> list[str]:
    """Such as " in model 2" for each result whose outcome another has too, and otherwise empty."""
    names = [one.parameter for one in results]
    return [
        f" in model {names[: k + 1].count(name)}" if names.count(name) > 1 else ""
        for k, name in enumerate(names)
    ]


def _for(outcomes: str, sentence: str) -> str:
    return f"For {outcomes}, {sentence[0].lower()}{sentence[1:]}"


def by_outcome(
    results: Sequence[Findings],
    texts: Sequence[Sequence[str]],
    name: Callable[[str, str], str] = _for,
) -> Iterator[str]:
    """Each of the results' texts once. `name` adds its outcomes to one that not all share."""
    labels = [wording(one).name + n for one, n in zip(results, model_numbers(results), strict=True)]
    for text in filter(None, dict.fromkeys(chain(*texts))):
        names = [label for label, own in zip(labels, texts, strict=True) if text in own]
        yield text if len(names) == len(results) else name(listed(names), text)


def methods_paragraph(results: Sequence[Findings]) -> str:
    outcomes, said = listed(dict.fromkeys(wording(one).name for one in results)), list[str]()
    for topic in zip(*(_statements(one, outcomes) for one in results), strict=True):
        sentences = [re.split(r"(?<=\.) (?=[A-Z])", text) for text in topic]
        said += by_outcome(results, sentences)
    if len(results) > 1:
        said.append("Each outcome was analysed on its own, with no adjustment for their number.")
    return methods.paragraph(*said)
