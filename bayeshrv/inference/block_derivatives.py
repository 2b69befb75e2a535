"""Each block's score and curvature in the family's parameters, by central differences.

The inputs of an observed variable are taken as one vector. A block depends on one entry for each of
the family's k numbers, so all blocks can be moved at once, and k^2 + k + 1 evaluations suffice
however many records or blocks have parameters of their own.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bayeshrv.engine.graph import interpreted
from bayeshrv.families.base import Tensor
from bayeshrv.inference.coordinates import flatten, unflatten
from bayeshrv.observation import Observation
from bayeshrv.observation.variable import Likelihood

_STEP_IN_SDS = 0.05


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


def block_derivatives(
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
    steps = np.minimum(_STEP_IN_SDS * draws.std(axis=0), np.minimum(point - low, high - point) / 2)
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
