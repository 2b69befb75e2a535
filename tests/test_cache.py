"""Compiled code between runs: shared by processes that start at once, and never a fault."""

import os
import subprocess
import sys

from numba import njit, types

from bayeshrv.inference import cache

# A tiny graph stands in for a family, whose cold compilation would take ten times as long.
SCRIPT = """
import bayeshrv, numpy as np, pytensor.tensor as pt
from numba import typeof
from bayeshrv.inference.cache import kept
from bayeshrv.inference.compiled import numba_function

def build():
    print("built")
    x = pt.dvector("x")
    return numba_function([x], [2 * x])

x = np.ones(1)
print(kept("tiny", "tiny", (typeof((x,)),), build)(x)[0])
"""


def start(folder):
    environment = os.environ | {"PYTENSOR_FLAGS": f'base_compiledir="{folder.as_posix()}"'}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", SCRIPT], env=environment, **pipes)


def finish(process):
    """Whether it built the graph, and what it told the user."""
    out, err = process.communicate()
    assert out.endswith("[2.]\n"), err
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
