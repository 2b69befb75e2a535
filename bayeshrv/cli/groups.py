"""`bayeshrv groups`."""

from pathlib import Path
from typing import Any

import click

import bayeshrv as bh
from bayeshrv._tables import write_table
from bayeshrv.cli import _options as options
from bayeshrv.cli._command import Command, status, warned
from bayeshrv.cli._output import print_json, print_table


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
    "--reference", metavar="G", help="The level to subtract. By default, the manifest's first."
)
@click.option("--model", metavar="MODEL", help="Needed if several models have the parameter.")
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
@click.option(
    "--joint/--no-joint",
    default=None,
    help="Use the records' counts, or their posteriors. By default, what their length calls for.",
)
@options.plugin
@options.seed
@options.out("Write the HTML report; or the table of contrasts, to a .csv or .xlsx file.")
@options.as_json
def groups(
    folder: str, parameters: list[str], out: Path | None, as_json: bool, **settings: Any
) -> None:
    """Compare the groups or conditions in DIR, which `batch` wrote."""
    from bayeshrv.cohort.groups import contrast_rows

    wants_table = out is not None and out.suffix.lower() in (".csv", ".xlsx")
    if len(parameters) != 1:
        if out and not wants_table:
            raise bh.BayesHRVError(f"{out}: a page is on one parameter. Name a .csv or .xlsx file.")
        table = bh.groups_table(folder, parameters, **settings)
        if out:
            status(f"Wrote {write_table(out, table)}")
        if as_json:
            print_json({"contrasts": table.to_dict("records"), "warnings": warned()})
        else:
            print_table(table.drop(columns=["p_below", "p_negligible", "warnings"]), index=False)
        return
    result = bh.groups(folder, parameters[0], **settings)
    if out:
        path = write_table(out, contrast_rows([result])) if wants_table else result.report(out)
        status(f"Wrote {path}")
    if as_json:
        print_json(result.to_dict())
    else:
        click.echo(result._text(result.sentences))
