"""Smoothing all observations at once gives what ArviZ gives for each alone."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from bayeshrv.inference.psis import leave_one_out


@pytest.mark.parametrize("draws", [50, 225, 4000])
def test_it_equals_arviz_from_light_tails_to_hopeless_ones(draws):
    rng = np.random.default_rng(draws)
    log_likelihood = -rng.chisquare(1, (draws, 30)) * np.geomspace(1e-5, 5, 30) - 3
    log_likelihood[:, 0] = rng.choice([-1.0, -2.0, -3.0], draws, p=[0.89, 0.1, 0.01])
    log_likelihood[0, 0] = -4  # a tail that is mostly tied
    log_weights, expected_k = array_stats.psislw(log_likelihood.T, r_eff=1)
    elpd, k = leave_one_out(log_likelihood)
    assert np.nanmin(k) < 0.5 < 1 < np.nanmax(k)
    np.testing.assert_allclose(k, expected_k, atol=1e-7)
    np.testing.assert_allclose(elpd, logsumexp(log_weights + log_likelihood.T, axis=1), rtol=1e-9)


def test_a_likelihood_that_never_varies_is_its_own_score_even_on_the_fewest_draws():
    elpd, k = leave_one_out(np.full((20, 1), -2.5))
    assert (elpd[0], k[0]) == pytest.approx((-2.5, 0))
