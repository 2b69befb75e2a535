"""Compiled code between runs: shared by processes that start at once, and never a fault."""

import os
import subprocess
import sys

import numpy as np
import pytensor
import pytensor.tensor as pt
from numba import njit, typeof, types

from bayeshrv.inference import cache
from bayeshrv.inference.density import numba_function

# A tiny graph stands in for a family, whose cold compilation would take ten times as long.
# It must round exactly as it is written: code that may reorder its arithmetic does so in one way
# in the process that compiles it, and in another in a process that loads it.
SCRIPT = """
import bayeshrv, numpy as np, pytensor.tensor as pt
from numba import typeof
from bayeshrv.engine.cache import load_or_compile
from bayeshrv.inference.density import numba_function

def build():
    print("built")
    x = pt.dvector("x")
    return numba_function([x], [2 * x, x.sum()])

x = np.r_[1.0, np.full(999, 1e-16)]  # added in order, each small term is rounded away
doubled, total = load_or_compile("tiny", "tiny", (typeof((x,)),), build)(x)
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


def test_one_of_two_processes_compiles_and_a_damaged_cache_is_mended(tmp_path):
    outcomes = sorted(map(finish, [start(tmp_path), start(tmp_path)]))
    assert outcomes == [(False, ""), (True, "tiny: compiling, first run only.\n")]
    files = list(tmp_path.glob("numba/*.nb?"))
    assert files
    for path in files:
        path.write_bytes(path.read_bytes()[:20])
    assert finish(start(tmp_path))[0]
    assert finish(start(tmp_path)) == (False, "")


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "file").touch()  # unlike a read-only folder, this stops root too
    built, message = finish(start(tmp_path / "file" / "cache"))
    assert built
    assert "cannot be written" in message


def test_a_density_that_is_not_cached_rounds_as_written_and_leaves_the_flags_alone():
    x, values = pt.dvector("x"), np.r_[1.0, np.full(999, 1e-16)]
    with pytensor.config.change_flags(numba__fastmath=True):
        function = cache.kept(
            "own", None, (typeof((values,)),), lambda: numba_function([x], [x.sum()])
        )
        assert pytensor.config.numba__fastmath
    assert function(values)[0] == 1.0


def test_code_from_other_source_or_versions_is_not_used(monkeypatch):
    def result(function):
        return cache.kept("tiny", "stale", (types.UniTuple(types.float64, 1),), lambda: function)(
            3.0
        )

    monkeypatch.setattr(cache, "_fingerprint", lambda: b"old")
    assert result(njit(lambda x: x + 1)) == 4
    assert result(None) == 4  # loaded, with nothing to build from
    monkeypatch.setattr(cache, "_fingerprint", lambda: b"new")
    assert result(njit(lambda x: x + 2)) == 5
