"""The report on a comparison of groups."""

import re
from pathlib import Path

from bayeshrv import plots
from bayeshrv._files import PathLike, write_bytes
from bayeshrv.estimators import estimator_of
from bayeshrv.hierarchy.record import GroupRecord
from bayeshrv.reporting import methods
from bayeshrv.reporting.page import Page
from bayeshrv.reporting.parts import Answers, Section, Table
from bayeshrv.reporting.words import NAMES, number, span

RECORDS_CAPTION = (
    "Each record's own estimate (grey) and its shrunken one (blue), beside the group's mean with "
    "its interval (thick) and the range predicted for a new record (thin)."
)
_TAIL_INDEX = ("stable", "alpha")
_ABOUT_COMPUTING = re.compile("LOO|R-hat|bulk ESS|steps diverged")
_FEW_PEOPLE = 10
_CHANCE_MISSES = 0.15  # a twentieth miss by chance, and a group's statistics miss together


def _trust(result: GroupRecord) -> Section:
    people, fewest = result.records["subject"].nunique(), result.groups["subjects"].min()
    said = [f"It rests on {len(result.records):,} recordings of {people:,} people."]
    if (missed := (~result.check["inside"]).sum()) > _CHANCE_MISSES * len(result.check):
        said.append(
            f"Cohorts that the model simulates are unlike this one in {missed} of "
            f"{len(result.check)} respects, which the details name."
        )
    elif fewest < _FEW_PEOPLE:
        said.append(
            f"With only {fewest} people in a group, the model's checks are too wide to fail, so "
            "they do not show that it suits the data."
        )
    warnings = [note for note in result.warnings if not _ABOUT_COMPUTING.search(note)]
    if not result.diagnostics["converged"]:
        verdict, tone = "No: the fit did not converge.", "care"
    elif warnings or len(said) > 1:
        verdict, tone = "With care.", "care"
    else:
        verdict, tone = "Yes.", "good"
        said.append("The fit converged, and the cohorts that it simulates look like this one.")
    title = "Can I trust this comparison?"
    return Section(title, [" ".join(said)], warnings=warnings, verdict=verdict, tone=tone)


def _findings(result: GroupRecord) -> Section:
    means, *contrasts = result.sentences[: 1 + len(result.contrasts)]
    if not result.diagnostics["converged"]:
        return Section("What was found?", ["Nothing that can be relied on."])
    return Section("What was found?", contrasts or [means])


def _means(result: GroupRecord) -> Table:
    table, prob = result.groups, f"{100 * result.settings['prob']:g} %"
    columns = {
        "Group": table.index,
        "Mean": map(number, table["estimate"]),
        f"{prob} interval": map(span, table["lower"], table["upper"]),
        f"Range of {prob} of recordings": map(span, table["new_lower"], table["new_upper"]),
        "Recordings": map(str, table["records"]),
        "People": map(str, table["subjects"]),
    }
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    caption = f"Group means{result.unit and f' ({result.unit})'}"
    return Table(caption, list(columns), rows, table.reset_index())


def _sections(result: GroupRecord) -> list[Section]:
    main, records = Section("The groups"), Section("Each recording", folded=True)
    if is_paired := "pairs" in result.contrasts:
        caption = "Each person's values, joined, and the mean of each condition with its interval."
        main.draw(caption, plots.plot_pairs, result, wide=True)
    (records if is_paired else main).draw(RECORDS_CAPTION, plots.plot_records, result, wide=True)
    records.tabulate("Own and shrunken estimates", result.records.reset_index())
    main.tables.append(_means(result))
    if not result.diagnostics["converged"]:
        main.title, main.folded = "The estimates of the fit that did not converge", True

    contrasts = Section("The differences as a picture and a table", folded=True)
    if len(result.contrasts):
        caption = "Each difference with its interval. Those in the grey band are negligible."
        contrasts.draw(caption, plots.plot_forest, result, contrasts=True)
        is_one = len(result.settings["by"]) == 1
        title = f"Each group minus {result.reference}" if is_one else "Contrasts and interactions"
        contrasts.tabulate(title, result.contrasts.reset_index())
    covariates = Section("Covariates", folded=True)
    if len(result.covariates):
        caption = f"The effect of one unit on the {result.settings['link']} scale"
        covariates.tabulate(caption, result.covariates.reset_index())

    sampler = result.diagnostics
    said = (
        *result.sentences[1 + len(result.contrasts) :],
        f"The largest R-hat is {sampler['r_hat']:.3f}, the smallest bulk ESS "
        f"{sampler['ess_bulk']:,.0f}, and {sampler['divergences']} steps diverged.",
    )
    checks = Section("The model's checks", [" ".join(said)], folded=True)
    checks.warnings = list(filter(_ABOUT_COMPUTING.search, result.warnings))
    checks.tabulate("The records' estimates against those of simulated cohorts", result.check)
    return [one for one in (main, contrasts, covariates, checks, records) if one.tables]


def methods_paragraph(result: GroupRecord) -> str:
    settings, batch = result.settings, result.settings["batch"]
    reading, adjusted = batch["reading"], " and ".join(settings["covariates"])
    detected = settings.get("detected_records", 0)
    counts = {"labelled": settings["labelled_records"] - detected, "records": len(result.records)}
    estimator = estimator_of(batch)
    if estimator.clean is not None:
        cleaning = methods.cleaning(reading.get("clean_rule", "model"), **counts)
        beats = cleaning if estimator.clean else "All beats were kept, ectopic ones too."
    elif not reading.get("clean"):
        beats = methods.labels_alone([batch["signal"]], **counts)
    elif "clean_rule" in reading:
        beats = methods.cleaning(reading["clean_rule"], **counts)
    else:  # release 0.2.0 had only Karlsson's rule, and did not mask fibrillation
        beats = methods.cleaning("karlsson", masks_af=False)
    if estimator.HAS_LIKELIHOOD:
        fitting = methods.fitting(batch["method"], batch["dependence"], bool(batch["priors"]))
        measured = [fitting, methods.sources([estimator.model])]
    else:
        measured = [methods.indices(batch["bands"], batch["detrend"])]
    return methods.paragraph(
        methods.detection(detected, len(result.records)),
        beats,
        *measured,
        methods.clock(estimator.clock, batch.get("resolution_ms")),
        methods.hierarchy(result),
        f"The link of {result.parameter} was the {settings['link']}.",
        adjusted and f"Group means are adjusted for {adjusted}.",
    )


def groups_report(result: GroupRecord, out: PathLike) -> Path:
    settings, batch = dict(result.settings), result.settings["batch"]
    del settings["compared"]
    estimator = estimator_of(batch)
    # A parameter's name means another thing in another family, as alpha does in the GGD.
    is_known = not estimator.HAS_LIKELIHOOD or (estimator.model, result.parameter) == _TAIL_INDEX
    name = NAMES.get(result.parameter) if is_known else None
    subtitle = f"{name.label} ({name.gloss})" if name else f"From the {estimator.title}"
    page = Page(
        title=f"{result.parameter} by {' and '.join(settings['by'])}",
        subtitle=f"{subtitle}, on the {settings['clock']} clock.",
        simulated=settings.pop("simulated"),
        opening=[Answers("", [_trust(result), _findings(result)])],
        sections=_sections(result),
        note="A difference between groups is an association. Devices, ectopic beats, cleaning "
        "and age can make one.",
        methods=[methods_paragraph(result)],
        seed=settings.pop("seed"),
        settings={"parameter": result.parameter, "reference": result.reference} | settings,
    )
    return write_bytes(out, page.render())
