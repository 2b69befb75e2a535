"""`bayeshrv batch`."""

from pathlib import Path
from typing import Any

import click

import bayeshrv as bh
from bayeshrv.cli import _options as options
from bayeshrv.cli._command import Command, warn
from bayeshrv.cli._output import print_clock, print_json, print_table


@click.command(cls=Command, epilog=options.MODELS_AND_INDICES)
@click.argument("manifest")
@click.option(
    "--model",
    required=True,
    multiple=True,
    metavar="A,B",
    callback=options.names,
    help="Names (below) or .toml specs. Those that share a signal are also ranked.",
)
@options.out_folder("The cohort's folder. Give the same one again to resume.", required=True)
@options.signal
@options.method("mcmc")
@options.dependence
@options.clock
@options.block_length
@options.components
@options.bands
@options.detrend
@click.option(
    "--resolution", metavar="CLOCK", help="Round all beats to one clock: 128Hz, or 7.8125ms."
)
@click.option(
    "--episodes",
    metavar="SOURCE",
    help="A record for each label: a table of start, end and label, a WFDB annotator such as st, "
    "or annotations for the signal file's own.",
)
@options.jobs
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@options.plugin
@options.seed
@options.as_json
@options.reading
def batch(manifest: str, model: list[str], out: Path, as_json: bool, **settings: Any) -> None:
    """Fit every record of a cohort.

    MANIFEST is a CSV or xlsx file with the column path, and optionally group, subject,
    condition, start, duration, end, episodes and covariates. It can also be a folder with one
    sub-folder for each group, or a long table with a row for each beat and the columns subject
    and, optionally, condition, group and covariates.
    """
    from bayeshrv.cohort.folder import status_counts

    cohort = bh.batch(manifest, model, out, progress=True, warn=False, **settings)
    table, ranking, summary = cohort.summary(), cohort.ranking(), out / "summary.csv"
    if (table["status"] == "failed").all():
        raise bh.BayesHRVError(
            f"{manifest}: no record could be fitted; {summary} gives each reason. "
            f"The first: {table['reason'].iloc[0]}"
        )
    warn(*cohort.warnings)
    if as_json:
        print_json(
            {
                "summary": str(summary),
                "records": table["record"].nunique(),
                "clock": settings["clock"],
                "columns": cohort.settings["columns"],
                "status": table["status"].value_counts().to_dict(),
                "ranking": ranking.to_dict("records"),
                "warnings": cohort.warnings,
            }
        )
        return
    print_table(status_counts(cohort))
    print_clock(settings["clock"])
    if len(ranking):
        click.echo("\nWins by LOO, and the distance from the best in elpd per 1,000 values:")
        print_table(ranking.round(2), index=False)
    click.echo(f"\n{summary}")
