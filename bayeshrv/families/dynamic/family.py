"""`dynamic`: its parameters and priors, and series drawn from it. `recursion` has the formulas."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeshrv.errors import BayesHRVError
from bayeshrv.families.base import Family, Parameter, Values, inverse_nu, scale
from bayeshrv.families.dynamic.implied import derived_quantities
from bayeshrv.families.dynamic.recursion import LAGS, generate
from bayeshrv.signals import Histogram
from bayeshrv.signals.sequence import NEEDS_ORDER

INV_NU_RANGE = (0.001, 1.0)
_SPELL_MINUTES = 10.0
_SPELLS = 8  # the prior's median of `slow_minutes` fits into a recording at least so many times
_NO_CLOCK_MS = 0.01
_BURN_IN_BEATS = 3000
_MEMORY_CENTRE = np.r_[1.0, np.zeros(LAGS - 1)]
_MEMORY_SD = np.r_[1.0, 0.6 / np.sqrt(np.arange(1, LAGS))]


@dataclass(frozen=True)
class Heart:
    """The model's constants, which are taken from the recording and not fitted.

    They are the median interval, the clock's tick (0 for none), and the ranges within which a
    simulation keeps the level and the intervals.
    """

    typical_ms: float
    tick_ms: float
    levels_ms: tuple[float, float]
    intervals_ms: tuple[float, float]

    @classmethod
    def at_rest(cls, tick_ms: float = 0.0) -> Self:
        return cls(850.0, tick_ms, (650.0, 1050.0), (300.0, 2000.0))

    @classmethod
    def of(cls, rr_ms: np.ndarray, tick_ms: float) -> Self:
        # A level that is uniform between `low` and `high` has about the intervals' own SD.
        shortest, low, typical, high, longest = np.percentile(rr_ms, [0, 5, 50, 95, 100]).tolist()
        # One mislabelled interval must not open the range to rates that no heart has.
        return cls(typical, tick_ms, (low, high), (max(shortest, low / 2), min(longest, 2 * high)))

    @property
    def clock(self) -> np.ndarray:
        return np.array([self.typical_ms, self.tick_ms or _NO_CLOCK_MS])


def as_point(values: Values) -> np.ndarray:
    return np.hstack([values[p.name] for p in DYNAMIC.parameters]).astype(float)


def draw_beats(values: Values, n: int, rng: np.random.Generator, heart: Heart) -> np.ndarray:
    """The columns of `generate` for n beats, after a burn-in."""
    innovations = rng.standard_t(1 / values["inv_nu"], n + _BURN_IN_BEATS)
    ranges = np.array([*heart.levels_ms, *heart.intervals_ms])
    return generate(as_point(values), innovations, heart.clock, ranges)[_BURN_IN_BEATS:]


def spell_minutes(duration_s: float) -> float:
    """The prior's median of `slow_minutes`."""
    return min(_SPELL_MINUTES, duration_s / 60 / _SPELLS)


def _start(histogram: Histogram, _: int) -> list[Values]:
    sizes = {"sigma": 0.85 * histogram.spread, "inv_nu": 0.12, "fast_sd": 0.12, "slow_sd": 0.25}
    times = {"fast_minutes": 0.06, "slow_minutes": spell_minutes(histogram.duration_s)}
    return [{**sizes, **times, "memory": _MEMORY_CENTRE}]


def _no_bins(*_: Any) -> Any:
    raise BayesHRVError(NEEDS_ORDER)


@dataclass(frozen=True)
class _Dynamic(Family):
    """A family whose likelihood is that of a sequence, so it has no `log_bin_probability`.

    Its "components" are the lags of `memory`. Its priors get `spell_minutes` as their first
    argument, where those of other families get the signal's centre.
    """

    uses_past: ClassVar[bool] = True


def _log_normal(median: float, sd: float) -> Any:
    return lambda *_: pm.LogNormal.dist(math.log(median), sd)


DYNAMIC = _Dynamic(
    name="dynamic",
    title="Memory and a drifting scale",
    default_signal="increments",
    signals=("increments",),
    parameters=(
        scale(),
        inverse_nu(INV_NU_RANGE),
        Parameter("fast_sd", _log_normal(0.12, 0.6)),
        Parameter("slow_sd", _log_normal(0.25, 0.6)),
        Parameter("fast_minutes", _log_normal(0.06, 0.8)),
        Parameter("slow_minutes", lambda spell, _: pm.LogNormal.dist(pt.log(spell), 0.8)),
        Parameter(
            "memory",
            lambda *_: pm.Normal.dist(_MEMORY_CENTRE, _MEMORY_SD),
            "identity",
            (-math.inf, math.inf),
            per_component=True,
        ),
    ),
    default_components=LAGS,
    log_bin_probability=_no_bins,
    draw=lambda p, n, rng: np.diff(draw_beats(p, n, rng, Heart.at_rest())[:, :2]).ravel(),
    start=_start,
    derive=derived_quantities,
)
