"""The hierarchical model on all the records' counts at once.

Each record's likelihood is its family's own compiled density. Its counts are divided by the square
of the parameter's widening, which gives that parameter the width that the dependence between beats
calls for. The record's prior on the parameter is divided out, and the population takes its place.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayeshrv.cohort.evidence import Evidence
from bayeshrv.cohort.links import owner
from bayeshrv.cohort.marginal import SYMBOLIC, pooled, predictors, subject_effects
from bayeshrv.cohort.population import add_population, population_sizes
from bayeshrv.cohort.sampler import Sampled, sample
from bayeshrv.errors import BayesHRVError
from bayeshrv.families import Family
from bayeshrv.fits import Fit
from bayeshrv.inference.native import evaluate_rows, pack
from bayeshrv.inference.nuts import closed_ranges

_USED = ("peak", "sd", "bound", "side", "group_of", "subject_of", "repeated", "x", "middle_term")


class _Densities(Op):
    """`evaluate_rows` in a graph: (z, packed) -> (log densities, their gradients)."""

    __props__ = ()

    def make_node(self, z: Any, packed: Any) -> Apply:
        return Apply(self, [z, packed], [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = evaluate_rows(*inputs)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0][:, None] * outputs[1], pt.zeros_like(inputs[1])]


@register_funcify_default_op_cache_key(_Densities)
def _to_numba(op: Op, node: Apply, **_: Any) -> Any:
    # The number is part of PyTensor's cache key. Raise it when the packed layout changes.
    return numba_njit(lambda z, packed: evaluate_rows(z, packed)), 1


def _pack_record(fit: Fit, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The record's posterior and its prior on the parameter, as functions of one vector.

    That holds the parameter's coordinate, and then the others, whitened given the first.
    """
    widening = max(fit.dependence.widening[name], 1.0) if fit.dependence else 1.0
    counts = fit.histogram.counts / widening**2
    target = fit._target(counts)
    guide = target.to_link(fit.draws(plain=True))
    size, pivot = guide.shape[1], target.coordinate(name)
    order = np.r_[pivot, np.delete(np.arange(size), pivot)]
    covariance = widening**2 * np.atleast_2d(np.cov(guide.T))
    matrix = np.empty((size, size))
    matrix[order] = np.linalg.cholesky(covariance[np.ix_(order, order)])
    matrix[:, 0] /= matrix[pivot, 0]
    mean, is_pivot = guide.mean(axis=0), np.arange(size) == pivot
    bounded, low, high = closed_ranges(target, guide)
    # For the parameter itself the soft bound stands in for a sharp one, so it is narrower.
    softness = bounded * np.sqrt(np.diag(covariance)) * np.where(is_pivot, 0.25, 1.0)
    frame = np.stack([mean - matrix[:, 0] * mean[pivot], low, high, softness])
    prior = fit._target(1e-12 * (np.arange(counts.size) == counts.argmax()))
    alone = np.outer(is_pivot, np.arange(size) == 0).astype(float)
    return (
        pack(*target.reparameterised(matrix, frame)),
        pack(*prior.reparameterised(alone, np.stack([mean * ~is_pivot, *frame[1:]]))),
    )


def _add_records(p: dict[str, Any], d: dict[str, Any], sizes: dict[str, Any]) -> Any:
    """Each record's eta, sampled as a deviation from what the two-stage model expects of it.

    That is centred where a record is long and non-centred where it is short. Beyond a bound the
    likelihood is flat, so the deviation stretches there to the width of the population.
    """
    expected, load, tau = predictors(p, d)
    mean, width = subject_effects(SYMBOLIC, d, expected, load, tau)
    deviation = pm.Flat("subject_deviation", shape=(sizes["subject_deviation"],))
    u = mean + width * deviation[d["shared_of"]]
    expected += load * u[d["subject_of"]]
    # Subjects with one record all borrow the last deviation, which has no other effect.
    prior = d["is_shared"] * (pt.log(width) - u**2 / 2)
    pm.Potential("subjects", prior.sum() - deviation[-1] ** 2 / 2)

    mean, width = pooled(d["peak"], d["sd"], expected, tau)
    e = pm.Flat("record_deviation", shape=(sizes["record_deviation"],))
    beyond = d["side"] * (e - (d["bound"] - mean) / width) - 2
    eta = mean + width * e + d["side"] * (tau - width) * pt.softplus(beyond)
    slope = width + (tau - width) * pt.sigmoid(beyond)
    pm.Potential("population", (pm.logp(pm.Normal.dist(expected, tau), eta) + pt.log(slope)).sum())
    return eta


def _define(d: dict[str, Any], sizes: dict[str, Any]) -> dict[str, Any]:
    population, n = add_population(sizes), sizes["record_deviation"]
    eta = _add_records(population, d, sizes)
    origin, unit, through_exp = (d["frame"][k] for k in range(3))
    linear = origin + unit * eta
    coordinate = pt.switch(through_exp > 0, pt.exp(through_exp * linear), linear)
    others = pm.Flat("others", shape=(sizes["others"],)).reshape((n, sizes["others"] // n))
    z = pt.concatenate([coordinate[:, None], others], axis=1)
    densities: Any = _Densities()(pt.concatenate([z, z]), d["packed"])
    pm.Potential("counts", densities[0][:n].sum() - densities[0][n:].sum())
    return population | {"eta": eta}


def sample_joint(
    fits: Iterable[Fit],
    family: Family,
    name: str,
    evidence: Evidence,
    data: dict[str, np.ndarray],
    seed: int,
) -> Sampled:
    parameter = owner(family, name)
    if parameter is None or parameter.link == "simplex":
        raise BayesHRVError(
            f"--joint cannot pool {name}, which depends on several of the model's coordinates. "
            "Leave --joint out."
        )
    coordinate = parameter.name if name == parameter.reciprocal else name
    rows, size = [], 0
    for fit in fits:
        rows.append(_pack_record(fit, coordinate))
        size = fit._target().lower.size
    buffers = [row[k] for k in (0, 1) for row in rows]
    longest = max(map(len, buffers))
    is_shared = np.bincount(data["subject_of"]) > 1
    # A reciprocal's link is minus the log of the family's own parameter.
    sign = -1 if name == parameter.reciprocal else 1
    through_exp = sign < 0 and parameter.link == "identity"
    values = {key: data[key] for key in _USED} | {
        "packed": np.array([np.pad(buffer, (0, longest - buffer.size)) for buffer in buffers]),
        "frame": np.array([sign * evidence.origin, sign * evidence.unit, through_exp], float),
        "is_shared": is_shared.astype(float),
        "shared_of": np.where(is_shared, np.cumsum(is_shared) - 1, is_shared.sum()),
    }
    population = population_sizes(data)
    sizes = population | {
        "subject_deviation": int(is_shared.sum()) + 1,
        "record_deviation": len(rows),
        "others": len(rows) * (size - 1),
    }
    return sample("The joint model", _define, values, sizes, population | {"eta": len(rows)}, seed)
