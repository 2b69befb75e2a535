"""What all commands share: one message and status 2 for bad input, and each warning once."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from bayeshrv._files import check_format, plan_outputs, protect_inputs
from bayeshrv.errors import BayesHRVError, BayesHRVWarning


class BadInput(click.ClickException):
    exit_code = 2


def warned() -> list[str]:
    """The warnings that this run has printed."""
    return click.get_current_context().meta.setdefault("bayeshrv.warnings", [])


def warn(*messages: str) -> None:
    """Print to standard error the warnings that this run has not printed yet."""
    for message in messages:
        if message not in warned():
            warned().append(message)
            click.echo(f"Warning: {message}", err=True)


def status(message: str) -> None:
    click.echo(message, err=True)


def naming(file: str | None, message: str) -> str:
    """Steps after reading know only the record's name, so add the file where it is missing."""
    if not file or Path(file).name in message.partition(": ")[0] or message.startswith(file):
        return message
    return f"{file}: {message.removeprefix(f'{Path(file).stem}: ')}"


class OutputFile(click.Path):
    def __init__(self, formats: Sequence[str]) -> None:
        super().__init__(dir_okay=False, path_type=Path)
        self.formats = formats


class Command(click.Command):
    def _plan_outputs(self, ctx: click.Context) -> None:
        outputs = []
        for option in self.params:
            if isinstance(option.type, OutputFile) and (value := ctx.params[str(option.name)]):
                outputs += [(path, option.type) for path in (value if option.multiple else [value])]
        plan_outputs(*(path for path, _ in outputs))
        for path, kind in outputs:
            if kind.formats:
                check_format(path, kind.formats)

    @protect_inputs()
    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings(action="always", category=BayesHRVWarning):
            show_others = warnings.showwarning

            def show(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
                if issubclass(category, BayesHRVWarning):
                    warn(str(message))
                else:
                    show_others(message, category, *where, **more)

            warnings.showwarning = show
            try:
                self._plan_outputs(ctx)
                for path in ctx.params.pop("plugins", ()):
                    from bayeshrv.families.registry import load_plugin

                    load_plugin(path)
                return super().invoke(ctx)
            except BayesHRVError as error:
                raise BadInput(naming(ctx.params.get("file"), str(error))) from error
