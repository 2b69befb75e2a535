"""Any PyMC model of vector variables, compiled once whatever the sizes of its data and variables.

`nutpie.compile_pymc_model` fixes the shapes, and takes half a minute in every process.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeshrv.engine.density import Density, compile_density, pack
from bayeshrv.engine.graph import Tensor, log_density_at
from bayeshrv.engine.sampling import run_nuts

# From the data and each free variable's length, it fills the enclosing model, and gives the
# vectors that are to be kept of each draw.
type Definition = Callable[[dict[str, Tensor], dict[str, Tensor]], list[Tensor]]


def _with_sizes(data: Mapping[str, np.ndarray], sizes: Mapping[str, int]) -> dict[str, np.ndarray]:
    return {**data, "sizes": np.array(list(sizes.values()))}


@dataclass(frozen=True)
class CompiledModel:
    density: Density

    def sample(
        self, data: Mapping[str, np.ndarray], sizes: Mapping[str, int], **settings: Any
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The kept vectors end to end (chain, draw, entry), and the sampler's statistics.

        `data` and `sizes` have the names and order of those that the model was compiled with.
        """
        packed, size = pack(_with_sizes(data, sizes).values()), sum(sizes.values())
        z, stats = run_nuts(
            self.density, packed, size, lambda rng: rng.uniform(-1, 1, size), **settings
        )
        evaluate = self.density.evaluate
        return np.array([[evaluate(np.array(p), packed)[2] for p in chain] for chain in z]), stats


def compile_model(
    name: str,
    define: Definition,
    data: Mapping[str, np.ndarray],
    sizes: Mapping[str, int],
    key: str | None = None,
) -> CompiledModel:
    """`data` and `sizes`, the lengths of the free variables, are only examples."""

    def build(z: Tensor, inputs: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        lengths = inputs["sizes"]
        with pm.Model(model=None) as model:
            kept = define(inputs, {variable: lengths[k] for k, variable in enumerate(sizes)})
        parts: Any = pt.split(z, lengths, n_splits=len(sizes)) if len(sizes) > 1 else [z]
        values = dict(zip(sizes, parts, strict=True))
        return log_density_at(model, values, pt.concatenate(kept), transformed=True)

    return CompiledModel(compile_density(name, build, _with_sizes(data, sizes), key))
