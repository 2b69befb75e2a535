"""`bayeshrv regress`."""

from pathlib import Path
from typing import Any

import click

import bayeshrv as bh
from bayeshrv._files import check_format
from bayeshrv.cli import _options as options
from bayeshrv.cli._command import Command, status, warned
from bayeshrv.cli._output import print_json, print_table


@click.command(cls=Command)
@click.argument("folder", metavar="DIR")
@click.argument("formula")
@options.cohort_model
@click.option(
    "--reference",
    metavar="A,B",
    help="The levels to compare with, such as control,baseline. By default, the manifest's first.",
)
@click.option("--time", metavar="COLUMN", help="Let residuals be correlated along this column.")
@options.joint
@click.option(
    "--compare",
    "rivals",
    multiple=True,
    metavar="FORMULA",
    help="Rank FORMULA against this one, by leave-one-subject-out cross-validation. Repeatable.",
)
@options.plugin
@options.seed
@options.paper_out
@options.as_json
def regress(
    folder: str,
    formula: str,
    rivals: tuple[str, ...],
    out: tuple[Path, ...],
    as_json: bool,
    **settings: Any,
) -> None:
    """Fit a mixed model to the records in DIR, which `batch` wrote.

    FORMULA is in the notation of lme4, such as "rmssd ~ arm * visit + (1 | subject)". Several
    outcomes, as in "rmssd + hf ~ age", give one table and one figure.
    """
    from bayeshrv.regression.formula import split_outcomes
    from bayeshrv.results.paper import FORMATS, summary_text, write_results

    formulas, cohort = split_outcomes(formula), bh.load_cohort(folder)
    if rivals and len(formulas) > 1:
        raise bh.BayesHRVError("--compare ranks the formulas of one outcome. Name only one.")
    for path in out:
        check_format(path, FORMATS)
    results = [bh.regress(cohort, one, **settings) for one in formulas]
    others = [bh.regress(cohort, one, **settings) for one in rivals]
    ranking = bh.compare_formulas([*results, *others]) if rivals else None
    for path in out:
        status(f"Wrote {write_results(results, path)}")
    if as_json:
        each = [one.to_dict() for one in results]
        found = each[0] if len(each) == 1 else {"results": each}
        if ranking is not None:
            found["comparison"] = ranking.reset_index().to_dict("records")
            found["sentences"].append(ranking.attrs["sentence"])
        print_json(found | {"warnings": warned()})
        return
    click.echo(summary_text(results))
    if ranking is not None:
        click.echo(f"\n{ranking.attrs['sentence']}")
        print_table(ranking.round(1))
