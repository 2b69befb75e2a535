"""`Target`: one record's log posterior, as plain functions of a vector on the link scale."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from bayeshrv.engine.density import pack
from bayeshrv.engine.sampling import Trace, run_nuts
from bayeshrv.families.base import Values
from bayeshrv.inference.density import log_posterior
from bayeshrv.inference.priors import Priors, prior_range
from bayeshrv.observation.base import Data, quadrature
from bayeshrv.observation.counts import FULL_QUADRATURE
from bayeshrv.signals import Signal, make_histogram


class ClockErrors(NamedTuple):
    """On the ideal clock: the estimate, and the two parts of its covariance.

    `sampling` is that of independent beats, and `hidden` the missing-data variance that the
    rounding adds.
    """

    estimate: np.ndarray
    sampling: np.ndarray
    hidden: np.ndarray


class Target:
    """The free coordinates are the family's parameters in order, each on its link scale.

    K weights take K - 1 log ratios to the last. A location that is fixed at zero takes none.
    `lower` and `upper` bound the coordinates, and `units` holds each one's natural scale.
    """

    is_long = False  # whether each evaluation passes over thousands of beats

    def __init__(self, observation: Any, priors: Priors, components: int) -> None:
        family, histogram = observation.family, observation.histogram
        self.observation, self.priors, self.components = observation, priors, components
        self.family, self.histogram = family, histogram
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
            rows += [(p.name not in fixed, low, high, unit, p.is_location)] * self._size(p)
        table = np.array(rows, dtype=float)
        free = table[:, 0] > 0
        self.lower, self.upper, self.units, self.is_location = table[free, 1:].T
        self._free = free

    def _size(self, parameter: Any) -> int:
        return self.components - (parameter.link == "simplex") if parameter.per_component else 1

    def coordinate(self, name: str) -> int:
        """The place of a free parameter such as "alpha" or "mu[1]"."""
        base, _, component = name.rstrip("]").partition("[")
        before = [p.name for p in self.parameters].index(base)
        return sum(map(self._size, self.parameters[:before])) + int(component or 0)

    def _packed(self, data: Data) -> np.ndarray:
        arrays = (data[name] for name in self.observation.EXAMPLE)
        return pack([np.array([self.components]), *arrays])

    def _with_fixed(self, eta: np.ndarray) -> np.ndarray:
        """The density takes a fixed location too, as a zero along the last axis."""
        full = np.zeros((*np.shape(eta)[:-1], self._free.size))
        full[..., self._free] = eta
        return full

    def _bind(self, data: Data) -> Callable[[np.ndarray], Any]:
        density, packed = log_posterior(self.family, self.priors), self._packed(data)

        def evaluate(eta: np.ndarray) -> tuple[np.ndarray, ...]:
            value, gradient, outputs = density.evaluate(self._with_fixed(eta), packed)
            return value, gradient[self._free], outputs

        return evaluate

    @cached_property
    def evaluate(self) -> Callable[[np.ndarray], Any]:
        """eta -> (log posterior, gradient, the log probabilities that the likelihood sums)."""
        return self._bind(self.observation.data)

    def sample(self, table: np.ndarray, **settings: Any) -> Trace:
        """NUTS in the coordinates of a `table` of `whitening`. `settings` are nutpie's."""
        density, size = log_posterior(self.family, self.priors).compiled(), len(table)
        packed, rows = self._packed(self.observation.data), self._with_fixed(table.T).T
        eta, stats = run_nuts(
            density, packed, size, lambda rng: rng.normal(size=size), rows, **settings
        )
        return eta[..., self._free], stats

    def on_bins(self, edges: np.ndarray, counts: np.ndarray) -> Callable[[np.ndarray], Any]:
        """Like `evaluate`, for other bins and counts."""
        return self._bind(self._other_data(edges, counts))

    def _other_data(self, edges: np.ndarray, counts: np.ndarray) -> Data:
        other = {"edges": edges, "counts": counts} | quadrature(FULL_QUADRATURE)
        return self.observation.data | other

    def log_bin_probability(self, eta: np.ndarray, edges: np.ndarray | None = None) -> np.ndarray:
        """One row per point in `eta`, over `edges` or all of the histogram's bins."""
        edges = np.array(self.histogram.edges if edges is None else edges, dtype=float)
        data = self._other_data(edges, np.zeros(edges.size - 1))
        points = self._with_fixed(np.atleast_2d(eta))
        return log_posterior(self.family, self.priors).outputs(points, self._packed(data))

    def terms(self, eta: np.ndarray) -> np.ndarray:
        """The distinct terms of the log likelihood."""
        return self.log_bin_probability(eta)[0]

    @property
    def term_counts(self) -> np.ndarray:
        """How often each term occurs in each block of time."""
        return self.histogram.block_counts

    def block_scores(self, eta: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """For the marked blocks, the log probability that their values fall in their bins."""
        return self.histogram.block_counts[blocks] @ self.log_bin_probability(eta)[0]

    def clock_errors(self, mode: np.ndarray, inverse: np.ndarray) -> ClockErrors | None:
        """None, unless the data are estimates. `inverse` is the Laplace covariance."""
        return None

    def starts(self) -> list[np.ndarray]:
        fine = self.observation.fine
        return [self.to_link(own) for own in self.family.start(fine, self.components)]

    def rough_curvature(self, eta: np.ndarray) -> np.ndarray | None:
        """A start for BFGS updates, where the Hessian is too slow to compute at each step."""
        return None

    def _with(self, **changes: Any) -> Self:
        return type(self)(replace(self.observation, **changes), self.priors, self.components)

    def with_counts(self, counts: np.ndarray) -> Self:
        return self._with(counts=counts)

    def without(self, blocks: np.ndarray) -> Self:
        """The same model of all but the marked blocks."""
        return self.with_counts(self.term_counts[~blocks].sum(axis=0))

    def on(self, signal: Signal) -> Self:
        """The same model of another signal."""
        observation = self.observation.of(self.family, make_histogram(signal), signal)
        return type(self)(observation, self.priors, self.components)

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

    def named(self, eta: np.ndarray) -> dict[str, np.ndarray]:
        """`from_link`, with the quantities that the family derives from its parameters."""
        return self.family.with_derived(self.from_link(eta))

    def in_order(self, eta: np.ndarray) -> np.ndarray:
        """The same point with a mixture's components in their standard order."""
        if self.family.order_by is None:
            return eta
        values = self.from_link(eta)
        order = np.argsort(values[self.family.order_by], kind="stable")
        return self.to_link({name: v[order] if v.ndim else v for name, v in values.items()})
