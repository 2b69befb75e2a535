"""The report on a comparison of groups."""

from pathlib import Path

from bayeshrv import plots
from bayeshrv._files import PathLike, write_bytes
from bayeshrv.conventional.settings import is_indices
from bayeshrv.hierarchy.record import GroupRecord
from bayeshrv.reporting import methods
from bayeshrv.reporting.page import Page
from bayeshrv.reporting.parts import Section

RECORDS_CAPTION = (
    "Each record's own estimate (grey) and its shrunken one (blue), beside the group's mean with "
    "its interval (thick) and the range predicted for a new record (thin)."
)


def _sections(result: GroupRecord) -> list[Section]:
    *findings, check = result.sentences
    main = Section("Groups", warnings=list(result.warnings))
    if "pairs" in result.contrasts:
        main.draw("Each person's values, joined.", plots.plot_pairs, result, wide=True)
    main.draw("Forest plot of the group means.", plots.plot_forest, result)
    main.tabulate("Group means, and the range of a new record", result.groups.reset_index())
    if len(result.contrasts):
        caption = "Differences from the reference. The grey band is the negligible region."
        main.draw(caption, plots.plot_forest, result, contrasts=True)
        is_one = len(result.settings["by"]) == 1
        title = f"Each group minus {result.reference}" if is_one else "Contrasts and interactions"
        main.tabulate(title, result.contrasts.reset_index())
    main.draw(RECORDS_CAPTION, plots.plot_records, result, wide=True)
    if len(result.covariates):
        caption = f"Covariates: the effect of one unit on the {result.settings['link']} scale"
        main.tabulate(caption, result.covariates.reset_index())

    sampler = result.diagnostics
    checks = Section("Checks", text=[check])
    checks.text.append(
        f"The sampler {'passed' if sampler['converged'] else 'failed'} its checks: the largest "
        f"R-hat is {sampler['r_hat']:.3f}, the smallest bulk ESS {sampler['ess_bulk']:,.0f}, and "
        f"{sampler['divergences']} steps diverged."
    )
    checks.tabulate("The records' estimates against those of simulated cohorts", result.check)
    records = Section("Records")
    records.tabulate("Own and shrunken estimates", result.records.reset_index())
    return [Section("", findings=findings), main, checks, records]


def methods_paragraph(result: GroupRecord) -> str:
    settings, batch = result.settings, result.settings["batch"]
    reading, adjusted = batch["reading"], " and ".join(settings["covariates"])
    detected = settings.get("detected_records", 0)
    counts = {"labelled": settings["labelled_records"] - detected, "records": len(result.records)}
    if is_indices(batch):
        cleaning = methods.cleaning(reading.get("clean_rule", "model"), **counts)
        beats = cleaning if batch["clean"] else "All beats were kept, ectopic ones too."
    elif not reading.get("clean"):
        beats = methods.labels_alone([batch["signal"]], **counts)
    elif "clean_rule" in reading:
        beats = methods.cleaning(reading["clean_rule"], **counts)
    else:  # release 0.2.0 had only Karlsson's rule, and did not mask fibrillation
        beats = methods.cleaning("karlsson", masks_af=False)
    if is_indices(batch):
        measured = [methods.indices(batch["bands"], batch["detrend"])]
    else:
        fitting = methods.fitting(batch["method"], batch["dependence"], bool(batch["priors"]))
        measured = [fitting, methods.sources([batch["model"]])]
    return methods.paragraph(
        methods.detection(detected, len(result.records)),
        beats,
        *measured,
        methods.hierarchy(result),
        f"The link of {result.parameter} was the {settings['link']}.",
        adjusted and f"Group means are adjusted for {adjusted}.",
    )


def groups_report(result: GroupRecord, out: PathLike) -> Path:
    settings, batch = dict(result.settings), result.settings["batch"]
    del settings["compared"]
    what = "indices" if is_indices(batch) else f"{batch['model']} model of {batch['signal']}"
    page = Page(
        title=f"{result.parameter} by {' and '.join(settings['by'])}",
        subtitle=f"The {what} in {len(result.records)} records.",
        simulated=settings.pop("simulated"),
        sections=_sections(result),
        note="A difference between groups is an association. Devices, ectopic beats, cleaning "
        "and age can make one.",
        methods=[methods_paragraph(result)],
        seed=settings.pop("seed"),
        settings={"parameter": result.parameter, "reference": result.reference} | settings,
    )
    return write_bytes(out, page.render())
