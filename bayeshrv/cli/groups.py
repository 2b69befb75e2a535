"""`bayeshrv groups`."""

from pathlib import Path
from typing import Any

import click

import bayeshrv as bh
from bayeshrv._files import TABLES, check_format
from bayeshrv._tables import write_table
from bayeshrv.cli import _options as options
from bayeshrv.cli._command import Command, status, warned
from bayeshrv.cli._output import print_json


@click.command(cls=Command)
@click.argument("folder", metavar="DIR")
@click.option(
    "--parameter",
    "parameters",
    required=True,
    multiple=True,
    metavar="P",
    callback=options.names,
    help="Such as rmssd, alpha or mu[0]. Several, with commas between, give one table.",
)
@click.option(
    "--by", metavar="A,B", help="The column to compare by, or two, such as group,condition."
)
@click.option(
    "--reference", metavar="G", help="The level to compare with. By default, the manifest's first."
)
@options.cohort_model
@click.option(
    "--covariates",
    multiple=True,
    metavar="A,B",
    callback=options.names,
    help="Columns of the manifest to adjust for, such as age,sex; or ectopic_share.",
)
@click.option(
    "--negligible",
    type=float,
    metavar="SIZE",
    help="The largest difference that does not matter. By default, a tenth of the records' SD.",
)
@options.joint
@options.plugin
@options.seed
@options.paper_out
@options.as_json
def groups(
    folder: str, parameters: list[str], out: tuple[Path, ...], as_json: bool, **settings: Any
) -> None:
    """Compare the groups or conditions in DIR, which `batch` wrote."""
    from bayeshrv.cohort.groups import contrast_rows
    from bayeshrv.reporting.paper_table import PaperTable
    from bayeshrv.results.paper import FORMATS, summary_text, write_results

    if not parameters:
        raise bh.BayesHRVError("No parameter was given. Name one, such as rmssd.")
    cohort, is_alone = bh.load_cohort(folder), len(parameters) == 1
    suffixes = [check_format(path, FORMATS) for path in out]
    results = [bh.groups(cohort, name, loo=is_alone, **settings) for name in parameters]
    for path, suffix in zip(out, suffixes, strict=True):
        if suffix in TABLES:
            write_table(path, contrast_rows(results), PaperTable(results).sheet())
        else:
            write_results(results, path)
        status(f"Wrote {path}")
    if not as_json:
        click.echo(summary_text(results))
    elif is_alone:
        print_json(results[0].to_dict())
    else:
        rows, each = contrast_rows(results).to_dict("records"), [one.to_dict() for one in results]
        print_json({"contrasts": rows, "results": each, "warnings": warned()})
