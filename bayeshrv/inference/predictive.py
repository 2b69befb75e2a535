"""The posterior predictive distribution of one record's histogram, under a user's own model."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from bayeshrv.engine.graph import interpreted
from bayeshrv.errors import BayesHRVError, interval_levels, require_choice
from bayeshrv.inference.check import excess_dispersion
from bayeshrv.inference.coordinates import each_draw, posterior_of
from bayeshrv.inference.dependence import choose_merge
from bayeshrv.observation.variable import Likelihood, observed_variables
from bayeshrv.signals import Histogram

_DRAWS, _REPLICATES_EACH = 200, 10


class Band(NamedTuple):
    """Counts by bin."""

    histogram: Histogram
    expected: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def _choose_record(likelihood: Likelihood, record: int | str | None) -> int:
    names = [one.histogram.record for one in likelihood.records]
    if record is None and len(names) == 1:
        return 0
    if isinstance(record, str) and names.count(record) == 1:
        return names.index(record)
    if isinstance(record, int | np.integer) and 0 <= record < len(names):
        return int(record)
    raise BayesHRVError(
        f"record is {record!r}, and the variable holds {len(names)}. Give a place from 0 to "
        f"{len(names) - 1}, or a name that only one has, such as {names[0]!r}."
    )


def predictive_band(
    tree: Any, model: pm.Model, name: str | None, record: int | str | None, prob: float, seed: int
) -> tuple[str, Band]:
    """The family's name and the band. Dependence widens it once the tree allows for that."""
    variables, levels = observed_variables(model), interval_levels(prob)
    if name is None and len(variables) > 1:
        raise BayesHRVError(f"The model observes {' and '.join(variables)}. Choose one with name=.")
    require_choice("observed variable", name := name or next(iter(variables)), variables)
    likelihood, inputs = variables[name].owner.op.likelihood, variables[name].owner.inputs[1:]
    number, rng = _choose_record(likelihood, record), np.random.default_rng(seed)
    observation, parameters = likelihood.records[number], interpreted(model.free_RVs, inputs)
    histogram, draws = observation.histogram, each_draw(posterior_of(tree, model), model.free_RVs)

    totals, mean_blocks = [], np.zeros(histogram.block_counts.shape)
    for row in np.linspace(0, len(draws) - 1, _DRAWS).round().astype(int):
        with likelihood.simulating():
            series = observation.series(likelihood.values_of(number, parameters(*draws[row])), rng)
            blocks = observation.binned(series)[:, 1:-1]
        totals.append(blocks.sum(axis=0))
        mean_blocks += blocks / _DRAWS
    counts = np.array(totals, dtype=float)
    if observation.IS_EXCHANGEABLE and "plain_posterior" in tree.children:
        residuals = histogram.block_counts - mean_blocks
        excess = excess_dispersion(residuals, histogram.counts, histogram, choose_merge(residuals))
        counts = rng.gamma(np.repeat(counts, _REPLICATES_EACH, axis=0) / excess, excess)
    lower, upper = np.quantile(counts, levels, axis=0)
    return likelihood.family.name, Band(histogram, mean_blocks.sum(axis=0), lower, upper)
