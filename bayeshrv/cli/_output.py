"""Results on standard output: strict JSON, or aligned text."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    import pandas as pd


def _plain(value: Any) -> Any:
    """Built-in types only, with None for NaN and infinity, which JSON lacks."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(result: Any) -> None:
    click.echo(json.dumps(_plain(result), indent=2, allow_nan=False))


def save_plot(plot: Any, path: Path) -> None:
    from bayeshrv.plots import save

    click.echo(f"Wrote {save(plot, path)}", err=True)


def print_clock(clock: str) -> None:
    from bayeshrv.recording.clock import describe_clock

    click.echo(describe_clock(clock))


def format_number(value: float) -> str:
    """Five significant digits, but no exponent for a number as large as an elpd."""
    return f"{value:.0f}" if 10_000 <= abs(value) < 1e9 else f"{value:.5g}"


def print_table(table: "pd.DataFrame", *, index: bool = True) -> None:
    """Columns with nothing in them, such as R-hat for MAP, are left out."""
    filled = table.dropna(axis="columns", how="all")
    shown = filled.reset_index() if index else filled
    click.echo(shown.to_string(index=False, float_format=format_number, na_rep="-"))
