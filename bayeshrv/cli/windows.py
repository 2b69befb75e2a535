"""`bayeshrv windows`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import bayeshrv as bh
from bayeshrv._files import write_bytes
from bayeshrv._tables import flat_table, netcdf_bytes, write_csv
from bayeshrv.cli import _options as options
from bayeshrv.cli._command import Command, status, warned
from bayeshrv.cli._output import print_json, print_table, save_plot

if TYPE_CHECKING:
    from bayeshrv.recording import Recording


@click.command(cls=Command, epilog=options.MODELS_AND_INDICES)
@options.model
@click.option(
    "--window",
    required=True,
    metavar="SIZE",
    callback=options.number_or_text,
    help="Length of a window, in beats (500) or as a time (30min).",
)
@click.option(
    "--step",
    metavar="SIZE",
    callback=options.number_or_text,
    help="Distance between windows. By default they do not overlap.",
)
@options.signal
@options.method("map")
@options.dependence
@options.clock
@click.option("--components", type=int, metavar="K", help="A mixture's number of components.")
@options.bands
@options.detrend
@options.plugin
@options.seed
@options.out(
    "Save the estimates: as NetCDF if the name ends in .nc, and otherwise as CSV.",
    (".csv", ".nc", ".txt"),
)
@options.plot("Draw the estimates over time (.png, .svg or .pdf).")
@options.as_json
@options.reads_recording
def windows(
    recording: "Recording",
    clean: bool | None,
    out: Path | None,
    plot: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Fit one model, or take the indices, on sliding windows of FILE."""
    from bayeshrv.estimators import estimator_of

    result = bh.fit_windows(recording, clean=clean, progress=True, **settings)
    table = flat_table(result, "window").assign(clock=result.attrs["clock"])
    if out:
        if out.suffix.lower() == ".nc":
            write_bytes(out, netcdf_bytes(result))
        else:
            write_csv(out, table)
        status(f"Wrote {out}")
    if plot:
        save_plot(bh.plots.plot_windows(result), plot)
    if as_json:
        print_json({**result.attrs, "warnings": warned(), "windows": table.to_dict("records")})
    elif main := estimator_of(result.attrs).MAIN:
        shown = [name for name in table if name in main]
        print_table(table[["start_s", "end_s", "n", "status", *shown, "clock"]], index=False)
        click.echo("\n--out and --json give every index, with its interval.")
    else:
        print_table(table.drop(columns="time_s"), index=False)
