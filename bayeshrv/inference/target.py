"""A posterior on one histogram, as plain functions of a vector on the link scale."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from bayeshrv.engine.density import Density
from bayeshrv.engine.packing import pack
from bayeshrv.families import Family
from bayeshrv.families.base import Values
from bayeshrv.inference.density import DATA_NAMES, log_posterior
from bayeshrv.inference.model import FULL_QUADRATURE, folded_counts, model_data, quadrature
from bayeshrv.inference.priors import Priors, prior_range
from bayeshrv.signals import Histogram, Signal, make_histogram


class Target:
    """The free coordinates are the family's parameters in order, each on its link scale.

    K weights take K - 1 log ratios to the last. A location that is fixed at zero takes none.
    `lower` and `upper` bound the coordinates, and `units` holds the size of a large step in each.
    """

    is_long = False  # whether each evaluation passes over thousands of beats

    def __init__(
        self,
        family: Family,
        priors: Priors,
        histogram: Histogram,
        components: int,
        counts: np.ndarray | None = None,
    ) -> None:
        self.family, self.priors, self.histogram = family, priors, histogram
        self.components = components
        self._counts = counts
        fixed = family.fixed_on(histogram.signal)
        self.parameters = [p for p in family.parameters if p.name not in fixed]
        rows = []
        for p in family.parameters:
            low, high = prior_range(p, priors)
            if p.link == "simplex":
                low, high = -np.inf, np.inf
            elif p.link == "log":
                # The margin keeps exp(log(bound)) inside the prior's support.
                low, high = (np.log(low) + 1e-12 if low else -np.inf), np.log(high) - 1e-12
            elif p.reciprocal in priors:
                low, high = low * (1 + 1e-12), high * (1 - 1e-12)
            unit = histogram.spread if p.is_location else 1.0
            rows += [(p.name not in fixed, low, high, unit)] * self._size(p)
        table = np.array(rows, dtype=float)
        free = table[:, 0] > 0
        self.lower, self.upper, self.units = table[free, 1:].T
        self._embed = np.ascontiguousarray(np.eye(len(table))[:, free])
        self._no_frame = np.zeros((4, len(table)))

    def _size(self, parameter: Any) -> int:
        return self.components - (parameter.link == "simplex") if parameter.per_component else 1

    def coordinate(self, name: str) -> int:
        """The place of a free parameter such as "alpha" or "mu[1]"."""
        base, _, component = name.rstrip("]").partition("[")
        before = [p.name for p in self.parameters].index(base)
        return sum(map(self._size, self.parameters[:before])) + int(component or 0)

    @cached_property
    def _data(self) -> dict[str, np.ndarray]:
        return model_data(self.histogram, folded_counts(self.family, self.histogram, self._counts))

    def _packed(
        self, matrix: np.ndarray, frame: np.ndarray, data: dict[str, np.ndarray]
    ) -> np.ndarray:
        return pack([matrix, frame, np.array([self.components]), *(data[k] for k in DATA_NAMES)])

    def _bind(self, data: dict[str, np.ndarray]) -> Callable[[np.ndarray], Any]:
        evaluate = log_posterior(self.family, self.priors).evaluate
        packed = self._packed(self._embed, self._no_frame, data)
        return lambda eta: evaluate(eta, packed)

    @cached_property
    def evaluate(self) -> Callable[[np.ndarray], Any]:
        """eta -> (log posterior, gradient, log probabilities of the bins that `_data` keeps)."""
        return self._bind(self._data)

    def reparameterised(self, matrix: np.ndarray, frame: np.ndarray) -> tuple[Density, np.ndarray]:
        """The density and its data in the sampler's coordinates; see `density`."""
        packed = self._packed(self._embed @ matrix, frame @ self._embed.T, self._data)
        return log_posterior(self.family, self.priors).compiled(), packed

    def on_bins(self, edges: np.ndarray, counts: np.ndarray) -> Callable[[np.ndarray], Any]:
        """Like `evaluate`, for other bins and counts."""
        return self._bind(self._other_data(edges, counts))

    def _other_data(self, edges: np.ndarray, counts: np.ndarray) -> dict[str, np.ndarray]:
        return self._data | {"edges": edges, "counts": counts} | quadrature(FULL_QUADRATURE)

    def log_bin_probability(self, eta: np.ndarray, edges: np.ndarray | None = None) -> np.ndarray:
        """One row per point in `eta`, over `edges` or all of the histogram's bins."""
        edges = np.array(self.histogram.edges if edges is None else edges, dtype=float)
        data = self._other_data(edges, np.zeros(edges.size - 1))
        packed = self._packed(self._embed, self._no_frame, data)
        return log_posterior(self.family, self.priors).outputs(np.atleast_2d(eta), packed)

    def terms(self, eta: np.ndarray) -> np.ndarray:
        """The distinct terms of the log likelihood."""
        return self.log_bin_probability(eta)[0]

    @property
    def term_counts(self) -> np.ndarray:
        """How often each term occurs in each block of time."""
        return self.histogram.block_counts

    def starts(self) -> list[np.ndarray]:
        return [self.to_link(own) for own in self.family.start(self.histogram, self.components)]

    def on(self, signal: Signal) -> "Target":
        """The same model of another signal."""
        return Target(self.family, self.priors, make_histogram(signal), self.components)

    def to_link(self, values: Values) -> np.ndarray:
        """Parameter values, with any leading dimensions, to coordinates along the last."""
        parts = []
        for p in self.parameters:
            value = np.asarray(values[p.name], dtype=float)
            value = value if p.per_component else value[..., None]
            if p.link != "identity":
                value = np.log(np.maximum(value, 1e-300))
            parts.append(value[..., :-1] - value[..., -1:] if p.link == "simplex" else value)
        return np.concatenate(parts, axis=-1)

    def from_link(self, eta: np.ndarray) -> dict[str, np.ndarray]:
        values, first = {}, 0
        for p in self.parameters:
            value = eta[..., first : first + self._size(p)]
            first += self._size(p)
            if p.link == "simplex":
                value = np.concatenate([value, np.zeros((*eta.shape[:-1], 1))], axis=-1)
                value = np.exp(np.maximum(value - value.max(axis=-1, keepdims=True), -600))
                value /= value.sum(axis=-1, keepdims=True)
            elif p.link == "log":
                value = np.exp(np.clip(value, -100, 100))
            values[p.name] = value if p.per_component else value[..., 0]
        return values

    def in_order(self, eta: np.ndarray) -> np.ndarray:
        """The same point with a mixture's components in their standard order."""
        if self.family.order_by is None:
            return eta
        values = self.from_link(eta)
        order = np.argsort(values[self.family.order_by], kind="stable")
        return self.to_link({name: v[order] if v.ndim else v for name, v in values.items()})
