"""All that a user's program can rely on, as a flat list of facts that can only grow.

To pin a release, run this file with that release installed:

    python tests/releases/surface.py > tests/releases/VERSION.txt
"""

import ast
import dataclasses
import inspect
import json
import shutil
import tempfile
from importlib import import_module
from pathlib import Path

import click
from click.testing import CliRunner

import bayeshrv as bh
from bayeshrv.cli import main
from bayeshrv.families.built_in import BUILT_IN

STORED = Path(__file__).resolve().parents[1] / "format1"
EXAMPLES = Path(bh.__file__).resolve().parents[1] / "examples"


def _arguments(name, function):
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        if p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
            yield f"call {name} takes any {p.kind.description}"
            continue
        yield f"call {name} takes {p.name}"
        if p.kind is not p.KEYWORD_ONLY:
            yield f"call {name} takes {p.name} at {place}"
        if p.default is not p.empty and "0x" not in repr(p.default):
            yield f"call {name} defaults {p.name} to {p.default!r}"
        elif p.default is p.empty:
            yield f"call {name} requires {p.name}"


def _members(name, thing):
    yield f"name {name}"
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from _members(f"{name}.{member}", getattr(thing, member))
    elif inspect.isclass(thing):
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        yield from (f"name {name}.{field.name}" for field in fields)
        if fields:
            yield from _arguments(name, thing)
        ours = [vars(c) for c in thing.__mro__ if c.__module__.startswith("bayeshrv")]
        for member in {key for members in ours for key in members if key[0] != "_"}:
            value = getattr(thing, member)
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            yield from _members(f"{name}.{member}", value if is_method else None)
    elif callable(thing):
        yield from _arguments(name, thing)


def python_names():
    return _members("bh", bh)


def flags():
    for name, command in main.commands.items():
        for p in command.params:
            for flag in p.opts if isinstance(p, click.Option) else ["an argument"]:
                yield f"command {name} takes {flag}"
                if p.required:
                    yield f"command {name} requires {flag}"
                if isinstance(p.default, str | int | float):
                    yield f"command {name} defaults {flag} to {p.default}"
                for choice in getattr(p.type, "choices", ()):
                    yield f"command {name} takes {flag} {choice}"


def _keys(prefix, value):
    if isinstance(value, list):
        for item in value:
            yield from _keys(f"{prefix}[]", item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{prefix}.{key}"
            yield from _keys(f"{prefix}.{key}", item)


def json_keys():
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(STORED, Path(scratch) / "copy")
        record, quick = folder / "A" / "0.txt", ("--method", "map")
        commands = [
            ("inspect", record),
            ("beats", record),
            ("indices", record),
            ("windows", record, "--model", "indices", "--window", "500"),
            ("fit", record, "--model", "stable", *quick),
            ("compare", record, "--signal", "increments", "--models", "stable,gaussian", *quick),
            ("windows", record, "--model", "stable", "--window", "500"),
            ("batch", folder / "people.csv", "--model", "stable,gaussian", *quick, "--jobs", "1",
             "--out", folder / "new"),
            ("groups", folder / "cohort", "--parameter", "alpha", "--covariates", "age"),
        ]  # fmt: skip
        for command in commands:
            result = CliRunner().invoke(
                main, [*map(str, command), "--json"], catch_exceptions=False
            )
            yield from _keys(f"json {command[0]} ", json.loads(result.stdout))
        header = (folder / "new" / "summary.csv").read_text(encoding="utf-8").partition("\n")[0]
        yield from (f"json summary.csv {column}" for column in header.split(","))


def model_variables():
    for name in BUILT_IN:
        model = bh.build_model(STORED / "A" / "0.txt", name)
        yield from (f"variable {name} {variable}" for variable in model.named_vars)


def example_imports():
    for path in EXAMPLES.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bayeshrv"):
                yield from (f"import {node.module} {alias.name}" for alias in node.names)


def can_import(fact):
    _, module, name = fact.split()
    return hasattr(import_module(module), name)


if __name__ == "__main__":
    kinds = (python_names, flags, json_keys, model_variables, example_imports)
    print(*sorted({fact for kind in kinds for fact in kind()}), sep="\n")
