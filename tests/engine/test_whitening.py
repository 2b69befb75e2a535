"""The sampler's coordinates: their Jacobian, and a posterior that is piled against a bound."""

import numpy as np
import pytest
from scipy import stats

from bayeshrv.engine.density import Density
from bayeshrv.engine.sampling import run_nuts
from bayeshrv.engine.whitening import Whitened, whitening

LOW, HIGH = np.array([0.0, -np.inf]), np.array([3.0, np.inf])
LAW = stats.truncnorm(0.5, 3.5, loc=-0.5)


def log_density(x, _):
    """x[0] follows LAW, and x[1] is Gaussian about it."""
    first, second = x[0] + 0.5, x[1] - x[0]
    return -(first**2 + second**2) / 2, np.array([second - first, -second]), x


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    first = LAW.rvs(500, random_state=rng)
    return whitening(np.c_[first, rng.normal(first)], LOW, HIGH)


def test_the_density_in_z_has_the_jacobian_of_the_map_and_its_own_gradient(table):
    whitened, h = Whitened(Density("piled", log_density, False), np.zeros(0), table), 1e-6
    constants = []
    for z in 2 * np.random.default_rng(1).normal(size=(20, 2)):
        ahead, behind = z + h * np.eye(2), z - h * np.eye(2)
        jacobian = (whitened.points(ahead) - whitened.points(behind)) / (2 * h)
        value, gradient = whitened.evaluate(z)
        in_x = log_density(whitened.points(z), None)[0]
        constants.append(value - in_x - np.linalg.slogdet(jacobian)[1])
        rises = [
            whitened.evaluate(a)[0] - whitened.evaluate(b)[0]
            for a, b in zip(ahead, behind, strict=True)
        ]
        np.testing.assert_allclose(gradient, np.array(rises) / (2 * h), atol=1e-6)
    assert np.ptp(constants) < 1e-5


def test_the_draws_follow_a_truncated_gaussian(table):
    density, settings = Density("piled", log_density, False), {"chains": 2, "tune": 150, "seed": 1}
    x, sampler = run_nuts(
        density, np.zeros(0), 2, lambda rng: rng.normal(size=2), table, draws=1000, **settings
    )
    assert not sampler["diverging"].any()
    assert stats.kstest(x[..., 0].ravel(), LAW.cdf).statistic < 0.05
    assert stats.kstest(np.diff(x).ravel(), stats.norm.cdf).statistic < 0.05
