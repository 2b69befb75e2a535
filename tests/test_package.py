"""What holds for the package as a whole: its layers, its public names, and how results show."""

import ast
import graphlib
import re
from collections import Counter
from pathlib import Path

import arviz as az
import pytest
from matplotlib import pyplot

import bayeshrv as bh

ROOT = Path(__file__).resolve().parents[1]
STORED = ROOT / "tests" / "format1"
STUB = ast.parse(Path(bh.__file__).with_suffix(".pyi").read_text(encoding="utf-8"))
HOMES = {alias.name: line.module for line in STUB.body for alias in line.names}


def _modules():
    package = Path(bh.__file__).parent
    return {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in package.rglob("*.py")
    }


def _imports(path, modules):
    """Every module that a file reaches: at the top, in a function, for types, or as `bh.NAME`."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, path
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            yield from (name if name in modules else node.module for name in names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name != "bayeshrv")
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "bh":
            yield f"bayeshrv.{HOMES[node.attr] or node.attr}"


@pytest.fixture(scope="module")
def graph():
    modules = _modules()
    return {name: set(_imports(path, modules)) & modules.keys() for name, path in modules.items()}


def test_no_import_goes_round_in_a_circle(graph):
    assert "bayeshrv.plots" in graph["bayeshrv.results.fit_result"]  # imported inside a method
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_imports_point_up_the_table_of_the_architecture_page(graph):
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    layers = re.findall(r"^\| `(\w+)/`", page, re.M)
    assert set(layers) == {p.parent.name for p in Path(bh.__file__).parent.glob("*/__init__.py")}

    def layer(module):
        room = (module + ".").split(".")[1]
        return (
            len(layers)
            if room in ("", "__main__")
            else ["", *layers].index(room if room in layers else "")
        )

    assert not [(a, b) for a, used in graph.items() for b in used if layer(b) > layer(a)]


def test_only_the_engine_touches_the_sampler_and_the_compiler():
    modules, insides = (
        _modules(),
        ("nutpie", "pytensor.link", "pytensor.compile", "numba.extending"),
    )
    users = {
        n for n, path in modules.items() for i in _imports(path, modules) if i.startswith(insides)
    }
    assert {name.split(".")[1] for name in users} == {"engine"}


def test_no_class_name_is_used_twice():
    names = Counter(
        node.name
        for path in _modules().values()
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert names["Recording"] == 1
    assert [name for name, count in names.items() if count > 1] == []


def test_the_api_page_lists_exactly_the_public_names():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    listed = {path.rpartition(".")[2] for path in re.findall(r"^::: (\S+)", page, re.M)}
    assert listed == set(bh.__all__) - {"__version__"}
    assert all(getattr(bh, name).__doc__ for name in listed)


def test_the_citation_names_this_version():
    assert f"\nversion: {bh.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


@pytest.mark.parametrize("plot", [az.plot_trace, az.plot_dist, az.plot_forest, az.plot_energy])
def test_arviz_plots_a_fit(plot):
    figure = plot(bh.load(STORED / "fit.nc").tree, backend="matplotlib").viz["figure"].item()
    assert any(ax.has_data() for ax in figure.axes)
    pyplot.close(figure)


def test_results_show_as_tables_in_jupyter():
    fit, cohort = bh.load(STORED / "fit.nc"), bh.load_cohort(STORED / "cohort")
    renamed = cohort.regroup(dict.fromkeys(cohort.summary()["record"], "<b>"))
    other = bh.fit(fit.histogram, "gaussian", warn=False)
    af = bh.simulate.from_model("exgaussian", {"mu": 600, "sigma": 80, "gamma": 6}, n_beats=2000)
    results = [fit, fit.check(), bh.compare([fit, other], warn=False), bh.af_estimates(af), renamed]
    for result in [*results, bh.groups(renamed, "alpha", warn=False)]:
        assert "<table" in result._repr_html_()
        assert "<b>" not in result._repr_html_()
