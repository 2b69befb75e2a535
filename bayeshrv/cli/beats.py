"""`bayeshrv beats`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from bayeshrv.cli import _options as options
from bayeshrv.cli._command import Command, status, warn, warned
from bayeshrv.cli._output import print_json, write_sheet

if TYPE_CHECKING:
    from bayeshrv.recording import Recording

_EPISODES_SHOWN = 10


@click.command(cls=Command)
@options.out(
    "Write the table of beats, which you can correct and read back.",
    (".csv", ".txt"),
    metavar="F.csv",
)
@options.plot(options.SHEET_HELP)
@click.option("--ignore-labels", is_flag=True, help="Ask the model even if FILE has labels.")
@options.as_json
@options.reads_recording
def beats(
    recording: "Recording", out: Path | None, plot: Path | None, ignore_labels: bool, as_json: bool
) -> None:
    """Tell the sinus beats of FILE from ectopic beats, artefacts and atrial fibrillation."""
    from bayeshrv.conventional.beats import summarise_beats, without_labels, write_beats

    recording = without_labels(recording) if ignore_labels else recording
    summary = summarise_beats(recording)
    warn(*recording.reading_warnings)
    if out:
        status(f"Wrote {write_beats(recording, out)}")
    write_sheet(recording, plot)
    if as_json:
        print_json(summary | {"warnings": warned()})
        return
    total, episodes = summary["n_intervals"], summary["episodes"]
    source = "with the file's own labels" if summary["labelled_by"] == "file" else "model-labelled"
    click.echo(f"{total:,} intervals of {recording.name}, {source}:")
    for kind, share in summary["shares"].items():
        click.echo(f"  {kind:12} {round(share * total):>9,} {share:8.2%}")
    for finding in summary["findings"]:
        click.echo(finding)
    for episode in episodes[:_EPISODES_SHOWN]:
        click.echo(f"  from {episode['start_s'] / 60:.1f} to {episode['end_s'] / 60:.1f} min")
    if len(episodes) > _EPISODES_SHOWN:
        click.echo(f"  and {len(episodes) - _EPISODES_SHOWN} more, which --json lists")
