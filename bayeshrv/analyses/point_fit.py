"""The posterior mode alone, for analyses that fit thousands of short series."""

from dataclasses import dataclass

import numpy as np

from bayeshrv.families import FAMILIES
from bayeshrv.inference.mode import find_mode
from bayeshrv.inference.record import make_target
from bayeshrv.inference.target import Target
from bayeshrv.signals import Histogram


@dataclass(frozen=True)
class PointFit:
    target: Target
    point: np.ndarray
    converged: bool

    def __getitem__(self, name: str) -> float:
        """A parameter's value, or NaN if the search stopped early."""
        values = self.target.family.with_derived(self.target.from_link(self.point))
        return float(values[name]) if self.converged else np.nan

    def log_bin_probability(self, edges: np.ndarray) -> np.ndarray:
        return self.target.log_bin_probability(self.point, edges)[0]


def point_fit(histogram: Histogram, model: str) -> PointFit:
    target = make_target(FAMILIES[model], {}, histogram, 1)
    mode = find_mode(target)
    return PointFit(target, mode.point, mode.converged)
