"""What holds for the package as a whole: its layers, its public names, and files of format 1."""

import ast
import re
import shutil
from pathlib import Path

import arviz as az
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import bayeshrv as bh

ROOT = Path(__file__).resolve().parents[1]
STORED = ROOT / "tests" / "format1"
SHORTCUTS = {"fitting/result.py", "cohort/comparison.py"}


def test_imports_point_up_the_table_of_the_architecture_page():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    layers = re.findall(r"^\| `(\w+)/`", page, re.M)
    package = Path(bh.__file__).parent
    assert set(layers) == {path.parent.name for path in package.glob("*/__init__.py")}
    backwards = set()
    for path in package.glob("*/**/*.py"):
        name = path.relative_to(package)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bayeshrv"):
                used = {*node.module.split(".")[1:2]} or {alias.name for alias in node.names}
                if used & set(layers[layers.index(name.parts[0]) + 1 :]):
                    backwards.add(name.as_posix())
    assert backwards == SHORTCUTS


def test_the_api_page_lists_exactly_the_public_names():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    listed = {path.rpartition(".")[2] for path in re.findall(r"^::: (\S+)", page, re.M)}
    assert listed == set(bh.__all__) - {"__version__"}
    assert all(getattr(bh, name).__doc__ for name in listed)


def test_the_citation_names_this_version():
    assert f"\nversion: {bh.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_a_fit_of_format_1_opens_whole():
    """Student-t increments, simulated with nu = 4 and sigma = 15 ms."""
    fit = bh.load(STORED / "fit.nc")
    row = fit.summary().loc["nu"]
    assert (fit.model, fit.n, fit.dependence.n_blocks) == ("student-t", 1999, 19)
    assert row["lower"] < 4 < row["upper"]
    assert row["estimate"] == pytest.approx(
        np.median(xr.load_dataset(STORED / "fit.nc", group="posterior")["nu"])
    )
    assert fit.check().tails["inside"].all()
    assert fit.loo().p == pytest.approx(2, abs=1)


def test_a_spec_of_format_1_still_applies():
    fit = bh.fit(
        bh.load(STORED / "fit.nc").histogram, STORED / "spec.toml", method="map", warn=False
    )
    assert fit.label == "scale-mixture (K=2)"


def test_a_cohort_of_format_1_opens_whole_and_resumes_with_nothing_to_do(tmp_path):
    """Stable increments, simulated with alpha near 1.9 in A and near 1.3 in B."""
    folder = shutil.copytree(STORED, tmp_path / "copy")
    cohort = bh.load_cohort(folder / "cohort")
    table = cohort.summary()
    assert table["status"].tolist() == ["ok"] * 4 + ["failed"]
    assert table["age"].tolist() == ["30", "41", "52", "63", ""]
    assert cohort.load_fit("B/0.txt").estimates()["alpha"] == table["alpha"][2]
    contrast = bh.groups(cohort, "alpha", warn=False).contrasts.loc["B", "estimate"]
    assert contrast == pytest.approx(-0.6, abs=0.15)
    before = {path: path.stat().st_mtime_ns for path in folder.glob("cohort/fits/*/*.nc")}
    bh.batch(folder / "people.csv", "stable", folder / "cohort", method="map", jobs=1, warn=False)
    assert before == {path: path.stat().st_mtime_ns for path in folder.glob("cohort/fits/*/*.nc")}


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


def test_windows_of_format_1_open_whole_and_match_a_new_run():
    stored = xr.load_dataset(STORED / "windows.nc")
    fresh = bh.fit_windows(STORED / "A" / "0.txt", "stable", window=400, warn=False)
    assert stored.attrs["bayeshrv_windows_format"] == 1
    assert stored.attrs.keys() <= fresh.attrs.keys()
    xr.testing.assert_allclose(stored.drop_vars("status"), fresh[list(stored)].drop_vars("status"))
    assert stored["status"].values.tolist() == ["ok", "ok", "partial"]
    assert bh.plots.plot_windows(stored).has_data()
