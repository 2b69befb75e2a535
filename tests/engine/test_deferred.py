"""When a density is compiled, and that it is the same density before."""

import time
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytensor.tensor as pt
import pytest
from pytensor.gradient import disconnected_grad
from pytensor.link.c.op import COp
from scipy import special

from bayeshrv.engine import deferred, interpreter
from bayeshrv.engine.deferred import DeferredDensity, always_compiled
from bayeshrv.engine.density import Density, pack

X = np.array([1.0, 2.0, 4.0])


def quadratic(z, data):
    residuals = data["x"] - z[0]
    return -(residuals**2).sum() / 2, residuals


@pytest.fixture
def cache(monkeypatch):
    """Stands in for the compiler and its cache. What it compiles answers "compiled"."""
    kept = {}

    def compile_density(name, build, example, key):
        return kept.setdefault(key, Density(name, lambda *_: "compiled", is_native=True))

    monkeypatch.setattr(deferred, "compile_density", compile_density)
    monkeypatch.setattr(deferred, "load_density", lambda name, key: kept.get(key))
    return kept


def fresh(build=quadratic):
    return DeferredDensity("tiny", build, {"x": X}, "key")


def test_light_use_compiles_nothing_whatever_the_data(cache):
    density, z = fresh(), np.array([2.0])
    for x in (X, np.arange(7.0), X):
        value, gradient, residuals = density.evaluate(z, pack([x]))
        assert (value, gradient[0]) == (-((x - 2) ** 2).sum() / 2, (x - 2).sum())
        np.testing.assert_array_equal(residuals, x - 2)
    points = np.linspace(0, 1, 20_000)[:, None]  # more than one part
    np.testing.assert_array_equal(density.outputs(points, pack([X])), X - points)
    assert not cache


def test_many_points_need_no_c_compiler(cache, monkeypatch):
    monkeypatch.setattr(COp, "make_c_thunk", lambda *_: pytest.fail("C code was compiled"))
    density = fresh(lambda z, data: (z.sum(), pt.concatenate([disconnected_grad(z), data["x"]])))
    outputs = density.outputs(np.array([[5.0], [6.0]]), pack([X]))
    np.testing.assert_array_equal(outputs, [[5, *X], [6, *X]])


def test_heavy_use_compiles_and_a_later_run_starts_with_the_result(cache, monkeypatch):
    clock = count(step=deferred.PATIENCE_S / 2.5)  # so long does each call take
    monkeypatch.setattr(deferred, "time", SimpleNamespace(thread_time=clock.__next__))
    density, arguments = fresh(), (np.zeros(1), pack([X]))
    answers = [density.evaluate(*arguments) for _ in range(5)]
    assert [answer == "compiled" for answer in answers] == [False] * 3 + [True] * 2
    assert fresh().evaluate(*arguments) == "compiled"


def test_work_that_must_repeat_exactly_compiles_at_once(cache):
    with always_compiled(), always_compiled(False):
        assert fresh().evaluate(np.zeros(1), pack([X])) == "compiled"


def test_a_graph_that_overflows_as_written_is_rewritten_as_the_compiler_would(cache):
    density = fresh(lambda z, _: (pt.log(1 + pt.exp(z)).sum(), z))
    value, gradient, _ = density.evaluate(np.array([1000.0]), pack([X]))
    assert (value, gradient[0]) == (1000, 1)


def test_an_op_that_numpy_lacks_is_left_to_pytensor(cache):
    density = fresh(lambda z, data: (pt.i0(z).sum(), pt.cumsum(data["x"] * z[0])))
    value, gradient, sums = density.evaluate(np.array([1.5]), pack([X]))
    assert (value, gradient[0]) == pytest.approx((special.i0(1.5), special.i1(1.5)))
    np.testing.assert_allclose(sums, np.cumsum(1.5 * X))


@pytest.mark.parametrize("name", interpreter._ELEMENTWISE)
def test_each_numpy_function_is_the_op_that_it_stands_for(name):
    from pytensor import scalar
    from pytensor.tensor.elemwise import Elemwise

    op = next(one for one in vars(scalar).values() if type(one).__name__ == name)
    x, rows = pt.dmatrix(), np.random.default_rng(0).uniform(-3, 3, (3, 40))
    rows[1, :5], rows[2] = rows[0, :5], abs(rows[2]) + 3  # some ties, and an upper bound to clip at
    result = Elemwise(op)(*(x[k] for k in range(op.nin if op.nin > 0 else 3)))
    [ours] = interpreter.Program(x, pt.dvector(), [result])(rows, np.zeros(1))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(ours, result.eval({x: rows}, mode="FAST_COMPILE"), rtol=1e-13)


def test_a_spare_core_compiles_only_what_the_cache_lacks(cache, monkeypatch, tmp_path):
    monkeypatch.setattr(deferred, "cpu_count", lambda: 2)
    script = f"open({str(tmp_path / 'ran')!r}, 'w'); raise SystemExit(1)"
    with (density := fresh()).compiling_meanwhile(script):
        deadline = time.monotonic() + 60
        while not (tmp_path / "ran").exists():
            assert time.monotonic() < deadline
            time.sleep(0.01)
        assert density.compiled().evaluate() == "compiled"  # here, since the script failed
    monkeypatch.setattr(deferred.subprocess, "Popen", pytest.fail)
    with fresh().compiling_meanwhile(script):
        pass
