"""A mixed model in state-space form: its marginal likelihood, and draws from it.

    x[i] = transition[i] x[i - 1] + sqrt(1 - transition[i]^2) w[i]
    eta[i] = mean[i] + loading[i] . x[i] + sqrt(variance[i]) e[i]

eta[i] is record i's true value, the state x holds the standardised random effects, and w and e are
standard normal. Record i has a likelihood L_i(eta), from its `Evidence`. The marginal likelihood
is the expectation of prod_i L_i(eta[i]) over w and e, which `kalman` computes.

`groups` and `regress` differ only in how they build a `StateSpace` from their parameters `p` and
their data `d`. They do so with operators alone, so the same code takes PyTensor and NumPy arrays.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy.special import log_ndtr, ndtri_exp

from bayeshrv.engine.loop import Loop
from bayeshrv.hierarchy import kalman
from bayeshrv.hierarchy.evidence import Evidence

type Arrays = Mapping[str, Any]

_NEAR_SDS = 4.0


class StateSpace(NamedTuple):
    """A row for each record, in the filter's order, and a column for each entry of the state."""

    mean: Any
    variance: Any
    loading: Any
    transition: Any

    def take(self, rows: np.ndarray) -> "StateSpace":
        return StateSpace(*(part[rows] for part in self))


def _rows_for_quadrature(
    evidence: Evidence, rows: np.ndarray, transition: np.ndarray
) -> np.ndarray:
    """Counts down the rows of each subject who has several near a bound, and is 0 for the rest."""
    if transition.shape[1] != 1 or not evidence.link.is_censored:
        return np.zeros(rows.size)
    distance_sds = evidence.side * (evidence.bound - evidence.centre) / evidence.sd
    subject = np.cumsum(transition[:, 0] == 0) - 1
    remaining = np.cumsum(np.bincount(subject))[subject] - np.arange(rows.size)
    return remaining * (np.bincount(subject, distance_sds[rows] < _NEAR_SDS) > 1)[subject]


def record_arrays(
    evidence: Evidence, rows: np.ndarray, transition: np.ndarray
) -> dict[str, np.ndarray]:
    """The records' likelihoods for the filter. `transition` is that of the random effects."""
    own, counts = evidence.kernels, _rows_for_quadrature(evidence, rows, transition)
    return {
        "bounds": np.c_[evidence.bound[rows], evidence.side[rows], own.on_bound[rows], counts],
        "is_gaussian": np.array([float(evidence.is_gaussian)]),
        "kernels": np.hstack([own.centre, own.sd, own.log_weight])[rows],
    }


def log_predictive(space: StateSpace, d: Arrays) -> Any:
    """Each record's log density given those before it. Their sum is the marginal likelihood."""
    data, parts = (d["bounds"], d["is_gaussian"], d["kernels"]), [one.ravel() for one in space]
    if isinstance(space.mean, np.ndarray):
        return kalman.forward(np.concatenate(parts), *data)[:, 0]
    return Loop(kalman.forward, kalman.backward, 0)(pt.concatenate(parts), *data)


def simulate(space: StateSpace, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """x and eta from their prior."""
    noise = rng.normal(size=space.transition.shape) * np.sqrt(1 - space.transition**2)
    states = kalman.accumulate(space.transition, noise)
    return states, rng.normal(given(space, states).mean, np.sqrt(space.variance))


def given(space: StateSpace, states: np.ndarray, known: Any = True) -> StateSpace:
    """The model conditional on the `known` entries of the state."""
    mean = space.mean + (space.loading * states * known).sum(axis=1)
    return space._replace(mean=mean, loading=np.where(known, 0.0, space.loading))


def draw_states(
    space: StateSpace, y: np.ndarray, sd: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A posterior draw of x given y ~ N(eta, sd^2), by Durbin and Koopman's (2002) smoother.

    With x+ and y+ drawn from the prior, it is x+ + Cov(x, y) Cov(y)^-1 (y - y+). The last two
    factors are the gradient of the log likelihood in the means, at the residuals y - y+. Cov(x, y)
    is applied by one backward and one forward recursion.
    """
    states, eta = simulate(space, rng)
    kernels = np.column_stack([y - rng.normal(eta, sd) + space.mean, sd])
    arguments = np.concatenate([one.ravel() for one in space]), kernels, np.ones(1), kernels
    gradient = kalman.backward(*arguments, kalman.forward(*arguments), np.ones(y.size))[: y.size]
    reversed_transition = np.roll(space.transition, -1, axis=0)[::-1].copy()
    backward_sum = kalman.accumulate(
        reversed_transition, (space.loading * gradient[:, None])[::-1].copy()
    )[::-1]
    return states + kalman.accumulate(space.transition, (1 - space.transition**2) * backward_sum)


def draw_eta(
    mean: np.ndarray, variance: np.ndarray, evidence: Evidence, rng: np.random.Generator
) -> np.ndarray:
    """A draw of each eta from N(mean, variance) times its likelihood, clipped at its bound.

    That posterior is a mixture of a point mass on the bound and a truncated normal for each kernel.
    The kernel is chosen by the Gumbel-max trick, and its normal is drawn by inversion.
    """
    own, bound, side = evidence.kernels, evidence.bound, evidence.side
    on_bound = own.on_bound + log_ndtr(side * (mean - bound) / np.sqrt(variance))
    error, total = own.centre - mean[:, None], variance[:, None] + own.sd**2
    share = variance[:, None] / total
    centre, width = mean[:, None] + share * error, own.sd * np.sqrt(share)
    log_p_inside = log_ndtr(side[:, None] * (bound[:, None] - centre) / width)
    inside = own.log_weight - (error**2 / total + np.log(total)) / 2 + log_p_inside
    kernel = np.arange(mean.size), (inside + rng.gumbel(size=inside.shape)).argmax(axis=1)
    z = ndtri_exp(log_p_inside[kernel] - rng.exponential(size=mean.size))
    log_odds = on_bound - np.logaddexp.reduce(inside, axis=1)
    is_on_bound = rng.logistic(size=mean.size) < log_odds
    return np.where(is_on_bound, bound, centre[kernel] + side * width[kernel] * z)
