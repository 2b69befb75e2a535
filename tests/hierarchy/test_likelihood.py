"""The Kalman filter, against dense Gaussian algebra, integration on a grid, and differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayeshrv.hierarchy import kalman
from bayeshrv.hierarchy.evidence import Evidence, Kernels
from bayeshrv.hierarchy.likelihood import StateSpace, draw_states, log_predictive, record_arrays
from bayeshrv.hierarchy.links import Link

HALF_LOG_2PI = np.log(2 * np.pi) / 2


def random_space(rng, n, size):
    transition = rng.choice([0.0, 0.6, 1.0, 1.0], (n, size))
    transition[0] = 0
    return StateSpace(
        rng.normal(size=n), rng.uniform(0.1, 1, n), rng.normal(size=(n, size)), transition
    )


def data_of(space, y, sd, bound=np.inf, exact=None):
    sides = np.full(y.size, min(bound, 1e3)), np.ones(y.size)
    evidence = Evidence(Link("identity", high=bound), 0.0, 1.0, y, sd, *sides, exact)
    return record_arrays(evidence, np.arange(y.size), space.transition)


def state_covariances(space):
    """(entry, record, record)."""
    n = len(space.mean)
    return np.array(
        [
            [[transition[min(i, j) + 1 : max(i, j) + 1].prod() for i in range(n)] for j in range(n)]
            for transition in space.transition.T
        ]
    ).reshape(-1, n, n)


def covariance_of(space, sd):
    shared = np.einsum("ik,kij,jk->ij", space.loading, state_covariances(space), space.loading)
    return shared + np.diag(space.variance + sd**2)


@pytest.mark.lowest
@given(st.integers(0, 1000), st.integers(1, 9), st.integers(0, 3))
def test_gaussian_records_have_the_multivariate_normal_density(seed, n, size):
    rng = np.random.default_rng(seed)
    space, y, sd = random_space(rng, n, size), rng.normal(0, 2, n), rng.uniform(0.01, 1, n)
    expected = stats.multivariate_normal(space.mean, covariance_of(space, sd)).logpdf(y)
    ours = log_predictive(space, data_of(space, y, sd)).sum() - n * HALF_LOG_2PI
    assert ours == pytest.approx(expected)


@pytest.mark.parametrize("kernels", [0, 3])
@pytest.mark.parametrize("bound", [np.inf, 0.5])
def test_the_gradient_is_that_of_central_differences(kernels, bound):
    rng, n = np.random.default_rng(0), 6
    space, shape = random_space(rng, n, 2), (n, kernels)
    parts = rng.normal(size=shape), rng.uniform(0.2, 1, shape), rng.normal(size=shape)
    exact = Kernels(*parts, rng.normal(size=n)) if kernels else None
    data = data_of(space, rng.normal(size=n), rng.uniform(0.2, 1, n), bound, exact).values()
    point, weights = np.concatenate([part.ravel() for part in space]), rng.normal(size=n)
    ours = kalman.backward(point, *data, kalman.forward(point, *data), weights)
    steps = 1e-6 * np.eye(point.size)
    up, down = ([kalman.forward(point + s * x, *data)[:, 0] for x in steps] for s in (1, -1))
    np.testing.assert_allclose(ours, np.subtract(up, down) @ weights / 2e-6, atol=1e-6)


def test_records_near_a_bound_are_integrated_as_on_a_fine_grid():
    """Each of the first two has a second mode on the bound, which one Gaussian cannot follow."""
    y, sd = np.array([-1.8, -0.9, 0.3]), np.array([0.7, 0.35, 0.3])
    grid = np.linspace(-7, 7, 1401)
    weights = stats.norm.pdf(grid) * 0.01

    def exact(mean, variance, loading):
        eta = mean[:, None, None] + loading[:, None, None] * grid[:, None]
        eta = np.minimum(eta + variance[:, None, None] ** 0.5 * grid[::4], 0)
        given_u = stats.norm.pdf(y[:, None, None], eta, sd[:, None, None]) @ (4 * weights[::4])
        return np.log(given_u.prod(axis=0) @ weights)

    values, transition = np.repeat([[-0.5], [0.04], [1.0]], 3, axis=1), np.array([[0.0], [1], [1]])
    space = StateSpace(values[0], values[1], values[2][:, None], transition)
    data = data_of(space, y, sd, bound=0.0).values()
    tape = kalman.forward(point := np.r_[values.ravel(), transition.ravel()], *data)
    assert tape[:, 0].sum() - 3 * HALF_LOG_2PI == pytest.approx(exact(*values), abs=0.03)
    steps = 1e-4 * np.eye(9).reshape(9, 3, 3)
    slopes = [(exact(*values + step) - exact(*values - step)) / 2e-4 for step in steps]
    np.testing.assert_allclose(
        kalman.backward(point, *data, tape, np.ones(3))[:9], slopes, rtol=0.03
    )


def test_drawn_states_have_their_conditional_mean_and_variance():
    rng, n = np.random.default_rng(0), 6
    space, y, sd = random_space(rng, n, 2), rng.normal(0, 2, n), rng.uniform(0.1, 1, n)
    draws = np.array([draw_states(space, y, sd, rng) for _ in range(4000)])
    for k, prior in enumerate(state_covariances(space)):
        cross = prior * space.loading[:, k]
        gain = cross @ np.linalg.inv(covariance_of(space, sd))
        np.testing.assert_allclose(draws[..., k].mean(axis=0), gain @ (y - space.mean), atol=0.05)
        np.testing.assert_allclose(draws[..., k].var(axis=0), 1 - (gain * cross).sum(1), rtol=0.08)


def test_a_variance_that_underflows_does_not_stop_the_sampler():
    point, bounds = np.array([1.7, 0.0, 0.0, 0.0]), np.array([[2.0, 1.0, -3.0, 0.0]])
    data = bounds, np.zeros(1), np.array([[1.7, 0.05, 0.0]])
    gradient = kalman.backward(point, *data, kalman.forward(point, *data), np.ones(1))
    assert not np.isfinite(gradient).all()
