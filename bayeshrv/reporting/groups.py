"""The page on a comparison of groups or a regression, of one outcome or of several."""

import re
from collections.abc import Sequence
from typing import Any

from bayeshrv import plots
from bayeshrv._wording import counted, listed
from bayeshrv.estimators import estimator_of
from bayeshrv.hierarchy.findings import NOT_CONVERGED, Findings, wording
from bayeshrv.hierarchy.record import GroupRecord
from bayeshrv.plots.estimates import caption, panels
from bayeshrv.regression.record import RegressionRecord, right_side
from bayeshrv.reporting.cohort_methods import by_outcome, methods_paragraph
from bayeshrv.reporting.page import Page
from bayeshrv.reporting.paper_table import PaperTable
from bayeshrv.reporting.parts import Answers, PageTable, Section
from bayeshrv.reporting.words import NAMES

RECORDS_CAPTION = (
    "Each record's own estimate (grey) and its shrunken one (blue), beside the group's estimate "
    "with its interval (thick) and the range predicted for a new record (thin)."
)
_TAIL_INDEX = ("stable", "alpha")
_ABOUT_COMPUTING = re.compile("LOO|R-hat|bulk ESS|steps diverged")
_FEW_PEOPLE = 10
_WIDE_INCHES = 8
_CHANCE_MISSES = 0.15  # a twentieth miss by chance, and a group's statistics miss together
_SAID_ELSEWHERE = ("compared", "levels", "priors", "seed", "simulated")


def _doubt(result: Findings) -> str:
    is_one = result.records["subject"].nunique() == 1
    fewest = result.cells["records" if is_one else "subjects"].min()
    if (missed := (~result.check["inside"]).sum()) > _CHANCE_MISSES * len(result.check):
        return (
            f"Data that the model simulates are unlike these in {missed} of {len(result.check)} "
            f"respects of {wording(result).name}, which the details name."
        )
    if fewest < _FEW_PEOPLE:
        return (
            f"With only {fewest} {'recordings' if is_one else 'people'} in a cell, the model's "
            "checks find only gross misfit, so they do not show that it suits the data."
        )
    return ""


def _trust(results: Sequence[Findings]) -> Section:
    records = max((one.records for one in results), key=len)
    people = records["subject"].nunique()
    who = f"{people:,} people" if people > 1 else "one person"
    said = [f"It rests on {counted(len(records), 'recording')} of {who}."]
    said += filter(None, dict.fromkeys(map(_doubt, results)))
    notes = by_outcome(results, [one.warnings for one in results], "For {}: {}".format)
    warnings = [note for note in notes if not _ABOUT_COMPUTING.search(note)]
    if failed := [wording(one).name for one in results if not one.diagnostics["converged"]]:
        which = f" for {listed(failed)}" if len(results) > 1 else ""
        verdict, tone = f"No: {NOT_CONVERGED.lower()}{which}.", "care"
    elif warnings or len(said) > 1:
        verdict, tone = "With care.", "care"
    else:
        verdict, tone = "Yes.", "good"
        said.append("The fit converged, and the data that it simulates look like these.")
    title = "Can I trust this result?"
    return Section(title, [" ".join(said)], warnings=warnings, verdict=verdict, tone=tone)


def _answers(results: Sequence[Findings]) -> Section:
    said = [
        line for one in results if one.diagnostics["converged"] for line in wording(one).answers()
    ]
    return Section("What was found?", said or ["Nothing that can be relied on."])


def _for_the_paper(results: Sequence[Findings], figure: bool) -> Section:
    section, table = Section("The estimates"), PaperTable(results)
    if not any(one.diagnostics["converged"] for one in results):
        section.title, section.folded = "The estimates of the fit that did not converge", True
    text, footnote = table.text(), " ".join(table.notes())
    header, rows = list(text.columns), text.to_numpy().tolist()
    section.tables.append(PageTable("Results", header, rows, table.numbers(), footnote=footnote))
    if figure:
        drawn = panels(results)
        section.add_figure(caption(results), drawn, wide=drawn.get_figwidth() > _WIDE_INCHES)
    return section


def _details(result: Findings, of: str) -> list[Section]:
    effects = Section(f"All effects{of}", folded=True)
    if len(result.effects):
        effects.draw("Each effect with its interval.", plots.plot_forest, result, contrasts=True)
    tables = {"Effects": result.effects.drop(columns=["predictors", "compared"])}
    for title, table in (tables | wording(result).details()).items():
        if len(table):
            shown = wording(result).shown(table).reset_index(names="")
            header, rows = list(shown.columns), shown.to_numpy().tolist()
            effects.tables.append(PageTable(title, header, rows, table.reset_index()))

    sampler = result.diagnostics
    said = (
        *wording(result).checks(),
        f"The largest R-hat is {sampler['r_hat']:.3f}, the smallest bulk ESS "
        f"{sampler['ess_bulk']:,.0f}, and {sampler['divergences']} steps diverged.",
    )
    checks = Section(f"The model's checks{of}", [" ".join(said)], folded=True)
    checks.warnings = list(filter(_ABOUT_COMPUTING.search, result.warnings))
    checks.tabulate("The records' estimates against those of simulated data", result.check)

    records = Section(f"Each recording{of}", folded=True)
    if isinstance(result, GroupRecord):
        records.draw(RECORDS_CAPTION, plots.plot_records, result, wide=True)
    records.tabulate("The estimates of each recording", result.records.reset_index())
    sections = [one for one in (effects, checks, records) if one.tables]
    for section in sections if not sampler["converged"] else ():
        section.warnings.insert(0, f"{NOT_CONVERGED}.")
    return sections


def _title(results: Sequence[Findings]) -> str:
    first, names = results[0], [one.parameter for one in results]
    if isinstance(first, RegressionRecord):
        return f"{' + '.join(names)} ~ {right_side(first)}"
    return f"{listed(names)} by {' and '.join(first.settings['by'])}"


def _subtitle(result: Findings, is_alone: bool) -> str:
    estimator = estimator_of(result.settings["batch"])
    # A parameter's name means another thing in another family, as alpha does in the GGD.
    is_known = not estimator.HAS_LIKELIHOOD or (estimator.model, result.parameter) == _TAIL_INDEX
    name = NAMES.get(result.parameter) if is_known and is_alone else None
    source = f"{name.label} ({name.gloss})" if name else f"From the {estimator.title}"
    return f"{source}, on the {result.settings['clock']} clock."


def _settings(results: Sequence[Findings]) -> dict[str, Any]:
    """The first outcome's settings, and those in which the others differ from it."""
    first, *others = (
        {"parameter": one.parameter, "reference": wording(one).references()}
        | {key: value for key, value in one.settings.items() if key not in _SAID_ELSEWHERE}
        for one in results
    )
    return first | {
        f"for {own['parameter']}": {k: v for k, v in own.items() if v != first.get(k)}
        for own in others
    }


def findings_page(results: Sequence[Findings], *, table_only: bool = False) -> bytes:
    is_alone, sections = len(results) == 1, [_for_the_paper(results, not table_only)]
    for one in () if table_only else results:
        sections += _details(one, "" if is_alone else f": {wording(one).name}")
    page = Page(
        title=_title(results),
        subtitle=" ".join(dict.fromkeys(_subtitle(one, is_alone) for one in results)),
        simulated=any(one.settings["simulated"] for one in results),
        opening=[Answers("", [] if table_only else [_answers(results), _trust(results)])],
        sections=sections,
        note="Without randomisation, an effect is an association. Devices, ectopic beats, "
        "cleaning and age can make one.",
        methods=[methods_paragraph(results)],
        seed=results[0].settings["seed"],
        settings=_settings(results),
    )
    return page.render()
