"""The rounding kernel: what a clock adds to a value before that value falls into a bin.

A recorder rounds the times of beats. With f1 and f2 uniform on one tick and centred, a recorded
interval is round(interval + f1) and a recorded increment is round(increment + 2 f2 - f1), in
ticks. The bins do the last rounding, so the kernel is a sum of uniform variables. In all, the
variance of an interval grows by tick^2 / 6 and that of an increment by tick^2 / 2.

A band is a weighted sum of several beats' errors. Its kernel is a sum of equal uniform variables
with the variance that passes the band's filter.
"""

from dataclasses import dataclass
from itertools import product
from math import factorial, prod
from typing import Self

import numpy as np

from bayeshrv.observation.base import quadrature
from bayeshrv.signals import Histogram

_BEATS_IN_A_SAMPLE = 4  # of a band
_STRATUM_RATIO, _LOWEST_RATIO = 1.4, 1 / 16  # of a band's error variance
_NODES = 6  # for each polynomial piece of the kernel


@dataclass(frozen=True)
class Rounding:
    """`widths` are those of the uniform variables, which for `hr` are added to the interval.

    A band is divided by its recorded SD, so `unit` is the ideal clock's SD in units of that one.
    """

    widths: tuple[float, ...]
    is_rate: bool = False
    unit: float = 1.0

    @classmethod
    def of(cls, histogram: Histogram, blocks: np.ndarray | slice = slice(None)) -> Self:
        """In some of the blocks, or in all."""
        if histogram.rounding_sd is not None and histogram.ideal_sd:
            variance = max(
                np.mean(histogram.rounding_sd[blocks] ** 2), (histogram.spread / 1e3) ** 2
            )
            width = float(np.sqrt(12 * variance / _BEATS_IN_A_SAMPLE))
            return cls((width,) * _BEATS_IN_A_SAMPLE, unit=float(histogram.ideal_sd))
        tick = histogram.tick_ms
        widths = (tick, 2 * tick) if histogram.signal == "increments" else (tick,)
        return cls(widths, is_rate=histogram.signal == "hr")

    @property
    def reach(self) -> float:
        return sum(self.widths) / 2

    def sd_at(self, value: float) -> float:
        """The error's SD in the signal's unit, which for a rate depends on the value."""
        slope = value**2 / 60_000 if self.is_rate else 1.0
        return float(slope * np.linalg.norm(self.widths) / np.sqrt(12))

    def _integral(self, x: np.ndarray, order: int) -> np.ndarray:
        """The density inside the support, integrated `order` times: a box spline (de Boor 1978)."""
        power, total = len(self.widths) - 1 + order, np.zeros(x.shape)
        corners = dict[float, int]()
        for signs in product((1, -1), repeat=len(self.widths)):
            corner = round(float(np.dot(signs, self.widths)) / 2, 12)
            corners[corner] = corners.get(corner, 0) + prod(signs)
        for corner, count in corners.items():
            total += count * np.where(x + corner > 0, (x + corner) ** power, 0.0)
        return total / (factorial(power) * prod(self.widths))

    def _additive(self, values: np.ndarray) -> np.ndarray:
        """To the scale on which the error adds, and back."""
        return 60_000 / np.maximum(values, 1e-9) if self.is_rate else values

    def shifted(self, values: np.ndarray, error: np.ndarray | float) -> np.ndarray:
        if not self.is_rate:
            return values + error
        # No interval is recorded as under half a tick, and one near zero has no finite rate.
        return self._additive(np.maximum(self._additive(values) + error, self.reach))

    def matrix(self, edges: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """(bin, cell): the probability of the recorded bin, for a value anywhere in the cell."""
        edges, cells = self._additive(edges), self._additive(cells)
        distance = edges[:, None] - cells
        twice = np.maximum(distance, 0.0)
        near = np.abs(distance) < self.reach
        twice[near] = self._integral(distance[near], 2)
        matrix = np.abs(np.diff(np.diff(twice, axis=1) / np.diff(cells), axis=0))
        return np.where(matrix > 1e-9, matrix, 0.0)

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Errors and their weights, by the Gauss-Legendre rule on each piece of the density."""
        step, rule = min(self.widths), quadrature(_NODES)
        pieces = np.arange(round(2 * self.reach / step))[:, None]
        errors = step * (pieces + rule["nodes"]) - self.reach
        return errors.ravel(), (step * rule["weights"] * self._integral(errors, 0)).ravel()

    def record(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Values of the ideal clock, as they reach the recorded bins."""
        errors = self.widths @ (rng.random((len(self.widths), values.size)) - 0.5)
        return self.shifted(self.unit * values, errors)


def strata(histogram: Histogram) -> np.ndarray:
    """(stratum, block): which blocks share a kernel. Only a band has more than one.

    A band's error is largest at slow heart rates, when the heart varies most too. With one kernel
    for all, too much would be taken from the quiet stretches, and the tails would come out heavy.
    """
    if histogram.rounding_sd is None:
        return np.ones((1, len(histogram.block_counts)), dtype=bool)
    variance = histogram.rounding_sd**2 + 1e-300
    ratio = np.maximum(variance / variance.mean(), _LOWEST_RATIO)
    level = np.round(np.log(ratio) / np.log(_STRATUM_RATIO))
    return np.unique(level)[:, None] == level
