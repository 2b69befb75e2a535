"""`bayeshrv indices`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import bayeshrv as bh
from bayeshrv._tables import write_table
from bayeshrv.cli import _options as options
from bayeshrv.cli._command import Command, naming, status, warn, warned
from bayeshrv.cli._output import print_clock, print_json, print_table

if TYPE_CHECKING:
    import pandas as pd


def _row(file: str, table: "pd.DataFrame", clock: str) -> dict[str, Any]:
    from bayeshrv.conventional.table import side_by_side

    notes = {"reason": table.attrs["reasons"], "warnings": " ".join(table.attrs["warnings"])}
    head = {"file": file, "status": "ok", "n": table.attrs["n"]}
    return {**head, **side_by_side(table), **notes, "clock": clock}


def _show_one(table: "pd.DataFrame") -> None:
    from bayeshrv.conventional.settings import LAMBDA2_NOTE

    known = table["estimate"].notna()
    print_table(table[known].drop(columns="reason"))
    click.echo(f"\nWith 95 % intervals, from {table.attrs['n']:,} RR intervals.")
    for lacks, rows in (("No", ~known), ("No interval for", known & table["lower"].isna())):
        for reason, names in table[rows].groupby("reason", sort=False).groups.items():
            click.echo(f"{lacks} {', '.join(names)}. {reason}")
    if known["lambda2"]:
        click.echo(LAMBDA2_NOTE)


@click.command(cls=Command)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@options.clock
@options.bands
@options.detrend
@options.out(
    "Write a row for each file: a workbook if the name ends in .xlsx, and otherwise CSV.",
    (".csv", ".xlsx", ".txt"),
)
@options.as_json
@options.reading
def indices(
    files: tuple[str, ...],
    clock: str,
    bands: str | None,
    detrend: float | None,
    out: Path | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """RMSSD, SDNN, LF, HF and the other usual indices, each with its interval.

    They are taken on sinus beats, unless you give --no-clean.
    """
    import pandas as pd

    from bayeshrv.conventional.settings import MAIN_INDICES, Settings

    settings = Settings.checked(reading.pop("clean") is not False, bands, detrend, clock)
    tables, rows = dict[str, pd.DataFrame](), list[dict[str, Any]]()
    for file in files:
        try:
            tables[file] = table = bh.indices(
                bh.read(file, **reading), **vars(settings), warn=False
            )
        except bh.BayesHRVError as error:
            rows.append({"file": file, "status": "failed", "reason": naming(file, str(error))})
            continue
        rows.append(_row(file, table, clock))
        warn(*(naming(file, note) if len(files) > 1 else note for note in table.attrs["warnings"]))
    if not tables:
        lead = f"None of the {len(files)} files gave indices. The first: " if len(files) > 1 else ""
        raise bh.BayesHRVError(lead + rows[0]["reason"])
    warn(*(row["reason"] for row in rows if row["status"] == "failed"))
    columns = next(list(row) for row in rows if row["status"] == "ok")
    summary = pd.DataFrame(rows, columns=columns).astype({"n": "Int64"})
    if out:
        status(f"Wrote {write_table(out, summary)}")
    if as_json:
        records = [
            {key: row.get(key) for key in ("file", "status", "n", "reason")}
            | {"indices": tables[row["file"]].to_dict("index") if row["file"] in tables else {}}
            for row in rows
        ]
        found = records[0] if len(files) == 1 else {"records": records}
        print_json(found | {"clock": clock, "settings": vars(settings), "warnings": warned()})
        return
    if len(files) == 1:
        _show_one(tables[files[0]])
    else:
        print_table(summary[["file", "status", "n", *MAIN_INDICES]], index=False)
        click.echo("\n--out and --json give every index, with its interval.")
    if detrend:
        click.echo(
            f"Slow changes were removed first, by smoothness priors with lambda {detrend:g}."
        )
    print_clock(clock)
