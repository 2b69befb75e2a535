"""`bayeshrv review`."""

import threading
import webbrowser
from pathlib import Path
from typing import Any

import click

from bayeshrv.cli import _options as options
from bayeshrv.cli._command import Command, status


@click.command(cls=Command)
@click.argument("file", required=False, metavar="[FILE or MANIFEST]")
@options.out_folder("Folder for the corrected recordings.  [default: reviewed]")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="By default, a free one."
)
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
@options.file_flags
def review(file: str | None, out: Path | None, port: int, no_browser: bool, **reading: Any) -> None:
    """Check and correct the beats in your browser, the most influential first.

    With no argument, the page takes a dropped file. The input is never changed. Every edit is
    saved at once, and the same command resumes the review.
    """
    from bayeshrv.review.server import serve
    from bayeshrv.review.workspace import Workspace

    workspace = Workspace.start(file, out, reading)

    def announce(address: str) -> None:
        click.echo(address)
        status("Open that address to review. Every edit is saved at once, and Ctrl+C stops.")
        if not no_browser:  # a browser in the terminal would not return
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    serve(workspace, port, announce)
    for line in workspace.next_steps():
        status(line)
