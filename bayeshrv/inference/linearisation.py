"""A user's model to second order about its posterior mean: the Jacobian D and covariance C.

`correction` has the formulas. The derivatives are central differences, so that nothing compiles.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayeshrv.errors import BayesHRVError
from bayeshrv.inference.block_derivatives import RecordDerivatives, block_derivatives
from bayeshrv.inference.coordinates import Coordinates, flatten
from bayeshrv.inference.dependence import at_least
from bayeshrv.inference.mode import positive_inverse
from bayeshrv.observation.variable import observed_variables

NEAR_SDS = 3.0  # a bound within so many posterior SDs truncates the posterior
_STEP_IN_SDS = 1e-3
_EFFECTIVE_SHARE = 0.25  # of the draws, as a cautious effective sample size
_MAX_SD_RATIO = 2.0  # a marginal SD from the Hessian over that of the draws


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
        for one in block_derivatives(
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
