"""Options that several commands take. The library checks their values."""

import functools
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

import bayeshrv as bh
from bayeshrv._files import FIGURES
from bayeshrv.cli._command import OutputFile
from bayeshrv.families.built_in import BUILT_IN

type Callback = Callable[..., Any]

MODELS = "\b\nModels:\n" + "\n".join(f"  {name:19} {one.use}" for name, one in BUILT_IN.items())
MODELS_AND_INDICES = (
    f"{MODELS}\n  {'indices':19} no model: RMSSD, LF, HF and the other usual indices"
)


def number_or_text(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    """'3' is a number, while 'auto' and '30min' stay text."""
    return int(text) if text is not None and text.isdecimal() else text


_READING: dict[str, dict[str, Any]] = {
    "unit": {"metavar": "UNIT", "help": "Unit of the values: ms, s, us, ns, samples or 1/1024s."},
    "column": {"metavar": "COLUMN", "help": "Column to read: its name, or its number from 1."},
    "rate": {"metavar": "HZ", "type": float, "help": "Rate of the beats' clock, or of an ECG."},
    "sheet": {"metavar": "SHEET", "help": "Sheet of a workbook."},
    "channel": {
        "metavar": "CHANNEL",
        "help": "The ECG's channel: its name, its number from 1, or A-B for a difference.",
    },
    "true_clock": {
        "metavar": "CLOCK",
        "help": "The clock that timed the beats, such as 64Hz, if FILE hides it.",
    },
    "start": {"metavar": "TIME", "help": "Skip this much, such as 5min, or start at 23:00."},
    "duration": {"metavar": "TIME", "help": "Keep this much from the start, such as 18h."},
    "rhythm": {"metavar": "RHYTHM", "help": "Keep one rhythm, such as AFIB or N."},
    "clean": {
        "default": None,
        "help": "Keep sinus beats only: mask ectopy, artefacts and AF. Indices do by default.",
    },
    "clean_rule": {
        "type": click.Choice(["model", "karlsson"]),
        "help": "Clean by the model of beats (the default), or by the 20 % rule.",
    },
}


def reading(command: Callback, names: Sequence[str] = tuple(_READING)) -> Callback:
    for name in reversed(names):
        flag = "--clean/--no-clean" if name == "clean" else f"--{name.replace('_', '-')}"
        click.option(flag, **_READING[name])(command)
    return command


file_flags = functools.partial(reading, names=("unit", "column", "rate", "sheet", "channel"))


def names(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> list[str]:
    """From a flag that may be repeated, or hold several names with commas between."""
    return [name.strip() for text in texts for name in text.split(",") if name.strip()]


def reads_recording(command: Callback) -> Callback:
    """Take FILE and the reading flags, and hand the command the `recording` in their place.

    A command that names `clean` among its parameters gets that flag as well.
    """

    @functools.wraps(command)
    def wrapper(file: str, **options: Any) -> Any:
        flags = {name: options.pop(name) for name in _READING}
        if "clean" in inspect.signature(command).parameters:
            options["clean"] = flags["clean"]
        return command(recording=bh.read(file, **flags), **options)

    return click.argument("file")(reading(wrapper))


def out(
    description: str, formats: Sequence[str] = (), *, name: str = "--out", **settings: Any
) -> Any:
    """With `formats`, a suffix that promises another is refused before the command runs."""
    return click.option(name, type=OutputFile(formats), help=description, **settings)


def plot(description: str) -> Any:
    return out(description, FIGURES, name="--plot")


def out_folder(description: str, **settings: Any) -> Any:
    kind = click.Path(file_okay=False, path_type=Path)
    return click.option("--out", type=kind, metavar="DIR", help=description, **settings)


def method(default: str) -> Any:
    return click.option(
        "--method",
        type=click.Choice(["mcmc", "map"]),
        default=default,
        show_default=True,
        help="NUTS, or the mode with approximate intervals.",
    )


model = click.option(
    "--model", required=True, metavar="MODEL", help="A model's name (below) or a .toml spec."
)
signal = click.option(
    "--signal", metavar="SIGNAL", help="rr, hr, increments, lf or hf. Each model has a default."
)
seed = click.option(
    "--seed",
    type=click.IntRange(0, 2**32 - 1),
    metavar="N",
    default=0,
    show_default=True,
    help="Random seed.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON in place of text.")
components = click.option(
    "--components",
    metavar="K|auto",
    callback=number_or_text,
    help="A mixture's number of components, or auto to choose it by cross-validation.",
)
dependence = click.option(
    "--dependence",
    type=click.Choice(["blocks", "none"]),
    default="blocks",
    show_default=True,
    help="Allow for the dependence between beats, or treat them as independent.",
)
clock = click.option(
    "--clock",
    type=click.Choice(["recorded", "ideal"]),
    default="recorded",
    show_default=True,
    help="Take the beats as they were rounded, or estimate what a 1 ms clock would have given.",
)
block_length = click.option(
    "--block-length",
    type=int,
    metavar="N",
    help="Values of the signal in one block. By default it is chosen from the data.",
)
bands = click.option(
    "--bands",
    metavar="BANDS",
    help="For indices: adult, infant, rat or mouse; or the four edges of VLF, LF and HF. The "
    "default is adult, but infant in a report with an --age under 6.",
)
detrend = click.option(
    "--detrend",
    type=float,
    metavar="LAMBDA",
    help="For indices: remove the trend by smoothness priors. 500 is usual.",
)
plugin = click.option(
    "--plugin",
    "plugins",
    multiple=True,
    metavar="FILE.py",
    help="Run this file first, which registers a family of your own.",
)
jobs = click.option(
    "--jobs", type=int, metavar="N", help="Local processes. By default, one for each core."
)
cohort_model = click.option(
    "--model", metavar="MODEL", help="Needed if several models have the parameter."
)
joint = click.option(
    "--joint/--no-joint",
    default=None,
    help="Use the records' counts, or their posteriors. By default, what their length calls for.",
)
paper_out = out(
    "The report (.html), the figure (.png, .svg, .pdf) or the table (.xlsx, .csv). Repeatable.",
    multiple=True,
)
