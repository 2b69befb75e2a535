"""`bayeshrv inspect`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bayeshrv._wording import list_first_few
from bayeshrv.cli import _options as options
from bayeshrv.cli._command import Command, warn
from bayeshrv.cli._output import format_number, print_json, write_sheet

if TYPE_CHECKING:
    from bayeshrv.recording import Recording


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_text(item)}" for key, item in value.items()) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return format_number(value)
    return "none" if value is None else str(value)


@click.command(cls=Command)
@options.plot(options.SHEET_HELP)
@options.as_json
@options.reads_recording
def inspect(recording: "Recording", plot: Path | None, as_json: bool) -> None:
    """Show what was read from FILE, and what was assumed."""
    from bayeshrv.recording.clock import describe_tick

    facts = recording.describe()
    warn(*facts["warnings"])
    write_sheet(recording, plot)
    if as_json:
        print_json(facts)
        return
    rows = {name: value for name, value in facts.items() if not isinstance(value, list)}
    rows = {
        k: v for k, v in rows.items() if k not in ("ecg", "review") and (v or k != "start_time")
    }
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
