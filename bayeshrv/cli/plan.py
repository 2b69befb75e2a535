"""`bayeshrv plan`."""

from pathlib import Path
from typing import Any

import click

import bayeshrv as bh
from bayeshrv._files import TABLES
from bayeshrv._tables import write_table
from bayeshrv.cli import _options as options
from bayeshrv.cli._command import Command, status
from bayeshrv.cli._output import print_json


@click.command(cls=Command)
@click.argument("folder", metavar="DIR")
@click.option("--parameter", required=True, metavar="P", help="The outcome, such as rmssd.")
@click.option(
    "--effect",
    required=True,
    type=float,
    metavar="RATIO",
    help="The smallest effect that matters: 1.2 is a rise of 20 %, and 0.8 a fall of 20 %.",
)
@click.option("--power", default=0.8, show_default=True, help="The chance of finding it.")
@click.option("--level", default=0.05, show_default=True, help="The two-sided significance level.")
@click.option(
    "--design",
    metavar="DESIGN",
    help="parallel, paired or two-by-two. By default, the pilot's own.",
)
@click.option(
    "--by",
    metavar="A,B",
    help="The pilot's columns of arms and visits. By default, group and condition.",
)
@options.cohort_model
@options.plugin
@options.seed
@options.out("Write the table to a .csv or .xlsx file.", TABLES)
@options.as_json
def plan(folder: str, out: Path | None, as_json: bool, **settings: Any) -> None:
    """Find the number of people that a study needs, from the pilot that `batch` wrote to DIR."""
    result = bh.plan(folder, **settings)
    if out:
        status(f"Wrote {write_table(out, result.table)}")
    if as_json:
        print_json(result.to_dict())
    else:
        click.echo(result)
