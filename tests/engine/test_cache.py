"""Compiled code between runs: shared by processes that start at once, and never a fault."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytensor
import pytest
from numba import njit, types

import bayeshrv as bh
from bayeshrv.engine.cache import load_or_compile
from bayeshrv.engine.density import cache_key, compile_density, pack

# A tiny graph stands in for a family, whose cold compilation would take ten times as long.
# It must round exactly as it is written: code that may reorder its arithmetic does so in one way
# in the process that compiles it, and in another in a process that loads it.
SCRIPT = """
import bayeshrv, numpy as np, pytensor.tensor as pt
from bayeshrv.engine.density import compile_density
from bayeshrv.engine.density import pack

def build(z, data):
    print("built")
    return z.sum(), 2 * z

z = np.r_[1.0, np.full(999, 1e-16)]  # added in order, each small term is rounded away
total, _, doubled = compile_density("tiny", build, {"x": z}, "tiny").evaluate(z, pack([z]))
print(doubled[0], total.item())
"""


def start(folder):
    environment = os.environ | {"PYTENSOR_FLAGS": f'base_compiledir="{folder.as_posix()}"'}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", SCRIPT], env=environment, **pipes)


def finish(process):
    """Whether it built the graph, and what it told the user."""
    out, err = process.communicate()
    assert out.endswith("2.0 1.0\n"), out + err
    return "built" in out, err


@pytest.mark.study
def test_one_of_two_processes_compiles_and_a_damaged_cache_is_mended(tmp_path):
    outcomes = sorted(map(finish, [start(tmp_path), start(tmp_path)]))
    assert outcomes == [(False, ""), (True, "tiny: compiling, first run only.\n")]
    files = list(tmp_path.glob("numba/*.nb?"))
    assert files
    for path in files:
        path.write_bytes(path.read_bytes()[:20])
    assert finish(start(tmp_path))[0]
    assert finish(start(tmp_path)) == (False, "")


@pytest.mark.study
def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "file").touch()  # unlike a read-only folder, this stops root too
    built, message = finish(start(tmp_path / "file" / "cache"))
    assert built
    assert "cannot be written" in message


def test_a_density_that_is_not_cached_rounds_as_written_and_leaves_the_flags_alone():
    z = np.r_[1.0, np.full(999, 1e-16)]
    with pytensor.config.change_flags(numba__fastmath=True):
        density = compile_density("own", lambda z, _: (z.sum(), 2 * z), {"x": z}, None)
        assert pytensor.config.numba__fastmath
    assert density.evaluate(z, pack([z]))[0] == 1.0


def test_code_from_other_source_is_not_used(tmp_path):
    def result(source, function):
        (tmp_path / "family.py").write_text(source)
        key = cache_key("stale", [tmp_path / "family.py"])
        return load_or_compile("tiny", key, (types.UniTuple(types.float64, 1),), lambda: function)(
            3.0
        )

    assert result("old", njit(lambda x: x + 1)) == 4
    assert result("old", None) == 4  # loaded, with nothing to build from
    assert result("new", njit(lambda x: x + 2)) == 5


@pytest.mark.study
def test_our_advice_works_where_the_install_and_the_home_are_read_only(tmp_path):
    """A file stands where each cache folder would go, which stops root too."""
    package = shutil.copytree(
        Path(bh.__file__).parent,
        tmp_path / "bayeshrv",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for folder in package.glob("**/"):
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG"))}
    environment |= {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(tmp_path)}
    environment["PYTENSOR_FLAGS"] = f'base_compiledir="{(tmp_path / "chosen").as_posix()}"'
    command = [sys.executable, "-c", "import bayeshrv.engine.native as n; print(n.__file__)"]
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.startswith(str(package)), done.stderr
    assert list((tmp_path / "chosen").rglob("native.*.nbi"))
