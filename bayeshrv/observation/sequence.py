"""The likelihood of `dynamic`: the sum of each interval's log probability given those before it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeshrv.engine.loop import Loop
from bayeshrv.families.base import Family, Tensor, Values
from bayeshrv.families.dynamic import recursion
from bayeshrv.families.dynamic.family import Heart, draw_beats, spell_minutes
from bayeshrv.observation.base import Data, Observation, Sets, Source, quadrature
from bayeshrv.signals import Histogram
from bayeshrv.signals.sequence import BeatSequence

_LONG = 20_000


@dataclass(frozen=True, eq=False)
class Intervals(Observation):
    """The RR intervals in their order. `heart` is by default that of this sequence."""

    sequence: BeatSequence
    given_heart: Heart | None = None

    COLUMN: ClassVar = "beat"
    EXAMPLE: ClassVar = {
        "rows": np.ones((2, 3)),
        "clock": np.ones(2),
        "rule": np.eye(2),
        "reference": np.ones(2),
    }
    IS_EXCHANGEABLE: ClassVar = False

    @classmethod
    def of(cls, family: Family, histogram: Histogram, source: Source) -> Self:
        return cls(
            family,
            histogram,
            source if isinstance(source, BeatSequence) else BeatSequence.of(source),
        )

    @cached_property
    def heart(self) -> Heart:
        return self.given_heart or Heart.of(self.sequence.after_ms, self.fine.tick)

    @property
    def is_long(self) -> bool:
        return self.histogram.n > _LONG

    @property
    def needs_low_frequency_floor(self) -> bool:
        """In a short sequence the priors hold most parameters, which would pass for memory."""
        return self.is_long

    @cached_property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """Each value's block, and its place in that block."""
        sizes = self.block_sizes
        block = np.repeat(np.arange(sizes.size), sizes)
        return block, np.arange(block.size) - (np.cumsum(sizes) - sizes)[block]

    def _by_block(self, rr_ms: np.ndarray) -> np.ndarray:
        """A block that is shorter than the longest repeats its last interval."""
        ends = np.cumsum(sizes := self.block_sizes)[:, None]
        return rr_ms[np.minimum(ends - sizes[:, None] + np.arange(sizes.max()), ends - 1)]

    @property
    def observed(self) -> np.ndarray:
        return self._by_block(self.sequence.after_ms)

    @cached_property
    def data(self) -> Data:
        """The coarser the clock, the more nodes integrate over its tick."""
        heart, spread = self.heart, self.fine.spread
        rule = quadrature(2 + int(2 * heart.tick_ms / spread))
        return {
            "rows": self.sequence.rows(heart.typical_ms),
            "clock": heart.clock,
            "rule": np.array([rule["nodes"] - 0.5, rule["weights"]]),
            "reference": np.array([spell_minutes(self.sequence.after_ms.sum() / 1000), spread]),
        }

    @staticmethod
    def log_likelihood(family: Family, values: Values, data: Data) -> tuple[Tensor, Tensor]:
        point = pt.concatenate([pt.atleast_1d(values[p.name]) for p in family.parameters])
        loop = Loop(recursion.forward, recursion.backward, recursion.LOG_KERNEL)
        kernel: Any = loop(point, data["rows"], data["clock"], data["rule"])
        at_zero = pm.logp(pm.StudentT.dist(1 / values["inv_nu"]), 0.0)
        return kernel.sum() + data["rows"].shape[0] * at_zero, kernel + at_zero

    @classmethod
    def logp(
        cls, records: Sequence[Self], observed: Tensor, values: Values, rows: int | None
    ) -> Tensor:
        """The first interval after a gap is forecast from the recorded one before it."""
        parts, first = [], 0
        for number, record in enumerate(records):
            own = {
                p.name: value[number] if (value := values[p.name]).ndim > p.per_component else value
                for p in record.family.parameters
            }
            (block, place), sequence = record.places, record.sequence
            after = observed[first + block, place]
            before = pt.switch(sequence.follows, pt.roll(after, 1), sequence.before_ms)
            table = pt.stack([before, after, pt.as_tensor(record.data["rows"][:, 2])], axis=1)
            _, terms = cls.log_likelihood(record.family, own, record.data | {"rows": table})
            parts.append(pt.zeros(block[-1] + 1)[block].inc(pt.specify_shape(terms, block.size)))
            first += block[-1] + 1
        return pt.concatenate(parts)

    def _beats(self, values: Sets, rng: np.random.Generator) -> np.ndarray:
        """One unbroken series."""
        assert isinstance(values, Mapping)  # `observe` takes no values by block for a sequence
        return draw_beats(values, self.histogram.n, rng, self.heart)

    def series(self, values: Sets, rng: np.random.Generator) -> np.ndarray:
        return self.record(np.diff(self._beats(values, rng)[:, :2]).ravel(), rng)

    def draw(self, values: Sets, rng: np.random.Generator) -> np.ndarray:
        return self._by_block(self._beats(values, rng)[:, 1])
