"""A user's model to second order about its posterior mean: the Jacobian D and covariance C.

`correction` has the formulas. The derivatives are central differences, so that nothing compiles.

For the blocks' scores and Hessians, the inputs of an observed variable are taken as one vector. A
block depends on one entry for each of the family's k parameters, so all blocks can be perturbed at
once, and k^2 + k + 1 evaluations suffice however many records or blocks have their own parameters.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from bayeshrv.engine.graph import interpreted
from bayeshrv.errors import BayesHRVError
from bayeshrv.families.base import Tensor
from bayeshrv.inference.coordinates import Coordinates, flatten, unflatten
from bayeshrv.inference.dependence import at_least
from bayeshrv.inference.mode import positive_inverse
from bayeshrv.observation import Observation
from bayeshrv.observation.variable import Likelihood, observed_variables

NEAR_SDS = 3.0  # a bound within so many posterior SDs truncates the posterior
_STEP_IN_SDS = 1e-3
_EFFECTIVE_SHARE = 0.25  # of the draws, as a cautious effective sample size
_MAX_SD_RATIO = 2.0  # a marginal SD from the Hessian over that of the draws
_BLOCK_STEP_IN_SDS = 0.05


@dataclass(frozen=True)
class RecordDerivatives:
    """`scores` is (block, entry) and `curvature` (entry, entry), for the record's own `entries`.

    `information` is (block, entry): the curvature that a block of that size has on average, and
    zero for an entry that it does not use. `n_free` counts the family's numbers that are not fixed.
    """

    observation: Observation
    entries: np.ndarray
    scores: np.ndarray
    curvature: np.ndarray
    information: np.ndarray
    n_free: int


def _entries(likelihood: Likelihood, shapes: list[tuple[int, ...]]) -> np.ndarray:
    """(block, k): where each block finds its parameters in the vector."""
    places = unflatten(np.arange(sum(np.prod(shape, dtype=int) for shape in shapes)), shapes)
    columns = [
        np.tile(own.ravel(), (likelihood.n_blocks, 1))
        if (rows := likelihood.row_of_block(p, own.shape)) is None
        else own[rows].reshape(likelihood.n_blocks, -1)
        for p, own in zip(likelihood.parameters, places, strict=True)
    ]
    return np.hstack(columns)


def _block_derivatives(
    variable: Tensor, observed: Tensor, draws: np.ndarray
) -> Iterator[RecordDerivatives]:
    """At the mean of `draws`, which has a row of the variable's inputs for each posterior draw."""
    likelihood = variable.owner.op.likelihood
    inputs = [one.type() for one in variable.owner.op.inner_inputs[1:]]
    shapes = [one.type.shape for one in inputs]
    function = interpreted(inputs, [likelihood.unchecked_logp(observed, *inputs)])

    point = draws.mean(axis=0)
    pairs = list(zip(likelihood.parameters, shapes, strict=True))
    low, high = (flatten([np.full(shape, p.bounds[k]) for p, shape in pairs]) for k in (0, 1))
    steps = np.minimum(
        _BLOCK_STEP_IN_SDS * draws.std(axis=0), np.minimum(point - low, high - point) / 2
    )
    steps[np.ptp(draws, axis=0) == 0] = 0.0
    is_log = flatten([np.full(shape, p.link == "log") for p, shape in pairs])
    link_slopes = np.where(is_log, point, 1.0)
    entries = _entries(likelihood, shapes)
    entries = entries[:, steps[entries].any(axis=0)]
    moves = [np.where(np.isin(np.arange(point.size), column), steps, 0.0) for column in entries.T]

    def logp(move: np.ndarray) -> np.ndarray:
        return function(*unflatten(point + move, shapes))[0]

    here, ends = logp(0 * point), [(logp(move), logp(-move)) for move in moves]
    scores, curvatures = np.zeros(entries.shape), np.zeros((*entries.shape, len(moves)))
    for i, (ahead, behind) in enumerate(ends):
        scores[:, i], curvatures[:, i, i] = (ahead - behind) / 2, 2 * here - ahead - behind
    for i, j in combinations(range(len(moves)), 2):
        both = 2 * here - logp(moves[i] + moves[j]) - logp(-moves[i] - moves[j])
        curvatures[:, i, j] = curvatures[:, j, i] = (
            both - curvatures[:, i, i] - curvatures[:, j, j]
        ) / 2
    size = np.where(steps > 0, steps, np.inf)[entries]
    scores, curvatures = scores / size, curvatures / (size[:, :, None] * size[:, None, :])

    for observation, rows in zip(likelihood.records, likelihood.blocks, strict=True):
        own, place = np.unique(entries[rows], return_inverse=True)
        place = place.reshape(entries[rows].shape)
        by_block, information = np.zeros((2, len(place), own.size))
        curvature = np.zeros((own.size, own.size))
        np.put_along_axis(by_block, place, scores[rows], axis=1)
        np.add.at(curvature, (place[:, :, None], place[:, None, :]), curvatures[rows])
        # A value's information is the same in every block only on the link scale.
        squares = link_slopes[entries[rows]] ** 2
        per_value = (
            np.abs(np.einsum("bii,bi->i", curvatures[rows], squares)) / observation.histogram.n
        )
        expected = np.outer(observation.block_sizes, per_value) / squares
        np.put_along_axis(information, place, expected, axis=1)
        yield RecordDerivatives(observation, own, by_block, curvature, information, len(moves))


@dataclass(frozen=True)
class Linearised:
    """The model about its posterior mean. `jacobian` is D, for all observed variables' inputs.

    `remainder` is (draw, coordinate): the error of that linearisation at each draw, carried back
    to the coordinates by least squares.
    """

    records: list[tuple[str, RecordDerivatives]]
    jacobian: np.ndarray
    covariance: np.ndarray
    gradient: np.ndarray
    remainder: np.ndarray


def sds_from_bound(coordinates: Coordinates) -> np.ndarray:
    return coordinates.distance_to_bound / coordinates.draws.std(axis=0)


def _plain_covariance(curvature: np.ndarray, coordinates: Coordinates) -> np.ndarray:
    """The inverse of the negative Hessian, capped by the draws' sample covariance if need be.

    At the mean of a skewed posterior the Hessian may be indefinite or nearly singular. Only then
    is the cap applied, because its Monte Carlo error would inflate the corrected variance in a
    non-centred parameterisation.

    In many dimensions the sample covariance's eigenvalues are biased low by up to the
    Marchenko-Pastur factor, which the cap allows for. A coordinate that is truncated at a bound is
    not capped.
    """
    draws, is_near = coordinates.draws, sds_from_bound(coordinates) < NEAR_SDS
    widths = np.where(is_near, coordinates.upper - coordinates.lower, 0.0)
    covariance, limit = positive_inverse(curvature), np.cov(draws.T) + np.diag(widths**2)
    is_wide = (np.diag(covariance) > _MAX_SD_RATIO**2 * np.diag(limit)).any()
    shortfall = 1 - np.sqrt(draws.shape[1] / (_EFFECTIVE_SHARE * len(draws)))
    if shortfall > 0 and (is_wide or np.linalg.eigvalsh(curvature)[0] <= 0):
        return positive_inverse(at_least(shortfall**2 * positive_inverse(limit), curvature))
    return covariance


def linearise(coordinates: Coordinates) -> Linearised:
    model, draws = coordinates.model, coordinates.draws
    variables, point = observed_variables(model), draws.mean(axis=0)
    steps = np.minimum(_STEP_IN_SDS * draws.std(axis=0), coordinates.distance_to_bound / 2)

    def derivative(function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        rises = [function(point + move) - function(point - move) for move in np.diag(steps)]
        return np.transpose(rises) / (2 * steps)

    inputs = coordinates.function([x for rv in variables.values() for x in rv.owner.inputs[1:]])
    jacobian = derivative(lambda at: flatten(inputs(at)))
    parameters = np.array([flatten(inputs(draw)) for draw in draws])
    records, first = [], 0
    for name, rv in variables.items():
        size = sum(np.prod(x.type.shape, dtype=int) for x in rv.owner.op.inner_inputs[1:])
        for one in _block_derivatives(
            rv, model.rvs_to_values[rv], parameters[:, first : first + size]
        ):
            records.append((name, replace(one, entries=first + one.entries)))
        first += size

    others = [rv for rv in (*model.basic_RVs, *model.potentials) if rv.name not in variables]
    prior_gradient = coordinates.gradient(others)
    gradient, weighted_jacobian = prior_gradient(point), np.zeros(jacobian.T.shape)
    for _, one in records:
        gradient += one.scores.sum(axis=0) @ jacobian[one.entries]
        weighted_jacobian[:, one.entries] += jacobian[one.entries].T @ one.curvature
    curvature = weighted_jacobian @ jacobian - derivative(prior_gradient)
    if not np.isfinite(curvature).all():
        raise BayesHRVError(
            "The model's log density is not smooth at the posterior mean, so the correction cannot "
            "be computed. Check that the chains converged, and keep each parameter in its range."
        )
    covariance = _plain_covariance((curvature + curvature.T) / 2, coordinates)
    residual = parameters - parameters.mean(axis=0) - (draws - point) @ jacobian.T
    return Linearised(
        records, jacobian, covariance, gradient, residual @ (covariance @ weighted_jacobian).T
    )
