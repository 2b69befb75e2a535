"""`Observation`: one record's data, in the form that a family's likelihood takes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np

from bayeshrv.families.base import Family, Tensor, Values
from bayeshrv.signals import Histogram, Signal
from bayeshrv.signals.sequence import BeatSequence

type Data = dict[str, Any]
type Sets = Values | Sequence[Values]  # one set of parameters, or a set for each block
type Source = Signal | BeatSequence | None


@cache
def quadrature(order: int) -> dict[str, np.ndarray]:
    """The Gauss-Legendre rule on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return {"nodes": (nodes + 1) / 2, "weights": weights / 2}


@dataclass(frozen=True, eq=False)
class Observation(ABC):
    """The histogram gives the clock and the blocks of time, and one block is one observation.

    `log_likelihood` is the one definition of the likelihood. `fit` compiles it once, with the data
    as an argument. `observe` builds it into a user's model, with the data as constants.
    """

    family: Family
    histogram: Histogram
    sequence: BeatSequence | None = None  # kept only if the likelihood needs it

    COLUMN: ClassVar[str]  # the second dimension of `observed`
    EXAMPLE: ClassVar[Data]  # the names and types of `data`
    # Whether a block's likelihood stands apart from the other blocks and from its values' order.
    IS_EXCHANGEABLE: ClassVar[bool]

    @classmethod
    @abstractmethod
    def of(cls, family: Family, histogram: Histogram, source: Source) -> Self:
        """`source` holds the values that were binned, if they are at hand."""

    @property
    @abstractmethod
    def observed(self) -> np.ndarray:
        """A row for each block."""

    @property
    @abstractmethod
    def data(self) -> Data:
        """The arrays of `log_likelihood`, and the `reference` with which the priors scale."""

    @property
    def needs_low_frequency_floor(self) -> bool:
        """Whether the sandwich should allow for autocorrelation that outlasts its batches."""
        return True

    @staticmethod
    @abstractmethod
    def log_likelihood(family: Family, values: Values, data: Data) -> tuple[Tensor, Tensor]:
        """The log likelihood, and the log probabilities that it is summed from."""

    @classmethod
    @abstractmethod
    def logp(
        cls, records: Sequence[Self], observed: Tensor, values: Values, rows: int | None
    ) -> Tensor:
        """The log probability of each row of `observed`, which holds the records' blocks in turn.

        `values` omits a location that is held at zero. With `rows`, the number of records or of
        blocks, a value may have a leading axis of that length.
        """

    @abstractmethod
    def series(self, values: Sets, rng: np.random.Generator) -> np.ndarray:
        """A replicate of the signal's values, in the order of time."""

    @abstractmethod
    def draw(self, values: Sets, rng: np.random.Generator) -> np.ndarray:
        """A replicate of `observed`."""

    @property
    def fine(self) -> Histogram:
        """The histogram of the values that the likelihood takes."""
        return self.histogram

    def record(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The family's values, as they reach the histogram's bins."""
        return values

    @property
    def block_sizes(self) -> np.ndarray:
        return self.histogram.block_counts.sum(axis=1)

    def binned(self, series: np.ndarray) -> np.ndarray:
        """Counts by block and bin, with one more bin on each side for what lies beyond."""
        if np.isnan(series).any():
            raise ValueError("some of its values are not numbers")
        blocks, bins = len(self.block_sizes), self.histogram.edges.size + 1
        cells = np.searchsorted(self.histogram.edges, series)
        cells += bins * np.repeat(np.arange(blocks), self.block_sizes)
        return np.bincount(cells, minlength=blocks * bins).reshape(blocks, bins)
