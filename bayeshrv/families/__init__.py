"""The parts from which a family is written. docs/own-family.md shows how they fit together."""

from functools import partial
from typing import TYPE_CHECKING

from bayeshrv._lazy import load_name

if TYPE_CHECKING:
    from bayeshrv.families.base import Bins, Family, Parameter, location, scale
    from bayeshrv.families.bin_probability import from_log_density, from_symmetric_tail
    from bayeshrv.families.registry import FAMILIES

__all__ = [
    "FAMILIES", "Bins", "Family", "Parameter", "from_log_density", "from_symmetric_tail",
    "location", "scale",
]  # fmt: skip
_HOMES = dict.fromkeys(__all__, "base") | {
    "FAMILIES": "registry",
    "from_log_density": "bin_probability",
    "from_symmetric_tail": "bin_probability",
}
__getattr__ = partial(load_name, __name__, _HOMES)
