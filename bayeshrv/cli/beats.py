"""`bayeshrv inspect` and `bayeshrv beats`: what a file holds."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bayeshrv._wording import list_first_few
from bayeshrv.cli import _options as options
from bayeshrv.cli._command import Command, status, warn, warned
from bayeshrv.cli._output import format_number, print_json, save_plot

if TYPE_CHECKING:
    from bayeshrv.recording import Recording

_EPISODES_SHOWN = 10
_plot_option = options.plot("Draw the beats by kind, and strips of an ECG (.png, .svg or .pdf).")


def _write_sheet(recording: "Recording", path: Path | None) -> None:
    if path:
        from bayeshrv.plots.sheets import beats_sheet

        save_plot(beats_sheet(recording), path)


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_text(item)}" for key, item in value.items()) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return format_number(value)
    return "none" if value is None else str(value)


@click.command(cls=Command)
@_plot_option
@options.as_json
@options.reads_recording
def inspect(recording: "Recording", plot: Path | None, as_json: bool) -> None:
    """Show what was read from FILE, and what was assumed."""
    from bayeshrv.recording.clock import describe_tick

    facts = recording.describe()
    warn(*facts["warnings"])
    _write_sheet(recording, plot)
    if as_json:
        print_json(facts)
        return
    hidden = ("ecg", "review") if recording.start_time else ("ecg", "review", "start_time")
    rows = {k: v for k, v in facts.items() if k not in hidden and not isinstance(v, list)}
    tick_ms = rows.pop("effective_resolution_ms")
    if recording.ecg:
        rows["gap_seconds"] = {k: round(s, 1) for k, s in recording.ecg.gap_seconds.items() if s}
    if notes := recording.annotations:
        texts = list_first_few(dict.fromkeys(note.text for note in notes))
        rows["annotations"] = f"{len(notes)} ({texts})"
    width = max(map(len, rows))
    for name, value in rows.items():
        click.echo(f"{name:{width}}  {_text(value)}")
    if tick_ms != recording.resolution_ms:
        click.echo(
            f"Clock: The beats were timed at {describe_tick(tick_ms)}, which is coarser than the "
            "file's resolution. That is the clock which fit --clock ideal corrects for."
        )
    for finding in facts["findings"]:
        click.echo(f"Found: {finding}")
    for assumption in recording.assumptions:
        click.echo(f"Assumed: {assumption}")


@click.command(cls=Command)
@options.out(
    "Write the table of beats, which you can correct and read back.",
    (".csv", ".txt"),
    metavar="F.csv",
)
@_plot_option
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
    _write_sheet(recording, plot)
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
