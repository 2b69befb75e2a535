"""`bayeshrv compare`."""

from typing import TYPE_CHECKING, Any

import click

import bayeshrv as bh
from bayeshrv.cli import _options as options
from bayeshrv.cli._command import Command, warn
from bayeshrv.cli._output import print_json, print_table

if TYPE_CHECKING:
    from bayeshrv.recording import Recording


@click.command(cls=Command, epilog=options.MODELS)
@click.option("--signal", required=True, metavar="SIGNAL", help="rr, hr, increments, lf or hf.")
@click.option(
    "--models",
    metavar="A,B",
    multiple=True,
    callback=options.names,
    help="Names (below) or .toml specs. By default, the usual models of the signal.",
)
@options.method("mcmc")
@options.dependence
@options.block_length
@options.components
@options.plugin
@options.seed
@options.as_json
@options.reads_recording
def compare(recording: "Recording", models: list[str], as_json: bool, **settings: Any) -> None:
    """Rank models by how well they predict one signal of FILE."""
    result = bh.compare(recording, models=models or None, progress=True, **settings)
    warn(*result.warnings)
    if as_json:
        print_json(result.to_dict())
    else:
        print_table(result.table.rename_axis("model").round(3))
        click.echo("\n" + "\n".join(result.sentences))
