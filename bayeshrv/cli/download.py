"""`bayeshrv download`."""

from pathlib import Path

import click

import bayeshrv as bh
from bayeshrv.cli._command import Command


@click.command(cls=Command)
@click.argument("database")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Folder that holds a subfolder for each database. By default, your cache folder.",
)
def download(database: str, out: Path | None) -> None:
    """Fetch the beat annotations and headers of a PhysioNet DATABASE, such as nsr2db.

    An interrupted download goes on from where it stopped.
    """
    click.echo(bh.download(database, out=out, progress=True))
