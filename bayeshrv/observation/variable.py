"""The observed variable: the blocks of one or more records, as one PyMC random variable."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob

from bayeshrv.engine.python_call import PythonCall
from bayeshrv.errors import BayesHRVError
from bayeshrv.families.base import Family, Parameter, Tensor
from bayeshrv.observation.base import Observation, Sets


@dataclass(frozen=True, eq=False)
class Likelihood:
    """`parameters` are those that the model supplies, in the order of the variable's inputs.

    Each input is one value, or has a leading axis with a value for each record or each block.
    """

    records: tuple[Observation, ...]
    parameters: tuple[Parameter, ...]

    @property
    def family(self) -> Family:
        return self.records[0].family

    @cached_property
    def blocks(self) -> list[slice]:
        """The rows of each record."""
        ends = np.cumsum([len(one.histogram.block_counts) for one in self.records]).tolist()
        return list(map(slice, [0, *ends], ends))

    @cached_property
    def record_of_block(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.records)), [s.stop - s.start for s in self.blocks])

    @property
    def n_blocks(self) -> int:
        return self.blocks[-1].stop

    @cached_property
    def observed(self) -> np.ndarray:
        return self._stacked([one.observed for one in self.records])

    def _stacked(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """Narrow records are padded with zeros. Counts take 32 bits, as a cohort has millions."""
        dtype = np.int32 if parts[0].dtype.kind in "iu" else float
        table = np.zeros((self.n_blocks, max(part.shape[1] for part in parts)), dtype)
        for rows, part in zip(self.blocks, parts, strict=True):
            table[rows, : part.shape[1]] = part
        return table

    def row_of_block(self, parameter: Parameter, shape: tuple[int, ...]) -> np.ndarray | None:
        """For an input of this shape, the row that each block uses. None if all share one value."""
        if len(shape) == parameter.per_component:
            return None
        return np.arange(self.n_blocks) if shape[0] == self.n_blocks else self.record_of_block

    def logp(self, observed: Tensor, *inputs: Tensor) -> Tensor:
        """The log probability of each block, or minus infinity outside the parameters' ranges."""
        in_range = [p.allows(x) for p, x in zip(self.parameters, inputs, strict=True)]
        message = f"the bounds of {self.family.name}"
        return check_parameters(self.unchecked_logp(observed, *inputs), *in_range, msg=message)

    def unchecked_logp(self, observed: Tensor, *inputs: Tensor) -> Tensor:
        pairs = list(zip(self.parameters, inputs, strict=True))
        lengths = [value.type.shape[0] for p, value in pairs if value.ndim > p.per_component]
        rows = max([*lengths, len(self.records)]) if lengths or self.records[1:] else None
        values = {
            p.name: value[self.record_of_block]
            if value.ndim > p.per_component and value.type.shape[0] != rows
            else value
            for p, value in pairs
        }
        return type(self.records[0]).logp(self.records, observed, values, rows)

    def values_of(self, record: int, inputs: Sequence[np.ndarray]) -> Sets:
        """One record's parameters: one set, or a set for each of its blocks."""
        own, by_block = {}, {}
        for p, value in zip(self.parameters, inputs, strict=True):
            if value.ndim == p.per_component:
                own[p.name] = value
            elif len(value) == len(self.records):
                own[p.name] = value[record]
            else:
                by_block[p.name] = value[self.blocks[record]]
        each = zip(*by_block.values(), strict=True)
        return [own | dict(zip(by_block, row, strict=True)) for row in each] or own

    @contextmanager
    def simulating(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):  # a heavy tail may overflow, which is beyond the bins
                yield
        except (ValueError, ZeroDivisionError) as error:
            ranges = ", ".join(p.describe_bounds() for p in self.parameters)
            raise BayesHRVError(
                f"{self.family.name} cannot be simulated at these parameters ({error}). Give "
                f"priors that keep {ranges}."
            ) from error

    def draw(self, seed: np.ndarray, *inputs: np.ndarray) -> np.ndarray:
        rng, records = np.random.default_rng(int(seed)), enumerate(self.records)
        with self.simulating():
            return self._stacked([one.draw(self.values_of(k, inputs), rng) for k, one in records])

    def variable(self, inputs: Sequence[Tensor]) -> Tensor:
        """An unnamed random variable, whose draws come from the family's own simulator."""
        rng, inner = pt.random.shared_rng(seed=None), [value.type() for value in inputs]
        state, seed = pt.random.integers(2**62, rng=(inner_rng := rng.type()), return_next_rng=True)
        like = pt.TensorType(self.observed.dtype.name, shape=self.observed.shape)
        op = BlocksRV(
            [inner_rng, *inner], [state, PythonCall(self.draw, like)(seed, *inner)], ndim_supp=1
        )
        op.likelihood = self
        return op.make_node(rng, *inputs).outputs[1]


class BlocksRV(SymbolicRandomVariable):
    """Its inputs are the generator and then the parameters."""

    name = "blocks"
    likelihood: Likelihood

    @property
    def _print_name(self) -> tuple[str, str]:
        name = self.likelihood.family.name
        return name, f"\\operatorname{{{name}}}"


@_logprob.register(BlocksRV)
def _blocks_logp(op: BlocksRV, values: Any, rng: Tensor, *inputs: Tensor, **_: Any) -> Tensor:
    # A rewrite of the graph may have dropped the lengths, which tell records from blocks.
    typed = zip(inputs, op.inner_inputs[1:], strict=True)
    return op.likelihood.logp(
        values[0], *(pt.specify_shape(x, like.type.shape) for x, like in typed)
    )


@_support_point.register(BlocksRV)
def _blocks_support_point(op: BlocksRV, *_: Tensor) -> Tensor:
    return pt.constant(op.likelihood.observed)


def observed_variables(model: pm.Model) -> dict[str, Tensor]:
    """Those that `observe` made, by name."""
    found = {rv.name: rv for rv in model.observed_RVs if isinstance(rv.owner.op, BlocksRV)}
    if not found:
        raise BayesHRVError(
            "The model has no variable from bayeshrv.observe, so its blocks of time are not known. "
            "Add the likelihood with observe, or start from build_model."
        )
    return found
