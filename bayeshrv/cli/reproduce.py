"""`bayeshrv reproduce`, and `bayeshrv download` for its databases."""

from pathlib import Path
from typing import Any

import click

import bayeshrv as bh
from bayeshrv.cli import _options as options
from bayeshrv.cli._command import Command
from bayeshrv.studies import STUDIES


@click.command(cls=Command)
@click.argument("study", type=click.Choice(STUDIES))
@click.option(
    "--data",
    metavar="DIR",
    help="The folder that holds the PhysioNet databases. By default, where `download` puts them.",
)
@options.out_folder("Where to write. Give the same one again to resume.", required=True)
@click.option("--limit", type=int, metavar="N", help="At most N records of each database.")
@click.option(
    "--search",
    type=int,
    metavar="N",
    help="hagiwara: settings tried per classifier.  [default: 10]",
)
@click.option(
    "--repeats",
    type=int,
    metavar="N",
    help="hagiwara: repeats of the classification.  [default: 2]",
)
@options.jobs
@options.seed
def reproduce(study: str, out: Path, **settings: Any) -> None:
    """Run a paper's experiments, and set its figures beside ours."""
    results = bh.reproduce(study, out=out, progress=True, **settings)
    counts = results["verdict"].value_counts()
    click.echo("; ".join(f"{verdict}: {n}" for verdict, n in counts.items()))
    click.echo(out / "report.html")


@click.command(cls=Command)
@click.argument("database")
@options.out_folder(
    "Folder that holds a subfolder for each database. By default, your cache folder."
)
def download(database: str, out: Path | None) -> None:
    """Fetch the beat annotations and headers of a PhysioNet DATABASE, such as nsr2db.

    An interrupted download goes on from where it stopped.
    """
    click.echo(bh.download(database, out=out, progress=True))
