"""What the laws share: each has a shape, a scale and a centre."""

from typing import Any, ClassVar

import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param

type Tensor = Any


def as_float(value: Tensor) -> Tensor:
    return pt.as_tensor(value).astype("float64")


def magnitude(z: Tensor) -> Tensor:
    """|z| with slope 1 at zero, where `abs` has slope 0 and would drop the gradient."""
    return pt.switch(z < 0, -z, z)


def centre_point(size: Tensor, *parameters: Tensor) -> Tensor:
    """The last parameter, in the shape of the variable."""
    centre = pt.broadcast_arrays(*parameters)[-1]
    return centre if rv_size_is_none(size) else pt.full(size, centre)


class ShapeScaleRV(SymbolicRandomVariable):
    """`standard(alpha, size, rng)` gives the next state, and draws at scale 1 and centre 0."""

    extended_signature = "[rng],[size],(),(),()->[rng],()"
    standard: ClassVar[Any]

    @classmethod
    def rv_op(
        cls, alpha: Tensor, scale: Tensor, mu: Tensor, *, size: Tensor = None, rng: Tensor = None
    ) -> Tensor:
        alpha, scale, mu = map(pt.as_tensor, (alpha, scale, mu))
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(alpha, scale, mu, ndims_params=cls.ndims_params)
        state, draws = cls.standard(alpha, size, rng)
        inputs = [rng, size, alpha, scale, mu]
        return cls(inputs=inputs, outputs=[state, mu + scale * draws])(*inputs)
