"""`bayeshrv groups`."""

from pathlib import Path
from typing import Any

import click

import bayeshrv as bh
from bayeshrv.cli import _options as options
from bayeshrv.cli._command import Command, status
from bayeshrv.cli._output import print_json


@click.command(cls=Command)
@click.argument("folder", metavar="DIR")
@click.option("--parameter", required=True, metavar="P", help="Such as rmssd, alpha or mu[0].")
@click.option(
    "--reference", metavar="G", help="The group to subtract. By default, the manifest's first."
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
@options.out("Write the HTML report.", metavar="F.html")
@options.as_json
def groups(folder: str, out: Path | None, as_json: bool, **settings: Any) -> None:
    """Compare one parameter between the groups in DIR, which `batch` wrote."""
    result = bh.groups(folder, **settings)
    if out:
        status(f"Wrote {result.report(out)}")
    if as_json:
        print_json(result.to_dict())
    else:
        click.echo(result._text(result.sentences))
