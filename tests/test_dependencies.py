"""What the package imports is declared, and does not arrive by luck with another library."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

import bayeshrv as bh

PACKAGE = Path(bh.__file__).parent
PYPROJECT = next(
    p for d in Path(__file__).resolve().parents if (p := d / "pyproject.toml").exists()
)
PROJECT = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]
EXTRAS = [line for lines in PROJECT["optional-dependencies"].values() for line in lines]
REQUIREMENTS = PROJECT["dependencies"] + EXTRAS
pytestmark = pytest.mark.lowest


def distribution_name(requirement):
    return re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", requirement)[0]).lower()


def imported_modules():
    """The top-level name of every absolute import, those inside functions included."""
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


def test_every_third_party_import_is_declared():
    declared, providers = set(map(distribution_name, REQUIREMENTS)), packages_distributions()
    third_party = set(imported_modules()) - sys.stdlib_module_names - {"bayeshrv"}
    assert {"numpy", "pyarrow", "sklearn"} <= third_party
    undeclared = {
        module
        for module in third_party
        if declared.isdisjoint(map(distribution_name, providers.get(module, [module])))
    }
    assert not undeclared


def test_every_requirement_has_a_lower_bound():
    assert [line for line in REQUIREMENTS if ">=" not in line] == []
