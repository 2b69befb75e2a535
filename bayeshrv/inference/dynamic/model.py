"""The PyMC model of `dynamic`, and its log posterior for a sequence of any length."""

import json
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeshrv.engine.deferred import DeferredDensity
from bayeshrv.engine.density import cache_key
from bayeshrv.engine.graph import Tensor, log_density_at
from bayeshrv.engine.loop import Loop
from bayeshrv.families.dynamic.family import DYNAMIC, SPELL_MINUTES, Heart
from bayeshrv.families.dynamic.recursion import LAGS, total_and_gradient
from bayeshrv.inference.density import values_at
from bayeshrv.inference.model import add_parameters, quadrature
from bayeshrv.inference.priors import Priors
from bayeshrv.signals.sequence import BeatSequence

_SPELLS = 8  # the prior expects no spell so long that a recording holds fewer
_DATA = {"rows": np.ones((2, 3)), "clock": np.ones(2), "rule": np.eye(2), "reference": np.ones(2)}
_EXAMPLE = {"matrix": np.eye(2), "frame": np.eye(2)} | _DATA
_GRAPH_FILES = (
    "engine/loop.py",
    "families/base.py",
    *(f"families/dynamic/{name}.py" for name in ("family", "recursion")),
    *(f"inference/{name}.py" for name in ("density", "model", "priors", "dynamic/model")),
)


def sequence_data(sequence: BeatSequence, heart: Heart, spread: float) -> dict[str, np.ndarray]:
    """The model's data. The coarser the clock, the more nodes integrate over its tick."""
    rule = quadrature(2 + int(2 * heart.tick_ms / spread))
    spell_minutes = min(SPELL_MINUTES, sequence.after_ms.sum() / 60_000 / _SPELLS)
    return {
        "rows": sequence.rows(heart.typical_ms),
        "clock": heart.clock,
        "rule": np.array([rule["nodes"] - 0.5, rule["weights"]]),
        "reference": np.array([spell_minutes, spread]),
    }


def sequence_model(priors: Priors, data: dict[str, Any]) -> pm.Model:
    with pm.Model(coords={"component": np.arange(LAGS)}, model=None) as model:
        rows, clock, rule, reference = (pm.Data(name, data[name]) for name in _DATA)
        values = add_parameters(DYNAMIC, priors, reference[0], reference[1])
        point = pt.concatenate([pt.atleast_1d(values[p.name]) for p in DYNAMIC.parameters])
        kernel = Loop(total_and_gradient).make_node(point, rows, clock, rule).outputs[0]
        at_zero = pm.logp(pm.StudentT.dist(values["nu"]), 0.0)
        pm.Potential("likelihood", kernel + rows.shape[0] * at_zero)
    return model


def _build(priors: Priors, z: Tensor, data: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
    model = sequence_model(priors, _DATA)
    values, log_jacobian = values_at(DYNAMIC, priors, z, data, LAGS)
    inputs = {model[name]: data[name] for name in _DATA}
    inputs[model.dim_lengths["component"]] = pt.constant(LAGS, dtype="int64")
    density, _ = log_density_at(model, values, z, transformed=False, inputs=inputs)
    return density + log_jacobian, z


@cache
def _density(priors_json: str) -> DeferredDensity:
    package = Path(__file__).parents[2]
    key = cache_key(DYNAMIC.name + priors_json, [package / file for file in _GRAPH_FILES])
    priors = json.loads(priors_json)
    return DeferredDensity(
        DYNAMIC.name, partial(_build, priors), _EXAMPLE, key, is_stable=not priors
    )


def log_posterior(priors: Priors) -> DeferredDensity:
    """Its data are the matrix and the frame of `inference.density`, and then `sequence_data`."""
    return _density(json.dumps(priors, sort_keys=True))
