"""Probability laws that PyMC lacks, usable in any PyMC model."""

from bayeshrv.distributions.ggd import GeneralizedGaussian
from bayeshrv.distributions.stable import Stable

__all__ = ["GeneralizedGaussian", "Stable"]
