"""The table of model families. A new family is one file and one entry here."""

from bayeshrv.families.base import Family, Parameter, parameter_unit
from bayeshrv.families.elementary import CAUCHY, GAUSSIAN, LAPLACE
from bayeshrv.families.exgaussian.family import EXGAUSSIAN, EXGAUSSIAN_MIXTURE
from bayeshrv.families.ggd import GGD
from bayeshrv.families.mixture.family import MIXTURE
from bayeshrv.families.scale_mixture.family import SCALE_MIXTURE
from bayeshrv.families.stable import STABLE
from bayeshrv.families.student_t import STUDENT_T

BUILT_IN = (
    STABLE, STUDENT_T, GGD, GAUSSIAN, LAPLACE, CAUCHY, SCALE_MIXTURE, MIXTURE, EXGAUSSIAN,
    EXGAUSSIAN_MIXTURE,
)  # fmt: skip
FAMILIES: dict[str, Family] = {family.name: family for family in BUILT_IN}

__all__ = ["BUILT_IN", "FAMILIES", "Family", "Parameter", "parameter_unit"]
