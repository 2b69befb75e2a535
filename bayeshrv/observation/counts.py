"""The likelihood of counts: the sum over bins of count * log P(x in bin).

Empty bins add nothing, so only the occupied ones are evaluated. With the multinomial coefficient,
this is the probability of a block's counts if its values are independent.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Constant, vectorize_graph

from bayeshrv.families.base import Bins, Family, Tensor, Values
from bayeshrv.families.built_in import BUILT_IN
from bayeshrv.observation.base import Data, Observation, Sets, Source, quadrature
from bayeshrv.signals import Histogram

FULL_QUADRATURE = 8
_ROW_COST = 40  # a row of edges costs about as much as so many more bins


def _edges_around(bins: np.ndarray) -> np.ndarray:
    """The places of these bins' edges. A run of other bins between them becomes one bin."""
    return np.union1d(bins, bins + 1)


@dataclass(frozen=True, eq=False)
class Counts(Observation):
    """`counts` stands in for the histogram's, as when some blocks are held out."""

    counts: np.ndarray | None = field(default=None, kw_only=True)

    COLUMN: ClassVar = "bin"
    EXAMPLE: ClassVar = {
        "edges": np.arange(3.0),
        "counts": np.ones(2),
        "reference": np.ones(2),
        **quadrature(3),
    }
    IS_EXCHANGEABLE: ClassVar = True

    @classmethod
    def of(cls, family: Family, histogram: Histogram, source: Source) -> Self:
        return cls(family, histogram)

    @property
    def observed(self) -> np.ndarray:
        return self.histogram.block_counts

    @property
    def quadrature_order(self) -> int:
        relative_tick = self.histogram.tick / self.histogram.spread
        return 3 if relative_tick < 0.15 else 5 if relative_tick < 0.6 else FULL_QUADRATURE

    def mirror_images(self) -> np.ndarray:
        """For each bin, one with the same probability when the location is zero.

        Under a symmetric law that halves the bins to evaluate. A user's claim of symmetry is not
        relied on, since a wrong one would go unseen.
        """
        family, edges = self.family, self.histogram.edges
        own = np.arange(edges.size - 1)
        if not (
            family.symmetric and family.name in BUILT_IN and self.histogram.signal == "increments"
        ):
            return own
        image = np.minimum(np.searchsorted(edges, -edges[1:]), own[-1])
        moves = (edges[1:] <= 0) & (edges[image] == -edges[1:]) & (edges[image + 1] == -edges[:-1])
        return np.where(moves, image, own)

    @cached_property
    def data(self) -> Data:
        histogram = self.histogram
        counts = histogram.counts if self.counts is None else self.counts
        counts = np.bincount(self.mirror_images(), counts, counts.size)
        kept = _edges_around(np.flatnonzero(counts))
        return {
            "edges": np.array(histogram.edges[kept], dtype=float),
            "counts": counts[kept[:-1]],
            "reference": np.array([histogram.centre, histogram.spread], dtype=float),
            **quadrature(self.quadrature_order),
        }

    @staticmethod
    def log_likelihood(family: Family, values: Values, data: Data) -> tuple[Tensor, Tensor]:
        bins = Bins(data["edges"], data["nodes"], data["weights"])
        log_probability = family.log_bin_probability(values, bins)
        return (data["counts"] * log_probability).sum(), log_probability

    @classmethod
    def logp(
        cls, records: Sequence[Self], observed: Tensor, values: Values, rows: int | None
    ) -> Tensor:
        from pytensor import sparse  # slow to import, and `fit` does without it

        family, blocks = records[0].family, sum(len(one.observed) for one in records)
        held = {p.name: pt.constant(0.0) for p in family.parameters if p.name not in values}
        is_centred = not any(p.is_location and p.name in values for p in family.parameters)
        known = observed.data if isinstance(observed, Constant) else None
        edges, owner, block, column, place = _cells(records, known, rows == blocks, is_centred)

        # The likelihood of one row of parameters and edges, and from it that of all rows.
        one_row = {"edges": pt.dvector(shape=edges.shape[1:]), "counts": 0.0}
        one_row |= quadrature(max(one.quadrature_order for one in records))
        batched = {one_row["edges"]: pt.constant(edges if rows else edges[0])}
        single = dict(values)
        for p in family.parameters:
            if p.name in values and (value := values[p.name]).ndim > p.per_component:
                single[p.name] = pt.tensor(dtype=value.dtype, shape=value.type.shape[1:])
                batched[single[p.name]] = value[owner]
        data = {name: pt.as_tensor(array) for name, array in one_row.items()}
        _, log_probability = cls.log_likelihood(family, held | single, data)
        of_all_rows: Tensor = vectorize_graph(log_probability, batched)
        log_probability = pt.specify_shape(of_all_rows.ravel(), edges[:, 1:].size)

        # The coefficient and the matrix depend on the data alone, so PyTensor computes them once.
        counts = observed[block, column].astype("float64")
        sizes = np.concatenate([one.block_sizes for one in records])
        coefficient = pt.gammaln(pt.constant(sizes + 1.0))[block].inc(-pt.gammaln(counts + 1))
        coefficient = pt.switch(pt.eq(observed.sum(axis=1), sizes), coefficient, -np.inf)
        distinct, folded = np.unique(block * edges.size + place, return_inverse=True)
        block, place = (index.astype(np.int32) for index in divmod(distinct, edges.size))
        row_starts = np.searchsorted(block, np.arange(blocks + 1)).astype(np.int32)
        shape = np.array([blocks, edges[:, 1:].size], dtype=np.int32)
        matrix = sparse.CSR(pt.zeros(distinct.size)[folded].inc(counts), place, row_starts, shape)
        by_block = sparse.structured_dot(matrix, log_probability[:, None])[:, 0]
        return coefficient + pt.specify_shape(by_block, blocks)

    def series(self, values: Sets, rng: np.random.Generator) -> np.ndarray:
        if isinstance(values, Mapping):
            return self.record(self.family.simulate(values, self.histogram.n, rng), rng)
        blocks = zip(values, self.block_sizes, strict=True)
        return np.concatenate([self.family.simulate(p, n, rng) for p, n in blocks])

    def draw(self, values: Sets, rng: np.random.Generator) -> np.ndarray:
        """A value beyond the bins is counted in the outermost, so that a block keeps its size."""
        counts = self.binned(self.series(values, rng))
        counts[:, 1] += counts[:, 0]
        counts[:, -2] += counts[:, -1]
        return counts[:, 1:-1]


def _occupied(
    records: Sequence[Counts], known: np.ndarray | None, by_block: bool
) -> Iterator[tuple[Counts, np.ndarray, np.ndarray]]:
    """For each block, or else each record: the blocks and bins whose counts may not be zero."""
    first = 0
    for record in records:
        blocks, bins = record.observed.shape
        own = np.ones((blocks, bins)) if known is None else known[first : first + blocks, :bins]
        block, column = np.nonzero(own)
        cuts = np.searchsorted(block, np.arange(1, blocks if by_block else 1))
        for part in np.split(np.arange(block.size), cuts):
            yield record, first + block[part], column[part]
        first += blocks


def _row_length(sizes: np.ndarray) -> int:
    """The number of bins in a row at which sets of so many bins are cheapest to evaluate."""
    lengths = np.arange(1, sizes.max() + 1)
    cost = np.ceil(sizes / lengths[:, None]).sum(axis=1) * (lengths + _ROW_COST)
    return int(lengths[cost.argmin()])


class _Cells(NamedTuple):
    """The bins to evaluate, as rows of `edges`, and the counts that use them.

    A set of parameters with many bins has several rows, and `owner` gives each row's set. Each
    count has its `block`, its `bin`, and its `place` among the flattened bins of all rows.
    """

    edges: np.ndarray
    owner: np.ndarray
    block: np.ndarray
    bin: np.ndarray
    place: np.ndarray


def _cells(
    records: Sequence[Counts], known: np.ndarray | None, by_block: bool, is_centred: bool
) -> _Cells:
    sets, counts = [], []
    for record, block, column in _occupied(records, known, by_block):
        bins = record.mirror_images()[column] if is_centred else column
        kept = _edges_around(bins if bins.size else np.zeros(1, int))
        sets.append(record.histogram.edges[kept])
        counts.append([block, column, np.searchsorted(kept, bins)])
    length = _row_length(np.array([edges.size - 1 for edges in sets]))
    rows, owner = list[np.ndarray](), list[int]()
    for number, (edges, own) in enumerate(zip(sets, counts, strict=True)):
        own[2] = own[2] + len(rows) * length
        # The last row is filled with slivers that no count uses.
        spare = np.arange(1, -(edges.size - 1) % length + 1) / length
        edges = np.r_[edges, edges[-1] + (edges[-1] - edges[-2]) * spare]
        rows += [edges[first : first + length + 1] for first in range(0, edges.size - 1, length)]
        owner += [number] * (len(rows) - len(owner))
    return _Cells(np.array(rows, dtype=float), np.array(owner), *np.concatenate(counts, axis=1))
