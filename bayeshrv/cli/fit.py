"""`bayeshrv fit` and `bayeshrv compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import bayeshrv as bh
from bayeshrv.cli import _options as options
from bayeshrv.cli._command import Command, status, warn
from bayeshrv.cli._output import print_clock, print_json, print_table, save_plot

if TYPE_CHECKING:
    from bayeshrv.recording import Recording
    from bayeshrv.results.fit_result import Fit


def _print_fit(result: "Fit", by_weight: bool) -> None:
    from bayeshrv.inference.identification import is_lag, readable

    record, blocks = result.histogram.record, result.dependence
    origin = " (simulated)" if result.settings["simulated"] else ""
    click.echo(
        f"{result.label} on {result.signal} of {record}{origin}: "
        f"{result.n:,} values, {result.method.upper()}, 95 % intervals"
    )
    print_clock(result.clock)
    if excluded := result.settings["excluded"]:
        click.echo("Excluded: " + ", ".join(f"{n:,} {reason}" for reason, n in excluded.items()))
    table = result.summary(by_weight=by_weight).round({"r_hat": 3, "ess_bulk": 0})
    # Lags would bury the quantities that a reader looks for.
    table = table.sort_index(key=lambda names: is_lag(result, names), kind="stable")
    if blocks:
        table["widening"] = table.index.map(blocks.widening).to_numpy(float).round(1)
        click.echo(
            f"Intervals allow for dependence: {blocks.n_blocks} blocks of {blocks.block_length:,} "
            f"values, worth about {blocks.effective_beats:,.0f} independent beats."
        )
    else:
        click.echo("Intervals treat the beats as independent.")
    if not result.converged:
        click.echo("This fit failed its convergence checks, so do not rely on these numbers.")
    click.echo()
    print_table(readable(table, result))
    if result.component_evidence is not None:
        click.echo("\nEvidence for each number of components, from held-out blocks of time:")
        print_table(result.component_evidence)


@click.command(cls=Command, epilog=options.MODELS)
@options.model
@options.signal
@options.method("mcmc")
@click.option(
    "--draws",
    type=int,
    metavar="N",
    default=1000,
    show_default=True,
    help="Draws in each of the four chains, or of the mode's approximation.",
)
@options.dependence
@options.clock
@options.block_length
@options.components
@click.option("--by-weight", is_flag=True, help="List a mixture's heaviest component first.")
@options.plugin
@options.seed
@options.out("Save the fit as NetCDF.", (".nc",), metavar="F.nc")
@options.plot("Draw the fit over the histogram (.png, .svg or .pdf).")
@options.as_json
@options.reads_recording
def fit(
    recording: "Recording",
    by_weight: bool,
    out: Path | None,
    plot: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Fit one model to FILE and print its posterior."""
    result = bh.fit(recording, progress=True, **settings)
    if out:
        status(f"Wrote {result.save(out)}")
    if plot:
        save_plot(result.plot(), plot)
    if as_json:
        print_json(result.to_dict())
    else:
        _print_fit(result, by_weight)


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
