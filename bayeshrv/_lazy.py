"""Names that load on first use, so that `--help` and reading a file do not import PyMC."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any


def load_name(package: str, homes: Mapping[str, str | None], name: str) -> Any:
    """`homes` gives the module that defines each name, or None for a name that is a module."""
    if name not in homes:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    if homes[name] is None:
        return import_module(f"{package}.{name}")
    return getattr(import_module(f"{package}.{homes[name]}"), name)
