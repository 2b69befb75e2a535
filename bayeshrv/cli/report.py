"""`bayeshrv report` and `bayeshrv demo`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

import bayeshrv as bh
from bayeshrv._files import plan_outputs
from bayeshrv.cli import _options as options
from bayeshrv.cli._command import Command, status, warn

if TYPE_CHECKING:
    from bayeshrv.recording import Recording

DEMO_RATE_HZ = 128


@click.command(cls=Command)
@options.out("The page to write.", metavar="F.html", required=True)
@options.method("mcmc")
@options.seed
@options.reads_recording
def report(recording: "Recording", out: Path, method: str, seed: int) -> None:
    """Write one HTML page with every relevant model, check and comparison for FILE."""
    page = bh.report(recording, out, method=method, seed=seed, progress=True)
    warn(*recording.warnings)
    click.echo(page)


@click.command(cls=Command)
@options.out_folder(
    "Folder for the simulated day and its report.", default="bayeshrv-demo", show_default=True
)
@options.seed
def demo(out: Path, seed: int) -> None:
    """Write the report on a simulated day of beats."""
    day, page = out / "simulated-day.txt", out / "report.html"
    plan_outputs(day, page)
    bh.simulate.write(bh.simulate.feedback(duration="24h", rate=DEMO_RATE_HZ, seed=seed), day)
    status(f"Wrote {day}: a simulated day of beats, from the stochastic feedback model.")
    click.echo(bh.report(bh.read(day), page, seed=seed, progress=True))
