"""A mixed model in the state-space form of `kalman`: its likelihood, and draws from it.

`groups` and `regress` differ only in how they build a `StateSpace` from their parameters. They do
so with operators alone, which serves PyTensor in the sampler and NumPy afterwards.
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
    room = evidence.side * (evidence.bound - evidence.centre) / evidence.sd
    subject = np.cumsum(transition[:, 0] == 0) - 1
    remaining = np.cumsum(np.bincount(subject))[subject] - np.arange(rows.size)
    return remaining * (np.bincount(subject, room[rows] < _NEAR_SDS) > 1)[subject]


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
    """New states, and the eta that they give."""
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
    """A posterior draw given Gaussian records, by Durbin and Koopman's simulation smoother.

    A draw from the prior is moved by its covariance with the records, times the gradient of the
    log likelihood of what its own simulated records leave unexplained.
    """
    states, eta = simulate(space, rng)
    kernels = np.column_stack([y - rng.normal(eta, sd) + space.mean, sd])
    arguments = np.concatenate([one.ravel() for one in space]), kernels, np.ones(1), kernels
    gradient = kalman.backward(*arguments, kalman.forward(*arguments), np.ones(y.size))[: y.size]
    later = np.roll(space.transition, -1, axis=0)[::-1].copy()
    pull = kalman.accumulate(later, (space.loading * gradient[:, None])[::-1].copy())[::-1]
    return states + kalman.accumulate(space.transition, (1 - space.transition**2) * pull)


def draw_eta(
    mean: np.ndarray, variance: np.ndarray, evidence: Evidence, rng: np.random.Generator
) -> np.ndarray:
    """A posterior draw of each record's eta, under a Gaussian prior that is censored at a bound."""
    own, bound, side = evidence.kernels, evidence.bound, evidence.side
    on_bound = own.on_bound + log_ndtr(side * (mean - bound) / np.sqrt(variance))
    error, total = own.centre - mean[:, None], variance[:, None] + own.sd**2
    share = variance[:, None] / total
    centre, width = mean[:, None] + share * error, own.sd * np.sqrt(share)
    log_room = log_ndtr(side[:, None] * (bound[:, None] - centre) / width)
    inside = own.log_weight - (error**2 / total + np.log(total)) / 2 + log_room
    kernel = np.arange(mean.size), (inside + rng.gumbel(size=inside.shape)).argmax(axis=1)
    z = ndtri_exp(log_room[kernel] - rng.exponential(size=mean.size))
    log_odds = on_bound - np.logaddexp.reduce(inside, axis=1)
    is_on_bound = rng.logistic(size=mean.size) < log_odds
    return np.where(is_on_bound, bound, centre[kernel] + side * width[kernel] * z)
